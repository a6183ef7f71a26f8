"""Stability of the equilibrium: the fast polynomial kernel, with LAPACK behind it."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._codes import Status
from .._engine.cells import Analysis, Arrays, Cells, Output
from .._engine.kernel import Kernel
from .._model.dynamics import Dynamics, Params
from .._numerics import charpoly
from .._numerics.compiled import remembered
from .._numerics.dominant_root import ROUNDS, dominant_root, inside_unit_circle
from .._numerics.fixed_point import class_units
from .._numerics.lanes import LaneMap
from . import outputs
from .equilibrium import Solver, closed_form_lanes, matrix_footprint
from .matrices import sorted_eigenvalues

DETAILS = ("verdict", "radius", "spectrum")
METHODS = ("auto", "lapack")
# With more classes the polynomial is seldom certified, and LAPACK alone is quicker.
MAX_POLYNOMIAL_CLASSES = {"leslie": 500, "dense": 24}
# Within MARGIN of 1, rounding decides which side the radius falls on.
MARGIN = 1e-13
RECHECK = {False: 1e-9, True: 2e-3}  # distance from 1 at which a radius is redone, by is_float32


def _polynomial(lanes: LaneMap, state: Array) -> charpoly.Polynomial:
    if lanes.traced.is_leslie_shaped:
        return charpoly.of_bands(lanes.bands(state)[1])
    scale = class_units(state)
    balanced = lanes.linearize(state)[1] * scale[None] * (1 / scale)[:, None]
    return charpoly.of_matrix(balanced, is_hessenberg=not np.tril(lanes.traced.pattern, -2).any())


@remembered
def _fast_kernel(dynamics: Dynamics, verdict_only: bool) -> Kernel:
    def judge(params: Params, state: Array | None, rounds: Array) -> dict[str, Array]:
        results = {}
        if state is None:
            state, results["status"] = closed_form_lanes(dynamics, params)
            if not verdict_only:
                results["equilibrium"] = state
        polynomial = _polynomial(dynamics.lanes(params), state)
        if verdict_only:
            results["stable"], results["certified"] = inside_unit_circle(polynomial)
        else:
            root = dominant_root(polynomial, ~jnp.isnan(state[0]), rounds)
            results |= {"spectral_radius": root.modulus, "angle": root.angle}
            results["certified"] = root.certified
        return results

    return Kernel(
        judge,
        2 * dynamics.size if dynamics.structure.is_leslie_shaped else matrix_footprint(dynamics),
    )


@remembered
def _jacobian_kernel(dynamics: Dynamics) -> Kernel:
    def differentiate(params: Params, state: Array | None, _: None) -> Array:
        if state is None:
            state = dynamics.closed_form_lanes(params)
        return dynamics.lanes(params).linearize(state)[1]

    return Kernel(differentiate, matrix_footprint(dynamics), tiles_per_call=1)


def jacobians(dynamics: Dynamics, cells: Cells, state: np.ndarray | None) -> np.ndarray:
    """(cells, classes, classes), at `state` or else at the closed-form equilibrium."""
    return _jacobian_kernel(dynamics)(cells, state)


@dataclass(frozen=True)
class Stability:
    solver: Solver
    detail: str = "radius"
    method: str = "auto"

    @property
    def is_fast(self) -> bool:
        dynamics = self.solver.dynamics
        shape = "leslie" if dynamics.structure.is_leslie_shaped else "dense"
        small = dynamics.size <= MAX_POLYNOMIAL_CLASSES[shape]
        return small and self.method == "auto" and self.detail != "spectrum"

    def __call__(self, cells: Cells) -> dict[str, Any]:
        if not cells.is_float32 and _jacobian_kernel(self.solver.dynamics).is_new(cells):
            # Compile the fall-back now, beside other threads' work, so that no later call need.
            self._jacobians(cells.take(slice(0)), np.zeros((0, self.solver.dynamics.size)))
        results, doubtful = self._first_pass(cells)
        if cells.is_float32:
            return self._redo_in_float64(cells, results, doubtful)
        rows = np.flatnonzero(doubtful)
        self._by_lapack(cells, results, rows)
        return results | {"lapack_cells": len(rows), "float64_cells": 0}

    def _first_pass(self, cells: Cells) -> tuple[Arrays, np.ndarray]:
        """Results, and the cells whose equilibrium is known but whose eigenvalues are not."""
        results: Arrays = {}
        if not (self.is_fast and self.solver.closed_form):
            results["equilibrium"], results["status"] = self.solver(cells)
        if self.is_fast:
            results |= self._by_polynomial(cells, results.get("equilibrium"))
        else:
            results["certified"] = results["stable"] = np.zeros(len(cells), dtype=bool)
            results |= {name: np.empty(len(cells)) for name in ("spectral_radius", "angle")}
        solved, certified = results["status"] == Status.OK, results.pop("certified")
        if "spectral_radius" in results:
            certified = certified & solved
            for name in ("spectral_radius", "angle"):
                results[name] = np.where(certified, results[name], np.nan)
            certified &= np.abs(results["spectral_radius"] - 1) > RECHECK[cells.is_float32]
            results["stable"] = results["spectral_radius"] < 1
        if self.detail == "spectrum":
            for name in ("eigenvalue_real", "eigenvalue_imag"):
                results[name] = np.full((len(cells), self.solver.dynamics.size), np.nan)
        results["stable"] = results["stable"] & solved
        return results, solved & ~certified

    def _by_polynomial(self, cells: Cells, state: np.ndarray | None) -> Arrays:
        kernel = _fast_kernel(self.solver.dynamics, self.detail == "verdict")
        results = kernel(cells, state, 1)
        if self.detail == "verdict":
            return results
        # The few cells that need more rounds are gathered, so that they hold up no other tile.
        is_solved = ~np.isnan(results.get("equilibrium", state)[:, 0])
        if (rows := np.flatnonzero(is_solved & ~results["certified"])).size:
            again = kernel(cells.take(rows), None if state is None else state[rows], ROUNDS)
            for name, values in again.items():
                results[name][rows] = values
        return results

    def _jacobians(self, cells: Cells, state: np.ndarray | None) -> np.ndarray:
        at_closed_form = self.is_fast and self.solver.closed_form
        return jacobians(self.solver.dynamics, cells, None if at_closed_form else state)

    def _by_lapack(self, cells: Cells, results: Arrays, rows: np.ndarray) -> None:
        step = _jacobian_kernel(self.solver.dynamics).batch
        for start in range(0, len(rows), step):
            part = rows[start : start + step]
            state = results["equilibrium"][part] if "equilibrium" in results else None
            values = sorted_eigenvalues(self._jacobians(cells.take(part), state))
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
            doubtful |= (results["equilibrium"] == 0).any(axis=1)  # it may have underflowed
        rows = np.flatnonzero(doubtful)
        exact = self(cells.take(rows).in_float64())
        for name, values in results.items():
            values[rows] = exact[name]
        return results | {"lapack_cells": exact["lapack_cells"], "float64_cells": len(rows)}


def stability_analysis(
    solver: Solver, classes: tuple[str, ...], detail: str, method: str
) -> Analysis:
    variables = {"stable": outputs.STABLE, "status": outputs.STATUS}
    if detail != "verdict":
        variables = {
            "equilibrium": outputs.EQUILIBRIUM,
            "spectral_radius": outputs.RADIUS,
            "angle": Output("argument of the dominant eigenvalue", attrs=outputs.RADIANS),
            **variables,
        }
    if detail == "spectrum":
        variables["eigenvalue_real"] = Output("real part of the eigenvalue", ("mode",))
        variables["eigenvalue_imag"] = Output("imaginary part of the eigenvalue", ("mode",))
    kernel = _fast_kernel(solver.dynamics, detail == "verdict")
    return Analysis(
        "stability_map",
        Stability(solver, detail, method),
        variables,
        kernel.batch,
        kernel.tile,
        coords={"class": classes, "mode": range(len(classes))},
        options={"detail": detail, "method": method},
        tallies=("lapack_cells", "float64_cells"),
    )
