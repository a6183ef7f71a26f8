"""Stability of the equilibrium: the fast polynomial kernel, with LAPACK behind it."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._common.codes import Status
from .._engine.cell_kernel import BUSY, CellKernel
from .._engine.cells import Arrays, Cancelled, Cells
from .._equilibria.fixed_point import class_units
from .._equilibria.solver import Solver, declared, proven
from .._equilibria.spectra import MARGIN, jacobians
from .._equilibria.uniqueness import Proof
from .._model.dynamics import Params
from .._model.form import Form
from .._model.step_map import Structure
from .._numerics.compiled import remembered
from .._numerics.jacobians import Dense, Jacobian
from .._numerics.stacks import one_thread_each, sorted_eigenvalues
from . import charpoly
from .arnoldi import dominant_values
from .dominant_root import dominant_root, inside_unit_circle

# With more classes the polynomial is seldom certified, and LAPACK alone is quicker.
MAX_POLYNOMIAL_CLASSES = {"low rank": 500, "dense": 24}
RECHECK = {False: 1e-9, True: 2e-3}  # distance from 1 at which a radius is redone, by is_float32
# Cells in a batch: enough to make Python's share small, with states that stay in the cache.
MAX_BATCH, NUMBERS_PER_BATCH = 2**15, 2**19
# Quick cells × classes² that are worth a thread, about 20 ms; and slow cells that are.
WORK_PER_TASK, FEWEST_IN_A_TASK = 2**23, 32
LARGE_WORK_PER_BATCH = 2**22  # cells × classes² of a dense model: a fraction of a second
LAPACK_WORK_PER_CALL = 2**22  # cells × classes³: a tenth of a second, so that Ctrl-C is prompt


def judge(jacobian: Jacobian, solved: Array, verdict_only: bool) -> dict[str, Array]:
    """One cell's stability. It is `doubtful` if there is an equilibrium, but no certificate."""
    polynomial = charpoly.of(jacobian)
    if verdict_only:
        stable, certified = inside_unit_circle(polynomial)
        return {"stable": stable & solved, "doubtful": solved & ~certified}
    root = dominant_root(polynomial, solved)
    radius = jnp.where(root.certified, root.modulus, np.nan)
    return {
        "spectral_radius": radius,
        "angle": jnp.where(root.certified, root.angle, np.nan),
        "stable": radius < 1,
        "doubtful": solved & ~(abs(radius - 1) > RECHECK[radius.dtype == np.float32]),
    }


def _prefers_dense(structure: Structure) -> bool:
    """Above rank one, the low-rank polynomial loses digits for each class that lingers."""
    lingering = structure.chains.lingers.sum() if structure.chains else 0
    return 1 < structure.rank < lingering and structure.size <= MAX_POLYNOMIAL_CLASSES["dense"]


def _judged(
    form: Form, params: Params, numbers: Array, state: Array, solved: Array, verdict_only: bool
) -> dict[str, Array]:
    step = form.step(params, numbers)
    jacobian = (step.dense if _prefers_dense(step.structure) else step.linearize)(state)[1]
    if isinstance(jacobian, Dense):
        jacobian = jacobian.scaled(1 / (scale := class_units(state, form.signed)), scale)
    return judge(jacobian, solved, verdict_only)


@remembered
def _solving_kernel(form: Form, proof: Proof, verdict_only: bool) -> CellKernel:
    """Search and judgement in one launch. A processor is quicker with two smaller kernels."""

    def assess(params: Params, _: None, shared: tuple[Array, Array]) -> dict[str, Array]:
        results = proven(form, proof, params, *shared)
        state, status = results["equilibrium"], results["status"]
        results |= _judged(form, params, shared[0], state, status == Status.OK, verdict_only)
        results["doubtful"] |= status == Status.NOT_CONVERGED
        if state.dtype == np.float32:
            results["doubtful"] |= ~jnp.all(state >= np.finfo(np.float32).tiny)
        return {k: x for k, x in results.items() if k != "equilibrium" or not verdict_only}

    return CellKernel(assess)


@remembered
def _polynomial_kernel(form: Form, verdict_only: bool) -> CellKernel:
    def assess(params: Params, state: Array | None, numbers: Array) -> dict[str, Array]:
        results = {}
        if state is None:
            results = declared(form, params, numbers)
            # Without its NaNs, the state shares its step with the check that it has just passed.
            state, solved = form.closed_form(params, numbers), results["status"] == Status.OK
            if verdict_only:
                del results["equilibrium"]
        else:
            solved = ~jnp.isnan(state[0])
        return results | _judged(form, params, numbers, state, solved, verdict_only)

    # Schur–Cohn is one long chain of divisions, so it gains the most from wide vectors.
    return CellKernel(assess, BUSY._replace(widened=20_000))


