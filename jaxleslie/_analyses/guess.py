"""Starting points for the quick search, from a smooth fit through a sample of solved cells."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._engine.cells import Cells

MAX_PARAMETERS = 6
EMPTY = -1000.0  # the logarithm that stands for an empty class


def _features(cells: Cells, knots: dict[str, np.ndarray]) -> np.ndarray:
    """A cubic in each parameter's rank, which suits linear and logarithmic grids alike."""
    ranks = [
        np.interp(cells.swept[name], values, np.linspace(-1, 1, len(values)))
        for name, values in knots.items()
    ]
    products = [a * b for a, b in itertools.combinations_with_replacement(ranks, 2)]
    return np.array([np.ones(len(cells)), *ranks, *products, *(x * x * x for x in ranks)])


@dataclass(frozen=True)
class Guess:
    knots: dict[str, np.ndarray]
    coefficients: np.ndarray  # (features, classes)
    weights: np.ndarray  # of the classes in the density

    @classmethod
    def fit(
        cls, sample: Cells, state: np.ndarray, weights: np.ndarray, initial: np.ndarray
    ) -> Self:
        scalars = [name for name, values in sample.swept.items() if values.ndim == 1]
        knots = {name: np.unique(sample.swept[name]) for name in scalars[:MAX_PARAMETERS]}
        features, solved = _features(sample, knots).T, ~np.isnan(state[:, 0])
        coefficients = np.zeros((features.shape[1], len(initial)))
        coefficients[0] = EMPTY if solved.any() else np.log(initial)
        for index, sizes in enumerate(state.T):
            if (rows := sizes > 0).any():
                # With few solved cells a curve would swing wildly; their mean is safer.
                used = features.shape[1] if rows.sum() >= 3 * features.shape[1] else 1
                fitted = np.linalg.lstsq(features[rows, :used], np.log(sizes[rows]), rcond=1e-3)
                coefficients[:used, index] = fitted[0]
        return cls(knots, coefficients, weights.mean(axis=0))

    def log_state(self, cells: Cells) -> np.ndarray:
        # einsum, unlike BLAS, rounds each cell the same way whatever the size of its batch.
        return np.einsum("fn,fc->cn", _features(cells, self.knots), self.coefficients).T
