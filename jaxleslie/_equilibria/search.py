"""Finds fixed points with positive counts without a good start, or says why there is none.

The quick search is one run of Newton's method, for a step whose form allows one such point at
most. The thorough search goes in rounds:

1. It walks the curve f(n) = λ n from low density to high, and starts wherever λ nears 1. If that
   curve cannot be followed, it adds a ladder of other starts.
2. With several populations, it walks each one's curve as it invades the others.
3. Where classes feel several kinds of crowding, which can split a curve, it tries other shapes.

The method is this package's own. With one shared total, only a feature narrower than the walk's
stride can be missed. With several totals or populations no search is sure to find every root.
"""

from typing import Any, Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._common.checks import check_name
from .._common.codes import Status
from .._model.dynamics import Dynamics
from .._model.step_map import StepMap
from .._numerics.control import entry, filled, first_that_holds, when, with_entry
from . import attempts, classes
from .attempts import FIRST, MIDWAY, SEEDED, SHAPED, Attempt
from .fixed_point import (
    CONVERGED,
    DIED_OUT,
    RUNNING,
    Frame,
    Pace,
    is_fixed,
    iterate,
    limits,
    scaled,
)
from .growth_curve import MAX_LOST, Walk, density_weights, lowest_density, unwalked, walk_curve
from .newton import NOISE_MARGIN, Root, settle

ROOTS_KEPT = 32  # for telling new ones from old; the best is kept however many there are
MAX_INVADERS = 8  # each costs a walk
BEYOND_ANY_FLOAT = 800.0  # the target, as a logarithm, for the largest total
SAME_ROOT = 5  # times the last Newton step: results this close are one root


class Start(NamedTuple):
    initial: Any
    positive: Any  # the same with every class occupied, which gives signed classes their units
    target: Any  # the `magnitude` of the total that is wanted


class Found(NamedTuple):
    state: Array  # NaN unless the status is OK
    status: Array
    every: Array  # the roots that were met, in rows padded with NaN


class _Roots(NamedTuple):
    every: Array  # with a spare last row
    number: Array
    best: Array
    score: Array
    smallest: Array
    largest: Array
    died: Array
    resists_invasion: Array  # some root with empty classes does
    has_continuum: Array


class _Survey(NamedTuple):
    """What is known before any attempt."""

    frame: Frame
    live: Array
    cohorts: classes.Cohorts
    one_curve: Array
    lowest: Array  # ln of the factor on the cohorts' shape at which walks begin
    error: Array  # of the step there


def magnitude(total: Any, is_signed: bool, xp: Any = jnp) -> Any:
    """The logarithm of a total, or the like for one that may be negative."""
    return xp.sign(total) * xp.log1p(abs(total)) if is_signed else xp.log(total)


def quick_search(step: StepMap, start: Array, weights: Array) -> tuple[Array, Array]:
    """A state and a status, which is `NOT_CONVERGED` if the thorough search must decide."""
    real, limit = start.dtype.type, limits(start.dtype)
    pace = Pace(real(attempts.QUICK_STRIDE), np.True_, real(0), attempts.QUICK_ITERATIONS, np.True_)
    state, outcome = iterate(step, start, Frame(weights, np.arange(len(start)) == 0), pace)
    is_whole, rare = jnp.all(state > 0), state * limit.floor**0.5

    # If no class of a positive state grows, the radius of the matrix is at most 1.
    def declines_when_rare() -> Array:
        return jnp.all(step(rare) <= rare * (1 + 10 * limit.noise))

    found = (outcome == CONVERGED) & is_whole & is_fixed(step, state)
    died = when((outcome == DIED_OUT) & jnp.all(rare > 0), declines_when_rare, filled(False, bool))
    cases = ((found, Status.OK), (died, Status.CANNOT_PERSIST))
    return jnp.where(found, state, np.nan), first_that_holds(*cases, otherwise=Status.NOT_CONVERGED)


def _survey(step: StepMap, start: Start) -> _Survey:
    signed, centre = step.structure.signed, start.positive
    none, zero = filled(False, bool, signed.shape), filled(0, centre.dtype)
    if signed.any():
        settled = classes.orbit(step, start.initial)[0][-1]
        centre = step.by_kind(centre, jnp.where(lax.is_finite(settled), settled, start.initial))
    if signed.all():
        cohorts = classes.Cohorts(none, none.astype(np.int32), centre)
        return _Survey(
            Frame(0 * centre, none, start.positive, none), none, cohorts, none[0], zero, zero
        )
    live = classes.occupiable(step, centre)
    cohorts = classes.cohorts(step, centre, live)
    weights, one_measure = density_weights(step, cohorts.shape, start.positive)
    frame = Frame(weights, cohorts.sources, start.positive, none)
    one_curve = one_measure & (jnp.sum(cohorts.sources) == 1) & ~signed.any()
    return _Survey(frame, live, cohorts, one_curve, *lowest_density(step, cohorts.shape, frame))


