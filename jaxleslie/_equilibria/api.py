"""The positive equilibrium at one point, differentiably; and all of them, with labels."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax import Array

from .._common.codes import Status
from .._common.variables import coded, described
from .._engine.study import Study, point_dataset, warn_if_unsigned
from .._model.arguments import parameters, specialised, state_or_initial
from .._model.model import Model, check_model
from .._numerics.stacks import sorted_eigenvalues
from .implicit import equilibrium_and_jacobian
from .search import Branch
from .solver import Solver
from .spectra import MARGIN, jacobians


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
    solver, cell = Solver.of(study, "equilibria", "largest"), study.all_cells()
    with np.errstate(all="ignore"):
        states, status = solver.every(cell)
    values = sorted_eigenvalues(jacobians(solver.dynamics, cell.repeat(len(states)), states))
    radius, modes = np.abs(values[:, 0]), ("branch", "mode")
    if (np.abs(radius - 1) <= MARGIN).any():
        status = Status.MARGINAL
    warn_if_unsigned(status)
    totals = solver.dynamics.total(states)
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


def equilibrium(
    model: Model, params: Mapping[str, Any] | None = None, *, branch: Branch = "largest"
) -> Array:
    """The positive equilibrium, stable or not; NaN if none is found.

    Of several, ``branch`` picks the largest total, the smallest, or the nearest to that of the
    initial state. For a periodic model it is the state at phase zero. `stability_map` also says
    why there is none.
    """
    return equilibrium_and_jacobian(model, params, branch, "equilibrium")[0]


def jacobian(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    state: Any = None,
    branch: Branch = "largest",
) -> Array:
    """``jacfwd`` of the step, at the equilibrium or at ``state``.

    For a periodic model it is the Jacobian of the map over one period.
    """
    if state is None:
        return equilibrium_and_jacobian(model, params, branch, "jacobian")[1]
    values = parameters(model, params)
    step = specialised(model, params).dynamics.autonomous("jacobian").at
    return jax.jacfwd(step)(state_or_initial(model, state, "state"), values)
