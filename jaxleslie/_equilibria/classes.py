"""What a cell's step shows about its classes: which are fed, by which, and which go negative."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.step_map import StepMap, traced_once
from .._numerics.control import filled, when
from .fixed_point import limits, scaled

ORBIT_STEPS = 128  # for signed classes to settle, and for an overshoot to fade
INVASION_STEPS = 48  # the first half lets the invader's structure settle, and the second measures
STEADY = 0.005  # of the start: a negative value this large, which hardly changes, is no overshoot
RAY = 0.85 ** np.arange(1, 65)  # shares of a root at which the step below it is tried
NEUTRAL = 1e-5  # a change in an invader's growth over that half which counts as none
# Powers of the floor: a flow under the first is a product of two rare classes, and one above the
# inverse of the second is infinite at zero.
NO_FLOW, INFINITE_FLOW = 0.3, 0.15


def occupiable(step: StepMap, state: Array) -> Array:
    """The counts that are fed at some density, by classes that are themselves fed."""
    reach = int(-0.4 * np.log10(limits(state.dtype).floor))  # half-decades to either side
    factors = np.sqrt(10.0 ** np.array(sorted(range(-reach, reach), key=abs))).astype(state.dtype)

    def prune(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        live = carry[0]

        def feed(scan: tuple[Array, Array]) -> tuple[Array, Array]:
            factor = jnp.where(live, lax.dynamic_index_in_dim(factors, scan[0]), 0)
            return scan[0] + 1, scan[1] | (step(scaled(step, state, factor)) > 0)

        _, fed = lax.while_loop(
            lambda scan: (scan[0] < len(factors)) & jnp.any(live & ~scan[1]),
            feed,
            (filled(0, np.int32), filled(False, bool, state.shape)),
        )
        return live & fed, jnp.any(live & ~fed)

    counts = step.by_kind(state > 0, False)
    return lax.while_loop(lambda carry: carry[1], prune, (counts, filled(True, bool)))[0]


class Cohorts(NamedTuple):
    sources: Array  # a mask, of one class in each life cycle from which all its others descend
    origin: Array  # the number of the source from which each class descends; −1 if from none
    shape: Array  # the size that a cohort has on reaching each class, whatever its units


def cohorts(step: StepMap, initial: Array, live: Array) -> Cohorts:
    places, floor = np.arange(len(initial), dtype=np.int32), limits(initial.dtype).floor

    def spread(carry: Any) -> Any:
        (sources, origin, shape), source, is_spent = carry
        # When a cohort has gone as far as it can, the first class not yet reached starts one.
        source = jnp.where(is_spent, lax.argmax(live & (origin < 0), 0, np.int32), source)
        is_first = is_spent & (places == source)
        cohort = jnp.where(is_first, initial, jnp.where(origin == source, shape, 0))
        inflow = step.push(step.by_kind(cohort * floor**0.5, initial), cohort)[1]
        is_new = live & (cohort == 0) & (inflow > floor**NO_FLOW * jnp.max(cohort))
        # A rate that is infinite at zero says nothing of sizes.
        inflow = jnp.where(inflow * floor**INFINITE_FLOW < jnp.max(cohort), inflow, initial)
        cohort = jnp.where(is_new, inflow, cohort)
        found = Cohorts(
            (sources | is_first) & ~is_new,
            jnp.where(cohort > 0, source, origin),
            jnp.where(cohort > 0, cohort, shape),
        )
        return found, source, ~jnp.any(is_new)

    blank: Any = (
        places < 0,
        0 * places - 1,
        step.by_kind(filled(0, initial.dtype, len(places)), initial),
    )
    found = lax.while_loop(
        lambda carry: jnp.any(live & (carry[0].origin < 0)) | ~carry[2],
        spread,
        (Cohorts(*blank), filled(0, np.int32), filled(True, bool)),
    )[0]
    if not step.structure.is_kernel:
        return found
    return found._replace(shape=_filled_out(step, found.shape, initial, live))


def _filled_out(step: StepMap, shape: Array, initial: Array, live: Array) -> Array:
    """The most that each class comes to hold as the cohorts live on.

    The tail of a smooth kernel reaches every class at once, with decades less than follows later.
    """
    sparse = step.by_kind(shape * limits(shape.dtype).floor ** 0.5, initial)

    def advance(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        later = jnp.where(live, step.push(sparse, carry[0])[1], 0)
        later /= jnp.max(later / initial)
        return (later, jnp.fmax(carry[1], jnp.where(live, later, np.nan))), None

    return lax.scan(advance, (step.by_kind(shape, 0), shape), length=INVASION_STEPS)[0][1]


@traced_once
def lacks_a_population(step: StepMap, state: Array) -> Array:
    """Whether the empty classes are a competitor or a consumer, not just classes nobody reaches.

    Where the model's structure does not tell, a trace of them is followed twice: alone, and
    among the occupied classes.
    """
    empty, half = step.by_kind(state == 0, False), INVASION_STEPS // 2
    trace = jnp.where(empty, limits(state.dtype).floor ** 0.5 * step.total(state), 0)

    def growth(background: Array) -> tuple[Array, Array]:
        def follow(rare: Array, _: None) -> tuple[Array, Array]:
            # The derivative has its digits where the step itself may not.
            rare = jnp.where(empty, step.push(trace + scaled(step, state, background), rare)[1], 0)
            return rare, jnp.sum(rare)

        sizes = lax.scan(follow, empty.astype(state.dtype), length=INVASION_STEPS)[1]
        early, late = sizes[half - 1], sizes[-1]
        lasts = late > limits(state.dtype).floor ** 0.5
        return jnp.where(lasts, late / early, 0), jnp.where(lasts, late, 0)

    def can_invade() -> Array:
        (alone, among), left = lax.map(growth, np.array([0, 1], state.dtype))
        gains = left[1] > left[0] * (1 + limits(state.dtype).residual)
        return (alone > 1 + NEUTRAL) | (abs(among - alone) > NEUTRAL * alone) | gains

    lacks = when(jnp.any(empty), can_invade, filled(False, bool))
    lacks |= jnp.any(empty & step.structure.meets)
    for population in step.structure.populations:
        lacks |= jnp.all(empty | ~population)
    return lacks


def is_beyond_the_model(step: StepMap, root: Array) -> Array:
    """Whether a root repels, and lies above densities at which the step turns a count negative.

    It then comes of two negative factors, as a prevalence of 40 does, and is no population's.
    """

    def descend(seen: tuple[Array, Array], share: Any) -> tuple[tuple[Array, Array], None]:
        is_negative = jnp.any(step.by_kind(step(scaled(step, root, share)) < 0, False))
        return (seen[0] | is_negative, seen[1] | (seen[0] & ~is_negative)), None

    no, counts = filled(False, bool), step.by_kind(root, 0)
    rises = jnp.any(step.by_kind(step.push(root, counts)[1] > counts, False))
    return when(rises, lambda: lax.scan(descend, (no, no), RAY.astype(root.dtype))[0][1], no)


def orbit(step: StepMap, start: Array, is_held: Any = False) -> tuple[Array, Array]:
    """Each class's last and least value in each quarter of a short orbit. Its total may be held."""

    def advance(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        state = step(carry[0])
        state = scaled(step, state, jnp.where(is_held, size / step.total(abs(state)), 1))
        return (state, jnp.fmin(carry[1], state)), None

    def quarter(state: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        ends = lax.scan(advance, (state, state), length=ORBIT_STEPS // 4)[0]
        return ends[0], ends

    size = step.total(abs(start))
    return lax.scan(quarter, start, length=4)[1]


def goes_negative(step: StepMap, initial: Array, sparse: Array) -> Array:
    """Whether a count is negative at the start, at low density, or for good.

    A population that overshoots to a negative size, and then fades or diverges, is still a count.
    """

    def is_negative(is_held: Array) -> Array:
        start = jnp.where(is_held, sparse, initial)
        least, size = orbit(step, start, is_held)[1], step.total(abs(start))
        at_once = least[0] < -limits(start.dtype).residual * size
        for_good = (least[3] < -STEADY * size) & (abs(least[3] / least[2] - 1) < 10 * STEADY)
        return jnp.any(step.by_kind(jnp.where(is_held, at_once | for_good, for_good), False))

    found = lax.map(is_negative, np.array([True, False]))
    return jnp.any(found) | jnp.any(step.by_kind(initial < 0, False))
