"""Orbits from a given start: over a grid with labels, or differentiably at one point."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Unpack

import xarray as xr
from jax import Array

from .._common.checks import check_count, check_number, check_steps
from .._common.codes import Status
from .._engine import outputs
from .._engine.cells import Output
from .._engine.execution import Options
from .._model.arguments import finite_derivatives_only, parameters, specialised, state_or_initial
from .._model.model import Model
from .differentiable import largest_exponent, states_along
from .series import REDUCTIONS, OrbitDiagram, TimeSeries
from .study import OrbitStudy, observable_of
from .transients import INDICES, Convergence, Persistence

TALLIED = 2**10  # numbers that a cell is taken to hold, if it keeps no series


def time_series(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    steps: int = 200,
    transient: int = 0,
    thin: int = 1,
    reduce: bool = False,
    **options: Unpack[Options],
) -> xr.Dataset:
    """`trajectory` with labels, in every cell of a grid: ``state`` (…, time, class) and ``total``.

    The grid may also set the initial state, whole (``"initial"``) or by class
    (``"initial_adults"``). With ``reduce=True`` only each class's ``mean``, ``minimum``,
    ``maximum`` and ``final`` value are kept, in memory that does not grow with ``steps``.
    """
    study = OrbitStudy(model, grid, options)
    run = study.plan(steps, transient, thin, minimum=0)
    variables = {name: Output(text, ("class",)) for name, text in REDUCTIONS.items()}
    if not reduce:
        variables = {
            "state": Output("population", ("time", "class"), cells_last=True),
            "total": Output("total population", ("time",), cells_last=True),
        }
    kept, coords = len(run.classes) * (1 if reduce else len(run.times(0))), {"time": run.times(0)}
    series = TimeSeries(run, reduce)
    return study.run_orbits("time_series", run, series, variables, kept, coords, thin=run.thin)


def orbit_diagram(
    model: Model,
    grid: Mapping[str, Any],
    *,
    steps: int = 500,
    transient: int = 2000,
    thin: int = 1,
    observable: str | Callable[..., Any] = "total",
    warm: str | None = None,
    lyapunov: bool = True,
    **options: Unpack[Options],
) -> xr.Dataset:
    """The ``steps`` values that follow the ``transient``, in every cell: ``total`` (…, time).

    Parameters
    ----------
    observable
        ``"total"``; or a class name or a function ``(n, p) -> number``, either of which gives the
        variable ``observable`` in place of ``total``.
    warm
        A parameter of the grid. It is stepped up through its values and down again, each run
        starting where the last ended, which shows hysteresis. Adds the dimension ``direction``.
    lyapunov
        Also give the Lyapunov exponent over the kept steps.
    """
    study = OrbitStudy(model, grid, options)
    name, label, recorded = observable_of(study, observable)
    run = study.plan(steps, transient, thin)
    path, dims, kept = None, tuple[str, ...](), len(run.times(1))
    coords: dict[str, Any] = {"time": run.times(1)}
    if warm is not None:
        coords |= {"direction": ["up", "down"], warm: (axis := study.take_dimension(warm))}
        path, dims, kept = (warm, axis.values), ("direction", warm), 2 * kept * len(axis)
    variables = {name: Output(label, (*dims, "time"), cells_last=True)}
    if lyapunov:
        variables["lyapunov"] = Output("Lyapunov exponent", dims, attrs=outputs.PER_STEP)
    variables["status"] = outputs.coded("status", Status, Status.NOT_COMPUTED, dims)
    diagram = OrbitDiagram(run, name, recorded, lyapunov, path)
    attrs = {"thin": run.thin, "observable": label, "warm": warm}
    attrs["observable_fingerprint"] = getattr(recorded, "fingerprint", None)
    return study.run_orbits("orbit_diagram", run, diagram, variables, kept, coords, **attrs)


def convergence(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    steps: int = 1000,
    tolerance: float = 1e-3,
    against: Any = None,
    indices: bool = False,
    **options: Unpack[Options],
) -> xr.Dataset:
    """How long the orbit takes to settle, by the indices of Smouse & Weiss (1975).

    ρ(t) = N(t+1)/N(t) − 1, and φ(t) is the angle between n(t−1) and n(t). ``span_rho`` and
    ``span_phi`` are the times from which each stays below ``tolerance``; NaN, with the status
    ``unsettled``, if that is not within nine tenths of ``steps``. ``indices=True`` also keeps
    ``rho`` and ``phi``.

    ``against`` is a second initial state. ``separation`` is then the angle between the two
    orbits, and ``span_separation`` the time that the structure takes to forget its start: weak
    ergodicity, when the rates vary with time.
    """
    study = OrbitStudy(model, grid, options)
    other = None if against is None else model.replace(initial=against).initial
    tolerance = check_number(tolerance, "tolerance", above=0)
    study.plan(check_count(steps, "steps") + 1, 0)  # the last ρ looks one step further
    run, symbols = study.plan(steps, 0), {"rho": "ρ", "phi": "φ", "separation": "the separation"}
    spans = Convergence(run, tolerance, other, indices)
    variables = {f"span_{x}": Output(f"span of convergence of {symbols[x]}") for x in spans.names}
    variables |= {name: INDICES[name] for name in spans.names if indices}
    kept, coords = 3 * run.steps if indices else TALLIED, {"time": run.times(1)}
    attrs = {"tolerance": tolerance, "against": None if other is None else other.tolist()}
    return study.run_orbits("convergence", run, spans, variables, kept, coords, **attrs)


def persistence(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    steps: int = 1000,
    threshold: float = 0.0,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Whether the orbit persists, and when it dies out (Li 1988).

    Give a ``threshold`` in the model's units, such as 1 for one individual. ``extinction_time``
    is then the first time at which the total is at or below it, or NaN. With none, it is the time
    from which a dying population stays at or below a thousandth of its initial total, which
    depends neither on units nor on precision.

    ``persistent`` means that the total stays above the threshold, and is not sinking. It sinks if
    its minimum halves from the third quarter of the run to the last, or falls by 1 % and is the
    final value. One that sinks, but is still above
    10⁻¹⁵ of its start, has the status ``unsettled``. ``class_persistent`` says the same of each
    class; Li's strong persistence is that of them all. A signed class persists with the counts;
    if there are none, the model cannot die out, and is ``unsettled`` while a class keeps falling.

    >>> import jaxleslie as jl
    >>> halving = jl.Model(lambda n, p: n / 2, initial=[100])
    >>> [int(jl.persistence(halving, threshold=x).extinction_time) for x in (1, 0)]
    [7, 10]
    """
    study = OrbitStudy(model, grid, options)
    run, threshold = study.plan(steps, 0), check_number(threshold, "threshold")
    run.check_threshold(threshold)
    variables = {
        "extinction_time": Output("extinction time"),
        "persistent": Output("persistent", dtype=bool),
        "class_persistent": Output("class persists", ("class",), bool),
        "minimum": Output("least value in the second half", ("class",)),
    }
    fates = Persistence(run, threshold)
    return study.run_orbits("persistence", run, fates, variables, TALLIED, {}, threshold=threshold)


