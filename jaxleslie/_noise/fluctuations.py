"""Small fluctuations about a stable equilibrium (Howard & Zia 2000), for any model.

It is the linear noise approximation, with the mean shifted by the step's curvature. The covariance
is summed by Smith's (1968) squaring. It is poor near the boundary or in a small population, which
is flagged, and it does not see a second attractor nearby.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._common.codes import Status
from .._engine.cell_kernel import SELDOM, CellKernel
from .._engine.cells import Arrays, Cells
from .._equilibria.fixed_point import class_units
from .._equilibria.solver import Solver
from .._model.arguments import held_unless
from .._model.dynamics import Dynamics, Params
from .._numerics.compiled import remembered
from .._numerics.covariance import accumulated
from .._numerics.eigenpair import dominant_size
from .._numerics.jacobians import Dense
from .._numerics.linear import solve
from .._stability.verdict import Stability
from .response import Response
from .sources import Noise, are_chances, one_step_covariance

DOUBLINGS = 50  # 2⁵⁰ steps, over which any radius that counts as stable has died away
# Longer code comes of large matrices, which XLA compiles sooner and multiplies as well.
TUNING = SELDOM._replace(instructions=20_000)
POOR = 0.05  # relative variance, per unit of distance from the boundary, beyond which it is flagged


class Moments(NamedTuple):
    equilibrium: Array
    mean: Array
    covariance: Array
    noise_covariance: Array
    jacobian: Array
    demographic: Array  # that part of the noise's covariance
    pushes: Array  # of each other source, in a column, for one standard deviation
    wanders: Array  # the noise changes a conserved total, which nothing then brings back


def moments(
    noise: Noise, levelled: Dynamics, state: Array, params: Params, is_stable: Any = True
) -> Moments:
    """Solve C − S C Sᵀ = K by squaring S, which needs no eigenvectors and has derivatives.

    `levelled` is the step with any conserved totals held at their level.
    """
    count = len(noise.environment)
    ones, own = jnp.ones(count), {name: params[name] for name in noise.dynamics.shapes}

    def slopes(state: Array) -> Array:
        return jax.jacfwd(levelled.at)(state, {name: params[name] for name in levelled.shapes})

    jacobian = jnp.where(is_stable, slopes(state), 0)
    kicks, shift = jnp.zeros_like(jacobian), jnp.zeros_like(state)
    if noise.life_cycle is not None:
        rates = noise.life_cycle.rates(state, own, 0)
        kicks = jnp.where(are_chances(rates), one_step_covariance(rates, state), np.nan)
    demographic, pushes = kicks, jnp.zeros((len(state), 0))
    if count:

        def response(strength: Array) -> Array:
            return noise.dynamics.at(state, noise.disturbed(params, ones, strength))

        pushes = jax.jacfwd(response)(0 * ones)
        kicks += pushes @ pushes.T
        shift += jnp.einsum("ikk->i", jax.jacfwd(jax.jacfwd(response))(0 * ones)) / 2

    wanders = jnp.zeros((), bool)
    if levelled != noise.dynamics:
        off_level = jax.jacfwd(noise.dynamics.at)(state, own) - jacobian
        spread = jnp.sqrt(jnp.einsum("ii->i", kicks))
        leaked, most = (
            jnp.einsum("ij,jk,ik->i", off_level, kicks, off_level),
            abs(off_level) @ spread,
        )
        wanders = jnp.any(leaked > jnp.finfo(state.dtype).eps ** 0.5 * (most + spread) ** 2)

    covariance = accumulated(jacobian, kicks, DOUBLINGS)[0]
    shift += jnp.einsum("ijk,jk->i", jax.jacfwd(slopes)(state), covariance) / 2
    units = lax.stop_gradient(class_units(state, levelled.signed))
    balanced = Dense(jacobian).scaled(1 / units, units)
    mean = state + units * solve(balanced, (shift / units)[:, None])[:, 0]
    return Moments(
        state, mean, (covariance + covariance.T) / 2, kicks, jacobian, demographic, pushes, wanders
    )


@remembered
def _kernel(noise: Noise, levelled: Dynamics) -> CellKernel:
    def at_equilibrium(params: Params, state: Array, _: None) -> Moments:
        return moments(noise, levelled, state, params)

    return CellKernel(at_equilibrium, TUNING)


@dataclass(frozen=True)
class Fluctuations:
    noise: Noise
    solver: Solver
    lags: int
    response: Response | None = None

    def __call__(self, cells: Cells) -> Arrays:
        cells = cells.in_float64()
        stability = Stability(self.solver)(cells.only(self.solver.dynamics.shapes))
        stable, state, radius = (
            stability[name] for name in ("stable", "equilibrium", "spectral_radius")
        )
        dynamics = self.solver.dynamics
        found = _kernel(self.noise, dynamics)(cells, np.where(stable[:, None], state, np.nan))
        stable = stable & ~found.wanders
        lagged = [found.covariance]
        for _ in range(self.lags):
            lagged.append(found.jacobian @ lagged[-1])
        spread = np.sqrt(np.einsum("nii->ni", found.covariance))
        # Higher-order terms grow as the variance does, and matter more as recovery slows.
        # A signed class has no size to be held against, but the shift in its mean is of that order.
        counts, shifts = ~dynamics.signed, (found.mean - state) / np.where(spread > 0, spread, 1)
        strain = (shifts**2 * dynamics.signed).max(axis=1)
        if counts.any():
            variance = np.abs(found.covariance[:, counts][..., counts]).sum(axis=(1, 2))
            strain += variance / state[:, counts].sum(axis=1) ** 2
        strain /= 1 - radius
        status = np.select(
            [stability["status"] != Status.OK, ~stable, np.isnan(strain), strain > POOR],
            [
                stability["status"],
                Status.UNSTABLE,
                Status.INVALID_PARAMETERS,
                Status.POOR_APPROXIMATION,
            ],
            Status.OK,
        )
        results = {
            "mean": found.mean,
            "covariance": found.covariance,
            "correlation": found.covariance / (spread[:, :, None] * spread[:, None]),
            "autocovariance": np.stack(lagged, axis=1),
            "noise_covariance": found.noise_covariance,
        }
        if self.response is not None:
            results |= self.response(cells, found)
        for values in results.values():
            values[~stable] = np.nan
        return results | {"equilibrium": state, "spectral_radius": radius, "status": status}


@partial(jax.jit, static_argnums=(0, 1))
def moments_if_stable(
    noise: Noise, levelled: Dynamics, state: Array, jacobian: Array, params: Params
) -> tuple[Array, Array]:
    stable = dominant_size(lax.stop_gradient(jacobian)) < 1
    found = moments(
        noise, levelled, jnp.where(stable, state, 1), held_unless(stable, params), stable
    )
    stable &= ~found.wanders
    return jnp.where(stable, found.mean, np.nan), jnp.where(stable, found.covariance, np.nan)
