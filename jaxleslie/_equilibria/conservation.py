"""Finds the linear totals that a model conserves, and gives a step that holds them at one level.

Each conserved total makes a continuum of equilibria, with a multiplier of exactly 1 along it. The
levelled step is the model's own, followed by a move back to the level of the start. On that level
the two agree, and off it the multiplier is 0, so every analysis can use it as it is.

Totals are the null space of sampled changes. One that is not linear, or that holds only away from
the default parameters, is not found.
"""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._engine.cell_kernel import SELDOM, CellKernel
from .._engine.cells import Cells, Hardware
from .._engine.devices import host_device
from .._engine.study import Study
from .._model.dynamics import Dynamics, Params
from .._model.form import Form
from .._model.model import Model
from .._numerics.compiled import KERNELS_KEPT, remembered
from .._numerics.linear import solve_square
from .search import start_of

LEAK = 1e-12  # relative change in a total that still counts as rounding, in float64
NEGLIGIBLE = 1e-8  # a weight this small, in units of its class, is rounding too
SPARE_SAMPLES = 3  # more than the classes, so that no total fits by chance
CHECKED_STEPS = 32  # along the orbits, beyond those that a cohort needs to reach every class
SLIP = 1e-3  # of a total: no more than a nudge off a repeller moves it


class Totals(NamedTuple):
    """Each row of `weights` has a 1 for the first class that it holds."""

    weights: tuple[tuple[float, ...], ...]  # at the default parameters
    moving: tuple[int, ...]  # classes whose weights depend on the parameters
    fragile: tuple[str, ...]  # parameters with which a total is conserved only at some values


class Level(NamedTuple):
    """A model's map over one period. With `totals`, it has the start as the parameter `initial`."""

    dynamics: Dynamics
    unlevelled: Dynamics
    params: dict[str, np.ndarray]
    totals: Totals | None
    attrs: dict[str, str]


def _factors(count: int, size: int) -> np.ndarray:
    """No larger than the start, since a model may clip what exceeds its total."""
    return np.random.default_rng(0).uniform(0.3, 1, (count, size))


@remembered
def _step_kernel(form: Form) -> CellKernel:
    return CellKernel(lambda p, n, numbers: {"next": form.step(p, numbers)(n)}, SELDOM)


