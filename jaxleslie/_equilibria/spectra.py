"""Jacobians of a batch of cells as plain matrices, for LAPACK."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine.cell_kernel import SELDOM, CellKernel
from .._engine.cells import Cells
from .._model.dynamics import Dynamics, Params
from .._model.form import Form
from .._numerics.compiled import remembered

# Within MARGIN of 1, rounding decides which side the radius falls on.
MARGIN = 1e-13


@remembered
def _jacobian_kernel(form: Form) -> CellKernel:
    def differentiate(params: Params, state: Array | None, numbers: Array) -> dict[str, Array]:
        step = form.step(params, numbers)
        state = form.closed_form(params, numbers) if state is None else state
        if not form.structure.is_large:
            return {"columns": step.columns(state)}
        return {
            "columns": jax.vmap(step.operator(state)[1].apply)(
                jnp.eye(form.size, dtype=state.dtype)
            )
        }

    return CellKernel(
        differentiate, None if form.structure.is_large else SELDOM._replace(unrolled=0)
    )


def jacobians(dynamics: Dynamics, cells: Cells, state: np.ndarray | None) -> np.ndarray:
    """(cells, classes, classes), at `state` or else at the closed-form equilibrium."""
    form, numbers = dynamics.form(cells.hardware.dtype)
    return _jacobian_kernel(form)(cells, state, numbers)["columns"].swapaxes(1, 2)
