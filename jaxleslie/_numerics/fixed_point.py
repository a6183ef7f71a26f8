"""Newton's method for a positive fixed point, built so that it cannot slide into zero.

At every density N = w·n there is a class distribution that the map only rescales,
f(n) = λ n. The iteration works on ln n, where classes of any size weigh alike and zero is out
of reach. One linear solve corrects the distribution and gives the growth g = ln λ with its
slope in ln N; what remains is the one-dimensional, safeguarded search for g = 0. When the
weights w are those through which density acts, the distribution at a given N solves a linear
problem, and its iteration converges from anywhere.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .lanes import Bands, LaneMap, TracedStep
from .linear import solve_bands, solve_dense

MAX_SHIFT = 40.0  # of any ln n in one step, beyond what the residual itself calls for
MIN_BANDED_CLASSES = 5
RUNNING, CONVERGED, DIED_OUT, STUCK = range(4)


class Limits(NamedTuple):
    floor: float  # an empty class is held at this share of the total while the solver runs
    noise: float  # rounding error in the growth and its slope
    last_step: float  # a Newton step this short leaves only rounding error behind
    residual: float  # accepted one-step change in any class, relative to that class


def limits(dtype: Any) -> Limits:
    if dtype == np.float64:
        return Limits(1e-200, 1e-14, 2e-8, 1e-10)
    return Limits(1e-24, 2e-6, 3e-4, 1e-4)


class Direction(NamedTuple):
    valid: Array  # the step gave every occupied class a positive, finite size
    empty: Array
    residual: Array
    growth: Array
    slope: Array
    correction: Array  # of ln n, at a fixed total
    drift: Array  # of the log shares, per relative change of the total


def is_banded(step: TracedStep) -> bool:
    """Whether Newton steps take the solver for bands."""
    return step.is_leslie_shaped and step.size >= MIN_BANDED_CLASSES


def direction(lanes: LaneMap, state: Array, weights: Array, damping: Any = 0.0) -> Direction:
    """Linearise ln f(n) − ln n = g. `damping` turns Newton steps into steps along that flow."""
    following, jacobian = lanes.bands(state) if is_banded(lanes.traced) else lanes.linearize(state)
    total = jnp.sum(state, axis=0)
    empty = (state <= 4 * limits(state.dtype).floor * total[None]) & (following <= state)
    occupied = jnp.where(empty, 0, 1).astype(state.dtype)
    change = jnp.where(empty, 0, jnp.log(following / state))
    shares = weights * state / jnp.sum(weights * state, axis=0)[None]
    # The matrix is (1 + damping) I less the elasticities.
    per_head, identity = jnp.where(empty, 0, 1 / following), np.eye(len(state), dtype=state.dtype)
    damping = jnp.asarray(damping, state.dtype).reshape(1, -1)
    if isinstance(jacobian, Bands):
        staying = 0 if jacobian.diagonal is None else jacobian.diagonal * state * per_head
        bands = Bands(
            (1 + damping) * identity[:, :1] - jacobian.top * state * per_head[:1],
            -jacobian.below * jnp.roll(state, 1, axis=0) * per_head,
            jnp.broadcast_to(1 + damping - staying, state.shape),
        )
        solution = solve_bands(bands, occupied, shares, change)
    else:
        elasticities = jacobian * state[None] * per_head[:, None]
        matrix = (1 + damping[None]) * identity[:, :, None] - elasticities
        solution = solve_dense(matrix, occupied, shares, change)
    correction, growth, along, slope = solution
    residual = jnp.max(jnp.abs(change), axis=0)
    valid = jnp.isfinite(residual + growth + jnp.sum(correction, axis=0))
    return Direction(valid, empty, residual, growth, slope, correction, along - occupied)


def move(state: Array, weights: Array, towards: Direction, log_scale: Array) -> Array:
    """Correct the distribution, and multiply the density by exp(log_scale)."""
    scale = jnp.exp(log_scale)
    shift = towards.correction + towards.drift * (scale - 1)[None]
    limit = (MAX_SHIFT + towards.residual)[None]
    shift = jnp.clip(shift, -limit, limit)
    moved = jnp.where(towards.empty, 0, state * jnp.exp(shift - jnp.max(shift, axis=0)[None]))
    density = jnp.sum(weights * state, axis=0) * scale
    moved = lift(moved * (1 / jnp.max(moved, axis=0))[None])  # unscaled, its floor could underflow
    return moved * (density / jnp.sum(weights * moved, axis=0))[None]


def lift(state: Array) -> Array:
    """Raise empty classes to the floor, where their logarithm exists."""
    return jnp.maximum(state, limits(state.dtype).floor * jnp.sum(state, axis=0)[None])


class _Iterate(NamedTuple):
    number: Array
    state: Array
    fallback: Array  # the last state at which the step was valid; NaN before the first
    stride: Array  # the longest change of ln N allowed
    last_move: Array
    outcome: Array


def iterate(
    lanes: LaneMap,
    start: Array,
    weights: Array,
    active: Array,
    *,
    stride: Array,
    downhill: Array,
    damping: Array,
    iterations: Array,
) -> tuple[Array, Array]:
    """Iterate the active lanes from `start`; return their states and outcomes.

    With `downhill` a density far from any root moves the way that the population would. That is
    the safe choice from a poor start, but leads away from Allee thresholds.
    """
    limit = limits(start.dtype)
    start = lift(start)
    vanishing = jnp.sum(weights * start, axis=0) * limit.noise

    def improve(it: _Iterate) -> _Iterate:
        relaxing = damping * 0.7 ** it.number.astype(start.dtype)
        relaxing = jnp.where(relaxing < 1e-6, 0, relaxing)
        d = direction(lanes, it.state, weights, relaxing)
        far = jnp.abs(d.growth) > 0.5 * jnp.abs(d.slope)
        is_level = jnp.abs(d.slope) < limit.noise  # its sign is then mere rounding
        slope = jnp.where((downhill & far) | is_level, -jnp.abs(d.slope), d.slope)
        # Treating g as linear in N, not in ln N, is exact for Ricker's response.
        relative = -d.growth / jnp.where(jnp.abs(slope) < 1e-30, -1e-30, slope)
        wanted = jnp.log(jnp.maximum(1 + relative, 0))
        turned = wanted * it.last_move < 0
        allowed = jnp.where(turned, jnp.minimum(it.stride, 0.7 * jnp.abs(it.last_move)), it.stride)
        # Overshooting onto a plateau, as below a hockey stick's kink, leaves the root close by.
        on_plateau = turned & is_level & (jnp.abs(it.last_move) < 0.2)
        allowed = jnp.where(on_plateau, 0.1 * jnp.abs(it.last_move), jnp.maximum(allowed, 0.05))
        log_scale = jnp.clip(wanted, -allowed, allowed)
        reshaping = jnp.max(jnp.abs(d.correction) + jnp.abs(d.drift * relative[None]), axis=0)
        # Just above the persistence threshold rounding, not the iteration, limits the total.
        at_rounding = (d.residual <= limit.noise) & (jnp.abs(relative) < 1e-2)
        settled = (jnp.abs(relative) + reshaping < limit.last_step) | at_rounding
        converged = d.valid & settled & (jnp.abs(d.slope + relaxing) > limit.noise)
        converged &= (relaxing == 0) | (d.residual <= limit.noise)
        shrunk = jnp.sum(weights * it.state, axis=0) < vanishing
        flat = (jnp.abs(d.slope) < 100 * limit.noise) | (relaxing > 0)
        # An unfinished distribution understates the growth by about the square of its error.
        at_best = d.growth + jnp.abs(d.slope) + jnp.max(d.correction**2, axis=0)
        died = d.valid & shrunk & flat & (at_best < limit.noise)

        # A step that underflows or turns negative is undone by half; a start that does, shrunk.
        retreat = jnp.where(
            jnp.isnan(it.fallback), it.state * 0.02, jnp.sqrt(it.state) * jnp.sqrt(it.fallback)
        )
        state = jnp.where(d.valid[None], move(it.state, weights, d, log_scale), retreat)
        running = it.outcome == RUNNING
        outcome = jnp.where(converged, CONVERGED, jnp.where(died, DIED_OUT, RUNNING))
        widened = jnp.where(jnp.abs(wanted) > allowed, jnp.minimum(1.5 * allowed, 12), allowed)
        return _Iterate(
            it.number + 1,
            jnp.where(running[None], state, it.state),
            jnp.where(d.valid[None], it.state, it.fallback),
            jnp.where(d.valid, widened, it.stride / jnp.where(it.last_move == 0, 1, 2)),
            jnp.where(d.valid, log_scale, it.last_move / 2),
            jnp.where(running, outcome, it.outcome).astype(np.int32),
        )

    zeros = jnp.zeros_like(start[0])
    outcome = jnp.where(active, RUNNING, STUCK).astype(np.int32)
    end = lax.while_loop(
        lambda it: (it.number < iterations) & jnp.any(it.outcome == RUNNING),
        improve,
        _Iterate(jnp.zeros((), np.int32), start, start * np.nan, zeros + stride, zeros, outcome),
    )
    total = jnp.sum(end.state, axis=0)[None]
    return jnp.where(end.state <= 4 * limit.floor * total, 0, end.state), end.outcome


def class_units(state: Any, xp: Any = jnp) -> Any:
    """Each class's own size, or the least size for an empty one. Classes lie along axis 0.

    In these units a Jacobian is balanced, however many orders of magnitude the classes span.
    """
    return xp.where(state > 0, state, xp.min(xp.where(state > 0, state, np.inf), 0, keepdims=True))


def is_fixed(state: Array, following: Array) -> Array:
    """Whether one step leaves every class where it is."""
    limit = limits(state.dtype)
    allowed = limit.residual * state + 1e3 * limit.floor * jnp.sum(state, axis=0)[None]
    return jnp.all(jnp.abs(following - state) <= allowed, axis=0)