def _invasion(step: StepMap, survey: _Survey, number: Array, root: Array) -> tuple[Frame, Array]:
    """The frame and the state in which that population is rare; with number 0, all of them."""
    (sources, origin, shape), frame = survey.cohorts, survey.frame
    source = sources & (jnp.cumsum(sources) == number)
    members = origin == lax.argmax(source, 0, np.int32)
    residents = step.by_kind(jnp.any(source) & ~members, False)
    alone = Frame(jnp.where(members, 1 / shape, 0), source, frame.units, residents)
    frame = Frame(*(jnp.where(jnp.any(source), *x) for x in zip(alone, frame, strict=True)))
    sparse = scaled(step, shape, jnp.exp(survey.lowest))
    return frame, jnp.where(residents, jnp.where(root > 0, root, shape), sparse)


def _uncharged(step: StepMap, frame: Frame, is_wanted: Any = True) -> Frame:
    """A kernel's source may be a class in its tail, too rare to bear the charge for a decline."""
    if not step.structure.is_kernel:
        return frame
    return frame._replace(sources=frame.sources & ~(is_wanted & ~jnp.any(frame.residents)))


def _is_among(step: StepMap, state: Array, roots: _Roots, frame: Frame) -> Array:
    slack = (
        SAME_ROOT
        * limits(state.dtype).last_step
        * step.by_kind(state, jnp.maximum(abs(state), frame.units))
    )

    def compare(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        row = entry(roots.every, carry[0])
        return carry[0] + 1, jnp.all(abs(row - state) <= slack)

    first = (filled(0, np.int32), filled(False, bool))
    return lax.while_loop(lambda carry: (carry[0] < roots.number) & ~carry[1], compare, first)[1]


def _total(step: StepMap, state: Array) -> Array:
    return jnp.sum(state) if step.structure.signed.all() else step.total(state)


def _score(step: StepMap, state: Array, start: Start) -> Array:
    """How far its total is from the target; and its counts one by one, for totals that tie."""
    size = magnitude(_total(step, state), bool(step.structure.signed.all()))
    is_extreme, empty = abs(start.target) == BEYOND_ANY_FLOAT, step.by_kind(state == 0, False)
    by_total = jnp.where(is_extreme, -jnp.sign(start.target) * size, abs(size - start.target))
    logs = jnp.where(empty, 0, jnp.log(state / start.positive))
    by_class = jnp.where(is_extreme, -jnp.sign(start.target) * logs, abs(logs))
    return jnp.stack([jnp.sum(empty, dtype=state.dtype), by_total, step.total(by_class)])


def _with_root(step: StepMap, roots: _Roots, root: Root, start: Start) -> _Roots:
    state, is_root, total = root.state, root.is_root, _total(step, root.state)
    score, margin = _score(step, state, start), SAME_ROOT * limits(state.dtype).last_step
    wins, ties = score < roots.score - margin, abs(score - roots.score) <= margin
    better = is_root & (wins[0] | ties[0] & (wins[1] | ties[1] & wins[2]))
    slot = lax.select(is_root, roots.number, np.int32(ROOTS_KEPT))
    return _Roots(
        with_entry(roots.every, slot, state),
        lax.min(roots.number + is_root, np.int32(ROOTS_KEPT)),
        jnp.where(better, state, roots.best),
        jnp.where(better, score, roots.score),
        jnp.where(is_root & ~(total >= _total(step, roots.smallest)), state, roots.smallest),
        jnp.where(is_root & ~(total <= _total(step, roots.largest)), state, roots.largest),
        roots.died,
        roots.resists_invasion | (is_root & root.resists_invasion),
        roots.has_continuum | root.is_one_of_many,
    )


def _is_followed(step: StepMap, walk: Walk) -> Array:
    # A kernel that feels several totals can be thrown past a whole stretch of growth at one node.
    allowed = 0 if step.structure.is_kernel and step.structure.measure is None else MAX_LOST
    return (walk.lost <= allowed) & lax.is_finite(walk.highest) & ~walk.is_cut_short


def _walked(step: StepMap, sparse: Array, frame: Frame, lowest: Array) -> Walk:
    """A kernel's curve is walked with no charge. If it is lost, a walk with one adds its seeds."""
    if not step.structure.is_kernel:
        return walk_curve(step, sparse, frame, lowest, unwalked(sparse))

    def walk(carry: tuple[Array, Array, Walk]) -> tuple[Array, Array, Walk]:
        is_first, _, earlier = carry
        begun = blank._replace(seeds=earlier.seeds, seed_count=earlier.seed_count)
        found = walk_curve(step, sparse, _uncharged(step, frame, is_first), lowest, begun)
        is_astray = (found.lost > 0) | ~_is_followed(step, found)
        return no, is_first & is_astray & (not step.structure.is_large), found

    no, blank = filled(False, bool), unwalked(sparse)
    return lax.while_loop(lambda carry: carry[1], walk, (~no, ~no, blank))[2]


def _is_adrift(step: StepMap, survey: _Survey, walk: Walk) -> Array:
    """Whether a signed class is at rest wherever it is put, as a trait far from its optimum is.

    Growth there says nothing of growth at its other values.
    """
    if not step.structure.signed.any():
        return filled(False, bool)
    shift = step.by_kind(0, survey.frame.units)
    kept = step.push(step.by_kind(survey.cohorts.shape, walk.first), shift)[1] / shift
    return jnp.any(step.by_kind(False, abs(kept - 1) < limits(kept.dtype).digits))


def _roots(step: StepMap, survey: _Survey, start: Start, scatter: Any) -> tuple[_Roots, Walk]:
    """Every round of attempts, and the walk of the first."""
    no_counts, live, shape = bool(step.structure.signed.all()), survey.live, survey.cohorts.shape
    first = step.by_kind(start.positive, start.initial)
    populations = jnp.sum(survey.cohorts.sources, dtype=np.int32)
    last = jnp.where(populations > 1, jnp.minimum(populations, MAX_INVADERS), 0) + 1
    viable, blank = jnp.any(live) | no_counts, unwalked(first)
    table = attempts.table(len(first), first.dtype)

    def is_complete(roots: _Roots) -> Array:
        return (roots.number > 0) & ~jnp.any(live & (roots.best == 0))

    def following(place: Array, roots: _Roots, number: Array, walk: Walk) -> Array:
        """The first attempt from this one on that is needed."""
        hinted = (roots.number > 0) | (walk.highest > 0) & (walk.seed_count > 0)
        is_open = (number == last) & ~survey.one_curve
        needed = (
            number == 0,
            lax.max(place - 1, np.int32(0)) < walk.seed_count,
            (number == 0) & (~_is_followed(step, walk) | hinted & ~is_complete(roots)),
            is_open,
            is_open & (roots.number > 1),
            (number == last) & (roots.number > 0) & (not no_counts),
        )
        ends = np.cumsum(attempts.COUNTS, dtype=np.int32)
        found = filled(ends[-1], np.int32)
        for kind in reversed(range(len(ends))):
            first_of_kind = ends[kind] - np.int32(attempts.COUNTS[kind])
            is_left = (place < ends[kind]) & needed[kind] & viable
            found = lax.select(is_left, lax.max(place, first_of_kind), found)
        return found

    def origin(roots: _Roots, attempt: Attempt, walk: Walk) -> Array:
        seed = entry(walk.seeds, attempt.number)
        around = step.by_kind(jnp.where(roots.best > 0, roots.best, shape), shape)
        midway = lax.cond(
            attempt.kind == MIDWAY,
            lambda: attempts.between(step, roots.smallest, roots.largest, attempt.number),
            lambda: seed,
        )
        base = lax.select_n(attempt.kind, first, seed, shape, around, midway, roots.best)
        moves = jnp.where(attempt.kind == SHAPED, scatter, 0).astype(base.dtype)
        counts = jnp.where(live, base * attempt.factors * jnp.exp(moves), 0)
        return step.by_kind(counts, base + start.positive * (attempt.offsets + moves))

    def make(roots: _Roots, attempt: Attempt, frame: Frame, walk: Walk) -> _Roots:
        is_first, state = attempt.kind == FIRST, origin(roots, attempt, walk)
        outcome = filled(RUNNING, np.int32)
        pace = attempt.pace._replace(downhill=attempt.pace.downhill | (is_first & survey.one_curve))
        if not no_counts:
            own = _uncharged(step, frame, attempt.kind == SEEDED)
            state, outcome = iterate(step, state, own, pace)
        is_open = (outcome == RUNNING) & (
            no_counts | ~is_complete(roots) | (attempt.kind == SEEDED)
        )
        no = filled(False, bool)
        root = when(
            is_open | (outcome == CONVERGED) & ~_is_among(step, state, roots, frame),
            lambda: settle(step, state, frame),
            Root(state, no, no, no),
        )
        is_new = root.is_root & ~_is_among(step, root.state, roots, frame)
        if not no_counts:
            is_new &= ~when(is_new, lambda: classes.is_beyond_the_model(step, root.state), no)
        root = root._replace(is_root=is_new)
        died = (outcome == DIED_OUT) & (is_first | (pace.damping > 0))
        return _with_root(step, roots._replace(died=roots.died | died), root, start)

    def play(carry: tuple[Array, _Roots, Walk]) -> tuple[Array, _Roots, Walk]:
        (number, roots, joint), walk = carry, blank
        frame, sparse = _invasion(step, survey, jnp.where(number < last, number, 0), roots.best)
        if not no_counts:
            is_walked = viable & ((number == 0) | (number < last) & (roots.number > 0))
            walk = when(is_walked, lambda: _walked(step, sparse, frame, survey.lowest), blank)

        def attempt(carry: tuple[Array, _Roots]) -> tuple[Array, _Roots]:
            row = jax.tree.map(lambda column: entry(column, carry[0]), table)
            roots = make(carry[1], row, frame, walk)
            return following(carry[0] + 1, roots, number, walk), roots

        begun = (following(none, roots, number, walk), roots)
        roots = lax.while_loop(lambda carry: carry[0] < len(table.kind), attempt, begun)[1]
        summary = zip(walk._replace(seeds=joint.seeds), joint, strict=True)
        return number + 1, roots, Walk(*(jnp.where(number == 0, *x) for x in summary))

    unknown, none = filled(np.nan, first.dtype, first.shape), filled(0, np.int32)
    every, no = filled(np.nan, first.dtype, (ROOTS_KEPT + 1, len(first))), filled(False, bool)
    worst = filled(np.inf, first.dtype, 3)
    roots = _Roots(every, none, unknown, worst, unknown, unknown, no, no, no)
    joint = blank._replace(seeds=filled(0, first.dtype))
    return lax.while_loop(lambda carry: carry[0] <= last, play, (none, roots, joint))[1:]


def search(step: StepMap, start: Start, scatter: Any = 0.0) -> Found:
    """The fixed point whose total is nearest the target, of those with the fewest empty classes.

    `scatter` moves the starts of other shapes: counts by its exponential, and the rest in units.
    """
    survey = _survey(step, start)
    roots, walk = _roots(step, survey, start, scatter)
    has_root, followed = roots.number > 0, _is_followed(step, walk)
    is_ok = has_root & ~classes.lacks_a_population(step, roots.best)
    sparse = step.by_kind(jnp.minimum(survey.cohorts.shape, start.positive), survey.cohorts.shape)
    sparse = scaled(step, sparse, jnp.exp(survey.lowest))
    is_negative = when(
        ~is_ok, lambda: classes.goes_negative(step, start.initial, sparse), filled(False, bool)
    )
    never_grows = walk.highest < limits(sparse.dtype).noise - NOISE_MARGIN * survey.error
    is_barren = ~jnp.any(survey.live) & (not step.structure.signed.all())
    status = first_that_holds(
        (is_ok, Status.OK),
        (is_negative, Status.NEEDS_SIGNED),
        (has_root & roots.has_continuum, Status.MARGINAL),
        # If every state that lacks a population can be invaded, some other has been missed.
        (has_root & roots.resists_invasion, Status.PARTLY_EXTINCT),
        (walk.is_neutral, Status.MARGINAL),
        (has_root | _is_adrift(step, survey, walk), Status.NOT_CONVERGED),
        (is_barren | never_grows & (followed | roots.died), Status.CANNOT_PERSIST),
        (followed & (walk.lowest > 0), Status.GROWS_WITHOUT_BOUND),
        otherwise=Status.NOT_CONVERGED,
    )
    return Found(jnp.where(is_ok, roots.best, np.nan), status, roots.every[:-1])


Branch = Literal["largest", "smallest", "nearest"]


def start_of(dynamics: Dynamics, initial: np.ndarray, branch: str) -> Start:
    check_name(branch, get_args(Branch), "branch")
    no_counts, counted = bool(dynamics.signed.all()), initial[dynamics.counted]
    nearest = magnitude(counted.sum() if no_counts else abs(counted).sum() or 1.0, no_counts, np)
    target = {"largest": BEYOND_ANY_FLOAT, "smallest": -BEYOND_ANY_FLOAT, "nearest": nearest}
    # A trait that starts at zero may have its root far beyond the size of another.
    positive = np.where(dynamics.signed & (initial == 0), 1, dynamics.units(initial))
    return Start(initial, positive, np.float64(target[branch]))