@dataclass(frozen=True)
class Stability:
    solver: Solver
    detail: str = "radius"
    method: str = "auto"

    @property
    def is_fast(self) -> bool:
        if self.method != "auto" or self.detail == "spectrum":
            return False
        form = self.solver.dynamics.form()[0]
        return form.size <= MAX_POLYNOMIAL_CLASSES["low rank" if form.structure.chains else "dense"]

    @property
    def is_iterative(self) -> bool:
        is_large = self.solver.dynamics.form()[0].structure.is_large
        return is_large and self.method == "auto" and self.detail != "spectrum"

    @property
    def batch(self) -> int:
        size = self.solver.dynamics.size
        if self.solver.dynamics.form()[0].structure.is_large:
            return max(LARGE_WORK_PER_BATCH // size**2, 4)
        return int(np.clip(NUMBERS_PER_BATCH // size, 1, MAX_BATCH))

    @property
    def tile(self) -> int:
        if not (self.is_fast and self.solver.is_quick):
            return min(FEWEST_IN_A_TASK, self.batch)
        worthwhile = WORK_PER_TASK // self.solver.dynamics.size**2
        return int(np.clip(worthwhile, FEWEST_IN_A_TASK, self.batch))

    def __call__(self, cells: Cells) -> dict[str, Any]:
        solver = self.solver
        if solver.dynamics.form()[0].structure.is_large:
            with one_thread_each():
                return self._in_stages(cells)
        if not (cells.hardware.is_accelerator and solver.proof and self.is_fast):
            return self._in_stages(cells)
        form, numbers = solver.dynamics.form(cells.hardware.dtype)
        kernel = _solving_kernel(form, solver.proof, self.detail == "verdict")
        results = kernel(cells, None, (numbers, solver.start.positive), cells.into)
        again = dict[str, Any](lapack_cells=0, float64_cells=0)
        if (rows := np.flatnonzero(results.pop("doubtful"))).size:
            again = self._in_stages(cells.take(rows))
            for name, values in results.items():
                values[rows] = again[name]
        return again | results

    def _in_stages(self, cells: Cells) -> dict[str, Any]:
        results = self._first_pass(cells)
        doubtful = results.pop("doubtful")
        if cells.is_float32:
            return self._redo_in_float64(cells, results, doubtful)
        rows = np.flatnonzero(doubtful)
        self._by_lapack(cells, results, rows)
        return results | {"lapack_cells": len(rows), "float64_cells": 0}

    def _first_pass(self, cells: Cells) -> Arrays:
        results: Arrays = {}
        if not (self.is_fast and self.solver.closed_form):
            results["equilibrium"], results["status"] = self.solver(cells)
        if self.is_fast:
            form, numbers = self.solver.dynamics.form(cells.hardware.dtype)
            kernel = _polynomial_kernel(form, self.detail == "verdict")
            return results | kernel(cells, results.get("equilibrium"), numbers, cells.into)
        results |= {name: np.full(len(cells), np.nan) for name in ("spectral_radius", "angle")}
        doubtful = results["status"] == Status.OK
        if self.is_iterative:
            value = dominant_values(self.solver.dynamics, cells, results["equilibrium"])
            results |= {"spectral_radius": np.abs(value), "angle": np.abs(np.angle(value))}
            doubtful &= ~(np.abs(np.abs(value) - 1) > RECHECK[cells.is_float32])
        if self.detail == "spectrum":
            for name in ("eigenvalue_real", "eigenvalue_imag"):
                results[name] = np.full((len(cells), self.solver.dynamics.size), np.nan)
        return results | {"stable": results["spectral_radius"] < 1, "doubtful": doubtful}

    def _by_lapack(self, cells: Cells, results: Arrays, rows: np.ndarray) -> None:
        dynamics = self.solver.dynamics
        step = max(LAPACK_WORK_PER_CALL // max(dynamics.size, 8) ** 3, 4)
        for start in range(0, len(rows), step):
            if cells.hardware.cancelled.is_set():
                raise Cancelled
            part = rows[start : start + step]
            at_closed_form = self.is_fast and self.solver.closed_form
            state = None if at_closed_form else results["equilibrium"][part]
            values = sorted_eigenvalues(jacobians(dynamics, cells.take(part), state))
            radius = np.abs(values[:, 0])
            found = {
                "spectral_radius": radius,
                "angle": np.abs(np.angle(values[:, 0])),
                "stable": radius < 1 - MARGIN,
                "eigenvalue_real": values.real,
                "eigenvalue_imag": values.imag,
                "status": np.select(
                    [np.isnan(radius), np.abs(radius - 1) <= MARGIN],
                    [Status.NOT_FINITE, Status.MARGINAL],
                    Status.OK,
                ),
            }
            for name in found.keys() & results.keys():
                results[name][part] = found[name]

    def _redo_in_float64(
        self, cells: Cells, results: Arrays, doubtful: np.ndarray
    ) -> dict[str, Any]:
        doubtful |= results["status"] != Status.OK
        if "equilibrium" in results:
            underflowed = abs(results["equilibrium"]) < np.finfo(np.float32).tiny
            doubtful |= underflowed.any(axis=1)
        rows = np.flatnonzero(doubtful)
        exact = self._in_stages(cells.take(rows).in_float64())
        for name, values in results.items():
            values[rows] = exact[name]
        return results | {"lapack_cells": exact["lapack_cells"], "float64_cells": len(rows)}
