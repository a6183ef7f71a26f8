"""Finds positive fixed points without a good start, or says why there is none.

The quick search is one run of Newton's method. The thorough search also walks the curve
f(n) = λ n across twenty-four decades of population size and starts again wherever λ nears 1. Where
that curve cannot be followed (several species, say) it adds a ladder of other starts.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._codes import Status
from .fixed_point import CONVERGED, DIED_OUT, direction, is_fixed, iterate, lift, limits, move
from .lanes import LaneMap

WALK_SPAN = 21.0  # in ln N, above the initial density; below it, as far as rounding allows
WALK_STRIDE = 0.4
FLAT_STRIDE = 1.2  # where density has no effect yet, or no further effect
CORRECTIONS = 3  # of the distribution at one node, before the node counts as lost
MAX_LOST = 4
CRUSHED = -5.0  # growth this low, and falling this fast, does not recover at higher density
SEEDS = 12
ITERATIONS = 60
QUICK_ITERATIONS = 16
# The ladder: decades by which the initial state is scaled, and the damping used from there.
LADDER_DECADES = (0, -1.5, 1.5, -3, 3, -4.5, 4.5, -6, 6, 0, -7)
LADDER_DAMPING = (0, 0, 0, 0, 0, 0, 0, 0, 0, 8, 2)
ATTEMPTS = 1 + SEEDS + len(LADDER_DECADES)


class Found(NamedTuple):
    state: Array  # NaN unless the status is OK
    status: Array
    is_simple: Array  # the walk saw growth fall steadily with density, and one root at most
    weights: Array
    every: Array  # (attempts, classes, lanes), NaN where an attempt failed; holds repeats


class _Walk(NamedTuple):
    seeds: Array
    seed_count: Array
    lost: Array  # nodes at which the distribution was not tracked
    highest: Array
    lowest: Array
    rises: Array


def _occupiable(lanes: LaneMap, state: Array) -> Array:
    """The classes that are fed at some density, by classes that are themselves fed."""
    half_decades = 37

    def prune(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        live = carry[0]

        def feed(scan: tuple[Array, Array]) -> tuple[Array, Array]:
            scale = 10 ** ((scan[0] - half_decades // 2).astype(state.dtype) / 2)
            following = lanes.step(jnp.where(live, state * scale, 0))
            return scan[0] + 1, scan[1] | (following > 0)

        _, fed = lax.while_loop(
            lambda scan: (scan[0] < half_decades) & jnp.any(live & ~scan[1]),
            feed,
            (jnp.zeros((), np.int32), jnp.zeros_like(live)),
        )
        return live & fed, jnp.any(live & ~fed)

    return lax.while_loop(lambda carry: carry[1], prune, (state > 0, jnp.array(True)))[0]


def _density_weights(lanes: LaneMap, initial: Array) -> Array:
    """How strongly each class crowds the rest, from where density first bends the elasticities."""
    felt = limits(initial.dtype).noise ** 0.4

    def denser(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        before, influence = carry
        state = initial * jnp.exp(3 * k.astype(initial.dtype) - 1.5 * WALK_SPAN)
        following, jacobian = lanes.linearize(state)
        elasticity = jacobian * state[None] / following[:, None]
        change = jnp.abs(elasticity - before)
        change = jnp.sum(jnp.where(jnp.isfinite(change), change, 0), axis=0)
        return elasticity, jnp.where(jnp.max(influence, axis=0)[None] > felt, influence, change)

    unknown = jnp.full((len(initial), *initial.shape), np.nan, initial.dtype)
    _, influence = lax.fori_loop(0, 18, denser, (unknown, jnp.zeros_like(initial)))
    largest = jnp.max(influence, axis=0)[None]
    # Below the rounding in those differences, a class counts as having no influence.
    influence = jnp.where(influence > 100 * limits(initial.dtype).noise, influence, 0)
    weights = jnp.where(largest > felt, influence / initial, 1)
    return weights / jnp.max(weights, axis=0)[None]


class _Walker(NamedTuple):
    position: Array  # ln N, from the initial total
    state: Array
    corrections: Array  # made so far at this position
    state_before: Array
    growth_before: Array  # NaN at the first node, −∞ where the step was not valid
    seeded_before: Array
    walk: _Walk


def _walk(lanes: LaneMap, initial: Array, weights: Array, blank: _Walk) -> _Walk:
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
        walk = _Walk(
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
        blank.seed_count,
        state,
        zeros * np.nan,
        blank.rises,
        blank,
    )
    return lax.while_loop(lambda w: jnp.any(w.position < WALK_SPAN), visit, first).walk


def _lacks_a_population(lanes: LaneMap, state: Array) -> Array:
    """Whether the empty classes are a competitor or a consumer, not just classes nobody reaches.

    A trace of them is followed twice: alone, and among the occupied classes.
    """
    empty, half = state == 0, 24
    trace = jnp.where(empty, limits(state.dtype).floor ** 0.5 * jnp.sum(state, axis=0)[None], 0)

    def follow(t: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rare, sizes = carry
        rare = jnp.where(t % (2 * half) == 0, trace, rare)
        rare = jnp.where(empty, lanes.step(rare + jnp.where(t < 2 * half, 0, state)), 0)
        return rare, sizes.at[t // half].set(jnp.sum(rare, axis=0))

    sizes = jnp.zeros((4, state.shape[-1]), state.dtype)
    _, sizes = lax.fori_loop(0, jnp.where(jnp.any(empty), 4 * half, 0), follow, (trace, sizes))
    alone, among = (jnp.nan_to_num(sizes[k + 1] / sizes[k]) for k in (0, 2))
    return (alone > 1 + 1e-5) | (among > alone * (1 + 1e-5))


def search(
    lanes: LaneMap,
    initial: Array,
    start: Array,
    weights: Array,
    *,
    thorough: Any,
    log_target: Array,
) -> Found:
    """The fixed point whose ln N is nearest `log_target`, of those with the fewest empty classes.

    `initial` (positive in every class) centres the walk and the ladder; `start` begins the
    first attempt. All three arrays are (classes, lanes); the thorough search finds its own
    density `weights`.
    """
    dtype, zeros = initial.dtype, jnp.zeros_like(initial[0])
    none = zeros.astype(np.int32)
    seeds = jnp.zeros((SEEDS, *initial.shape), dtype)
    blank = _Walk(seeds, none, none, zeros - np.inf, zeros + np.inf, zeros > 0)

    def explore() -> tuple[Array, Array, _Walk]:
        live = _occupiable(lanes, initial)
        own = jnp.where(live, _density_weights(lanes, initial), 0)
        own = jnp.where(jnp.any(own > 0, axis=0)[None], own, 1)
        return live, own, _walk(lanes, jnp.where(live, initial, 0), own, blank)

    live, weights, walk = lax.cond(thorough, explore, lambda: (initial > 0, weights, blank))
    viable = jnp.any(live, axis=0)
    followed = (walk.lost <= MAX_LOST) & jnp.isfinite(walk.highest)
    scales = jnp.asarray(10.0 ** np.array(LADDER_DECADES), dtype)

    def attempt(k: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        best, best_score, died, spread, every = carry
        rung, on_ladder = jnp.maximum(k - 1 - SEEDS, 0), k > SEEDS
        seed = walk.seeds[jnp.clip(k - 1, 0, SEEDS - 1)]
        origin = jnp.where(k == 0, start, jnp.where(on_ladder, initial * scales[rung], seed))
        incomplete = jnp.any(live & (best == 0), axis=0)
        unexplained = jnp.isinf(best_score) & (walk.seed_count > 0)
        needed = jnp.where(on_ladder, ~followed | incomplete | unexplained, k <= walk.seed_count)
        damping = jnp.where(on_ladder, jnp.asarray(LADDER_DAMPING, dtype)[rung], 0)
        state, outcome = iterate(
            lanes,
            jnp.where(live, origin, 0),
            weights,
            needed & viable,
            stride=jnp.where((k == 0) | on_ladder, 3.0, 1.5 * WALK_STRIDE).astype(dtype),
            downhill=k == 0,
            damping=damping,
            iterations=jnp.where(thorough, ITERATIONS, QUICK_ITERATIONS),
        )
        fixed = (outcome == CONVERGED) & is_fixed(state, lanes.step(state))
        log_total = jnp.log(jnp.sum(state, axis=0))
        score = jnp.abs(log_total - log_target) + 1e4 * jnp.sum(state == 0, axis=0, dtype=dtype)
        # A repeat of the same root must not replace it, or rounding would pick the winner.
        differs = jnp.abs(log_total - jnp.log(jnp.sum(best, axis=0))) > 1e-2
        better = fixed & (score < best_score - 1e-7)
        return (
            jnp.where(better[None], state, best),
            jnp.where(better, score, best_score),
            died | ((outcome == DIED_OUT) & ((k == 0) | (damping > 0))),
            spread | (fixed & differs),
            every.at[k].set(jnp.where(fixed[None], state, np.nan)),
        )

    every = jnp.full((ATTEMPTS, *initial.shape), np.nan, dtype)
    best, score, died, spread, every = lax.fori_loop(
        0,
        jnp.where(thorough, ATTEMPTS, 1),
        attempt,
        (initial * np.nan, zeros + np.inf, zeros > 0, zeros > 0, every),
    )
    never_grows = walk.highest < limits(dtype).noise
    status = jnp.select(
        [
            jnp.isfinite(score) & _lacks_a_population(lanes, best),
            jnp.isfinite(score),
            ~viable | (never_grows & (followed | died)) | (died & ~followed & ~walk.rises),
            followed & (walk.lowest > 0),
        ],
        [Status.PARTLY_EXTINCT, Status.OK, Status.CANNOT_PERSIST, Status.GROWS_WITHOUT_BOUND],
        Status.NOT_CONVERGED,
    ).astype(np.int8)
    state = jnp.where((status == Status.OK)[None], best, np.nan)
    is_simple = ~(walk.rises | spread | (status == Status.PARTLY_EXTINCT))
    return Found(state, status, is_simple, weights, every)
