"""Walks the curve f(n) = λ n from low density to high, and notes wherever λ nears 1."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .fixed_point import direction, lift, limits, move
from .lanes import LaneMap

WALK_SPAN = 21.0  # in ln N, above the initial density; below it, as far as rounding allows
END = 2 * WALK_SPAN  # the walk goes on this far while growth is still falling towards zero
WALK_STRIDE = 0.4
FLAT_STRIDE = 1.2  # where density has no effect yet, or no further effect
CORRECTIONS = 3  # of the distribution at one node, before the node counts as lost
MAX_LOST = 4
CRUSHED = -5.0  # growth this low, and falling this fast, does not recover at higher density
SEEDS = 16
DAMPING = 1e-3


class Walk(NamedTuple):
    seeds: Array
    seed_count: Array
    lost: Array  # nodes at which the distribution was not tracked
    highest: Array
    lowest: Array
    rises: Array


def density_weights(lanes: LaneMap, initial: Array) -> tuple[Array, Array]:
    """How strongly each class crowds the rest, from where density first bends the elasticities.

    Also whether every class feels that one measure of density. Only then is there a single
    curve, which passes through every equilibrium. Two bends are measured: that of whole rows,
    which shows first, and that of their nonlinear parts, which gives the better weights.
    """
    noise = limits(initial.dtype).noise
    felt = noise**0.4

    def denser(k: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        rare, before, bends = carry
        state = initial * jnp.exp(3 * k.astype(initial.dtype) - 1.5 * WALK_SPAN)
        following, jacobian = lanes.linearize(state)
        rare = jnp.where(k == 0, jacobian, rare)
        # Without its linear part, a row's elasticities bend with the density weights alone.
        rest = following - jnp.sum(rare * state[None], axis=1)
        # Close to the first density, `rare` is not yet the linear part of an Allee effect.
        rest = jnp.where((k > 3) & (jnp.abs(rest) > noise**0.3 * following), rest, np.nan)
        slopes = jnp.stack([jacobian / following[:, None], (jacobian - rare) / rest[:, None]])
        elasticities = slopes * state[None, None]
        change = jnp.abs(elasticities - before)
        change = jnp.where(jnp.isfinite(change) & (change > 100 * noise), change, 0)
        is_felt = jnp.max(bends, axis=(1, 2), keepdims=True) > enough[:, None, None, None]
        return rare, elasticities, jnp.where(is_felt, bends, change)

    enough = np.array([felt, 0.02], initial.dtype)
    blank = jnp.zeros((2, len(initial), *initial.shape), initial.dtype)
    bend, nonlinear = lax.fori_loop(0, 18, denser, (blank[0], blank * np.nan, blank))[2]
    by_class, by_row = jnp.sum(bend, axis=0), jnp.sum(bend, axis=1)
    overall = jnp.sum(by_class, axis=0)[None]
    expected = by_row[:, None] * (by_class / overall)[None]
    differs = jnp.abs(bend - expected) > 0.01 * by_row[:, None] + 1e3 * noise
    is_pure = jnp.max(nonlinear, axis=(0, 1))[None] > enough[1]
    by_class = jnp.where(is_pure, jnp.sum(nonlinear, axis=0), by_class)
    weights = jnp.where(overall > felt, by_class / initial, 1)
    return weights / jnp.max(weights, axis=0)[None], ~jnp.any(differs, axis=(0, 1))


class _Walker(NamedTuple):
    position: Array  # ln N, from the initial total
    state: Array
    corrections: Array  # made so far at this position
    state_before: Array
    growth_before: Array  # NaN at the first node, −∞ where the step was not valid
    seeded_before: Array
    walk: Walk


def walk_curve(lanes: LaneMap, initial: Array, weights: Array, walk: Walk) -> Walk:
    """Add to a blank `walk` what is seen along the curve."""
    noise = limits(initial.dtype).noise
    slots = jnp.arange(SEEDS)[:, None, None]

    def visit(w: _Walker) -> _Walker:
        first, walk = jnp.isnan(w.growth_before), w.walk
        # Where a class that never breeds has outlasted the rest, Newton's step is singular, and
        # only damping lets the breeders come back.
        damping = jnp.where(w.growth_before < -DAMPING, DAMPING, 0).astype(initial.dtype)
        d = direction(lanes, w.state, weights, damping)
        d = d._replace(slope=d.slope + damping)
        tracked = jnp.max(jnp.abs(d.correction), axis=0) < jnp.where(first, noise**0.5, 0.1)
        patience = jnp.where(first, 4 * CORRECTIONS, CORRECTIONS)
        at_node = (w.position < END) & (tracked | ~d.valid | (w.corrections >= patience))
        counted = at_node & d.valid
        growth = jnp.where(d.valid, d.growth, -np.inf)
        near = (jnp.abs(growth) < 1.3 * WALK_STRIDE * jnp.abs(d.slope)) & (jnp.abs(d.slope) > noise)
        crossed = (growth > 0) != (w.growth_before > 0)
        crossed &= jnp.abs(growth - w.growth_before) > noise
        # Just above the persistence threshold the root lies below even the first node.
        at_zero = jnp.where(first & (d.slope < 0), growth - d.slope, growth)
        below = (growth < 0) & (at_zero > noise)
        seeded = at_node & (near | below | (crossed & ~w.seeded_before))
        slot = seeded[None, None] & (slots == jnp.minimum(walk.seed_count, SEEDS - 1)[None, None])
        rising = tracked & (d.slope > 1e4 * noise) | (w.growth_before == -np.inf)
        walk = Walk(
            jnp.where(slot, jnp.where(d.valid[None], w.state, w.state_before)[None], walk.seeds),
            walk.seed_count + seeded,
            walk.lost + (counted & ~tracked),
            jnp.where(counted, jnp.maximum(walk.highest, at_zero), walk.highest),
            jnp.where(at_node, jnp.minimum(walk.lowest, growth), walk.lowest),
            walk.rises | (counted & rising & (jnp.abs(growth) < 2)),
        )
        bending = jnp.abs(d.slope) + jnp.max(jnp.abs(d.drift), axis=0)
        stride = jnp.where(
            bending < 1e-3 * jnp.minimum(jnp.abs(growth), 1), FLAT_STRIDE, WALK_STRIDE
        )
        stride = jnp.where(at_node, stride, 0).astype(initial.dtype)
        crushed = counted & tracked & (growth < CRUSHED) & (d.slope < CRUSHED)
        is_over = (
            at_node & (w.position >= WALK_SPAN) & ~(tracked & (growth > 0) & (d.slope < -0.01))
        )
        return _Walker(
            jnp.where(crushed | is_over, END, w.position + stride),
            jnp.where(
                d.valid[None], move(w.state, weights, d, stride), w.state * jnp.exp(stride)[None]
            ),
            jnp.where(at_node, 0, w.corrections + 1),
            jnp.where(at_node[None], w.state, w.state_before),
            jnp.where(at_node, growth, w.growth_before),
            jnp.where(at_node, seeded, w.seeded_before),
            walk,
        )

    state, zeros = lift(initial * noise / 20), jnp.zeros_like(initial[0])
    first = _Walker(
        zeros + float(np.log(noise / 20)),
        state,
        zeros.astype(np.int32),
        state,
        zeros * np.nan,
        zeros > 0,
        walk,
    )
    return lax.while_loop(lambda w: jnp.any(w.position < END), visit, first).walk
