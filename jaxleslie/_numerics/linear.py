"""The linear system of a Newton step, one to a lane.

For a matrix T with entries of order one, a column c, a row w and a right-hand side r, it is

    T y + g c = r,  w·y = 0        and        T z + s c = 0,  w·z = 1.

The border keeps the system regular where T is singular, as it is at every low density.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .lanes import Bands

# Up to this size, elimination across lanes beats one library call for each matrix.
MAX_LANE_ELIMINATION = 32


class Bordered(NamedTuple):
    y: Array
    g: Array
    z: Array
    s: Array


def _dot(left: Array, right: Array) -> Array:
    return jnp.sum(left * right, axis=0)


def _nudged(pivot: Array) -> Array:
    """Lanes cannot swap rows cheaply. Newton's method absorbs the error that this makes instead."""
    smallest = float(jnp.finfo(pivot.dtype).eps) ** 0.6
    return jnp.where(jnp.abs(pivot) < smallest, smallest, pivot)


def _solve(matrix: Array, right: Array) -> Array:
    """(size, size, lanes) systems, for (size, k, lanes)."""
    size = len(matrix)
    if size > MAX_LANE_ELIMINATION:
        solution = jnp.linalg.solve(jnp.moveaxis(matrix, -1, 0), jnp.moveaxis(right, -1, 0))
        return jnp.moveaxis(solution, 0, -1)
    rows = jnp.arange(size)[:, None, None]

    def eliminate(k: Array, system: Array) -> Array:
        row = system[k] / _nudged(system[k, k])[None]
        return jnp.where(rows == k, row[None], system - system[:, k][:, None] * row[None])

    return lax.fori_loop(0, size, eliminate, jnp.concatenate([matrix, right], axis=1))[:, size:]


def solve_dense(matrix: Array, column: Array, row: Array, right: Array) -> Bordered:
    solution = _solve(matrix + column[:, None] * row[None], jnp.stack([right, column], axis=1))
    towards, along = solution[:, 0], solution[:, 1]
    inverse = 1 / _dot(row, along)
    g = _dot(row, towards) * inverse
    return Bordered(towards - g[None] * along, g, along * inverse[None], 1 - inverse)


def solve_bands(bands: Bands, column: Array, row: Array, right: Array) -> Bordered:
    """In time linear in the size: each entry follows from the one before, given the first and g."""
    assert bands.diagonal is not None
    inverse = 1 / _nudged(bands.diagonal)

    def follow(k: Array, carry: Any) -> Any:
        last, table = carry
        forcing = jnp.stack([right[k], jnp.zeros_like(right[k]), -column[k]])
        last = (forcing - bands.below[k][None] * last) * inverse[k][None]
        return last, lax.dynamic_update_index_in_dim(table, last, k, 0)

    table = jnp.zeros((len(right), 3, right.shape[-1]), right.dtype).at[0, 1].set(1)
    table = lax.fori_loop(1, len(right), follow, (table[0], table))[1]
    # The first row and the border are then two equations for those two unknowns.
    (r, a, b), (q, c, d) = (_dot(weights[:, None], table) for weights in (bands.top, row))
    b, r = b + column[0], right[0] - r
    scale = 1 / (a * d - b * c)
    forced, by_first, by_g = table[:, 0], table[:, 1], table[:, 2]
    first, g, s = (r * d + b * q) * scale, -(a * q + r * c) * scale, a * scale
    return Bordered(
        forced + first[None] * by_first + g[None] * by_g,
        g,
        s[None] * by_g - (b * scale)[None] * by_first,
        s,
    )
