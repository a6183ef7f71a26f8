"""Walks the curve f(n) = λ n from low density to high, and notes wherever λ nears 1."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .fixed_point import direction, lift, limits, move
from .lanes import LaneMap

WALK_SPAN = 21.0  # in ln N, above the initial density; below it, as far as rounding allows
WALK_STRIDE = 0.4
FLAT_STRIDE = 1.2  # where density has no effect yet, or no further effect
CORRECTIONS = 3  # of the distribution at one node, before the node counts as lost
MAX_LOST = 4
CRUSHED = -5.0  # growth this low, and falling this fast, does not recover at higher density
SEEDS = 16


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
    curve, which passes through every equilibrium.
    """
    noise = limits(initial.dtype).noise
    felt = noise**0.4

    def denser(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        before, bend = carry
        state = initial * jnp.exp(3 * k.astype(initial.dtype) - 1.5 * WALK_SPAN)
        following, jacobian = lanes.linearize(state)
        elasticity = jacobian * state[None] / following[:, None]
        change = jnp.abs(elasticity - before)
        change = jnp.where(jnp.isfinite(change) & (change > 100 * noise), change, 0)
        return elasticity, jnp.where(jnp.max(bend, axis=(0, 1))[None, None] > felt, bend, change)

    blank = jnp.zeros((len(initial), *initial.shape), initial.dtype)
    _, bend = lax.fori_loop(0, 18, denser, (blank * np.nan, blank))
    by_class, by_row = jnp.sum(bend, axis=0), jnp.sum(bend, axis=1)
    overall = jnp.sum(by_class, axis=0)[None]
    expected = by_row[:, None] * (by_class / overall)[None]
    differs = jnp.abs(bend - expected) > 0.01 * by_row[:, None] + 1e3 * noise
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
        d, walk = direction(lanes, w.state, weights), w.walk
        first = jnp.isnan(w.growth_before)
        tracked = jnp.max(jnp.abs(d.correction), axis=0) < jnp.where(first, noise**0.5, 0.1)
        patience = jnp.where(first, 4 * CORRECTIONS, CORRECTIONS)
        at_node = (w.position < WALK_SPAN) & (tracked | ~d.valid | (w.corrections >= patience))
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
        return _Walker(
            jnp.where(crushed, WALK_SPAN, w.position + stride),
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
    return lax.while_loop(lambda w: jnp.any(w.position < WALK_SPAN), visit, first).walk
