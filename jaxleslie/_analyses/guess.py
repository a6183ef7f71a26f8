"""Starting points for the quick search, from a smooth fit through a sample of solved cells."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._engine.cells import Cells

MAX_PARAMETERS = 6
MAX_DEGREE = 6
CELLS_PER_TERM = 4  # with fewer, a curve would swing wildly between them
EMPTY = -1000.0  # the logarithm that stands for an empty class


class _Axis(NamedTuple):
    """Maps a parameter's sampled values onto −1 to 1, linearly or by their logarithm."""

    name: str
    low: float
    high: float
    is_log: bool

    @classmethod
    def of(cls, name: str, values: np.ndarray) -> "_Axis":
        low, middle, high = np.quantile(values, [0, 0.5, 1]).tolist()
        is_log = low > 0 and middle - math.sqrt(low * high) < (low + high) / 2 - middle
        return cls(name, low, high, is_log)

    def places(self, cells: Cells) -> np.ndarray:
        scale = np.log if self.is_log else np.asarray
        low, high = scale([self.low, self.high])
        values = scale(np.clip(cells.swept[self.name], self.low, self.high))
        return (2 * values - low - high) / ((high - low) or 1)


def _terms(cells: Cells, axes: list[_Axis], degree: int) -> np.ndarray:
    """Every monomial up to this degree, as (terms, cells)."""
    places = [axis.places(cells) for axis in axes]
    terms: dict[tuple[int, ...], np.ndarray] = {(): np.ones(len(cells))}
    for order in range(1, degree + 1):
        for factors in itertools.combinations_with_replacement(range(len(axes)), order):
            terms[factors] = terms[factors[:-1]] * places[factors[-1]]
    return np.array(list(terms.values()))


@dataclass(frozen=True)
class Guess:
    axes: list[_Axis]
    degree: int
    coefficients: np.ndarray  # (terms, classes)
    limits: np.ndarray  # (2, classes): no guess strays far from the sample
    weights: np.ndarray  # of the classes in the density

    @classmethod
    def fit(
        cls, sample: Cells, state: np.ndarray, weights: np.ndarray, initial: np.ndarray
    ) -> Self:
        varying = [(k, v) for k, v in sample.swept.items() if v.ndim == 1 and np.ptp(v) > 0]
        axes = [_Axis.of(*pair) for pair in varying[:MAX_PARAMETERS]]
        solved = ~np.isnan(state[:, 0])
        room = max(solved.sum() // CELLS_PER_TERM, 1)
        degree = max(d for d in range(MAX_DEGREE + 1) if math.comb(len(axes) + d, d) <= room)
        terms = _terms(sample, axes, degree).T
        coefficients = np.zeros((terms.shape[1], len(initial)))
        coefficients[0] = EMPTY if solved.any() else np.log(initial)
        limits = np.tile(coefficients[0], (2, 1))
        for index, sizes in enumerate(state.T):
            if (rows := sizes > 0).any():
                logs = np.log(sizes[rows])
                used = terms.shape[1] if rows.sum() == solved.sum() else 1
                fitted = np.linalg.lstsq(terms[rows, :used], logs, rcond=1e-6)
                coefficients[:used, index] = fitted[0]
                limits[:, index] = logs.min() - 1, logs.max() + 1
        return cls(axes, degree, coefficients, limits, weights.mean(axis=0))

    def log_state(self, cells: Cells) -> np.ndarray:
        # einsum, unlike BLAS, rounds each cell the same way whatever the size of its batch.
        logs = np.einsum("fn,fc->cn", _terms(cells, self.axes, self.degree), self.coefficients)
        return np.clip(logs, *self.limits[..., None], out=logs).T
