"""The linear system of one cell's Newton step.

For T = shift · I − E with entries of order one, a column c, a row w and a right-hand side r, it is

    T y + g c = r,  w·y = 0        and        T z + s c = 0,  w·z = 1.

The border keeps the system regular where T is singular, as it is at every low density.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .control import filled
from .jacobians import Dense, Jacobian, LowRank, reordered

# Up to this size, elimination without pivoting beats one library call for each matrix.
MAX_ELIMINATION = 32


class Bordered(NamedTuple):
    y: Array
    g: Array
    z: Array
    s: Array


def _inverse(pivot: Array) -> Array:
    """Vectors of cells cannot swap rows cheaply. Newton's method absorbs this nudge instead."""
    smallest = float(jnp.finfo(pivot.dtype).eps) ** 0.6
    return 1 / jnp.where(abs(pivot) < smallest, smallest, pivot)


def _solve(matrix: Array, right: Array) -> Array:
    """Gauss–Jordan elimination. Each pass drops a column, so the pivot is always in the first."""
    size = len(matrix)
    if size > MAX_ELIMINATION:
        return jnp.linalg.solve(matrix, right)

    def eliminate(system: Array, _: None) -> tuple[Array, None]:
        row = system[:1, 1:] * _inverse(system[0, 0])
        rest = jnp.concatenate([system[1:, 1:] - system[1:, :1] * row, row])
        return jnp.concatenate([rest, np.zeros((size, 1), matrix.dtype)], axis=1), None

    system = jnp.concatenate([matrix, right], axis=1)
    return lax.scan(eliminate, system, length=size)[0][:, : right.shape[1]]


def _solve_dense(e: Dense, shift: Any, column: Array, row: Array, right: Array) -> Bordered:
    matrix = shift * np.eye(len(row), dtype=row.dtype) - e.matrix + column[:, None] * row[None]
    towards, along = _solve(matrix, jnp.stack([right, column], axis=1)).T
    inverse = 1 / (row @ along)
    g = (row @ towards) * inverse
    return Bordered(towards - g * along, g, along * inverse, 1 - inverse)


def _solve_low_rank(e: LowRank, shift: Any, column: Array, row: Array, right: Array) -> Bordered:
    """Woodbury's identity, in time linear in the classes."""
    column, row, right = (reordered(vector, e.order) for vector in (column, row, right))

    def follow(last: Array, entries: Any) -> tuple[Array, Array]:
        forcing, below, diagonal = entries
        last = (forcing + below * last) * (
            1 / shift if diagonal is None else _inverse(shift - diagonal)
        )
        return last, last

    forcing = jnp.concatenate([column[:, None], right[:, None], e.columns], axis=1)
    first = filled(0, row.dtype, forcing.shape[1])
    _, table = lax.scan(follow, first, (forcing, e.below, e.diagonal))
    # The border gives g and s from the few unknowns `rows @ y` and `rows @ z`, which are left.
    border, felt = row @ table, e.rows @ table
    inverse = 1 / border[0]
    by_border = felt[:, :1] * inverse
    reduced = felt[:, 1:] - by_border * border[None, 1:]
    identity = np.eye(len(felt), dtype=row.dtype)
    totals = _solve(identity - reduced[:, 1:], jnp.concatenate([reduced[:, :1], by_border], axis=1))
    moved, felt_by_border = table[:, 2:] @ totals, border[2:] @ totals
    g, s = (felt_by_border[0] + border[1]) * inverse, (felt_by_border[1] - 1) * inverse
    y, z = table[:, 1] + moved[:, 0] - g * table[:, 0], moved[:, 1] - s * table[:, 0]
    back = np.argsort(e.order)
    return Bordered(reordered(y, back), g, reordered(z, back), s)


def solve_bordered(e: Jacobian, shift: Any, column: Array, row: Array, right: Array) -> Bordered:
    if isinstance(e, LowRank):
        return _solve_low_rank(e, shift, column, row, right)
    return _solve_dense(e, shift, column, row, right)
