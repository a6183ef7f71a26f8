"""Where in parameter space is the equilibrium stable?"""

import warnings
from collections.abc import Mapping
from typing import Any, Literal, Unpack

import xarray as xr

from .._common.checks import check_count, check_name
from .._common.codes import Status
from .._engine.execution import Options
from .._engine.study import Study
from .._equilibria.solver import Branch
from .._model.model import Model
from .boundary import Boundary, boundary_analysis
from .bracket import scan_values
from .verdict import DETAILS, METHODS, stability_analysis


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
    solver = study.solver("stability_map", branch)
    return study.run(stability_analysis(solver, model.classes, detail, method), branch=branch)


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
    boundary = plan_boundary(study, along, bounds, points, max_crossings, method, branch)
    analysis = boundary_analysis(boundary, model.classes, study.label(along))
    return trim_crossings(study, study.run(analysis, branch=branch))


def plan_boundary(
    study: Study, along: str, bounds: Any, points: int, max_crossings: int, method: str, branch: str
) -> Boundary:
    scan = scan_values(study.release(along, bounds), check_count(points, "points", 2, 10**6))
    max_crossings = check_count(max_crossings, "max_crossings", 1, 10**4)
    study.check_fits(max_crossings * (len(study.model.classes) + 3))
    solver = study.solver("stability_boundary", branch)
    return Boundary(solver, method, along, scan, max_crossings)


def trim_crossings(study: Study, result: xr.Dataset) -> xr.Dataset:
    """Drop the padding that no cell needs. A store keeps it, since it is not read here."""
    if study.execution.store is not None:
        return result
    if (result.status == Status.TRUNCATED).any():
        kept = result.sizes["crossing"]
        warnings.warn(f"Only {kept} crossings were kept. Raise max_crossings.", stacklevel=3)
    return result.isel(crossing=slice(max(int(result.critical.count("crossing").max()), 1)))
