"""Newton's method on the state itself, and the evidence that what it ends on is a fixed point.

It finishes what the iteration on logarithms cannot: a root in which some class is empty, one at
the edge of where the step is positive, and one with no counts at all. A count that a step would
make negative is set to zero, so it needs a good start or it finds only an empty state.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.step_map import StepMap, traced_once
from .._numerics.linear import solve
from .._numerics.tangents import generic_direction
from .fixed_point import MAX_RESTING_SHIFT, SUNK, Frame, limits, sizes
from .rounding import rounding_error

ITERATIONS = 40  # a double root gains only one bit in each
# A root must be pinned down to this share of each class. One of a continuum of roots is not.
DETERMINED = 0.02
NOISE_MARGIN = 8  # over a rounding error that was sampled twice


class Root(NamedTuple):
    state: Array
    is_root: Array
    resists_invasion: Array  # its empty classes would decline if they were merely rare
    is_one_of_many: Array  # it is fixed, with no class near empty, but no root: it is not isolated


class _Iterate(NamedTuple):
    number: Array
    state: Array
    is_settled: Array
    residual: Array
    length: Array  # of the last Newton step
    amplification: Array  # of an error in the step, into the root
    resists_invasion: Array


@traced_once
def settle(step: StepMap, start: Array, frame: Frame) -> Root:
    dtype, limit = start.dtype, limits(start.dtype)
    generic = (generic_direction(len(start)) * len(start)).astype(dtype)
    # Somewhere along a continuum of roots, any one probe misses the neutral direction.
    probes = np.stack([generic, generic * np.resize([1, -1], len(start))], axis=1, dtype=dtype)

    def improve(it: _Iterate) -> _Iterate:
        state, (following, jacobian) = it.state, step.linearize(it.state)
        is_fed = step.by_kind(abs(following) > 10 * limit.floor * step.total(state), False)
        own = sizes(step, jnp.where((state == 0) & is_fed, abs(following), state), frame)
        empty = own == 0
        # Once it has settled, one more round solves for the empty classes: their matrix B has a
        # radius under 1 exactly if (I − B)⁻¹ keeps a positive vector positive.
        solved = empty == it.is_settled
        units = jnp.where(solved, jnp.where(empty, 1, own), 0)
        per_unit = jnp.where(solved, 1 / units, 0)
        change = (following - state) * per_unit
        rights = jnp.concatenate([change[:, None], jnp.where(solved[:, None], probes, 0)], axis=1)
        solution = solve(jacobian.scaled(per_unit, units), rights)
        shift, response = solution[:, 0], solution[:, 1:]
        residual, length = jnp.max(abs(change)), jnp.max(abs(shift))
        at_rounding = (residual <= limit.noise) & (length < DETERMINED)
        share = jnp.minimum(MAX_RESTING_SHIFT / jnp.max(step.by_kind(0 * shift, abs(shift))), 1)
        is_last = it.number == ITERATIONS - 1  # the evidence must be that of the final state
        moved = state + units * shift * jnp.where(at_rounding | is_last, 0, share)
        least = jnp.maximum(limit.last_step * own, limit.floor * step.total(moved))
        moved = step.by_kind(jnp.where(moved < least, 0, moved), moved)
        # Two short steps, since a continuum is singular only on itself, and not 10⁻⁸ away.
        is_settled = at_rounding | (jnp.maximum(length, it.length) < limit.last_step)
        is_lost = ~lax.is_finite(length) | jnp.all(empty)
        is_over = it.is_settled | is_lost | (is_settled & ~jnp.any(empty))
        number = jnp.where(is_over, ITERATIONS, it.number + ~is_settled)
        resists = it.is_settled & jnp.all(~empty | (response[:, 0] > 0))
        onward = _Iterate(
            number, moved, is_settled, residual, length, jnp.max(abs(response)), resists
        )
        kept = it._replace(number=number, resists_invasion=resists)
        return _Iterate(*(jnp.where(it.is_settled, *x) for x in zip(kept, onward, strict=True)))

    unknown = dtype.type("nan")
    first: Any = (np.int32(0), start, np.False_, unknown, unknown, unknown, np.False_)
    end = lax.while_loop(lambda it: it.number < ITERATIONS, improve, _Iterate(*first))
    state, own = end.state, sizes(step, end.state, frame)
    least, most = rounding_error(step, state, frame, own * generic)
    error = jnp.maximum(jnp.where(most < limit.digits, most, least), 4 * np.finfo(dtype).eps)
    # A steep step magnifies even the rounding of the state.
    following, slopes = step.push(state, own)
    noise = NOISE_MARGIN * error * (own + abs(slopes))
    miss, negligible = abs(following - state), SUNK * limit.floor * step.total(state)
    is_fixed = jnp.all(miss <= noise + negligible + end.is_settled * limit.residual * own)
    is_fixed &= (least < limit.digits) & ((step.total(state) > 0) | step.structure.signed.all())
    uncertainty = jnp.maximum(error, limit.noise) * end.amplification
    is_isolated = (uncertainty < DETERMINED) & (end.length < DETERMINED)
    is_inside = jnp.all(own > limit.digits * frame.units)
    return Root(
        state, is_fixed & is_isolated, end.resists_invasion, is_fixed & is_inside & ~is_isolated
    )
