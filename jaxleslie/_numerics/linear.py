"""The linear systems of one cell's Newton steps: (I − E) y = r, and a bordered one.

For T = shift · I − E with entries of order one, a column c and a row w, the bordered system is

    T y + g c = r,  w·y = 0        and        T z + s c = 0,  w·z = 1.

The border keeps the system regular where T is singular, as it is at every low density. It is
solved without pivoting, so a solution may be inaccurate, and callers check what they do with it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .control import filled, when
from .jacobians import Dense, Jacobian, LowRank, Operator, reordered
from .krylov import Product, gmres

# Up to this size, elimination beats one library call for each matrix.
MAX_ELIMINATION = 32
# Where GMRES stops, as a power of ε, by whether the matrix may be formed. If not, the caller is
# a Newton's method that makes up for the rest, and gives up where it cannot.
RESIDUAL = {True: 0.83, False: 0.36}
LEAST_PIVOT = {True: 1.2, False: 0.6}  # as a power of ε, by whether rows are swapped


class Bordered(NamedTuple):
    y: Array
    g: Array
    z: Array
    s: Array


def _inverse(pivot: Array, pivoting: bool = False) -> Array:
    """A pivot is kept from vanishing by a nudge, which Newton's method absorbs."""
    smallest = float(jnp.finfo(pivot.dtype).eps) ** LEAST_PIVOT[pivoting]
    return 1 / jnp.where(abs(pivot) < smallest, smallest, pivot)


def _with_best_pivot(system: Array, remaining: Array) -> Array:
    """Swap the first row for the one, of the first `remaining`, that has the largest pivot."""
    places = np.arange(len(system), dtype=np.int32)
    sizes = jnp.where(places < remaining, abs(system[:, 0]), -1)
    is_best = (places == jnp.argmax(sizes))[:, None]
    best = jnp.sum(jnp.where(is_best, system, 0), axis=0, keepdims=True)
    return jnp.concatenate([best, jnp.where(is_best, system[:1], system)[1:]])


def solve_square(matrix: Array, right: Array, pivoting: bool = True) -> Array:
    """Gauss–Jordan elimination. Each pass drops a column, so the pivot is always in the first."""
    size = len(matrix)
    if size > MAX_ELIMINATION:
        return jnp.linalg.solve(matrix, right)

    def eliminate(system: Array, remaining: Any) -> tuple[Array, None]:
        if pivoting:
            system = _with_best_pivot(system, remaining)
        row = system[:1, 1:] * _inverse(system[0, 0], pivoting)
        rest = jnp.concatenate([system[1:, 1:] - system[1:, :1] * row, row])
        return jnp.concatenate([rest, np.zeros((size, 1), matrix.dtype)], axis=1), None

    system, counts = (
        jnp.concatenate([matrix, right], axis=1),
        size - np.arange(size, dtype=np.int32),
    )
    return lax.scan(eliminate, system, counts)[0][:, : right.shape[1]]


def _along_chains(e: LowRank, shift: Any, forcing: Array) -> Array:
    """Solve for the bidiagonal part alone."""

    def follow(last: Array, entries: Any) -> tuple[Array, Array]:
        forcing, below, diagonal = entries
        last = (forcing + below * last) * (
            1 / shift if diagonal is None else _inverse(shift - diagonal)
        )
        return last, last

    first = filled(0, forcing.dtype, forcing.shape[1])
    return lax.scan(follow, first, (forcing, e.below, e.diagonal))[1]


def _by_products(e: Operator, apply: Product, right: Array) -> Array:
    """The solution of `apply`, which is e with a shift, for each column."""
    tolerance = float(jnp.finfo(right.dtype).eps) ** RESIDUAL[e.may_be_formed]
    found = lax.map(lambda column: gmres(apply, column, tolerance), right.T).T
    if not e.may_be_formed:
        return found

    def by_elimination() -> Array:
        return solve_square(jax.vmap(apply, 1, 1)(jnp.eye(len(right), dtype=right.dtype)), right)

    return when(jnp.any(jnp.isnan(found)) & jnp.all(lax.is_finite(right)), by_elimination, found)


def solve(e: Jacobian, right: Array) -> Array:
    """(I − E)⁻¹ right, for a matrix of right-hand sides. It is huge if I − E is singular."""
    if isinstance(e, Dense):
        return solve_square(np.eye(len(right), dtype=right.dtype) - e.matrix, right)
    if isinstance(e, Operator):
        return _by_products(e, lambda v: v - e.apply(v), right)
    count, identity = right.shape[1], np.eye(len(e.rows), dtype=right.dtype)
    table = _along_chains(e, 1, jnp.concatenate([reordered(right, e.order), e.columns], axis=1))
    felt = e.rows @ table
    totals = solve_square(identity - felt[:, count:], felt[:, :count])
    return reordered(table[:, :count] + table[:, count:] @ totals, np.argsort(e.order))


def _solve_dense(
    e: Dense | Operator, shift: Any, column: Array, row: Array, right: Array
) -> Bordered:
    rights = jnp.stack([right, column], axis=1)
    if isinstance(e, Operator):
        towards, along = _by_products(
            e, lambda v: shift * v - e.apply(v) + column * (row @ v), rights
        ).T
    else:
        matrix = shift * np.eye(len(row), dtype=row.dtype) - e.matrix + column[:, None] * row[None]
        towards, along = solve_square(matrix, rights, pivoting=False).T
    inverse = 1 / (row @ along)
    g = (row @ towards) * inverse
    return Bordered(towards - g * along, g, along * inverse, 1 - inverse)


def _solve_low_rank(e: LowRank, shift: Any, column: Array, row: Array, right: Array) -> Bordered:
    """Woodbury's identity, in time linear in the classes."""
    column, row, right = (reordered(vector, e.order) for vector in (column, row, right))
    forcing = jnp.concatenate([column[:, None], right[:, None], e.columns], axis=1)
    table = _along_chains(e, shift, forcing)
    # The border gives g and s from the few unknowns `rows @ y` and `rows @ z`, which are left.
    border, felt = row @ table, e.rows @ table
    inverse = 1 / border[0]
    by_border = felt[:, :1] * inverse
    reduced = felt[:, 1:] - by_border * border[None, 1:]
    identity = np.eye(len(felt), dtype=row.dtype)
    known = jnp.concatenate([reduced[:, :1], by_border], axis=1)
    totals = solve_square(identity - reduced[:, 1:], known, pivoting=False)
    moved, felt_by_border = table[:, 2:] @ totals, border[2:] @ totals
    g, s = (felt_by_border[0] + border[1]) * inverse, (felt_by_border[1] - 1) * inverse
    y, z = table[:, 1] + moved[:, 0] - g * table[:, 0], moved[:, 1] - s * table[:, 0]
    back = np.argsort(e.order)
    return Bordered(reordered(y, back), g, reordered(z, back), s)


def solve_bordered(e: Jacobian, shift: Any, column: Array, row: Array, right: Array) -> Bordered:
    if isinstance(e, LowRank):
        return _solve_low_rank(e, shift, column, row, right)
    return _solve_dense(e, shift, column, row, right)
