"""Slopes of the equilibrium, the spectral radius and the boundary in every parameter.

The equilibrium moves by (I − J)⁻¹ ∂f/∂θ, and an eigenvalue by left · dJ · right, where J moves with
the equilibrium too (Caswell 2008). Where the largest moduli are tied there is no slope.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._common.codes import Kind, Status
from .._engine.cell_kernel import SELDOM, CellKernel
from .._engine.cells import Arrays, Cells
from .._equilibria.conservation import Level
from .._equilibria.fixed_point import class_units
from .._equilibria.solver import Solver
from .._equilibria.spectra import jacobians
from .._model.dynamics import Dynamics, Params
from .._model.form import Form
from .._model.values import entry_labels
from .._numerics.compiled import remembered
from .._numerics.stacks import pair_nearest, solve_each, sorted_eigenvalues
from .._stability.boundary import Boundary

TIE = 1e-8  # moduli this close are equal, since a double eigenvalue has half the digits
ROUNDING = 1e-13  # an eigenvalue this small may well be zero, where its modulus has a kink
NUMBERS_PER_BATCH = 2**18  # in its matrices: a fraction of a second of LAPACK
REAL = 1e-6  # a smaller imaginary part may be a double real eigenvalue, split by rounding
OFF_THE_TIP = 1e-9  # of a fold, where the equilibrium's slope is infinite; only a ratio is needed


@remembered
def _kernel(form: Form) -> CellKernel:
    def slopes(params: Params, each: tuple[Array, ...], numbers: Array) -> dict[str, Any]:
        state, left, right = each

        def eigenvalue(n: Array, p: Params) -> Array:
            # To first order only the matrix moves the eigenvalue; its vectors can stay fixed.
            return jnp.sum(left * jax.vmap(form.step(p, numbers).push, (None, 0))(n, right)[1])

        pushes = jax.jacfwd(lambda p: form.step(p, numbers)(state))(params)
        by_state, direct = jax.grad(eigenvalue, (0, 1))(state, params)
        named = {f"step/{k}": v for k, v in pushes.items()} | {
            f"root/{k}": v for k, v in direct.items()
        }
        return named | {"by_state": by_state}

    return CellKernel(slopes, SELDOM)


@dataclass(frozen=True)
class Slopes:
    dynamics: Dynamics
    shapes: dict[str, tuple[int, ...]]
    level: Level
    whole: tuple[str, ...]  # sizes and indices, which have no slope

    @property
    def batch(self) -> int:
        size = max(self.dynamics.size, 8)  # three calls of LAPACK a cell set the pace
        return max(NUMBERS_PER_BATCH // (size * (size + len(entry_labels(self.shapes)))), 8)

    def _flat(self, by_name: Any, *leading: int) -> np.ndarray:
        return np.concatenate(
            [
                by_name[name].reshape(*leading, int(np.prod(shape)))
                for name, shape in self.shapes.items()
            ],
            axis=-1,
        )

    def values(self, cells: Cells) -> np.ndarray:
        given = cells.fixed | cells.swept
        return self._flat(
            {k: np.broadcast_to(given[k], (len(cells), *s)) for k, s in self.shapes.items()},
            len(cells),
        )

    def _breaks_a_law(self, cells: Cells, state: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """For each cell, the parameters whose least change would stop a total being conserved."""
        fragile = self.level.totals.fragile if self.level.totals else ()
        marks = self._flat({k: np.full(shape, k in fragile) for k, shape in self.shapes.items()})
        if not fragile:
            return marks[None]
        own = jacobians(self.level.unlevelled, cells, state)
        return marks & ~np.isclose(own, matrix).all(axis=(1, 2))[:, None]

    def __call__(
        self, cells: Cells, state: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the equilibrium (cells, classes, parameters) and of the radius; and the radius."""
        dynamics, count = self.dynamics, len(cells)
        matrix = jacobians(dynamics, cells, state)
        spectrum = sorted_eigenvalues(matrix)
        leading, known = spectrum[:, 0], np.nan_to_num(matrix, posinf=0, neginf=0)
        right, left = (
            pair_nearest(m, np.nan_to_num(leading))[1] for m in (known, known.swapaxes(1, 2))
        )
        left = left * (leading.conj() / np.abs(leading) / np.sum(left * right, axis=1))[:, None]
        vectors = (
            np.stack([left.real, -left.imag], axis=1),
            np.stack([right.real, right.imag], axis=1),
        )
        form, numbers = dynamics.form()
        found = _kernel(form)(cells, (state, *vectors), numbers)
        pushes, direct = ({k: found[f"{of}/{k}"] for k in self.shapes} for of in ("step", "root"))
        scale = class_units(state, dynamics.signed, np)
        system = (np.eye(dynamics.size) - matrix) * scale[:, None] / scale[:, :, None]
        moved = scale[..., None] * solve_each(
            system, self._flat(pushes, count, dynamics.size) / scale[..., None]
        )
        moved = np.where(self._breaks_a_law(cells, state, matrix)[:, None], np.nan, moved)
        of_radius = self._flat(direct, count) + np.einsum("ni,nip->np", found["by_state"], moved)
        is_whole = self._flat({k: np.full(s, k in self.whole) for k, s in self.shapes.items()})
        moved[..., is_whole] = of_radius[:, is_whole] = np.nan
        rivals = np.sum(np.abs(spectrum) >= (1 - TIE) * np.abs(leading)[:, None], axis=1)
        tied = (rivals > np.where(np.abs(leading.imag) > REAL, 2, 1)) | (abs(leading) < ROUNDING)
        return moved, np.where(tied[:, None], np.nan, of_radius), np.abs(leading)


