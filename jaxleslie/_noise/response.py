"""The response of a stable equilibrium to white noise, at each frequency.

A push b in one step moves the later states by (e^(2πiν) I − J)⁻¹ b. It has the limits of the
linear noise approximation.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine.cell_kernel import SELDOM, CellKernel
from .._engine.cells import Arrays, Cells
from .._model.dynamics import Params
from .._model.frozen import Frozen
from .._numerics.compiled import remembered
from .._numerics.stacks import solve_each
from .._orbits.batch import Observable
from .sources import Noise


def _by_frequency(
    frequencies: np.ndarray,
    jacobian: np.ndarray,
    own: np.ndarray,
    pushes: np.ndarray,
    slopes: tuple[np.ndarray, np.ndarray],
) -> Arrays:
    """For a stack of cells: spectra, and the size of the response to each source.

    `own` is the covariance of demographic noise and `pushes` has a column for each other source.
    `slopes` are the observable's, in the state and in those sources. It comes after the classes.
    """
    count, size = jacobian.shape[:2]
    seen = np.concatenate([np.broadcast_to(np.eye(size), jacobian.shape), slopes[0][..., None]], 2)
    spectra = np.empty((count, len(frequencies), size + 1))
    sizes = np.empty((count, len(frequencies), pushes.shape[2], size + 1))
    for k, turn in enumerate(np.exp(2j * np.pi * frequencies)):
        felt = solve_each(turn * np.eye(size) - jacobian.mT, seen).mT
        moved = felt @ pushes
        moved[:, -1] += slopes[1]
        sizes[:, k], by_chance = np.abs(moved).mT, np.sum(felt @ own * felt.conj(), axis=2).real
        spectra[:, k] = by_chance + np.sum(sizes[:, k] ** 2, axis=1)
    return {"spectra": spectra, "sizes": sizes}


@remembered
def _observed_kernel(noise: Noise, observable: Observable) -> CellKernel:
    def slopes(params: Params, state: Array, _: None) -> Any:
        ones = jnp.ones(len(noise.environment))

        def observed(n: Array, strength: Array) -> Array:
            if isinstance(observable, Frozen):
                return observable(n, noise.disturbed(params, ones, strength))
            return n[observable] if isinstance(observable, int) else n @ noise.dynamics.counted

        return observed(state, 0 * ones), *jax.jacfwd(observed, (0, 1))(state, 0 * ones)

    return CellKernel(slopes, SELDOM)


@dataclass(frozen=True)
class Response:
    noise: Noise
    frequencies: np.ndarray
    observable: Observable

    def __call__(self, cells: Cells, found: Any) -> Arrays:
        """`found` holds the cells' `Moments`."""
        value, by_state, direct = _observed_kernel(self.noise, self.observable)(
            cells, found.equilibrium
        )
        each = _by_frequency(
            self.frequencies, found.jacobian, found.demographic, found.pushes, (by_state, direct)
        )
        given = cells.fixed | cells.swept
        noises = [
            np.broadcast_to(given[f"noise_{name}"], len(cells))
            for name, _ in self.noise.environment
        ]
        levels = np.abs(np.column_stack([found.equilibrium, value]))
        with np.errstate(all="ignore"):
            units = np.reshape(noises, (-1, len(cells))).T[..., None] * levels[:, None]
            gains = each["sizes"] / units[:, None]
        variance = np.einsum("ni,nij,nj->n", by_state, found.covariance, by_state)
        return {
            "spectrum": each["spectra"][..., :-1],
            "gain": gains[..., :-1],
            "observable": value,
            "observable_variance": variance + np.sum(direct**2, axis=1),
            "observable_spectrum": each["spectra"][..., -1],
            "observable_gain": gains[..., -1],
        }
