"""Where in parameter space is the equilibrium stable?"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, Unpack

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array, lax

from .._common.checks import check_count, check_name, warn
from .._common.codes import Criticality, Kind, Status
from .._engine import outputs
from .._engine.cells import Output
from .._engine.execution import Options
from .._engine.study import Study
from .._equilibria.implicit import Locator, at_level
from .._equilibria.search import Branch
from .._equilibria.solver import Solver
from .._model.arguments import is_traced
from .._model.model import Model, check_along, check_parameter_is_scalar
from .boundary import Boundary
from .bracket import scan_values
from .critical import first_change, with_implicit_slopes
from .verdict import Stability

DETAILS, METHODS = ("verdict", "radius", "spectrum"), ("auto", "lapack")


def stability_map(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    detail: Literal["verdict", "radius", "spectrum"] = "radius",
    method: Literal["auto", "lapack"] = "auto",
    branch: Branch = "largest",
    **options: Unpack[Options],
) -> xr.Dataset:
    """The positive equilibrium and its stability in every cell of a grid.

    Parameters
    ----------
    grid
        Parameter values by name: a scalar fixes one, a 1-D array becomes a dimension, and a
        ``DataArray`` broadcasts by its own dimensions.
    detail
        ``"verdict"`` gives only ``stable`` and ``status``, and is the fastest. ``"radius"`` adds
        ``equilibrium``, ``spectral_radius`` and ``angle``. ``"spectrum"`` adds
        ``eigenvalue_real`` and ``eigenvalue_imag``, all from LAPACK.
    method
        ``"auto"`` uses the polynomial kernel and hands the cells that it cannot certify to
        LAPACK; the attribute ``lapack_cells`` counts them. ``"lapack"`` hands over all.
    branch
        Which of several equilibria to report: that with the largest total, the smallest, or the
        total nearest that of the model's initial state. A lone frequency has 1 as its largest.
    **options
        ``precision``, ``backend``, ``device``, ``store``, ``client``, ``progress``, ``threads``,
        ``tile``.

    Examples
    --------
    >>> import jaxleslie as jl
    >>> result = jl.stability_map(jl.models.striped_bass(), {"ln_alpha": [2.0, 3.0], "z": 1.5})
    >>> result.stable.values.tolist()
    [True, False]
    """
    check_name(detail, DETAILS, "detail")
    check_name(method, METHODS, "method")
    study = Study(model, grid, options)
    size = len(model.classes)
    study.check_fits({"verdict": 0.25, "radius": size + 2, "spectrum": 3 * size + 2}[detail])
    stability = Stability(Solver.of(study, "stability_map", branch), detail, method)
    variables = {"stable": outputs.STABLE, "status": outputs.STATUS}
    if detail != "verdict":
        variables = {
            "equilibrium": replace(outputs.EQUILIBRIUM, cells_last=True),
            "spectral_radius": outputs.RADIUS,
            "angle": Output("argument of the dominant eigenvalue", attrs=outputs.RADIANS),
            **variables,
        }
    if detail == "spectrum":
        variables["eigenvalue_real"] = Output("real part of the eigenvalue", ("mode",))
        variables["eigenvalue_imag"] = Output("imaginary part of the eigenvalue", ("mode",))
    return study.run(
        "stability_map",
        stability,
        variables,
        batch=stability.batch,
        tile=stability.tile,
        coords={"mode": range(size)},
        options={"detail": detail, "method": method, "branch": branch},
        tallies=("lapack_cells", "float64_cells"),
    )


def stability_boundary(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    along: str,
    bounds: tuple[float, float],
    points: int = 256,
    max_crossings: int = 8,
    method: Literal["auto", "lapack"] = "auto",
    branch: Branch = "largest",
    **options: Unpack[Options],
) -> xr.Dataset:
    """Every value of ``along`` within ``bounds`` at which stability changes, for each cell.

    The parameter is scanned at ``points`` values and each change is bisected to rounding error,
    so a window narrower than ``(high - low) / (points - 1)`` can be missed. It always computes
    in float64. The other options are those of `stability_map`.

    Returns
    -------
    Along ``crossing``, ascending and padded with NaN: ``critical``, ``kind``, ``angle``,
    ``stable_below``, ``equilibrium``, and for flips and Neimark–Sacker points ``normal_form``
    and ``criticality``. ``status`` is not ``ok`` where a crossing may be missing.

    Examples
    --------
    >>> import jaxleslie as jl
    >>> bass = jl.models.striped_bass()
    >>> edge = jl.stability_boundary(bass, {"ln_alpha": 2.708}, along="z", bounds=(0.05, 3))
    >>> edge.critical.values.round(4).tolist()
    [0.516, 1.4451]
    """
    check_name(method, METHODS, "method")
    study = Study(model, grid, options)
    boundary = boundary_of(study, along, bounds, points, max_crossings, method, branch)
    return sweep_lines("stability_boundary", study, boundary, boundary, {}, {"branch": branch})


def boundary_of(
    study: Study, along: str, bounds: Any, points: int, max_crossings: int, method: str, branch: str
) -> Boundary:
    scan = scan_values(study.release(along, bounds), check_count(points, "points", 2, 10**6))
    max_crossings = check_count(max_crossings, "max_crossings", 1, 10**4)
    study.check_fits(max_crossings * (len(study.model.classes) + 3))
    solver = Solver.of(study, "stability_boundary", branch)
    return Boundary(solver, method, along, scan, max_crossings)


def sweep_lines(
    name: str, study: Study, boundary: Boundary, run: Any, more: Any, options: Any, **coords: Any
) -> xr.Dataset:
    """`run` gives the boundary's variables and `more`. Padding that no cell needs is dropped."""
    each = ("crossing",)
    variables = {
        "critical": Output(study.label(boundary.along), each, np.float64),
        "kind": outputs.coded("bifurcation", Kind, Kind.NONE, each),
        "angle": Output("argument of the critical eigenvalue", each, attrs=outputs.RADIANS),
        "stable_below": Output("the stable side is at lower values", each, bool),
        "equilibrium": Output("equilibrium at the crossing", (*each, "class")),
        "normal_form": Output("normal-form coefficient; negative is supercritical", each),
        "criticality": outputs.coded("criticality", Criticality, Criticality.NONE, each),
        "status": outputs.STATUS,
    }
    scanned = {"bounds": boundary.scan[[0, -1]].tolist(), "scan_points": len(boundary.scan)}
    result = study.run(
        name,
        run,
        variables | more,
        batch=boundary.batch,
        tile=boundary.tile,
        coords={"crossing": range(boundary.max_crossings), **coords},
        options={"along": boundary.along, **scanned, "method": boundary.method, **options},
    )
    if study.execution.store is not None:  # it keeps its padding, and is not read here
        return result
    if (result.status == Status.TRUNCATED).any():
        kept = result.sizes["crossing"]
        warn(f"Only {kept} crossings were kept. Raise max_crossings.")
    return result.isel(crossing=slice(max(int(result.critical.count("crossing").max()), 1)))


def critical_value(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    along: str,
    bounds: tuple[Any, Any],
    points: int = 256,
    branch: Branch = "largest",
) -> Array:
    """The lowest value of ``along`` within ``bounds`` at which stability changes, or NaN.

    Losing or gaining the positive equilibrium counts as a change. A window narrower than the
    spacing of the ``points`` scanned values can be missed. `stability_boundary` finds every
    change, and names it. Where the radius jumps across 1, at a kink, the derivative is NaN.
    """
    dynamics, values = at_level(model, params, "critical_value")
    points = check_count(points, "points", 2, 10**5)
    if is_traced(bounds):
        check_parameter_is_scalar(model, along)
        scan = jnp.linspace(bounds[0], bounds[1], points, dtype=float)
    else:
        scan = jnp.asarray(scan_values(check_along(model, along, bounds), points), dtype=float)
    locator = Locator.of(dynamics, model.initial, branch)
    value, state = first_change(locator, along, *lax.stop_gradient((values, scan)))
    return with_implicit_slopes(dynamics, along, value, state, values)
