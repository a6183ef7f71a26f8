"""Which parameters matter, and how much?"""

import json
from collections.abc import Mapping
from typing import Any, Unpack

import xarray as xr

from .._engine.execution import Options
from .._engine.study import Study
from .._equilibria.solver import Branch
from .._model.model import Model
from .api import plan_boundary, trim_crossings
from .sensitivity import Sensitivity, sensitivity_analysis


def sensitivity(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    along: str | None = None,
    bounds: tuple[float, float] | None = None,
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
    """
    study = Study(model, grid, options)
    if not model.params:
        raise ValueError("The model has no parameters to be sensitive to. Add some in `params`.")
    attrs = {"branch": branch, "labels": json.dumps(model.labels)}
    level = study.level("sensitivity")
    if along is None and bounds is None:
        analysis = Sensitivity(
            study.solver("sensitivity", branch), model.dynamics.shapes, None, level, model.whole
        )
        return study.run(sensitivity_analysis(analysis, model.classes, ""), **attrs)
    if along is None or bounds is None:
        raise ValueError("For the sensitivity of a boundary, give both along= and bounds=.")
    boundary = plan_boundary(study, along, bounds, points, max_crossings, "auto", branch)
    analysis = Sensitivity(boundary.solver, model.dynamics.shapes, boundary, level, model.whole)
    result = study.run(sensitivity_analysis(analysis, model.classes, study.label(along)), **attrs)
    return trim_crossings(study, result)
