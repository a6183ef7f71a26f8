"""When one cell's orbit comes back to its state, and the cycle that it may be nearing."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics.control import filled, when
from .._numerics.linear import solve_square
from .._orbits.loops import Cell, monodromy

NEWTON_STEPS = 8  # from a near return it converges in three or four, or not at all
EXACT = 1e-12  # a state that comes back this closely, class by class, repeats to rounding error
CONVERGED, DIVERGED = 1e-10, 10  # lengths of Newton's step, in units of each class
SAME_PHASE = 1e-7  # of a class's size: Newton's error, magnified along the cycle
NEAR = 0.1  # of a class's size: farther off, a linear map explains the orbit only by chance
VANISHED = 1e-9  # of a class's size on the orbit: Newton's method has taken it to zero
RAREST, TINY = 1e-100, 1e-305  # least scales, as a share and outright, whose inverses are finite


class Returns(NamedTuple):
    """By two measures. Class by class a rare class counts in full; overall, one that is dying
    out does not count."""

    scale: Any  # the size of each class
    period: Any  # the first of the closest returns
    miss: Any  # how close the closest is


def returns(cell: Cell, state: Array, floor: Array, steps: Array) -> Returns:
    """Within so many steps. It takes them three times, which costs less than keeping them."""

    def over(count: Array, update: Any, first: Any) -> Any:
        def visit(k: Array, carry: Any) -> Any:
            return (later := cell.advance(carry[0])), update(k + 1, later, carry[1])

        return lax.fori_loop(np.int32(0), count, visit, (state, first))[1]

    def misses(later: Array) -> Array:
        return jnp.stack([jnp.max((gaps := abs(later - state)) * per_unit), gaps.sum() * per_total])

    def first_close(k: Array, later: Array, period: Array) -> Array:
        return jnp.where((period == 0) & (misses(later) <= close), k, period)

    scale = over(steps, lambda _, later, most: jnp.maximum(most, abs(later)), abs(state))
    scale = jnp.maximum(scale, jnp.maximum(floor, RAREST * scale.sum() + TINY))
    per_unit, per_total = 1 / scale, 1 / (abs(state).sum() + TINY)
    miss = over(steps, lambda _, n, least: jnp.minimum(least, misses(n)), filled(np.inf, float, 2))
    close = jnp.maximum(2 * miss, CONVERGED)
    return Returns(scale, jnp.maximum(over(steps, first_close, filled(0, np.int32, 2)), 1), miss)


class Refined(NamedTuple):
    point: Any
    matrix: Any  # the Jacobian over one period
    empty: Any  # the counts of a population that is absent, which are left as they are
    is_exact: Any  # the state itself repeats
    is_converged: Any
    distance: Any  # of the state from the point
    remainder: Any  # of its motion over a period, beyond what the linear map explains


def refine(
    cell: Cell, start: Array, period: Array, scale: Array, floor: Array, counts: Array
) -> Refined:
    """Newton's method for a point that repeats after `period` steps."""

    def inner(matrix: Array, empty: Array) -> Array:
        return jnp.where(empty[:, None] | empty[None], 0, matrix)

    def improve(carry: Any) -> Any:
        number, _, now, image = carry
        latest, matrix = monodromy(cell, now.point, period)
        is_first = number == 0
        gap = latest - now.point
        is_exact = is_first & jnp.all(abs(gap) <= EXACT * jnp.maximum(abs(start), floor))
        empty = (start == 0) & (latest == 0) & counts
        is_fed = jnp.any((matrix != 0) & empty[:, None] & ~empty[None])
        empty = jnp.where(is_first, empty & ~(is_fed | jnp.all(empty)), now.empty)
        scaled = jnp.eye(len(start)) - inner(matrix, empty) * scale[None] * per_unit[:, None]
        step = solve_square(scaled, (gap * per_unit)[:, None])[:, 0]
        step = jnp.where(is_exact | empty, 0, step)
        length = jnp.max(abs(step))
        now = now._replace(
            point=now.point + step * scale,
            matrix=matrix,
            empty=empty,
            is_exact=is_exact,
            is_converged=length < CONVERGED,
        )
        goes_on = (length >= CONVERGED) & (length < DIVERGED) & (number + 1 < NEWTON_STEPS)
        return number + 1, goes_on, now, jnp.where(is_first, latest, image)

    per_unit, no, size = 1 / scale, filled(False, bool), len(start)
    blank = Refined(start, filled(0, float, (size, size)), counts, no, no, None, None)
    first = (filled(0, np.int32), ~no, blank, start)
    _, _, found, image = lax.while_loop(lambda carry: carry[1], improve, first)
    offset = start - found.point
    unexplained = image - found.point - inner(found.matrix, found.empty) @ offset
    return found._replace(
        distance=jnp.max(abs(offset * per_unit)), remainder=jnp.max(abs(unexplained * per_unit))
    )


class Tour(NamedTuple):
    period: Any  # the least after which every phase repeats; 0 if the cycle does not close
    is_near: Any  # the orbit, at every phase: in a deep trough any two states are close
    vanished: Any  # by class
    totals: Any  # the least, the greatest and the mean


def tour(
    cell: Cell, start: Array, point: Array, period: Array, scale: Array, counted: Array
) -> Tour:
    """Go round the cycle through `point`, beside the orbit from `start`."""

    def side_by_side(other: Array, update: Any, first: Any) -> Any:
        def visit(_: Array, carry: Any) -> Any:
            pair = cell.advance(carry[0]), cell.advance(carry[1])
            return *pair, update(carry[2], *pair)

        return lax.fori_loop(np.int32(0), period, visit, (point, other, first))[2]

    def agree(so_far: Array, one: Array, other: Array) -> Array:
        return so_far & jnp.all(abs(one - other) <= SAME_PHASE * scale)

    def look(k: Array, carry: Any) -> Any:
        later, (peak, least) = cell.advance(carry[0]), carry[1:]
        # A class near zero at two phases returns in appearance only, so all phases must repeat.
        repeats = when(
            agree(least == 0, later, point),
            lambda: side_by_side(later, agree, lax.rem(period, k + 1) == 0),
            ~yes,
        )
        return later, jnp.maximum(peak, abs(later)), jnp.where(repeats, k + 1, least)

    def tally(carry: Any, state: Array, actual: Array) -> Any:
        is_near, (low, high, summed) = carry
        near = (abs(actual - state) <= NEAR * scale) | (abs(state) <= VANISHED * scale)
        size = jnp.sum(jnp.where(counted & ~vanished, state, 0))
        totals = jnp.minimum(low, size), jnp.maximum(high, size), summed + size
        return is_near & jnp.all(near), totals

    yes, first = filled(True, bool), (point, filled(0, float, point.shape), filled(0, np.int32))
    _, peak, least = lax.fori_loop(np.int32(0), period, look, first)
    vanished, blank = (
        peak <= VANISHED * scale,
        tuple(filled(x, float) for x in (np.inf, -np.inf, 0)),
    )
    is_near, (low, high, summed) = side_by_side(start, tally, (yes, blank))
    return Tour(least, is_near, vanished, jnp.stack([low, high, summed / period]))
