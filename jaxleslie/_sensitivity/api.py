"""Sensitivities and elasticities."""

from collections.abc import Mapping
from typing import Any, Unpack

import xarray as xr

from .._attractors.classification import SEED_STEPS, SEED_TRANSIENT, Attractor
from .._common.checks import check_count
from .._engine import outputs
from .._engine.cells import Output
from .._engine.execution import Options
from .._engine.study import Study
from .._equilibria.conservation import levelled_study
from .._equilibria.search import Branch
from .._equilibria.solver import Solver
from .._model.model import Model
from .._model.values import entry_labels
from .._orbits.study import OrbitStudy
from .._stability.api import boundary_of, sweep_lines
from .cycles import CycleSensitivity
from .slopes import Sensitivity, Slopes

MAX_PERIOD = 256


def _slopes_of(name: str, text: str, *dims: str) -> dict[str, Output]:
    return {f"{name}_{x}": Output(f"{x} of {text}", dims) for x in ("sensitivity", "elasticity")}


def sensitivity(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    along: str | None = None,
    bounds: tuple[float, float] | None = None,
    period: int | None = None,
    points: int = 256,
    max_crossings: int = 8,
    branch: Branch = "largest",
    **options: Unpack[Options],
) -> xr.Dataset:
    """Sensitivities ∂y/∂θ and elasticities (θ/y) ∂y/∂θ to every ``parameter``, over a grid.

    Gives ``equilibrium_sensitivity``, ``equilibrium_elasticity``, ``radius_sensitivity`` and
    ``radius_elasticity``. Where the largest moduli are tied the radius has no derivative, and
    the status is ``tied_eigenvalues``. With ``along`` and ``bounds`` it gives instead the result
    of `stability_boundary` with ``critical_sensitivity`` and ``critical_elasticity``.

    With ``period`` it is of the cycle that the model's start reaches, from its largest total on:
    ``state`` by ``phase``, the ``mean`` total and the radius of its multipliers, each with its
    ``_sensitivity`` and ``_elasticity``. Where the attractor has any other period, the status is
    ``not_converged``. The grid may then set ``initial``.
    """
    study = (Study if period is None else OrbitStudy)(model, grid, options)
    if not model.params:
        raise ValueError("The model has no parameters to be sensitive to. Add some in `params`.")
    attrs: dict[str, Any] = {"branch": branch}
    level, shapes = levelled_study(study, "sensitivity"), model.dynamics.shapes
    slopes, coords = (
        Slopes(level.dynamics, shapes, level, model.whole),
        dict[str, Any](parameter=entry_labels(shapes)),
    )
    if along is not None or bounds is not None:
        if along is None or bounds is None or period is not None:
            raise ValueError(
                "For the sensitivity of a boundary, give both along= and bounds=, and no period=."
            )
        boundary = boundary_of(study, along, bounds, points, max_crossings, "auto", branch)
        more = _slopes_of("critical", f"the critical {study.label(along)}", "crossing", "parameter")
        of_lines = Sensitivity(boundary.solver, slopes, boundary)
        return sweep_lines("sensitivity", study, boundary, of_lines, more, attrs, **coords)
    run: Sensitivity | CycleSensitivity
    if isinstance(study, OrbitStudy):
        attrs["period"] = period = check_count(period, "period", 1, MAX_PERIOD)
        attractor = Attractor.of(study, "sensitivity", SEED_STEPS, SEED_TRANSIENT, max(period, 64))
        whole = level._replace(unlevelled=level.unlevelled.iterated(period))
        slopes = Slopes(level.dynamics.iterated(period), shapes, whole, model.whole)
        run, coords["phase"] = CycleSensitivity(attractor, slopes, period), range(period)
        states = {"state": Output("population", ("phase", "class")), "mean": Output("mean total")}
        moved = _slopes_of("state", "the state", "parameter", "phase", "class")
        moved |= _slopes_of("mean", "the mean total", "parameter")
    else:
        run, states = (
            Sensitivity(Solver.of(study, "sensitivity", branch), slopes),
            {"equilibrium": outputs.EQUILIBRIUM},
        )
        moved = _slopes_of("equilibrium", "the equilibrium", "parameter", "class")
    variables = {
        **states,
        "spectral_radius": outputs.RADIUS,
        "status": outputs.STATUS,
        **moved,
        **_slopes_of("radius", "the spectral radius", "parameter"),
    }
    batch = max(slopes.batch // (period or 1), 8)
    return study.run(
        "sensitivity", run, variables, batch=batch, tile=8, coords=coords, options=attrs
    )