def trajectory(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    steps: int,
    initial: Any = None,
    transient: int = 0,
    thin: int = 1,
) -> Array:
    """The state after ``transient`` steps and at every ``thin``-th of the next ``steps``.

    The shape is (steps // thin + 1, classes), whatever the shape of the model's own state. States
    are never clipped. Only this function shows a ``jax.debug.print`` in the step.

    >>> import jaxleslie as jl
    >>> halving = jl.Model(lambda n, p: p["s"] * n, {"s": 0.5}, initial=[8])
    >>> jl.trajectory(halving, steps=3)[:, 0].tolist()
    [8.0, 4.0, 2.0, 1.0]
    """
    values, counts = parameters(model, params), check_steps(steps, transient, 0)
    state = state_or_initial(model, initial, "initial")
    dynamics = specialised(model, params, sum(counts)).dynamics
    orbit = partial(states_along, dynamics, dynamics.step.aloud, *counts, check_count(thin, "thin"))
    return finite_derivatives_only(orbit, state, values)


def lyapunov(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    steps: int = 2000,
    transient: int = 2000,
    initial: Any = None,
) -> Array:
    """The largest Lyapunov exponent per step: mean log growth of a tangent over ``steps``.

    It is −∞ on a superstable orbit and NaN on one that overflows. Its derivative is of no use
    on a long chaotic orbit, where it grows exponentially with ``steps``.
    """
    values, counts = parameters(model, params), check_steps(steps, transient)
    state = state_or_initial(model, initial, "initial")
    dynamics = specialised(model, params, sum(counts)).dynamics
    return finite_derivatives_only(partial(largest_exponent, dynamics, *counts), state, values)
