"""Newton's method for a positive fixed point, built so that it cannot slide into zero.

At every density N = w·n there is a class distribution that the map only rescales,
f(n) = λ n. The iteration works on ln n, where classes of any size weigh alike and zero is out
of reach. One linear solve corrects the distribution and gives the growth g = ln λ with its
slope in ln N; what remains is the one-dimensional, safeguarded search for g = 0. When the
weights w are those through which density acts, the distribution at a given N solves a linear
problem, and its iteration converges from anywhere.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .control import filled
from .linear import solve_bordered
from .step_map import StepMap, traced_once

MAX_SHIFT = 40.0  # of any ln n in one step, beyond what the residual itself calls for
# Below this, three terms of their series stand in for log and exp. That moves no root, and the
# error is far smaller than what a Newton step leaves anyway.
SMALL = 0.05
RUNNING, CONVERGED, DIED_OUT, STUCK = np.arange(4, dtype=np.int32)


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


@traced_once
def direction(step: StepMap, state: Array, weights: Array, damping: Array) -> Direction:
    """Linearise ln f(n) − ln n = g. `damping` turns Newton steps into steps along that flow."""

    def exactly() -> tuple[Array, Array]:
        return (change := -jnp.log(kept)), jnp.max(abs(change))

    following, jacobian = step.linearize(state)
    empty = (state <= 4 * limits(state.dtype).floor * jnp.sum(state)) & (following <= state)
    occupied, per_head = (~empty).astype(state.dtype), jnp.where(empty, 0, 1 / following)
    kept = jnp.where(empty, 1, state * per_head)
    residual = jnp.max(abs(gain := 1 - kept))
    series = gain + gain * gain * (0.5 + gain * (1 / 3))
    change, residual = lax.cond(~(residual < SMALL), exactly, lambda: (series, residual))
    shares = weights * state * (1 / (weights @ state))
    elasticities = jacobian.scaled(per_head, state)
    correction, growth, along, slope = solve_bordered(
        elasticities, 1 + damping, occupied, shares, change
    )
    valid = lax.is_finite(residual + growth + jnp.sum(correction))
    return Direction(valid, empty, residual, growth, slope, correction, along - occupied)


@jax.jit
def move(state: Array, weights: Array, towards: Direction, log_scale: Array) -> Array:
    """Correct the distribution, and multiply the density by exp(log_scale)."""

    def exactly() -> Array:
        limit = MAX_SHIFT + towards.residual
        bounded = lax.clamp(-limit, shift, limit)
        return jnp.exp(bounded - jnp.max(bounded))

    scale = jnp.exp(log_scale)
    shift = towards.correction + towards.drift * (scale - 1)
    series = 1 + shift + shift * shift * (0.5 + shift * (1 / 6))
    factors = lax.cond(~(shift @ shift < 4 * SMALL**2), exactly, lambda: series)
    moved = jnp.where(towards.empty, 0, state * factors)
    moved = lift(moved * (1 / jnp.sum(moved)))  # unscaled, its floor could underflow
    return moved * (weights @ state * scale / (weights @ moved))


def lift(state: Array) -> Array:
    """Raise empty classes to the floor, where their logarithm exists."""
    return jnp.maximum(state, limits(state.dtype).floor * jnp.sum(state))


class Pace(NamedTuple):
    """With `downhill` a density far from any root moves the way that the population would.

    That is the safe choice from a poor start, but leads away from Allee thresholds.
    """

    stride: Any  # the longest first change of ln N
    downhill: Any
    damping: Any
    iterations: Any


class _Iterate(NamedTuple):
    number: Array
    state: Array
    fallback: Array  # the last state at which the step was valid; NaN before the first
    stride: Array  # the longest change of ln N allowed
    last_move: Array
    outcome: Array


@traced_once
def iterate(step: StepMap, start: Array, weights: Array, pace: Pace) -> tuple[Array, Array]:
    """The last state and the outcome. Only a state that one step leaves alone has converged."""
    limit, start = limits(start.dtype), lift(start)
    vanishing = weights @ start * limit.noise

    def improve(it: _Iterate) -> _Iterate:
        relaxing = pace.damping * jnp.exp(float(np.log(0.7)) * it.number.astype(start.dtype))
        relaxing = jnp.where(relaxing < 1e-6, 0, relaxing)
        d = direction(step, it.state, weights, relaxing)
        steepness, last_length = abs(d.slope), abs(it.last_move)
        far = abs(d.growth) > 0.5 * steepness
        is_level = steepness < limit.noise  # its sign is then mere rounding
        slope = jnp.where((pace.downhill & far) | is_level, -steepness, d.slope)
        # Treating g as linear in N, not in ln N, is exact for Ricker's response.
        relative = -d.growth / jnp.where(steepness < 1e-30, -1e-30, slope)
        wanted = jnp.log(jnp.maximum(1 + relative, 0))
        turned = wanted * it.last_move < 0
        allowed = jnp.where(turned, jnp.minimum(it.stride, 0.7 * last_length), it.stride)
        # Overshooting onto a plateau, as below a hockey stick's kink, leaves the root close by.
        on_plateau = turned & is_level & (last_length < 0.2)
        allowed = jnp.where(on_plateau, 0.1 * last_length, jnp.maximum(allowed, 0.05))
        log_scale = lax.clamp(-allowed, wanted, allowed)
        reshaping = jnp.max(abs(d.correction) + abs(d.drift * relative))
        # Just above the persistence threshold rounding, not the iteration, limits the total.
        at_rounding = (d.residual <= limit.noise) & (abs(relative) < 1e-2)
        settled = (abs(relative) + reshaping < limit.last_step) | at_rounding
        converged = d.valid & settled & (abs(d.slope + relaxing) > limit.noise)
        converged &= (relaxing == 0) | (d.residual <= limit.noise)
        shrunk = weights @ it.state < vanishing
        flat = (steepness < 100 * limit.noise) | (relaxing > 0)
        # An unfinished distribution understates the growth by about the square of its error.
        # Classes that have sunk to the floor never settle there, and do not count.
        is_sunk = it.state < 1e3 * limit.floor * jnp.sum(it.state)
        at_best = d.growth + steepness + jnp.max(jnp.where(is_sunk, 0, abs(d.correction))) ** 2
        died = d.valid & shrunk & flat & (at_best < limit.noise)

        def retreat() -> Array:
            """A step that underflows or turns negative is undone by half; a start, shrunk."""
            halfway = jnp.sqrt(it.state) * jnp.sqrt(it.fallback)
            return jnp.where(jnp.isnan(it.fallback), it.state * 0.02, halfway)

        moved = move(it.state, weights, d, log_scale)
        widened = jnp.where(abs(wanted) > allowed, jnp.minimum(1.5 * allowed, 12), allowed)
        return _Iterate(
            it.number + 1,
            lax.cond(~d.valid, retreat, lambda: moved),
            jnp.where(d.valid, it.state, it.fallback),
            jnp.where(d.valid, widened, jnp.where(it.last_move == 0, it.stride, 0.5 * it.stride)),
            jnp.where(d.valid, log_scale, 0.5 * it.last_move),
            lax.select(converged, CONVERGED, lax.select(died, DIED_OUT, RUNNING)),
        )

    unknown, zero = filled(np.nan, start.dtype, start.shape), filled(0, start.dtype)
    end = lax.while_loop(
        lambda it: (it.number < pace.iterations) & (it.outcome == RUNNING),
        improve,
        _Iterate(filled(0, np.int32), start, unknown, pace.stride, zero, filled(RUNNING, np.int32)),
    )
    state = jnp.where(end.state <= 4 * limit.floor * jnp.sum(end.state), 0, end.state)
    is_false = (end.outcome == CONVERGED) & ~is_fixed(state, step(state))
    return state, lax.select(is_false, STUCK, end.outcome)


def class_units(state: Any, xp: Any = jnp) -> Any:
    """Each class's own size, or the least size for an empty one. Classes lie along axis 0.

    In these units a Jacobian is balanced, however many orders of magnitude the classes span.
    """
    return xp.where(state > 0, state, xp.min(xp.where(state > 0, state, np.inf), 0, keepdims=True))


def is_fixed(state: Array, following: Array) -> Array:
    """Whether one step leaves every class where it is."""
    limit = limits(state.dtype)
    allowed = limit.residual * state + 1e3 * limit.floor * jnp.sum(state)
    return jnp.all(abs(following - state) <= allowed)
