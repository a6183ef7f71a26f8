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
from .control import filled, when
from .fixed_point import CONVERGED, DIED_OUT, Pace, iterate, limits
from .growth_curve import MAX_LOST, SEEDS, WALK_STRIDE, density_weights, walk_curve
from .step_map import StepMap, traced_once

ITERATIONS = 60
QUICK_ITERATIONS = 16
# The ladder: decades by which the initial state is scaled, and the damping used from there.
LADDER_DECADES = (0, -1.5, 1.5, -3, 3, -4.5, 4.5, -6, 6, 0, -7)
LADDER_DAMPING = (0, 0, 0, 0, 0, 0, 0, 0, 0, 8, 2)
SCATTERED = 24
BETWEEN = 12
# The kinds of attempt, in the order that they are made, and how many there are of each.
FIRST, SEEDED, LADDER, SHAPED, MIDWAY, ABOVE = range(6)
ATTEMPTS = (1, SEEDS, len(LADDER_DECADES), SCATTERED, BETWEEN, 1)
STRIDES = (3, 1.5 * WALK_STRIDE, 3, 1, 1, 1.5 * WALK_STRIDE)


class Found(NamedTuple):
    state: Array  # NaN unless the status is OK
    status: Array
    is_simple: Array  # the walk saw growth fall steadily with density, and one root at most
    weights: Array
    every: Array  # (attempts, classes), NaN where an attempt failed; holds repeats


class _Attempt(NamedTuple):
    kind: Any
    number: Any  # among those of its kind
    factors: Any  # by which each class of its start is multiplied
    pace: Pace


class _Roots(NamedTuple):
    best: Array
    score: Array
    smallest: Array
    largest: Array
    died: Array
    spread: Array  # they differ


