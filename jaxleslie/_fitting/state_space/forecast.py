"""Simulates on from the last census, over the uncertainty in the state and in the parameters.

The sizes of the noise are held at their estimates, so the bands are somewhat too narrow.
"""

from typing import NamedTuple

import numpy as np

from ..._common.transforms import Transform
from ..._model.indices import at_point
from ..estimation import Estimate
from ..setting import Setting
from ..tracking import logged, unlogged
from ..uncertainty import student
from ..units import by_name
from .problem import Problem

STEPS = 10  # by default
DRAWS = 2000
MOST_LOST = 0.01  # of the draws, to NaN, before a quantile is NaN too


class Last(NamedTuple):
    """By row, on the hidden scale."""

    states: np.ndarray
    covariances: np.ndarray
    slopes: np.ndarray  # (entries of the vector, rows, classes)


def horizon(setting: Setting, wanted: int | None) -> int:
    """By default as far as the covariates, and any table in the model, go."""
    steps, last = STEPS if wanted is None else wanted, setting.seen.last_census
    for name, values in setting.covariates.values.items():
        elapsed = np.arange(values.shape[1]) - last[:, None]
        if setting.scheme.moves_by(name):
            if wanted is not None:
                setting.covariates.complete(name, (elapsed >= 0) & (elapsed < steps))
            steps = min(steps, elapsed[(elapsed >= 0) & np.isnan(values)].min(initial=steps))
    for steps in range(steps, 0, -1):  # noqa: B020
        try:
            setting.model.over(at_point(setting.model.values()), last.max() + steps)
        except (ValueError, IndexError):
            if wanted is not None:
                raise
        else:
            return int(steps)
    return 0


def _quantiles(draws: np.ndarray, level: float) -> np.ndarray:
    ordered, kept = np.sort(draws, axis=0), np.sum(~np.isnan(draws), axis=0)
    places = np.outer([0.5, (1 - level) / 2, (1 + level) / 2], kept - 1).round().astype(int)
    found = np.take_along_axis(ordered, places, axis=0)
    return np.where(kept < (1 - MOST_LOST) * len(draws), np.nan, found)


def forecast(
    problem: Problem,
    found: Estimate,
    freedom: float,
    last: Last,
    steps: int,
    level: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Of the states and the expected counts: (median and limits, replicates, steps, ...)."""
    setting, logs, count = problem.setting, problem.space.logs, len(problem.setting.labels)
    transform, estimate = Transform(setting.low, setting.high, np.ones(count)), found.values[:count]
    covariance, slope = found.covariance[:count, :count], transform.slope(estimate)
    loose = np.isfinite(np.diag(covariance))
    offsets = student(covariance / np.outer(slope, slope), loose, freedom, DRAWS, rng)
    drawn = np.where(loose, transform.natural(transform.free(estimate) + offsets), estimate)
    params, noise = by_name(setting.free, drawn), problem.values(found.values).process_sd
    states, counts = (
        np.full((3, len(setting.seen.counts), steps, size), np.nan)
        for size in (len(logs), len(setting.seen.columns))
    )
    for row in np.flatnonzero(setting.rows.ends & np.isfinite(last.covariances).all(axis=(1, 2))):
        replicate, place = setting.rows.replicate[row], setting.rows.place[row]
        hidden = rng.multivariate_normal(
            last.states[row], last.covariances[row], DRAWS, check_valid="ignore", method="eigh"
        )
        hidden += (offsets * slope) @ last.slopes[:count, row]
        for step in range(steps + 1):
            now = {k: v[replicate, place + step] for k, v in setting.covariates.values.items()}
            probed = setting.probe(state := unlogged(hidden, logs, np), params | now, place + step)
            if step:
                states[:, replicate, step - 1] = _quantiles(state, level)
                counts[:, replicate, step - 1] = _quantiles(probed.expected, level)
            # What has overflowed stays above every quantile.
            following = np.where(state == np.inf, np.inf, probed.following)
            hidden = logged(following, logs, np) + noise * rng.standard_normal(hidden.shape)
    return states, counts
