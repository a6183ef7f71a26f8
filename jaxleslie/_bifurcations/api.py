"""Exact cycles, period-doubling cascades and bifurcation diagrams."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._common.checks import check_count, warn
from .._common.codes import Kind, Status
from .._common.variables import coded, described
from .._engine.host_kernel import on_host
from .._engine.study import point_dataset
from .._equilibria.conservation import Level, level_of
from .._equilibria.spectra import MARGIN
from .._model.model import Model, check_along, check_model
from .continuation import Point, Space
from .cycles import find_cycle
from .diagram import Diagram, accumulation, cascade
from .return_map import ReturnMap
from .seeds import attracting_cycles, lesser_equilibria, searched_equilibria

SEARCHED_VALUES = 256  # of the parameter; a window narrower than their spacing gives no seed
MAX_DOUBLINGS = 13  # beyond them, successive values differ by less than their errors


def _return_map(model: Model, analysis: str, *along: str) -> tuple[ReturnMap, Level]:
    level = level_of(model, analysis)
    return ReturnMap(level.dynamics, model.values() | level.params, along), level


def cycle(
    model: Model, params: Mapping[str, Any] | None = None, *, period: int, initial: Any = None
) -> xr.Dataset:
    """A cycle of exactly this period, stable or not, with its multipliers.

    Newton's method starts from ``initial`` if it is given, and otherwise from points on and
    around the model's orbit. Gives ``state`` (phase, class) from the largest total on, ``total``,
    ``multiplier_real``, ``multiplier_imag``, ``spectral_radius``, ``stable`` and ``status``,
    which is ``not_converged`` if no such cycle was found.
    """
    values, period = check_model(model).values(params), check_count(period, "period", 1, 4096)
    model = model.replace(params)
    begun, size = model.replace(initial=initial), len(model.classes)
    step, level = _return_map(begun, "cycle")
    with on_host():
        found = find_cycle(step, period, begun.initial, initial is not None)
        states = np.full((period, size), np.nan) if found is None else found
        multipliers = step.multipliers(states[0], period)
    radius = abs(multipliers[0])
    status = Status.MARGINAL if abs(radius - 1) <= MARGIN else Status.OK
    variables = {
        "state": described(("phase", "class"), states, "population"),
        "total": described("phase", step.dynamics.total(states), "total population"),
        "multiplier_real": described("mode", multipliers.real, "real part of the multiplier"),
        "multiplier_imag": described("mode", multipliers.imag, "imaginary part of the multiplier"),
        "spectral_radius": described((), radius, "largest modulus of a multiplier"),
        "stable": described((), radius < 1 - MARGIN, "cycle is stable"),
        "status": coded((), Status.NOT_CONVERGED if found is None else status, Status),
    }
    return point_dataset("cycle", variables, model, values, period=period, **level.attrs)


def period_doubling(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    along: str,
    bounds: tuple[float, float],
    doublings: int = 8,
) -> xr.Dataset:
    """The cascade of period doublings along one parameter.

    It starts from the shortest stable cycle that it finds nearest an end of ``bounds``. Along
    ``doubling`` it gives each ``critical`` value, the ``period`` that loses stability there, and
    the Feigenbaum ``ratio``; and the ``accumulation`` point with ``accumulation_error``. The
    attribute ``ended_by`` is ``doublings``, ``bounds``, ``not_converged`` or the kind of
    bifurcation that broke off the cascade.

    Examples
    --------
    >>> import jaxleslie as jl
    >>> cascade = jl.period_doubling(jl.models.ricker(), along="r", bounds=(1, 3))
    >>> cascade.critical.values[:3].round(6).tolist(), round(float(cascade.accumulation), 6)
    ([2.0, 2.526468, 2.656353], 2.692369)
    """
    bounds = check_along(model, along, bounds)
    doublings = check_count(doublings, "doublings", 1, MAX_DOUBLINGS)
    model = model.replace(params)
    step, level = _return_map(model, "period_doubling", along)
    space = Space(step, np.array([bounds]), np.ones(step.size))
    with on_host():
        seeds = attracting_cycles(model, {along: np.linspace(*bounds, SEARCHED_VALUES)}, 64)
        seeds = [seed for seed in seeds if seed[2]]
        if not seeds:
            raise ValueError(
                f"No stable equilibrium or cycle was found for {along} from {bounds[0]:g} to "
                f"{bounds[1]:g}. Widen the bounds to take in the start of the cascade."
            )
        ends = sorted([(seeds[0], 1), (seeds[-1], -1)], key=lambda end: end[0][2])
        flips, ended_by = cascade(space, *ends[0], doublings)
        if not flips and (other := cascade(space, *ends[1], doublings))[0]:
            flips, ended_by = other
    critical = np.array([flip.values[0] for flip in flips])
    ratios, limit, error = accumulation(critical)
    if ended_by not in ("doublings", "bounds"):
        limit = error = np.nan
    periods = np.array([len(flip.cycle) for flip in flips], dtype=np.int32)
    variables = {
        "critical": described("doubling", critical, model.labels.get(along, along)),
        "period": described("doubling", periods, "period that loses stability"),
        "ratio": described("doubling", ratios, "Feigenbaum ratio"),
        "accumulation": described((), limit, "accumulation point"),
        "accumulation_error": described((), error, "error of the accumulation point"),
    }
    fixed = {name: value for name, value in model.values().items() if name != along}
    options = {"along": along, "bounds": list(bounds), "ended_by": ended_by}
    return point_dataset("period_doubling", variables, model, fixed, **options, **level.attrs)


def bifurcation_diagram(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    along: str,
    bounds: tuple[float, float],
    max_period: int = 8,
) -> xr.Dataset:
    """Branches of equilibria and cycles along one parameter, stable or not, followed round folds.

    Branches start from zero, from every positive equilibrium and attracting cycle that a search
    finds, from their flips, and from where separate cohorts start to grow. On (branch, point),
    padded with NaN, it gives ``value``, ``state``, ``total`` (by phase), ``spectral_radius``,
    ``stable`` and ``kind``, which marks the special points; and each branch's ``period``.
    """
    bounds = check_along(model, along, bounds)
    max_period, model = check_count(max_period, "max_period", 1, 256), model.replace(params)
    step, level = _return_map(model, "bifurcation_diagram", along)
    # Irrational offsets keep the seeds off the round numbers at which bifurcations tend to lie.
    values = (
        bounds[0] + np.ptp(bounds) * (np.arange(SEARCHED_VALUES) + np.sqrt(0.2)) / SEARCHED_VALUES
    )
    size = float(np.abs(model.initial).sum()) or 1.0
    with on_host():
        is_count = all(step.stays_positive(model.initial, value) for value in values[::32])
        space = Space(step, np.array([bounds]), np.ones(step.size), is_count)
        diagram, few = Diagram(space, max_period, size), {along: values[4::8]}
        # Where a total is conserved, zero lies at another level.
        zero = [(values[1:2], model.initial * ~step.counts, 1)] * (not level.totals)
        found = [*searched_equilibria(model, few)[0], *lesser_equilibria(model, step, few)]
        diagram.add_all([*sorted(found, key=lambda seed: seed[0][0]), *zero])
        diagram.add_all(s for s in attracting_cycles(model, {along: values}, max_period) if s[2])
    if not diagram.is_complete:
        warn("Some branches could not be followed to their ends.")
    variables = _branch_variables(diagram.branches, model, model.labels.get(along, along))
    variables["status"] = coded((), Status.OK if diagram.is_complete else Status.TRUNCATED, Status)
    fixed = {name: value for name, value in model.values().items() if name != along}
    options = {"along": along, "bounds": list(bounds), "max_period": max_period}
    return point_dataset("bifurcation_diagram", variables, model, fixed, **options, **level.attrs)


def _branch_variables(
    branches: list[list[Point]], model: Model, label: str
) -> dict[str, xr.Variable]:
    periods = np.array([len(points[0].cycle) for points in branches], dtype=np.int32)
    shape, dims = (len(branches), max(map(len, branches), default=0)), ("branch", "point")
    value, radius, kind = np.full(shape, np.nan), np.full(shape, np.nan), np.full(shape, Kind.NONE)
    state = np.full((*shape, len(model.classes)), np.nan)
    totals = np.full((*shape, periods.max(initial=1)), np.nan)
    for row, points in enumerate(branches):
        for column, point in enumerate(points):
            at = row, column
            value[at], radius[at], kind[at] = point.values[0], point.radius, point.kind
            state[at] = point.cycle[0]
            totals[at][: len(point.cycle)] = model.dynamics.total(point.cycle)
    return {
        "value": described(dims, value, label),
        "state": described((*dims, "class"), state, "population at phase 0"),
        "total": described((*dims, "phase"), totals, "total population"),
        "spectral_radius": described(dims, radius, "largest modulus of a multiplier"),
        "stable": described(dims, (radius < 1) & (kind == Kind.NONE), "stable"),
        "kind": coded(dims, kind, Kind),
        "period": described("branch", periods, "period"),
    }
