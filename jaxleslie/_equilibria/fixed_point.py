"""Newton's method for a positive fixed point, built so that it cannot slide into zero.

At every density N = w·n there is a class distribution that the map only rescales,
f(n) = λ n. The iteration works on ln n, where classes of any size weigh alike and zero is out
of reach. One linear solve corrects the distribution and gives the growth g = ln λ with its
slope in ln N; what remains is the one-dimensional, safeguarded search for g = 0. When the
weights w are those through which density acts, the distribution at a given N solves a linear
problem, and its iteration converges from anywhere.

In a declining population that distribution may hold only the old, who outlast the breeders. So
there λ is charged to the classes that are sources of all others, and those others are at rest.
Signed classes are always at rest, and are solved for as they are.

It converges to a root near its start, whether or not there are others; `search` chooses the starts.
It stalls where a class must be empty, or the step is not positive, and `newton` then takes over.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.step_map import StepMap, traced_once
from .._numerics.control import filled, when
from .._numerics.linear import solve_bordered

MAX_SHIFT = 40.0  # of any ln n in one step, beyond what the residual itself calls for
# Below this, three terms of their series stand in for log and exp. That moves no root, and the
# error is far smaller than what a Newton step leaves anyway.
SMALL = 0.05
MAX_RESTING_SHIFT = 2.0  # of a signed class in one step, in units of its size; or of a resident
MIXED, MIXING_STEPS = 0.3, 12  # a large model is run after a longer shift, for so many steps
RUNNING, CONVERGED, DIED_OUT = np.arange(3, dtype=np.int32)
# The safeguards on a change of ln N.
WIDENING, LONGEST_STRIDE = 1.5, 12  # while the root stays out of reach: five decades at most
NARROWING, SHORTEST_STRIDE = 0.7, 0.05  # after an overshoot, so that the swings die away
NEAR_A_KINK, OFF_A_PLATEAU = 0.2, 0.1  # a last move this short is taken back by this share
SHRINKING = 0.02  # of a start at which the step is not valid, most often by overcrowding
FADING, NO_DAMPING = 0.7, 1e-6  # the damping's decay in each iteration, and its end
LEAST_SLOPE = 1e-30  # stands in for zero, so that the step is long but finite
AT_ROUNDING = 1e-2  # of the total: how well a root with no residual left must be pinned down
FLAT = 100  # times the noise: a slope of growth that is none
SUNK = 1e3  # times the floor: a class that is empty, though the iteration still moves it


class Limits(NamedTuple):
    floor: float  # an empty class is held at this share of the total while the solver runs
    noise: float  # rounding error in the growth and its slope
    last_step: float  # a Newton step this short leaves only rounding error behind
    residual: float  # accepted one-step change in any class, relative to that class
    probe: float  # a relative change whose cube is rounding error
    digits: float  # a step with more relative error than this says nothing of growth


def limits(dtype: Any) -> Limits:
    if dtype == np.float64:
        return Limits(1e-200, 1e-14, 2e-8, 1e-10, 1e-5, 1e-6)
    return Limits(1e-24, 2e-6, 3e-4, 1e-4, 4e-3, 4e-4)


class Frame(NamedTuple):
    """What the iteration knows of a cell's classes."""

    weights: Array  # in the density; zero for signed classes
    sources: Any  # a mask
    units: Any = None  # the least size that each signed class is taken to have
    residents: Any = None  # a mask of other populations, which stay at rest while one invades


def sizes(step: StepMap, state: Array, frame: Frame) -> Array:
    """What changes in each class are measured against."""
    if not step.structure.signed.any():
        return state
    return step.by_kind(state, jnp.maximum(abs(state), frame.units))


class Direction(NamedTuple):
    valid: Array  # the step gave every occupied class a positive, finite size
    empty: Array
    residual: Array
    growth: Array
    slope: Array
    correction: Array  # of ln n, at a fixed total
    drift: Array  # of the log shares, per relative change of the total


