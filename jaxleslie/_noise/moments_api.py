"""The moments of small fluctuations, as a differentiable function of the parameters."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._equilibria.implicit import at_level, solve
from .._equilibria.solver import Branch
from .._model.arguments import held_unless, specialised
from .._model.dynamics import Dynamics, Params
from .._model.model import Model
from .._numerics.eigenpair import dominant_size
from .fluctuations import moments
from .sources import Noise


@partial(jax.jit, static_argnums=(0, 1))
def _if_stable(
    noise: Noise, levelled: Dynamics, state: Array, jacobian: Array, params: Params
) -> tuple[Array, Array]:
    stable = dominant_size(lax.stop_gradient(jacobian)) < 1
    found = moments(
        noise, levelled, jnp.where(stable, state, 1), held_unless(stable, params), stable
    )
    stable &= ~found.wanders
    return jnp.where(stable, found.mean, np.nan), jnp.where(stable, found.covariance, np.nan)


def stationary_moments(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    noise: Mapping[str, Any] | None = None,
    demographic: bool = True,
    branch: Branch = "largest",
) -> tuple[Array, Array]:
    """The corrected mean and the covariance of `fluctuations`; NaN without a stable equilibrium."""
    model = specialised(model, params)
    sources, sizes = Noise.of(model, noise, demographic)
    model.require_constant_rates("stationary_moments")
    levelled, values = at_level(model, params, "stationary_moments")
    found = solve(model, params, branch, "stationary_moments")
    values |= {name: jnp.asarray(size, dtype=float) for name, size in sizes.items()}
    return _if_stable(sources, levelled, *found, values)
