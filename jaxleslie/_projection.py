"""A projection matrix, with its class names and its split into survival and fertility."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._checks import real_array


@dataclass(frozen=True)
class Projection:
    """Acts as its matrix under ``np.asarray`` and ``@``. ``fertility`` is None if unknown."""

    matrix: Any
    fertility: Any = None
    classes: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()  # how a file was read

    @property
    def survival(self) -> Any:
        return None if self.fertility is None else self.matrix - self.fertility

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self.matrix, dtype=dtype)

    def __matmul__(self, state: Any) -> Any:
        return self.matrix @ state


def check_matrices(matrix: Any, what: str = "The matrix", *, gaps: bool = False) -> np.ndarray:
    """Square, non-negative matrices on the last two axes; with `gaps`, NaN is let through."""
    array = real_array(np.array(matrix, dtype=float) if _has_none(matrix) else matrix, what)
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
    if (excess := part > matrix + 1e-9 * (1 + matrix)).any():
        row, column = np.argwhere(excess)[0][-2:] + 1
        raise ValueError(
            f"fertility exceeds the matrix in row {row}, column {column}. It is a part of it."
        )
    return np.minimum(part, matrix)


def first_row_is_fertility(matrix: np.ndarray) -> bool:
    """Whether the matrix leaves no other reading. With stages, the first row may hold survivors."""
    rest, stays = matrix[..., 1:, :], np.diagonal(matrix, axis1=-2, axis2=-1)
    # Staying in a later class marks a stage matrix, unless only the last of three or more is open.
    is_staged = stays[..., 1:-1].any() or (matrix.shape[-1] <= 2 and stays[..., -1].any())
    shrinks, breeds = np.triu(rest, 2).any(), (rest.sum(axis=-2) > 1 + 1e-9).any()
    return not (shrinks or breeds or (is_staged and stays[..., 0].any()))
