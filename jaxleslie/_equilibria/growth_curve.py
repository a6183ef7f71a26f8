"""Walks the curve f(n) = λ n from low density to high, and notes wherever λ nears 1.

It is predictor–corrector continuation in ln N. The curve is lost where the distribution does not
settle, and may not be the only one if classes feel more than one total.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.step_map import StepMap
from .._numerics.control import filled, with_entry
from .fixed_point import Frame, direction, lift, limits, move, scaled
from .rounding import rounding_error

WALK_SPAN = 21.0  # in ln N, beyond the initial density, its first effect, and the last growth
# The walk goes on this far above and below the initial density, if growth is still changing.
FURTHEST = {np.dtype("f8"): 90.0, np.dtype("f4"): 42.0}
WALK_STRIDE = 0.4  # in ln N: a factor of 1.5, and a narrower feature can be missed
FLAT_STRIDE = 1.2  # where density has no effect yet, or no further effect, or growth is far from 0
FLAT = 1e-3  # a change in growth and shape, for each unit of ln N, that counts as no effect
CORRECTIONS = 3  # of the distribution at one node, before the node counts as lost
MAX_LOST = 4  # nodes, beyond which the curve counts as not followed
UNFELT = 1e-3  # of the density: the share of classes that enter no total
CRUSHED = -5.0  # growth this low, and falling this fast, does not recover at higher density
SEEDS = 16  # kept in one walk; each root gives about three
PROBING_STRIDE = 3.0  # in ln N, between the densities at which the step is probed
TRACKED = 0.1  # error in the log shares up to which a node is on the curve
IN_REACH = 1.3 * WALK_STRIDE  # a root this near is seeded from here, with some overlap
FALLING = -0.01  # a slope at which positive growth may yet reach zero
# Times the noise: growth that is none, a power of density that is constant, and a slope that rises.
NO_GROWTH, SAME_POWER, RISING = 100, 1e3, 1e4


class Walk(NamedTuple):
    seeds: Array
    seed_count: Array
    lost: Array  # nodes at which the distribution was not tracked
    highest: Array
    lowest: Array
    is_neutral: Array  # growth was zero, whatever the density, as where a total is conserved
    is_cut_short: Array  # growth was still heading for zero at the end
    first: Array  # the state at the first node


def unwalked(state: Array) -> Walk:
    seeds, none, no = np.zeros((SEEDS + 1, len(state)), state.dtype), np.int32(0), np.False_
    infinite = state.dtype.type("inf")
    blank: Any = (seeds, none, none, -infinite, infinite, no, no, seeds[0])
    return Walk(*blank)


def lowest_density(step: StepMap, shape: Array, frame: Frame) -> tuple[Array, Array]:
    """Where to begin, as the logarithm of a factor on `shape`, and the step's error there.

    That is below all crowding, unless the step has lost its digits by then, as 1 − exp(−x) has.
    """
    dtype, limit = shape.dtype, limits(shape.dtype)
    usual, tolerated = float(np.log(limit.noise / 20)), limit.noise**0.65

    def probe(carry: Any) -> Any:
        position, change, before, _ = carry
        state = scaled(step, shape, jnp.exp(position := position + change))
        error = rounding_error(step, state, frame, step.by_kind(state, 0))[1]
        following, slopes = step.push(state, step.by_kind(state, 0))
        order = step.by_kind(slopes / following, 0)
        # At low density each class goes as a fixed power of it, most often the first.
        is_power = (abs(order - 1) < limit.noise**0.5) | (
            abs(order / before - 1) < SAME_POWER * limit.noise
        )
        is_crowded = jnp.any(step.by_kind((following < state) & (slopes != 0) & ~is_power, False))
        is_crowded |= ~jnp.any(step.by_kind(following > 0, False))
        up = (error > tolerated) & (change >= 0) & (position < 0) & ~(order < 0).any()
        down = is_crowded & (change <= 0) & (position > -FURTHEST[dtype])
        change = jnp.where(up, PROBING_STRIDE, jnp.where(down, -PROBING_STRIDE, np.nan))
        return position, change.astype(dtype), order, error

    first = (dtype.type(usual), dtype.type(0), filled(np.nan, dtype, shape.shape), dtype.type(0))
    position, _, _, error = lax.while_loop(lambda carry: ~jnp.isnan(carry[1]), probe, first)
    return position, jnp.where(error > limit.noise, error, 0)


def density_weights(step: StepMap, shape: Array, start: Array) -> tuple[Array, Array]:
    """The weights of the classes in the density, and whether the step feels nothing else of them.

    Only then is there a single curve, which passes through every equilibrium.
    """
    # A kernel's shape has tails of many decades, which would outweigh all the other classes.
    units = start if step.structure.is_kernel else shape
    even = step.by_kind(jnp.where(shape > 0, 1 / units, 0), 0)
    if (measure := step.structure.measure) is None:
        if step.structure.is_kernel and (count := step.structure.total_count):
            # Even weights would go by the largest sizes, whose numbers can fall as the rest rise.
            shifts = np.zeros(count, shape.dtype)
            rows = jax.jacrev(
                lambda n: jnp.stack(step.structure.opened(n, shifts, step.arguments)[1])
            )(shape)
            rows = step.by_kind(abs(rows), 0)
            felt = jnp.nansum(rows / (rows @ abs(shape))[:, None], axis=0)
            even = felt + UNFELT * even / len(shape)
        return even, filled(len(shape) == 1, bool)
    slopes = jnp.where(shape > 0, jax.jacrev(step.values)(shape, [measure])[0], 0)
    is_density = jnp.any(slopes > 0) ^ jnp.any(slopes < 0)
    return jnp.where(is_density, abs(slopes) / jnp.max(abs(slopes)), even), is_density


class _Walker(NamedTuple):
    position: Array  # ln N, from the initial density
    end: Array  # NaN until density is felt
    state: Array
    corrections: Array  # made so far at this position
    declines: Array
    state_before: Array
    growth_before: Array  # NaN at the first node, −∞ where the step was not valid
    seeded_before: Array
    is_past_a_gap: Array  # the step has been valid, and then invalid above the initial density
    walk: Walk


def walk_curve(step: StepMap, sparse: Array, frame: Frame, lowest: Array, begun: Walk) -> Walk:
    """From the state `sparse`, which lies at the position `lowest`. It adds to `begun`."""
    dtype = sparse.dtype
    noise, real, furthest = limits(dtype).noise, dtype.type, FURTHEST[dtype]

    def visit(w: _Walker) -> _Walker:
        first, walk = jnp.isnan(w.growth_before), w.walk
        d = direction(step, w.state, frame, real(0), w.declines)
        slope = d.slope
        error = jnp.max(abs(d.correction))
        tracked = error < lax.select(first, real(noise**0.5), real(TRACKED))
        # The growth is out by about the square of that error, which must not change its sign.
        is_sure = tracked & (10 * error * error < abs(d.growth) + noise)
        patience = lax.select(first, np.int32(6 * CORRECTIONS), np.int32(CORRECTIONS))
        at_node = is_sure | ~d.valid | (w.corrections >= patience)
        counted = at_node & d.valid
        growth = jnp.where(d.valid, d.growth, -np.inf)
        near = (abs(growth) < IN_REACH * abs(slope)) & (abs(slope) > noise)
        crossed = (growth > 0) ^ (w.growth_before > 0)
        crossed &= abs(growth - w.growth_before) > noise
        # Just above the persistence threshold the root lies below even the first node.
        at_zero = jnp.where(first & (slope < 0), growth - slope, growth)
        below = (growth < 0) & (at_zero > noise)
        seeded = at_node & (near | below | (crossed & ~w.seeded_before))
        # A state that is no seed goes to a spare last row.
        slot = lax.select(seeded, lax.min(walk.seed_count, np.int32(SEEDS - 1)), np.int32(SEEDS))
        seed = jnp.where(d.valid, w.state, w.state_before)
        rising = tracked & (slope > RISING * noise)
        # Growth that rises again past a gap is that of two negative factors.
        is_real = ~(w.is_past_a_gap & (slope > 0))
        nears_zero = tracked & is_real & jnp.where(growth > 0, slope < FALLING, rising)
        walk = Walk(
            with_entry(walk.seeds, slot, seed),
            walk.seed_count + seeded,
            walk.lost + (counted & ~tracked),
            jnp.where(counted & is_real, jnp.maximum(walk.highest, at_zero), walk.highest),
            jnp.where(at_node, jnp.minimum(walk.lowest, growth), walk.lowest),
            walk.is_neutral
            | (counted & (w.position > 0) & (abs(growth) + abs(slope) < NO_GROWTH * noise)),
            nears_zero,
            jnp.where(first, w.state, walk.first),
        )
        bend = (abs(slope) + jnp.max(abs(d.drift))) / jnp.minimum(abs(growth), 1)
        is_far = (abs(growth) > 3 * (1 + abs(slope))) & (jnp.max(abs(d.drift)) < TRACKED)
        stride = lax.select((bend < FLAT) | is_far, real(FLAT_STRIDE), real(WALK_STRIDE))
        stride = jnp.where(at_node, jnp.where(bend < FLAT**3, 2 * stride, stride), 0)
        is_felt = ~(bend < FLAT) & (jnp.isnan(w.end) | (growth > 0))
        end = jnp.where(at_node & is_felt, jnp.maximum(w.position, 0) + WALK_SPAN, w.end)
        crushed = counted & tracked & (growth < CRUSHED) & (slope < CRUSHED)
        is_over = at_node & (w.position >= end) & ~nears_zero
        is_over |= jnp.any(frame.residents) & (walk.lost > MAX_LOST)
        moved = move(step, w.state, frame, d, stride)
        return _Walker(
            jnp.where(crushed | is_over, furthest, w.position + stride),
            end,
            jnp.where(
                d.valid,
                moved,
                scaled(step, w.state, jnp.where(frame.residents, 1, jnp.exp(stride))),
            ),
            lax.select(at_node, np.int32(0), w.corrections + 1),
            growth < 0,
            jnp.where(at_node, w.state, w.state_before),
            jnp.where(at_node, growth, w.growth_before),
            lax.select(at_node, seeded, w.seeded_before),
            w.is_past_a_gap | (~d.valid & (w.position > 0) & lax.is_finite(w.growth_before)),
            walk,
        )

    state, nan, no = lift(step, sparse), real("nan"), np.False_
    first: Any = (lowest, nan, state, np.int32(0), ~no, state, nan, no, no, begun)
    return lax.while_loop(lambda w: w.position < furthest, visit, _Walker(*first)).walk
