"""Exact cycles, period-doubling cascades, and bifurcations along one parameter or two."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._common.checks import check_count, finite_array, warn
from .._common.codes import Kind, Status
from .._common.variables import coded, described
from .._engine.host_kernel import on_host
from .._engine.layout import coordinate
from .._engine.study import point_dataset
from .._equilibria.conservation import Level, level_of
from .._equilibria.spectra import MARGIN
from .._model.model import Model, check_along, check_model
from .curves import plane, report
from .cycles import find_cycle
from .diagram import Diagram, accumulation, cascade
from .return_map import ReturnMap
from .seeds import attracting_cycles, lesser_equilibria, searched_equilibria
from .space import Point, Space

SEARCHED_VALUES = 256  # of the parameter; a window narrower than their spacing gives no seed
MAX_PERIOD = 64  # of a curve's cycles; shooting loses longer ones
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


def _check_plane(model: Model, along: Any, bounds: Any) -> np.ndarray:
    example = 'as in along=("F", "m2"), bounds=((1, 500), (0.1, 1))'
    if isinstance(along, str) or not isinstance(along, Sequence) or len(along) != 2:
        raise ValueError(
            f"`along` must name two parameters, {example}, not {along!r}. "
            "For one, use bifurcation_diagram."
        )
    if along[0] == along[1]:
        raise ValueError(f"`along` names {along[0]!r} twice. Name two different parameters.")
    pairs = finite_array(bounds, "bounds")
    if pairs.shape != (2, 2):
        raise ValueError(f"bounds must hold a (low, high) for each parameter, {example}.")
    return np.array([check_along(model, *pair) for pair in zip(along, pairs.tolist(), strict=True)])


def bifurcation_curves(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    along: Sequence[str],
    bounds: Sequence[tuple[float, float]],
    periods: int | Iterable[int] = (),
    points: int = 40,
) -> xr.Dataset:
    """Every fold, transcritical, flip and Neimark–Sacker curve in a plane, and where they meet.

    Parameters
    ----------
    along, bounds
        Two parameters, and a (low, high) for each.
    periods
        The periods of the cycles whose curves are wanted, besides those of equilibria. Their folds
        include the edges of Arnold tongues.
    points
        Nodes along each side of the sweep that gives the seeds. A closed curve or a strip that
        holds no node can be missed.

    Returns
    -------
    On (curve, point), padded with NaN: ``value`` by ``parameter``, ``state``, ``angle``,
    ``normal_form`` (negative is supercritical), ``criticality``, and ``bounds_stability``, which
    is false where another multiplier is unstable already. For each curve: ``kind``, ``period``,
    ``ended_by`` at each ``end``, and a ``status`` that is not ``ok`` if it was lost. Along
    ``special``: ``special_value``, ``special_kind``, ``special_period``, ``special_state``,
    ``special_bounds_stability``, and at a 1:4 resonance ``special_alpha_real`` and
    ``special_alpha_imag``. The attribute ``notes`` repeats any warning that the picture has gaps.

    Examples
    --------
    >>> import jaxleslie as jl
    >>> beetles = jl.models.lpa(c_el=0.009264, c_ea=0.01097, c_pa=0.01779, mu_l=0.5129)
    >>> curves = jl.bifurcation_curves(beetles, along=("b", "mu_a"), bounds=((2, 30), (0, 0.9)))
    >>> curves.special_value.values.round(4).tolist()  # a generalized flip, and the 1:2 resonance
    [[10.5183, 0.2871], [22.7972, 0.6757]]
    """
    limits, points = _check_plane(model, along, bounds), check_count(points, "points", 4, 1000)
    listed = (
        periods if isinstance(periods, Iterable) and not isinstance(periods, str) else [periods]
    )
    wanted = sorted({1, *(check_count(k, "Each of periods", 1, MAX_PERIOD) for k in listed)})
    model = model.replace(params)
    step, level = _return_map(model, "bifurcation_curves", *along)
    with on_host():
        atlas = plane.explored(model, step, limits, wanted, points, not level.totals)
        traces = [trace for trace in atlas.finished() if trace.curve.period in wanted]
        variables = report.variables(traces, step.size)
    if notes := report.notes(atlas, traces, along):
        warn(notes)
    fixed = {name: value for name, value in model.values().items() if name not in along}
    options = {
        "bounds": limits.ravel().tolist(),
        "periods": wanted,
        "points": points,
        "notes": notes or None,
    }
    result = point_dataset("bifurcation_curves", variables, model, fixed, **options, **level.attrs)
    numbers = {dim: range(result.sizes[dim]) for dim in ("curve", "special")}
    coords = {"parameter": along, "end": ("first", "last"), **numbers}
    return result.assign_coords({dim: coordinate(values) for dim, values in coords.items()})