@traced_once
def direction(
    step: StepMap, state: Array, frame: Frame, damping: Array, declines: Array
) -> Direction:
    """Linearise ln f(n) − ln n = g. `damping` turns Newton steps into steps along that flow."""

    def exactly() -> tuple[Array, Array]:
        return (change := step.by_kind(-jnp.log(kept), gain)), jnp.max(abs(change))

    (following, jacobian), own = step.linearize(state), sizes(step, state, frame)
    empty = (state <= 4 * limits(state.dtype).floor * step.total(state)) & (following <= state)
    empty = step.by_kind(empty, False)
    occupied = step.by_kind((~empty).astype(state.dtype), 0)
    per_head = jnp.where(empty, 0, 1 / step.by_kind(following, own))
    kept = jnp.where(empty, 1, state * per_head)
    gain = step.by_kind(1 - kept, (following - state) * per_head)
    residual, series = jnp.max(abs(gain)), gain + gain * gain * (0.5 + gain * (1 / 3))
    series = step.by_kind(series, gain)
    change, residual = lax.cond(~(residual < SMALL), exactly, lambda: (series, residual))
    shares = frame.weights * state * (1 / (frame.weights @ state))
    if step.structure.is_large:  # the first class of a smooth kernel is too rare to bear a charge
        declines = filled(False, bool)
    if frame.residents is not None:
        occupied, declines = (
            jnp.where(frame.residents, 0, occupied),
            declines | jnp.any(frame.residents),
        )
    charged = jnp.where(declines & jnp.any(frame.sources & ~empty) & ~frame.sources, 0, occupied)
    elasticities = jacobian.scaled(per_head, own)
    correction, growth, along, slope = solve_bordered(
        elasticities, 1 + damping, charged, shares, change
    )
    valid = lax.is_finite(residual + growth + jnp.sum(correction))
    return Direction(valid, empty, residual, growth, slope, correction, along - occupied)


@traced_once
def move(step: StepMap, state: Array, frame: Frame, towards: Direction, log_scale: Array) -> Array:
    """Correct the distribution, and multiply the density by exp(log_scale)."""

    def exactly() -> Array:
        limit = MAX_SHIFT + towards.residual
        bounded = lax.clamp(-limit, shift, limit)
        return jnp.exp(bounded - jnp.max(bounded))

    scale = jnp.exp(log_scale)
    wanted = towards.correction + towards.drift * (scale - 1)
    shift = step.by_kind(wanted, 0)
    if frame.residents is not None:
        shift = jnp.where(frame.residents, jnp.minimum(shift, MAX_RESTING_SHIFT) - log_scale, shift)
    series = 1 + shift + shift * shift * (0.5 + shift * (1 / 6))
    factors = lax.cond(~(shift @ shift < 4 * SMALL**2), exactly, lambda: series)
    moved = step.by_kind(jnp.where(towards.empty, 0, state * factors), 0)
    moved = lift(step, moved * (1 / jnp.sum(moved)))  # unscaled, its floor could underflow
    moved *= frame.weights @ state * scale / (frame.weights @ moved)
    moved = mixed(step, moved, frame, jnp.max(abs(shift)) > MIXED)
    added = sizes(step, state, frame) * jnp.clip(wanted, -MAX_RESTING_SHIFT, MAX_RESTING_SHIFT)
    return step.by_kind(moved, state + added)


def mixed(step: StepMap, state: Array, frame: Frame, is_rough: Any = True) -> Array:
    """Some steps at this one density, which cost a large model far less than a solve does.

    The tails of a smooth kernel are many decades out after a long move, beyond Newton's method.
    """
    if not step.structure.measured:
        return state

    def mix() -> Array:
        advance, density = step.at_density_of(state), frame.weights @ state

        def once(_: Any, shape: Array) -> Array:
            image = lift(step, advance(shape))
            return image * (density / (frame.weights @ image))

        found = lax.fori_loop(0, MIXING_STEPS, once, state)
        return jnp.where(jnp.all(found > 0), found, state)

    return when(jnp.asarray(is_rough), mix, state)


def lift(step: StepMap, state: Array) -> Array:
    """Raise empty classes to the floor, where their logarithm exists."""
    return step.by_kind(jnp.maximum(state, limits(state.dtype).floor * step.total(state)), state)


def scaled(step: StepMap, state: Array, factor: Any) -> Array:
    """The counts multiplied, and the signed classes as they are."""
    return step.by_kind(state * factor, state)


class Pace(NamedTuple):
    """With `downhill` a density far from any root moves the way that the population would.

    That is the safe choice from a poor start, but leads away from Allee thresholds.
    """

    stride: Any  # the longest first change of ln N
    downhill: Any
    damping: Any
    iterations: Any
    charges_sources: Any  # even while growing, which is quicker unless other classes grow alone


class _Iterate(NamedTuple):
    number: Array
    state: Array
    fallback: Array  # the last state at which the step was valid; NaN before the first
    stride: Array  # the longest change of ln N allowed
    last_move: Array
    declines: Array
    outcome: Array