@dataclass(frozen=True)
class Sensitivity:
    solver: Solver
    slopes: Slopes
    boundary: Boundary | None = None

    def __call__(self, cells: Cells) -> Arrays:
        cells = cells.in_float64()
        if self.boundary is not None:
            return self._of_boundary(cells, self.boundary)
        state, status = self.solver(cells)
        moved, of_radius, radius = self.slopes(cells, state)
        values, moved = self.slopes.values(cells), moved.swapaxes(1, 2)
        return {
            "equilibrium": state,
            "spectral_radius": radius,
            "equilibrium_sensitivity": moved,
            "equilibrium_elasticity": moved * values[..., None] / state[:, None],
            "radius_sensitivity": of_radius,
            "radius_elasticity": of_radius * values / radius[:, None],
            "status": np.where(
                (status == Status.OK) & np.isnan(of_radius).all(axis=1),
                Status.TIED_EIGENVALUES,
                status,
            ),
        }

    def _of_boundary(self, cells: Cells, boundary: Boundary) -> Arrays:
        results, labels = boundary(cells), entry_labels(self.slopes.shapes)
        line, rank = np.nonzero(
            ~np.isin(results["kind"], (Kind.NONE, Kind.NONSMOOTH, Kind.UNBOUNDED))
        )
        critical, own = results["critical"][line, rank], labels.index(boundary.along)
        crossings = cells.take(line).varying(boundary.along, critical)
        aside = np.where(results["kind"][line, rank] == Kind.FOLD, 1 + OFF_THE_TIP, 1)[:, None]
        of_radius = self.slopes(crossings, aside * results["equilibrium"][line, rank])[1]
        # The radius stays at 1 along the boundary. The parameter scanned is no input to it.
        slopes = -of_radius / of_radius[:, own, None]
        slopes[:, own] = slopes[np.isinf(slopes)] = np.nan
        for name, values in (
            ("sensitivity", slopes),
            ("elasticity", slopes * self.slopes.values(crossings) / critical[:, None]),
        ):
            results[f"critical_{name}"] = np.full((*results["critical"].shape, len(labels)), np.nan)
            results[f"critical_{name}"][line, rank] = values
        return results
