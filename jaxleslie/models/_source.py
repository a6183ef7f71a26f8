"""The forms in which a model builder accepts its matrix, brought to one."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._common.checks import warn
from .._common.projection import (
    Projection,
    as_projection,
    check_matrices,
    fertility_part,
    first_row_is_fertility,
    has_births_on_top,
)
from .._model.tracing import real_shape, trace
from .._model.whole import Cases, find_whole
from .._numerics.precision import precision
from ._matrices import namespace


def _as_projection(given: Any) -> Projection:
    return as_projection(given, lambda parts: namespace(parts).array(parts))


def _whole_parameters(function: Any, params: Mapping[str, Any]) -> dict[str, Any]:
    """The values of those that are sizes or indices. It fails if the function cannot be traced."""
    values = {name: np.asarray(value, dtype=float) for name, value in params.items()}
    shapes = {name: real_shape(value.shape) for name, value in values.items()}

    def attempt(cases: Cases, snapshot: Any) -> None:
        own = snapshot(function)
        matrix = cases.switched(lambda p: jnp.asarray(_as_projection(own(p)).matrix))
        trace(matrix, shapes, what="the matrix function", names=params)

    return find_whole(attempt, values)[0].settings[0]


def _elsewhere(function: Any, params: Mapping[str, Any], whole: dict[str, Any]) -> np.ndarray:
    """The matrix at other values, which shows entries that only happen to be zero by default."""
    moved = {name: 0.61 * np.asarray(value, dtype=float) + 0.17 for name, value in params.items()}
    try:
        with precision(np.float64):
            return np.abs(np.asarray(_as_projection(function(moved | whole)).matrix, dtype=float))
    except ValueError:  # those values are not allowed, so any entry may be non-zero
        return np.ones(())


def _guessed_fertility(matrix: np.ndarray, classes: Any) -> str | None:
    """For a matrix from code. In doubt it warns, since programs rely on the guess."""
    if not has_births_on_top(matrix):
        return None
    if not first_row_is_fertility(matrix, classes):
        warn(
            "The whole first row is taken as fertility, but it may hold survivors, as of a seed "
            "bank. That changes R₀ and stability. Give density_dependent "
            "fertility='first_row', or a mask."
        )
    return "first_row"


class MatrixSource:
    """A matrix, a list of one for each phase, or a function of the parameters that gives one.

    `matrix` and `fertility` (None if the split is unknown) are their values at the defaults.
    """

    def __init__(self, matrix: Any, fertility: Any, params: Mapping[str, Any]) -> None:
        self._function = matrix if callable(matrix) else None
        self._whole: dict[str, Any] = {}
        if callable(matrix):
            self._whole = _whole_parameters(matrix, params)
            with precision(np.float64):
                reals = {name: np.asarray(value, dtype=float) for name, value in params.items()}
                matrix = matrix(reals | self._whole)
        given = _as_projection(matrix)
        self.matrix, self.classes = check_matrices(given.matrix), given.classes
        if self.matrix.ndim > 3:
            raise ValueError(
                f"Give one matrix, or one for each phase, not shape {self.matrix.shape}."
            )
        self.size = self.matrix.shape[-1]
        self.period = len(self.matrix) if self.matrix.ndim == 3 else None
        self._splits_itself = fertility is None and given.fertility is not None
        if fertility is None and given.fertility is None:
            shape = self.matrix
            if self._function:
                shape = shape + 1e-12 * (_elsewhere(self._function, params, self._whole) > 0)
            fertility = _guessed_fertility(shape, self.classes) if given.may_guess else None
        split = given.fertility if fertility is None else fertility
        self.fertility = None if split is None else fertility_part(self.matrix, split)
        self._mask = np.zeros(self.matrix.shape)
        if self._function and fertility is not None:
            if not isinstance(fertility, str) and np.asarray(fertility).dtype != bool:
                raise ValueError("With a matrix function, give fertility as a mask or 'first_row'.")
            self._mask = fertility_part(np.ones_like(self.matrix), fertility)

    def parts(self, p: Any) -> tuple[Any, Any]:
        """Survival and fertility at these parameters. With no split, all counts as survival."""
        if self._function is None:
            births = self._mask if self.fertility is None else self.fertility
            return self.matrix - births, births
        given = _as_projection(self._function(p))
        if self._splits_itself:
            return jnp.asarray(given.survival), jnp.asarray(given.fertility)
        matrix = jnp.asarray(given.matrix, dtype=float)
        return matrix * (1 - self._mask), matrix * self._mask