def _null_space(changes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The weights that these changes (samples, classes) keep, in reduced row-echelon form."""
    units = sizes.max(axis=0)
    if not np.isfinite(changes).all():
        return np.zeros((0, len(units)))
    _, singular, vectors = np.linalg.svd(changes / units, full_matrices=False)
    rows, done = vectors[singular < LEAK], 0
    for column in range(len(units)):
        if done < len(rows) and abs(rows[done:, column]).max() > NEGLIGIBLE:
            best = done + int(abs(rows[done:, column]).argmax())
            rows[[done, best]] = rows[[best, done]]
            pivot = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], pivot)
            rows[done], done = pivot, done + 1
    rows = np.where(abs(rows) > NEGLIGIBLE, rows, 0) / units
    rows /= rows[np.arange(len(rows)), (rows != 0).argmax(axis=1), None]
    rounded = np.vectorize(lambda x: float(f"{x:.8g}"), otypes=[float])(rows)
    return rounded if _keeps(rounded, changes, sizes).all() else rows


def _keeps(weights: Any, changes: Any, sizes: Any, leak: float = LEAK) -> Any:
    return (abs(changes @ weights.T) <= leak * (sizes @ abs(weights).T)).all(axis=0)


def _sampled(dynamics: Dynamics, states: np.ndarray, params: Mapping[str, np.ndarray]) -> Any:
    """The change in each state over one step, and the sizes from which it was taken."""
    form, numbers = dynamics.form()
    cells = Cells(np.arange(len(states)), {}, dict(params), Hardware(host_device()))
    following = _step_kernel(form)(cells, states, numbers)["next"]
    return following - states, abs(following) + abs(states)


def _robust_first(weights: np.ndarray, surviving: list[np.ndarray]) -> np.ndarray:
    """A basis that begins with the totals which survive a parameter, so that they are held."""
    basis = weights[:0]
    for row in np.vstack([*sorted(surviving, key=len), weights]):
        more = np.vstack([basis, row])
        if np.linalg.matrix_rank(more, rtol=NEGLIGIBLE) == len(more):
            basis = more
    return basis if len(basis) == len(weights) else weights


def _find(dynamics: Dynamics, start: np.ndarray, values: Mapping[str, np.ndarray]) -> Totals | None:
    size, sampled = dynamics.size, partial(_sampled, dynamics)
    near = start * _factors(size + SPARE_SAMPLES, size)
    samples = [sampled(near, values)]
    if not len(_null_space(*samples[0])):
        return None
    # In a badly scaled start, or short of a threshold, a total may only seem to be conserved.
    states = near[:SPARE_SAMPLES]
    for _ in range(size + CHECKED_STEPS):
        samples.append(sampled(states, values))
        states = states + samples[-1][0]
    changes, sizes = map(np.vstack, zip(*samples, strict=True))
    finite = np.isfinite(sizes).all(axis=1)
    weights = _null_space(changes[finite], sizes[finite])
    weights = weights[_keeps(weights, changes[finite], sizes[finite])]
    moving, fragile = np.zeros(size, bool), {}
    for name, value in values.items():
        if name == "initial":
            continue
        factors = _factors(1, value.size).reshape(value.shape)
        other = np.where(value == 0, 0.01 * factors, value * (0.7 + 0.25 * factors))
        changes, sizes = sampled(near, {**values, name: other})
        if np.isfinite(changes).all() and not _keeps(weights, changes, sizes).all():
            if (moved := _null_space(changes, sizes)).shape == weights.shape:
                moving |= ~np.isclose(moved, weights, NEGLIGIBLE, 0).all(axis=0)
            else:
                fragile[name] = moved
    if len(weights) in (0, size):
        return None
    if fragile and not moving.any():
        weights = _robust_first(weights, list(fragile.values()))
    rows = tuple(map(tuple, weights.tolist()))
    return Totals(rows, tuple(np.flatnonzero(moving).tolist()), tuple(fragile))


def _weights(dynamics: Dynamics, totals: Totals, params: Params) -> tuple[Any, Any]:
    """One cell's weights, and whether it conserves each total."""
    start, dtype = lax.stop_gradient(abs(params["initial"])), params["initial"].dtype
    weights, moving = np.array(totals.weights, dtype), list(totals.moving)
    if not (moving or totals.fragile):
        return weights, np.ones(len(weights), bool)
    least = jnp.min(jnp.where(start > 0, start, np.inf))
    factors = _factors(len(moving) + SPARE_SAMPLES, dynamics.size).astype(dtype)
    states = factors * jnp.where(start > 0, start, least)[None]
    own = {name: params[name] for name in dynamics.shapes}
    following = jax.vmap(dynamics.at, (0, None))(states, own)
    changes = following - states
    if moving:
        units = lax.stop_gradient(1 / jnp.max(abs(changes[:, moving]), axis=0))
        basis, places = changes[:, moving] * units[None], np.eye(dynamics.size, dtype=dtype)[moving]
        for _ in range(2):  # the second pass recovers what the normal equations lose
            mending = solve_square(basis.T @ basis, basis.T @ (changes @ weights.T))
            mending = jnp.where(lax.is_finite(mending), mending * units[:, None], 0)
            weights = weights - mending.T @ places
    return weights, _keeps(weights, changes, abs(following) + states, _leak(dtype))


def _leak(dtype: Any) -> float:
    return float(np.finfo(dtype).eps) ** 0.7


@lru_cache(KERNELS_KEPT)
def levelled(dynamics: Dynamics, totals: Totals, is_pinned: bool = True) -> Dynamics:
    """Unless `is_pinned`, a state far off the level stays off it, as where clipping adds mass."""

    def step(state: Array, params: Params, _: Array) -> Array:
        following = dynamics.at(state, {name: params[name] for name in dynamics.shapes})
        weights, holds = _weights(dynamics, totals, params)
        sizes = abs(following) + abs(state)
        holds &= _keeps(weights, (following - state)[None], sizes[None], _leak(state.dtype))
        weights = jnp.where(holds[:, None], weights, 0)
        gap = weights @ (params["initial"] - state)
        if not is_pinned:
            gap -= lax.stop_gradient(
                jnp.where(abs(gap) > SLIP * (abs(weights) @ abs(state)), gap, 0)
            )
        # Each count takes a part of the gap in proportion to its size, so that none changes sign.
        parts = jnp.where(dynamics.signed, 1, abs(following))
        matrix, units = (weights * parts[None]) @ weights.T, (weights * weights) @ parts
        units = jnp.where(units > 0, units, 1)
        own = np.eye(len(gap), dtype=bool)
        system = jnp.where(own, 1, matrix / units[:, None])
        change = solve_square(system, (gap / units)[:, None], pivoting=False)[:, 0] @ weights
        is_mild = (change > -0.5) | dynamics.signed
        return following + parts * jnp.where(is_mild, change, -1 - 0.25 / jnp.minimum(change, -0.5))

    return _with_start(dynamics, step)


def _with_start(dynamics: Dynamics, step: Any) -> Dynamics:
    """The same model with another step, which takes the start as the parameter `initial`."""

    def without_start(function: Any) -> Any:
        return function and (lambda p: function({name: p[name] for name in dynamics.shapes}))

    return Dynamics(
        step,
        dynamics.size,
        {**dynamics.shapes, "initial": (dynamics.size,)},
        closed_form=without_start(dynamics.closed_form),
        valid=without_start(dynamics.valid),
        signed=dynamics.signed,
    )


def _described(totals: Totals, classes: tuple[str, ...], initial: np.ndarray) -> str:
    def term(weight: float, name: str) -> str:
        return f"{'−' if weight < 0 else '+'} {f'{abs(weight):g} ' * (abs(weight) != 1)}{name}"

    sums = [
        " ".join(term(*pair) for pair in zip(row, classes, strict=True) if pair[0])[2:]
        + f" = {initial @ row:g}"
        for row in totals.weights
    ]
    return "; ".join(sums) + " (at the default parameters)" * bool(totals.moving or totals.fragile)


@lru_cache(KERNELS_KEPT)
def _in_shares(dynamics: Dynamics) -> Dynamics:
    """A step written for shares that sum to 1, scaled so that it conserves their sum.

    From a start with another sum, or where it loses the sum, it is the step as written.
    """

    def step(state: Array, params: Params, _: Array) -> Array:
        own = {name: params[name] for name in dynamics.shapes}
        shares = dynamics.at(state / state.sum(), own)
        sums = jnp.stack([shares.sum(), params["initial"].sum()])
        applies = jnp.all(abs(sums - 1) <= _leak(state.dtype) * abs(shares).sum())
        return jnp.where(applies, shares * state.sum(), dynamics.at(state, own))

    return _with_start(dynamics, step)


def _among_shares(
    dynamics: Dynamics, start: np.ndarray, values: Mapping[str, np.ndarray]
) -> Totals | None:
    """The totals of `_in_shares`, if the step as written would mislead off the sum of 1.

    It does unless it returns to that sum at one steady rate, as births and deaths or a division
    make it do. It also does if another total is conserved only on that sum, as alleles are.
    """
    shares = start * _factors(SPARE_SAMPLES, dynamics.size)
    shares /= shares.sum(axis=1, keepdims=True)
    if not _keeps(np.ones((1, dynamics.size)), *_sampled(dynamics, shares, values)).all():
        return None
    rates = _sampled(dynamics, shares * (1 + SLIP), values)[0].sum(axis=1) / SLIP
    is_steady = np.ptp(rates) < NEGLIGIBLE and rates.max() < 0
    totals = _find(_in_shares(dynamics), start, {**values, "initial": shares[0]})
    return totals if totals and (len(totals.weights) > 1 or not is_steady) else None


@lru_cache(KERNELS_KEPT)
def _totals(
    dynamics: Dynamics, whole: tuple[str, ...], sums_to_one: bool, *numbers: bytes
) -> tuple[Dynamics, Totals | None]:
    """With the step that has them. `numbers` are the start and the parameters, as a cache's key."""
    start, *given = map(np.frombuffer, numbers)
    values = {
        k: x.reshape(shape) for (k, shape), x in zip(dynamics.shapes.items(), given, strict=True)
    }
    with np.errstate(all="ignore"):
        totals = _find(dynamics, start, values)
        if sums_to_one and not totals and (totals := _among_shares(dynamics, start, values)):
            dynamics = _in_shares(dynamics)
    return dynamics, totals and totals._replace(fragile=totals.fragile + whole)


def level_of(model: Model, analysis: str, is_pinned: bool = True) -> Level:
    """What analyses of equilibria and attractors run. It depends on the model alone."""
    dynamics = model.dynamics.autonomous(analysis)
    numbers = [
        start_of(dynamics, model.initial, "largest").positive,
        *model.traced_values().values(),
    ]
    sums_to_one = not model.signed and abs(model.initial.sum() - 1) < LEAK
    dynamics, totals = _totals(dynamics, model.whole, sums_to_one, *(x.tobytes() for x in numbers))
    if totals is None:
        return Level(dynamics, dynamics, {}, None, {})
    attrs = {"conserved": _described(totals, model.classes, model.initial)}
    return Level(
        levelled(dynamics, totals, is_pinned), dynamics, {"initial": model.initial}, totals, attrs
    )


def levelled_study(study: Study, analysis: str, is_pinned: bool = True) -> Level:
    """`level_of` its model. If that conserves totals, cells get the start and results a note."""
    level = level_of(study.model, analysis, is_pinned)
    study.notes, study.defaults = study.notes | level.attrs, level.params
    return level
