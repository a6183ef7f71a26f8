"""A projection matrix, with its class names and its split into survival and fertility."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .checks import real_array

MOST_SURVIVAL = 1.05  # published matrices can sum to a little over 1 through rounding
ROUNDING = 1e-9  # in a sum of rates that were typed or computed
AGE_LABEL = re.compile(r"(age|year|yr)s?[\W_]*\d+([-–]\d+|\+)?|\d+\+? ?(y|yrs?|years?)")


@dataclass(frozen=True)
class Projection:
    """Acts as its matrix under ``np.asarray`` and ``@``. ``fertility`` is None if unknown."""

    matrix: Any
    fertility: Any = None
    classes: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()  # how a file was read
    step: float = 1.0  # the time that one step takes, in `unit`
    unit: str | None = None
    may_guess: bool = True  # at an unknown fertility; false if a table names its stages

    @property
    def survival(self) -> Any:
        return None if self.fertility is None else self.matrix - self.fertility

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self.matrix, dtype=dtype)

    def __matmul__(self, state: Any) -> Any:
        return self.matrix @ state


def as_projection(given: Any, stack: Any = np.array) -> Projection:
    """A list of projections becomes a projection of stacks."""
    if isinstance(given, Projection):
        return given
    if not (isinstance(given, list | tuple) and given and isinstance(given[0], Projection)):
        return Projection(given)
    matrices, births = [one.matrix for one in given], [one.fertility for one in given]
    is_split = all(part is not None for part in births)
    return Projection(stack(matrices), stack(births) if is_split else None, given[0].classes)


def aligned(matrix: Any) -> Any:
    """A DataFrame or DataArray with its rows in the order of its columns, where labels tell."""
    if hasattr(matrix, "columns"):
        rows, columns = (labels.astype(str) for labels in (matrix.index, matrix.columns))
        if rows.is_unique and sorted(rows) == sorted(columns):
            return matrix.iloc[rows.get_indexer(columns)]
    elif len(dims := getattr(matrix, "dims", ())) > 1:
        if {"to_class", "from_class"} <= set(dims):
            matrix = matrix.transpose(..., "to_class", "from_class")
        rows, columns = (matrix[dim].values.tolist() for dim in matrix.dims[-2:])
        if set(rows) == set(columns) and len(set(rows)) == len(rows):
            return matrix[..., [rows.index(name) for name in columns], :]
    return matrix


def check_matrices(matrix: Any, what: str = "The matrix", *, gaps: bool = False) -> np.ndarray:
    """Square, non-negative matrices on the last two axes; with `gaps`, NaN is let through."""
    array = real_array(np.array(matrix, float) if _has_none(matrix) else aligned(matrix), what)
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or not array.size:
        raise ValueError(f"{what} must be square, but has shape {array.shape}.")
    bad = (array < 0) | np.isinf(array) | (np.isnan(array) & (not gaps))
    if bad.any():
        *which, row, column = place = np.argwhere(bad)[0].tolist()
        stack = f" of matrix {which}" if which else ""
        raise ValueError(
            f"{what} has {array[tuple(place)]:g} in row {row + 1}, column {column + 1}{stack}. "
            "Every entry must be a number, zero or above."
        )
    return array


def _has_none(matrix: Any) -> bool:
    return matrix is None or (isinstance(matrix, list | tuple) and any(map(_has_none, matrix)))


def fertility_part(matrix: np.ndarray, fertility: Any) -> np.ndarray:
    """`fertility` as a matrix. It may be one already, a mask of entries, or "first_row"."""
    if isinstance(fertility, str):
        if fertility != "first_row":
            raise ValueError(
                f"fertility must be a matrix, a mask or 'first_row', not {fertility!r}."
            )
        fertility = (np.arange(matrix.shape[-1]) == 0)[:, None] & np.ones(matrix.shape[-2:], bool)
    part = check_matrices(fertility, "fertility", gaps=matrix.ndim > 2)
    if part.shape not in (matrix.shape, matrix.shape[-2:]):
        raise ValueError(f"fertility has shape {part.shape}, but the matrix has {matrix.shape}.")
    if np.asarray(fertility).dtype == bool:
        return matrix * part
    is_whole = np.asarray(fertility).dtype.kind == "i"
    if is_whole and part.max() == 1 and (np.abs(matrix * part - part) > 0).any():
        raise ValueError(
            "fertility holds only 0 and 1, which could be a mask or rates. "
            "Write a mask with True and False, and rates as 1.0."
        )
    if (excess := part > matrix + ROUNDING * (1 + matrix)).any():
        row, column = np.argwhere(excess)[0][-2:] + 1
        raise ValueError(
            f"fertility exceeds the matrix in row {row}, column {column}. It is a part of it."
        )
    return np.minimum(part, matrix)


class Excess(NamedTuple):
    row: int
    column: int
    problem: str

    def __str__(self) -> str:
        return f"Row {self.row + 1}, column {self.column + 1}: {self.problem}"


def excess_survival(survival: np.ndarray) -> Excess | None:
    """The largest entry of the first column in which more than all survive."""
    for *stack, column in np.argwhere(survival.sum(axis=-2) > MOST_SURVIVAL)[:1].tolist():
        fates = survival[(*stack, slice(None), column)]
        return Excess(
            int(fates.argmax()),
            column,
            f"survival from this class comes to {fates.sum():.4g}, which is above 1. "
            "Correct the entry, or if it is reproduction, mark it in fertility.",
        )
    return None


def has_births_on_top(matrix: np.ndarray) -> bool:
    """Whether it has the shape of a life cycle whose births all enter the first class."""
    rest, stays = matrix[..., 1:, :], np.diagonal(matrix, axis1=-2, axis2=-1)
    # Staying in a later class marks a stage matrix, unless only the last of three or more is open.
    is_staged = stays[..., 1:-1].any() or (matrix.shape[-1] <= 2 and stays[..., -1].any())
    shrinks, breeds = np.triu(rest, 2).any(), (rest.sum(axis=-2) > 1 + ROUNDING).any()
    return not (shrinks or breeds or (is_staged and stays[..., 0].any()))


def first_row_is_fertility(matrix: np.ndarray, classes: Any = None) -> bool:
    """Whether the matrix leaves no other reading: its first row may also hold survivors.

    Nobody stays in an age class. Otherwise the first entry may be those who stay, as in a seed
    bank, unless that would make more than all survive.
    """
    names = [str(name).lower() for name in classes or ()]
    if not has_births_on_top(matrix) or (names and re.match("adult|.*dorman", names[0])):
        return False
    are_ages = bool(names) and all(AGE_LABEL.fullmatch(name) for name in names)
    # Without an entry above 1 on top, the births in the first column could be in a lower row.
    breeds = (matrix[..., 0].sum(axis=-1) > MOST_SURVIVAL) & (matrix[..., 0, :].max(axis=-1) > 1)
    return are_ages or bool(((matrix[..., 0, 0] == 0) | breeds).all())