def _attempts(size: int, dtype: Any) -> _Attempt:
    rng, kind = np.random.default_rng(0), np.repeat(np.arange(6, dtype=np.int32), ATTEMPTS)
    decades, damping = np.zeros((len(kind), size)), np.zeros(len(kind), dtype)
    decades[kind == LADDER], damping[kind == LADDER] = np.c_[list(LADDER_DECADES)], LADDER_DAMPING
    tilts = np.repeat([-3, -1, 1], SCATTERED // 3)[:, None] * np.linspace(0, 1, size)
    tilts = tilts + rng.normal(0, 0.4, (SCATTERED, size))
    levels = np.resize([0.5, 1, 1.5, 2, 0, -0.5, -1.2, 3], SCATTERED)[:, None]
    decades[kind == SHAPED] = levels + tilts - tilts.max(axis=1, keepdims=True)
    # From just above an Allee threshold, following the population leads to the next root.
    decades[kind == ABOVE] = np.log10(1.5)
    iterations = np.where(np.isin(kind, (SHAPED, MIDWAY)), QUICK_ITERATIONS, ITERATIONS)
    pace = Pace(np.array(STRIDES, dtype)[kind], kind == ABOVE, damping, iterations.astype(np.int32))
    number = np.concatenate([np.arange(count, dtype=np.int32) for count in ATTEMPTS])
    return _Attempt(kind, number, (10**decades).astype(dtype), pace)


def _between(low: Array, high: Array, number: Array) -> Array:
    """A point between the smallest and the largest root so far, where a saddle tends to lie."""
    share = (BETWEEN - number).astype(low.dtype) / (BETWEEN + 1)
    # Classes that grow do so geometrically, and those that shrink are allowed to fall faster.
    power = jnp.where(high > low, share, share * share)
    return jnp.where(low > 0, low * jnp.exp(power * jnp.log(high / low)), 0)


def _occupiable(step: StepMap, state: Array) -> Array:
    """The classes that are fed at some density, by classes that are themselves fed."""
    lowest, highest, stride = 1e-9, 2e9, 10**0.5

    def prune(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        live = carry[0]

        def feed(scan: tuple[Array, Array]) -> tuple[Array, Array]:
            return scan[0] * stride, scan[1] | (step(jnp.where(live, state * scan[0], 0)) > 0)

        _, fed = lax.while_loop(
            lambda scan: (scan[0] < highest) & jnp.any(live & ~scan[1]),
            feed,
            (filled(lowest, state.dtype), filled(False, bool, state.shape)),
        )
        return live & fed, jnp.any(live & ~fed)

    return lax.while_loop(lambda carry: carry[1], prune, (state > 0, filled(True, bool)))[0]


@traced_once
def _lacks_a_population(step: StepMap, state: Array) -> Array:
    """Whether the empty classes are a competitor or a consumer, not just classes nobody reaches.

    Where the model's structure does not tell, a trace of them is followed twice: alone, and
    among the occupied classes.
    """
    empty, total, floor, half = state == 0, jnp.sum(state), limits(state.dtype).floor, 24

    def growth(background: Array) -> Array:
        def follow(rare: Array, _: None) -> tuple[Array, Array]:
            rare = jnp.where(empty, step(rare + background * state), 0)
            return rare, jnp.sum(rare)

        sizes = lax.scan(follow, jnp.where(empty, floor**0.5 * total, 0), length=2 * half)[1]
        early, late = sizes[half - 1], sizes[-1]
        return jnp.where(late > 1e3 * floor * total, late / early, 0)

    def can_invade() -> Array:
        alone, among = lax.map(growth, np.array([0, 1], state.dtype))
        return (alone > 1 + 1e-5) | (among > alone * (1 + 1e-5))

    lacks = when(jnp.any(empty), can_invade, filled(False, bool))
    for population in step.structure.populations:
        lacks |= jnp.all(empty | ~population)
    return lacks


def first_that_holds(*cases: tuple[Array, Status], otherwise: Any) -> Array:
    status = filled(otherwise, np.int8) if isinstance(otherwise, Status) else otherwise
    for holds, code in reversed(cases):
        status = lax.select(holds, np.int8(code), status)
    return status


def quick_search(step: StepMap, start: Array, weights: Array) -> tuple[Array, Array]:
    """A state and a status, which is `NOT_CONVERGED` if the thorough search must decide."""
    real = start.dtype.type
    pace = Pace(real(STRIDES[FIRST]), np.True_, real(0), np.int32(QUICK_ITERATIONS))
    state, outcome = iterate(step, start, weights, pace)
    found = (outcome == CONVERGED) & ~_lacks_a_population(step, state)
    cases = ((found, Status.OK), (outcome == DIED_OUT, Status.CANNOT_PERSIST))
    return jnp.where(found, state, np.nan), first_that_holds(*cases, otherwise=Status.NOT_CONVERGED)


def search(step: StepMap, initial: Array, start: Array, log_target: Array) -> Found:
    """The fixed point whose ln N is nearest `log_target`, of those with the fewest empty classes.

    `initial` (positive in every class) centres the walk and the ladder; `start` begins the
    first attempt.
    """
    dtype, live = initial.dtype, _occupiable(step, initial)
    weights, one_curve = density_weights(step, initial)
    weights = jnp.where(jnp.any(live & (weights > 0)), jnp.where(live, weights, 0), 1)
    walk, viable = walk_curve(step, jnp.where(live, initial, 0), weights), jnp.any(live)
    followed = (walk.lost <= MAX_LOST) & lax.is_finite(walk.highest)
    unknown = filled(np.nan, dtype, initial.shape)

    def is_needed(roots: _Roots, attempt: _Attempt) -> Array:
        has_root, incomplete = lax.is_finite(roots.score), jnp.any(live & (roots.best == 0))
        unexplained = ~has_root & (walk.highest > 0) & (walk.seed_count > 0)
        return viable & lax.select_n(
            attempt.kind,
            np.True_,
            attempt.number < walk.seed_count,
            ~followed | incomplete | unexplained | walk.outlived,
            ~one_curve,
            ~one_curve & roots.spread,
            has_root,
        )

    def make(roots: _Roots, attempt: _Attempt) -> tuple[_Roots, Array]:
        kind = attempt.kind
        seed = lax.dynamic_index_in_dim(walk.seeds, attempt.number, keepdims=False)
        around = jnp.where(roots.best > 0, roots.best, initial)
        midway = lax.cond(
            kind == MIDWAY,
            lambda: _between(roots.smallest, roots.largest, attempt.number),
            lambda: seed,
        )
        origin = lax.select_n(kind, start, seed, initial, around, midway, roots.best)
        pace = attempt.pace._replace(downhill=attempt.pace.downhill | ((kind == FIRST) & one_curve))
        state, outcome = iterate(step, jnp.where(live, origin * attempt.factors, 0), weights, pace)
        fixed, total = outcome == CONVERGED, jnp.sum(state)
        score = abs(jnp.log(total) - log_target) + 1e4 * jnp.sum((state == 0).astype(dtype))
        # A repeat of the same root must not replace it, or rounding would pick the winner.
        better = fixed & (score < roots.score - 1e-7)
        return _Roots(
            jnp.where(better, state, roots.best),
            jnp.where(better, score, roots.score),
            jnp.where(fixed & ~(total >= jnp.sum(roots.smallest)), state, roots.smallest),
            jnp.where(fixed & ~(total <= jnp.sum(roots.largest)), state, roots.largest),
            roots.died | ((outcome == DIED_OUT) & ((kind == FIRST) | (pace.damping > 0))),
            roots.spread | (fixed & (abs(jnp.log(total / jnp.sum(roots.best))) > 1e-2)),
        ), jnp.where(fixed, state, np.nan)

    blank: Any = (unknown, dtype.type("inf"), unknown, unknown, np.False_, np.False_)
    roots, every = lax.scan(
        lambda roots, a: when(is_needed(roots, a), lambda: make(roots, a), (roots, unknown)),
        _Roots(*blank),
        _attempts(len(initial), dtype),
    )
    has_root, never_grows = lax.is_finite(roots.score), walk.highest < limits(dtype).noise
    declines = (never_grows & (followed | roots.died)) | (roots.died & ~followed & ~walk.rises)
    status = first_that_holds(
        (has_root & _lacks_a_population(step, roots.best), Status.PARTLY_EXTINCT),
        (has_root, Status.OK),
        (~viable | declines, Status.CANNOT_PERSIST),
        (followed & (walk.lowest > 0), Status.GROWS_WITHOUT_BOUND),
        otherwise=Status.NOT_CONVERGED,
    )
    is_simple = ~(walk.rises | roots.spread | (status == Status.PARTLY_EXTINCT))
    return Found(
        jnp.where(status == Status.OK, roots.best, np.nan), status, is_simple, weights, every
    )
