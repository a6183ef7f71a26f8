"""Starting points for the quick search, from a smooth fit through a sample of solved cells."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._engine.cells import Cells

MAX_PARAMETERS = 6
MAX_DEGREE = 6
CELLS_PER_TERM = 4  # with fewer, a curve would swing wildly between them
EMPTY = -1000.0  # the logarithm that stands for an empty class


class _Axis(NamedTuple):
    """Maps a parameter's sampled values onto −1 to 1, linearly or by their logarithm."""

    low: Any
    high: Any
    is_log: Any
    centre: Any
    slope: Any

    @classmethod
    def of(cls, values: np.ndarray) -> "_Axis":
        low, middle, high = np.sort(values)[[0, len(values) // 2, -1]].tolist()
        is_log = low > 0 and middle - math.sqrt(low * high) < (low + high) / 2 - middle
        first, last = (math.log(low), math.log(high)) if is_log else (low, high)
        return cls(low, high, is_log, (first + last) / 2, 2 / ((last - first) or 1))

    def place(self, value: Any, xp: Any) -> Any:
        value = xp.minimum(xp.maximum(value, self.low), self.high)
        return (xp.where(self.is_log, xp.log(value), value) - self.centre) * self.slope


def _monomials(variables: int, room: int) -> list[tuple[int, ...]]:
    """By rising degree, each as the variables that it multiplies; whole degrees that fit."""
    degrees = [d for d in range(MAX_DEGREE + 1) if math.comb(variables + d, d) <= max(room, 1)]
    choose = itertools.combinations_with_replacement
    return [factors for degree in degrees for factors in choose(range(variables), degree)]


def _terms(axes: dict[str, Any], params: Mapping[str, Any], count: int, one: Any, xp: Any) -> Any:
    places, terms = [_Axis(*axes[name]).place(params[name], xp) for name in sorted(axes)], {(): one}
    for factors in _monomials(len(axes), count)[1:]:
        terms[factors] = terms[factors[:-1]] * places[factors[-1]]  # type: ignore[index]
    return xp.stack(list(terms.values()))


class Guess(NamedTuple):
    """Its shapes depend on the swept parameters alone, so other values need no other kernel."""

    axes: dict[str, Any]  # each `_Axis` as one array, since every argument costs time
    coefficients: Any  # (classes, terms)
    limits: Any  # (2, classes): no guess strays far from the sample
    weights: Any  # of the classes in the density

    @classmethod
    def fit(
        cls, sample: Cells, state: np.ndarray, weights: np.ndarray, initial: np.ndarray, most: int
    ) -> "Guess":
        """`most` is the size that a sample can have."""
        scalars = [(name, values) for name, values in sample.swept.items() if values.ndim == 1]
        axes = {name: np.array(_Axis.of(values)) for name, values in scalars[:MAX_PARAMETERS]}
        terms = _terms(axes, sample.swept, most // CELLS_PER_TERM, np.ones(len(sample)), np).T
        solved, occupied = ~np.isnan(state[:, 0]), state > 0
        logs = np.log(state, where=occupied, out=np.zeros_like(state))
        coefficients = np.zeros((len(initial), terms.shape[1]))
        otherwise = EMPTY if solved.any() else np.log(initial)
        coefficients[:, 0] = np.where(
            occupied.any(axis=0), logs.sum(0) / occupied.sum(0), otherwise
        )
        used, always = (
            len(_monomials(len(axes), solved.sum() // CELLS_PER_TERM)),
            occupied[solved].all(0),
        )
        if solved.any():
            fitted = np.linalg.lstsq(terms[solved, :used], logs[solved][:, always], rcond=1e-6)
            coefficients[always, :used] = fitted[0].T
        seen = np.where(occupied, logs, coefficients[:, 0])
        limits = np.stack([seen.min(axis=0) - 1, seen.max(axis=0) + 1])
        return cls(axes, coefficients, limits, weights.mean(axis=0))

    def state(self, params: Mapping[str, Array]) -> Array:
        count, one = self.coefficients.shape[1], np.ones((), self.limits.dtype)
        terms = _terms(self.axes, params, count, one, jnp)
        logs = lax.map(lambda row: row @ terms, self.coefficients)
        return jnp.exp(lax.clamp(self.limits[0], logs, self.limits[1]))
