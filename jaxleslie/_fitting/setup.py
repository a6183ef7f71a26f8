"""Lays out the vector that a fit optimises, and its starting points."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._common.checks import check_name
from .._common.transforms import Transform
from .._model.model import Model
from .._model.values import as_mapping, parameter_range
from .observations import Observations

STATE_SCATTER, SCATTER = 1.2, 0.7  # log deviations of starts: factors of 3 and of 2
LEAST_COUNT = 0.01  # of a column's mean, in place of a zero, which has no logarithm
INSET = 0.01  # of the range: on a bound the transform is flat, and an optimiser could never leave


def free_names(model: Model, free: str | Sequence[str]) -> tuple[str, ...]:
    names = (free,) if isinstance(free, str) else tuple(free)
    for name in names:
        check_name(name, model.params, "parameter")
        model.require_continuous(name, "be fitted")
    if not names or len(set(names)) < len(names):
        raise ValueError(
            f"free must name each parameter to fit once, from: {', '.join(model.params)}."
        )
    return names


def first_nodes(
    model: Model, seen: Observations, segment: int, count: int, seed: int
) -> np.ndarray:
    """For each start, a state at the beginning of each segment. Unseen classes vary by start."""
    jitter = np.random.default_rng(seed).lognormal(0, STATE_SCATTER, (count, len(model.classes)))
    jitter[0] = 1
    shapes = model.dynamics.units(model.initial) * jitter
    return np.array([_rescaled(shape, seen, segment) for shape in shapes])


def _rescaled(shape: np.ndarray, seen: Observations, segment: int) -> np.ndarray:
    nodes = np.empty((len(seen.counts), -(-seen.counts.shape[1] // segment), len(shape)))
    times = np.arange(seen.counts.shape[1])
    typical = np.nanmean(np.abs(seen.counts), axis=(0, 1)) + 1e-12
    for counts, first, own in zip(seen.counts, seen.first_census, nodes, strict=True):
        filled = [
            np.interp(first + times[::segment], times[known], column[known])
            if (known := ~np.isnan(column)).any()
            else np.full(len(own), size)
            for column, size in zip(counts.T, typical, strict=True)
        ]
        logs = np.log(np.maximum(np.transpose(filled), LEAST_COUNT * typical) / (seen.sums @ shape))
        weights = np.where(seen.sums.any(axis=0), seen.sums, 1)
        own[:] = shape * np.exp(logs @ weights / weights.sum(axis=0))
    return nodes


def starting_points(
    model: Model,
    free: Sequence[str],
    ranges: Mapping[str, Any] | None,
    others: np.ndarray,
    seed: int,
) -> tuple[Transform, np.ndarray]:
    """The transform, and free vectors with the model's own values first.

    `others` has a row of positive numbers for each start.
    """
    limits = dict(model.ranges)
    for name, pair in as_mapping(ranges).items():
        check_name(name, free, "free parameter")
        allowed = model.ranges.get(name, (-np.inf, np.inf))
        limits[name] = parameter_range(name, np.clip(parameter_range(name, pair), *allowed))
    own = np.concatenate([np.ravel(model.params[name]) for name in free])
    ends = [
        limits.get(name, (-np.inf, np.inf))
        for name in free
        for _ in range(np.size(model.params[name]))
    ]
    low, high = np.transpose([*ends, *[(0, np.inf)] * others.shape[1]]).astype(float)
    values = np.append(own, others[0])
    transform = Transform(low, high, np.where(values != 0, np.abs(values), 1))
    inset = INSET * np.minimum(high - low, np.maximum(np.abs(values), 1))
    values = np.where(values <= low, low + inset, np.where(values >= high, high - inset, values))
    starts = np.tile(transform.free(values), (len(others), 1))
    starts[:, len(own) :] = np.log(others)
    jitter = np.random.default_rng(seed).normal(0, SCATTER, (len(others) - 1, len(own)))
    # With no range declared, a start keeps the sign of the model's own value.
    by_factor = (np.isinf(low) & np.isinf(high))[: len(own)] & (own != 0)
    first = starts[0, : len(own)]
    starts[1:, : len(own)] = np.where(by_factor, first * np.exp(jitter), first + jitter)
    return transform, starts
