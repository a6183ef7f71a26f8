"""Finds positive fixed points without a good start, or says why there is none.

The quick search is one run of Newton's method. The thorough search also walks the curve
f(n) = λ n across twenty-four decades of population size and starts again wherever λ nears 1. Where
that curve cannot be followed (several species, say) it adds a ladder of other starts, and where
classes feel different kinds of crowding, which can split the curve, starts of other shapes.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._codes import Status
from .fixed_point import CONVERGED, DIED_OUT, is_fixed, iterate, limits
from .growth_curve import MAX_LOST, SEEDS, WALK_STRIDE, Walk, density_weights, walk_curve
from .lanes import LaneMap

ITERATIONS = 60
QUICK_ITERATIONS = 16
# The ladder: decades by which the initial state is scaled, and the damping used from there.
LADDER_DECADES = (0, -1.5, 1.5, -3, 3, -4.5, 4.5, -6, 6, 0, -7)
LADDER_DAMPING = (0, 0, 0, 0, 0, 0, 0, 0, 0, 8, 2)
SCATTERED = 24
BETWEEN = 12
ABOVE = 1 + SEEDS + len(LADDER_DECADES) + SCATTERED + BETWEEN  # the last attempt
ATTEMPTS = ABOVE + 1


class Found(NamedTuple):
    state: Array  # NaN unless the status is OK
    status: Array
    is_simple: Array  # the walk saw growth fall steadily with density, and one root at most
    weights: Array
    every: Array  # (attempts, classes, lanes), NaN where an attempt failed; holds repeats


def _further_starts(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Factors (starts, classes) and dampings: the ladder, then starts of other shapes."""
    rng = np.random.default_rng(0)
    decades = np.resize([0.5, 1, 1.5, 2, 0, -0.5, -1.2, 3], SCATTERED)[:, None]
    tilts = np.repeat([-3, -1, 1], SCATTERED // 3)[:, None] * np.linspace(0, 1, size)
    tilts = tilts + rng.normal(0, 0.4, (SCATTERED, size))
    ladder = np.repeat(np.array(LADDER_DECADES)[:, None], size, axis=1)
    scattered = decades + tilts - tilts.max(axis=1, keepdims=True)
    return 10 ** np.vstack([ladder, scattered]), np.append(LADDER_DAMPING, np.zeros(SCATTERED))


def _between(found: Array, number: Array) -> Array:
    """A point between the smallest and the largest root so far, where a saddle tends to lie."""
    totals = jnp.sum(found, axis=1)
    low, high = (
        jnp.take_along_axis(found, pick(totals, axis=0)[None, None], axis=0)[0]
        for pick in (jnp.nanargmin, jnp.nanargmax)
    )
    share = (number / (BETWEEN + 1)).astype(found.dtype)
    # Classes that grow do so geometrically, and those that shrink are allowed to fall faster.
    return jnp.where(high > low, low ** (1 - share) * high**share, low * (high / low) ** (share**2))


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


def _lacks_a_population(lanes: LaneMap, state: Array) -> Array:
    """Whether the empty classes are a competitor or a consumer, not just classes nobody reaches.

    Where the model's structure does not tell, a trace of them is followed twice: alone, and
    among the occupied classes.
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
    sizes = jnp.where(
        sizes > 1e3 * limits(state.dtype).floor * jnp.sum(state, axis=0)[None], sizes, 0
    )
    alone, among = (jnp.nan_to_num(sizes[k + 1] / sizes[k]) for k in (0, 2))
    is_absent = jnp.all(empty[None] | ~lanes.traced.populations[..., None], axis=1)
    return jnp.any(is_absent, axis=0) | (alone > 1 + 1e-5) | (among > alone * (1 + 1e-5))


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
    blank = Walk(seeds, none, none, zeros - np.inf, zeros + np.inf, zeros > 0)

    def explore() -> tuple[Array, Array, Array, Walk]:
        live = _occupiable(lanes, initial)
        own, one_curve = density_weights(lanes, initial)
        own = jnp.where(jnp.any(live & (own > 0), axis=0)[None], jnp.where(live, own, 0), 1)
        return live, own, one_curve, walk_curve(lanes, jnp.where(live, initial, 0), own, blank)

    trusting = (initial > 0, weights, zeros == 0, blank)
    live, weights, one_curve, walk = lax.cond(thorough, explore, lambda: trusting)
    viable = jnp.any(live, axis=0)
    followed = (walk.lost <= MAX_LOST) & jnp.isfinite(walk.highest)
    factors, dampings = (jnp.asarray(table, dtype) for table in _further_starts(len(initial)))

    def attempt(k: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        best, best_score, died, spread, every = carry
        row, on_ladder = jnp.clip(k - 1 - SEEDS, 0, len(factors) - 1), k > SEEDS
        is_above = k == ABOVE
        scattered, is_between = (k > SEEDS + len(LADDER_DECADES)) & ~is_above, k >= ABOVE - BETWEEN
        around = jnp.where(scattered & (best > 0), best, initial) * factors[row][:, None]
        around = lax.cond(is_between, lambda: _between(every, ABOVE - k), lambda: around)
        # From just above an Allee threshold, following the population leads to the next root.
        around = jnp.where(is_above, 1.5 * best, around)
        seed = jnp.where(k == 0, start, walk.seeds[jnp.clip(k - 1, 0, SEEDS - 1)])
        incomplete = jnp.any(live & (best == 0), axis=0)
        unexplained = jnp.isinf(best_score) & (walk.highest > 0) & (walk.seed_count > 0)
        needed = jnp.where(on_ladder, ~followed | incomplete | unexplained, k <= walk.seed_count)
        needed = jnp.where(is_above, jnp.isfinite(best_score), needed)
        damping = jnp.where(on_ladder, dampings[row], 0)
        state, outcome = iterate(
            lanes,
            jnp.where(live, jnp.where(on_ladder, around, seed), 0),
            weights,
            jnp.where(scattered, ~one_curve & (spread | ~is_between), needed) & viable,
            stride=jnp.select(
                [scattered, ((k == 0) | on_ladder) & ~is_above], [1.0, 3.0], 1.5 * WALK_STRIDE
            ).astype(dtype),
            downhill=((k == 0) & one_curve) | is_above,
            damping=damping,
            iterations=jnp.where(thorough & ~scattered, ITERATIONS, QUICK_ITERATIONS),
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