@traced_once
def iterate(step: StepMap, start: Array, frame: Frame, pace: Pace) -> tuple[Array, Array]:
    """The last state at which the step was valid, and the outcome, which the caller must check."""
    limit, start, weights = limits(start.dtype), lift(step, start), frame.weights
    start = mixed(step, start, frame)
    vanishing = weights @ start * limit.noise

    def improve(it: _Iterate) -> _Iterate:
        relaxing = pace.damping * jnp.exp(float(np.log(FADING)) * it.number.astype(start.dtype))
        relaxing = jnp.where(relaxing < NO_DAMPING, 0, relaxing)
        d = direction(
            step, it.state, frame, relaxing, (it.declines | pace.charges_sources) & (relaxing == 0)
        )
        steepness, last_length = abs(d.slope), abs(it.last_move)
        far = abs(d.growth) > 0.5 * steepness
        is_level = steepness < limit.noise  # its sign is then mere rounding
        slope = jnp.where((pace.downhill & far) | is_level, -steepness, d.slope)
        # Treating g as linear in N, not in ln N, is exact for Ricker's response.
        relative = -d.growth / jnp.where(steepness < LEAST_SLOPE, -LEAST_SLOPE, slope)
        wanted = jnp.log(jnp.maximum(1 + relative, 0))
        turned = wanted * it.last_move < 0
        allowed = jnp.where(turned, jnp.minimum(it.stride, NARROWING * last_length), it.stride)
        # Overshooting onto a plateau, as below a hockey stick's kink, leaves the root close by.
        on_plateau = turned & is_level & (last_length < NEAR_A_KINK)
        allowed = jnp.where(
            on_plateau, OFF_A_PLATEAU * last_length, jnp.maximum(allowed, SHORTEST_STRIDE)
        )
        log_scale = lax.clamp(-allowed, wanted, allowed)
        reshaping = jnp.max(abs(d.correction) + abs(d.drift * relative))
        # Just above the persistence threshold rounding, not the iteration, limits the total.
        at_rounding = (d.residual <= limit.noise) & (abs(relative) < AT_ROUNDING)
        settled = (abs(relative) + reshaping < limit.last_step) | at_rounding
        converged = d.valid & settled & (abs(d.slope + relaxing) > limit.noise)
        converged &= (relaxing == 0) | (d.residual <= limit.noise)
        shrunk = weights @ it.state < vanishing
        flat = (steepness < FLAT * limit.noise) | (relaxing > 0)
        # Classes that have sunk to the floor never settle there, and do not count.
        is_sunk = step.by_kind(it.state < SUNK * limit.floor * step.total(it.state), False)
        is_shaped = jnp.all(is_sunk | (abs(d.correction) < limit.noise**0.5))
        died = d.valid & shrunk & flat & is_shaped & (d.growth + steepness < limit.noise)

        def retreat() -> Array:
            """A step that underflows or turns negative is undone by half; a start, shrunk."""
            halfway = jnp.sqrt(it.state) * jnp.sqrt(it.fallback)
            halfway = step.by_kind(halfway, (it.state + it.fallback) / 2)
            return jnp.where(jnp.isnan(it.fallback), scaled(step, it.state, SHRINKING), halfway)

        moved = move(step, it.state, frame, d, log_scale)
        widened = jnp.where(
            abs(wanted) > allowed, jnp.minimum(WIDENING * allowed, LONGEST_STRIDE), allowed
        )
        return _Iterate(
            it.number + 1,
            lax.cond(~d.valid, retreat, lambda: moved),
            jnp.where(d.valid, it.state, it.fallback),
            jnp.where(d.valid, widened, jnp.where(it.last_move == 0, it.stride, 0.5 * it.stride)),
            jnp.where(d.valid, log_scale, 0.5 * it.last_move),
            jnp.where(d.valid, d.growth < 0, it.declines),
            lax.select(converged, CONVERGED, lax.select(died, DIED_OUT, RUNNING)),
        )

    unknown, zero = filled(np.nan, start.dtype, start.shape), filled(0, start.dtype)
    first: Any = (np.int32(0), start, unknown, pace.stride, zero, np.True_, RUNNING)
    end = lax.while_loop(
        lambda it: (it.number < pace.iterations) & (it.outcome == RUNNING),
        improve,
        _Iterate(*first),
    )
    state = jnp.where(end.outcome == RUNNING, end.fallback, end.state)
    is_empty = step.by_kind(state <= 4 * limit.floor * step.total(state), False)
    return jnp.where(is_empty, 0, state), end.outcome


def class_units(state: Any, signed: np.ndarray, xp: Any = jnp) -> Any:
    """Each class's own size, or the least size for an empty one. Classes lie along the last axis.

    In these units a Jacobian is balanced, however many orders of magnitude the classes span.
    """
    own = xp.where(signed, xp.maximum(abs(state), 1), state) if signed.any() else state
    return xp.where(own > 0, own, xp.min(xp.where(own > 0, own, np.inf), -1, keepdims=True))


def is_fixed(step: StepMap, state: Array) -> Array:
    """Whether one step leaves every class where it is."""
    limit, own = limits(state.dtype), step.by_kind(state, jnp.maximum(abs(state), 1))
    allowed = limit.residual * own + SUNK * limit.floor * step.total(state)
    return jnp.all(abs(step(state) - state) <= allowed)
