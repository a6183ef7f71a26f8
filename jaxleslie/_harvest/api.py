"""Reference points and yield curves of a fishery."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._common.checks import check_number
from .._engine import outputs
from .._engine.cells import Output
from .._engine.execution import Options
from .._engine.study import Study
from .._equilibria.solver import Solver
from .._model.model import Model, check_model
from .._stability.verdict import Stability
from .reference import POINTS, ReferencePoints

CELLS_PER_BATCH = 2**13  # a few hundredths of a second
SCALARS = {
    "F_msy": "F at the largest yield",
    "msy": "maximum sustainable yield",
    "F_max": "F at the largest yield per recruit",
    "F_01": "F at a tenth of the first slope of yield per recruit",
    "F_crash": "F beyond which the stock cannot persist",
    "F_spr": "F at the given share of unfished spawners per recruit",
}
AT_EQUILIBRIUM = {
    "yield": Output("yield"),
    "spawners": Output("spawning biomass"),
    "recruits": Output("recruits"),
    "spr": Output("spawners per recruit"),
    "ypr": Output("yield per recruit"),
    "stable": outputs.STABLE,
    "spectral_radius": outputs.RADIUS,
    "status": outputs.STATUS,
}


def reference_points(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    spr: float = 0.3,
    **options: Unpack[Options],
) -> xr.Dataset:
    """The reference points of a `jaxleslie.models.fishery`, and whether each is stable.

    Gives ``F_msy``, ``msy``, ``F_max``, ``F_01``, ``F_crash``, and ``F_spr``, at which spawners per
    recruit are the share ``spr`` of their unfished value. Along ``point``, which names these five
    values of F and ``"unfished"``, it gives the equilibrium's ``yield``, ``spawners``,
    ``recruits``, ``spr``, ``ypr``, ``stable``, ``spectral_radius`` and ``status``.

    A point that does not exist is NaN, with the status ``no_such_point``. One that lies beyond the
    crash has its F, no spawners and the status ``cannot_persist``. If the grid sweeps ``F``, the
    same variables come along it too, as ``curve_yield`` and so on.

    Examples
    --------
    >>> import jaxleslie as jl
    >>> stock = jl.models.fishery(
    ...     M=[0.8, 0.35, 0.25, 0.2, 0.2], weight=[0.1, 0.6, 1.5, 2.8, 4.5],
    ...     maturity=[0, 0.3, 0.9, 1, 1], selectivity=[0.1, 0.5, 1, 1, 1], steepness=0.7)
    >>> found = jl.reference_points(stock)
    >>> round(float(found.F_msy), 6), bool(found.stable.sel(point="F_msy"))
    (0.209429, True)
    """
    if (stock := getattr(check_model(model), "stock", None)) is None:
        raise ValueError(
            f"{model.name} does not say what is landed or what spawns. Build the model with "
            "jl.models.fishery, or from a table of M, weight, maturity and selectivity by age."
        )
    share = check_number(spr, "spr, a share such as 0.3,", above=0, below=1)
    study = Study(model, grid, options)
    levels = study.take_dimension("F") if "F" in study.grid.swept else None
    study.grid.fixed.pop("F", None)
    count = len(POINTS) + (0 if levels is None else levels.size)
    study.check_fits(len(SCALARS) + len(AT_EQUILIBRIUM) * count)
    stability = Stability(Solver.of(study, "reference_points", "largest"))
    study.defaults = study.defaults | {"spr_share": np.array(share)}
    variables = {name: Output(text) for name, text in SCALARS.items()}
    variables |= {name: replace(x, dims=("point",)) for name, x in AT_EQUILIBRIUM.items()}
    coords: dict[str, Any] = {"point": POINTS}
    if levels is not None:
        variables |= {
            f"curve_{name}": replace(x, dims=("F",)) for name, x in AT_EQUILIBRIUM.items()
        }
        coords["F"] = levels
    return study.run(
        "reference_points",
        ReferencePoints(stock, stability, None if levels is None else levels.values),
        variables,
        batch=max(CELLS_PER_BATCH * len(POINTS) // count, 1),
        tile=max(CELLS_PER_BATCH // count, 1),
        coords=coords,
        options={"spr_share": share},
    )
