"""Walks the curve f(n) = λ n from low density to high, and notes wherever λ nears 1."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .control import filled
from .fixed_point import direction, lift, limits, move
from .step_map import StepMap

WALK_SPAN = 21.0  # in ln N, above the initial density; below it, as far as rounding allows
END = 2 * WALK_SPAN  # the walk goes on this far while growth is still falling towards zero
WALK_STRIDE = 0.4
FLAT_STRIDE = 1.2  # where density has no effect yet, or no further effect
CORRECTIONS = 3  # of the distribution at one node, before the node counts as lost
MAX_LOST = 4
CRUSHED = -5.0  # growth this low, and falling this fast, does not recover at higher density
SEEDS = 16
DAMPING = 1e-3
PROBED_DENSITIES = 18  # at which the weights are looked for, each e³ times the one before


class Walk(NamedTuple):
    seeds: Array
    seed_count: Array
    lost: Array  # nodes at which the distribution was not tracked
    highest: Array
    lowest: Array
    rises: Array
    outlived: Array  # a declining class left the others at the floor, where their growth is unseen


def density_weights(step: StepMap, initial: Array) -> tuple[Array, Array]:
    """How strongly each class crowds the rest, from where density first bends the elasticities.

    Also whether every class feels that one measure of density. Only then is there a single
    curve, which passes through every equilibrium. Two bends are measured: that of whole rows,
    which shows first, and that of their nonlinear parts, which gives the better weights.
    """
    size, dtype = len(initial), initial.dtype
    noise, places = limits(dtype).noise, np.arange(size, dtype=np.int32)
    enough = np.array([noise**0.4, 0.02], dtype)
    sparse = initial * float(np.exp(-1.5 * WALK_SPAN))
    linear = step.push(sparse, sparse)[1]

    def denser(carry: Any) -> Any:
        k, largest, table = carry
        scale, is_felt = jnp.exp(3 * k.astype(dtype)), (largest > enough)[:, None]
        state = sparse * scale

        # The Jacobian is taken a column at a time, so that the code is linear in the classes.
        def column(largest: Array, entries: Any) -> tuple[Array, Any]:
            j, (rare, before, bends) = entries
            following, slopes = step.push(state, jnp.where(places == j, state, 0))
            rare = jnp.where(k == 0, slopes, rare)
            # Without its linear part, a row's elasticities bend with the density weights alone.
            rest = following - linear * scale
            # Close to the first density, `rare` is not yet the linear part of an Allee effect.
            rest = jnp.where((k > 3) & (abs(rest) > noise**0.3 * following), rest, np.nan)
            elasticities = jnp.stack(
                [slopes * (1 / following), (slopes - rare * scale) * (1 / rest)]
            )
            change = abs(elasticities - before)
            change = jnp.where(lax.is_finite(change) & (change > 100 * noise), change, 0)
            bends = jnp.where(is_felt, bends, change)
            return jnp.maximum(largest, jnp.max(bends, axis=1)), (rare, elasticities, bends)

        return k + 1, *lax.scan(column, filled(0, dtype, 2), (places, table))

    blank = np.zeros((size, 2, size), dtype)
    _, largest, (*_, bends) = lax.while_loop(
        lambda carry: (carry[0] < PROBED_DENSITIES) & jnp.any(carry[1] <= enough),
        denser,
        (np.int32(0), np.zeros(2, dtype), (blank[:, 0], blank + np.nan, blank)),
    )
    by_row, sums = lax.scan(lambda total, b: (total + b[0], jnp.sum(b, axis=1)), blank[0, 0], bends)
    overall = jnp.sum(by_row)

    def differs(b: Array) -> Array:
        return jnp.any(abs(b[0] - by_row * (jnp.sum(b[0]) / overall)) > 0.01 * by_row + 1e3 * noise)

    by_class = jnp.where(largest[1] > enough[1], sums[:, 1], sums[:, 0])
    weights = jnp.where(overall > enough[0], by_class / initial, 1)
    return weights / jnp.max(weights), ~jnp.any(lax.map(differs, bends))


class _Walker(NamedTuple):
    position: Array  # ln N, from the initial total
    state: Array
    corrections: Array  # made so far at this position
    state_before: Array
    growth_before: Array  # NaN at the first node, −∞ where the step was not valid
    seeded_before: Array
    walk: Walk


def walk_curve(step: StepMap, initial: Array, weights: Array) -> Walk:
    dtype = initial.dtype
    noise, real = limits(dtype).noise, dtype.type

    def visit(w: _Walker) -> _Walker:
        first, walk = jnp.isnan(w.growth_before), w.walk
        # Where a class that never breeds has outlasted the rest, Newton's step is singular, and
        # only damping lets the breeders come back.
        damping = lax.select(w.growth_before < -DAMPING, real(DAMPING), real(0))
        d = direction(step, w.state, weights, damping)
        slope = d.slope + damping
        tracked = jnp.max(abs(d.correction)) < lax.select(first, real(noise**0.5), real(0.1))
        patience = lax.select(first, np.int32(4 * CORRECTIONS), np.int32(CORRECTIONS))
        at_node = tracked | ~d.valid | (w.corrections >= patience)
        counted = at_node & d.valid
        growth = jnp.where(d.valid, d.growth, -np.inf)
        near = (abs(growth) < 1.3 * WALK_STRIDE * abs(slope)) & (abs(slope) > noise)
        crossed = (growth > 0) ^ (w.growth_before > 0)
        crossed &= abs(growth - w.growth_before) > noise
        # Just above the persistence threshold the root lies below even the first node.
        at_zero = jnp.where(first & (slope < 0), growth - slope, growth)
        below = (growth < 0) & (at_zero > noise)
        seeded = at_node & (near | below | (crossed & ~w.seeded_before))
        # A state that is no seed goes to a spare last row.
        slot = lax.select(seeded, lax.min(walk.seed_count, np.int32(SEEDS - 1)), np.int32(SEEDS))
        seed = jnp.where(d.valid, w.state, w.state_before)
        rising = tracked & (slope > 1e4 * noise) | (w.growth_before == -np.inf)
        walk = Walk(
            lax.dynamic_update_index_in_dim(
                walk.seeds, seed, slot, 0, allow_negative_indices=False
            ),
            walk.seed_count + seeded,
            walk.lost + (counted & ~tracked),
            jnp.where(counted, jnp.maximum(walk.highest, at_zero), walk.highest),
            jnp.where(at_node, jnp.minimum(walk.lowest, growth), walk.lowest),
            walk.rises | (counted & rising & (abs(growth) < 2)),
            walk.outlived | (counted & (damping > 0) & jnp.any(d.empty & (initial > 0))),
        )
        is_flat = abs(slope) + jnp.max(abs(d.drift)) < 1e-3 * jnp.minimum(abs(growth), 1)
        stride = jnp.where(at_node, lax.select(is_flat, real(FLAT_STRIDE), real(WALK_STRIDE)), 0)
        crushed = counted & tracked & (growth < CRUSHED) & (slope < CRUSHED)
        is_over = at_node & (w.position >= WALK_SPAN) & ~(tracked & (growth > 0) & (slope < -0.01))
        return _Walker(
            jnp.where(crushed | is_over, END, w.position + stride),
            jnp.where(d.valid, move(w.state, weights, d, stride), w.state * jnp.exp(stride)),
            lax.select(at_node, np.int32(0), w.corrections + 1),
            jnp.where(at_node, w.state, w.state_before),
            jnp.where(at_node, growth, w.growth_before),
            lax.select(at_node, seeded, w.seeded_before),
            walk,
        )

    state, none, no = lift(initial * (noise / 20)), np.int32(0), np.False_
    blank: Any = (
        np.zeros((SEEDS + 1, len(state)), dtype),
        none,
        none,
        -real("inf"),
        real("inf"),
        no,
        no,
    )
    first: Any = (real(np.log(noise / 20)), state, none, state, real("nan"), no, Walk(*blank))
    return lax.while_loop(lambda w: w.position < END, visit, _Walker(*first)).walk
