"""All the positive equilibria at one point."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._common.codes import Status
from .._common.variables import coded, described
from .._engine.study import Study, point_dataset, warn_if_unsigned
from .._model.model import Model, check_model
from .._numerics.stacks import sorted_eigenvalues
from .._stability.verdict import MARGIN, jacobians


def equilibria(model: Model, params: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Every positive equilibrium that a search finds, by rising total, with its stability.

    Along ``branch`` it gives ``equilibrium``, ``total``, ``spectral_radius``, ``angle``,
    ``stable``, ``eigenvalue_real`` and ``eigenvalue_imag``. With none, ``status`` says why.
    `stability_map` reports the last of them unless its ``branch`` says otherwise.

    Examples
    --------
    >>> import jaxleslie as jl
    >>> found = jl.equilibria(jl.models.folsomia())
    >>> found.total.values.round(2).tolist(), found.stable.values.tolist()
    ([41.13, 596.42], [False, True])
    """
    model = check_model(model).replace(params)
    study = Study(model, {}, {})
    solver, cell = study.solver("equilibria", "largest"), study.all_cells()
    with np.errstate(all="ignore"):
        states, status = solver.every(cell)
    values = sorted_eigenvalues(jacobians(solver.dynamics, cell.repeat(len(states)), states))
    radius, modes = np.abs(values[:, 0]), ("branch", "mode")
    if (np.abs(radius - 1) <= MARGIN).any():
        status = Status.MARGINAL
    warn_if_unsigned(status)
    totals = states[:, solver.dynamics.counted].sum(axis=1)
    variables = {
        "equilibrium": described(("branch", "class"), states, "equilibrium"),
        "total": described("branch", totals, "total population"),
        "spectral_radius": described("branch", radius, "spectral radius"),
        "angle": described(
            "branch", np.abs(np.angle(values[:, 0])), "argument of the dominant eigenvalue"
        ),
        "stable": described("branch", radius < 1 - MARGIN, "equilibrium is stable"),
        "eigenvalue_real": described(modes, values.real, "real part of the eigenvalue"),
        "eigenvalue_imag": described(modes, values.imag, "imaginary part of the eigenvalue"),
        "status": coded((), status, Status),
    }
    return point_dataset("equilibria", variables, model, model.values(), **study.notes)
