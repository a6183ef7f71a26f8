"""Tangent vectors for Lyapunov exponents. Classes lie along the first axis."""

import jax.numpy as jnp
import numpy as np
from jax import Array


def generic_direction(size: int) -> np.ndarray:
    """A unit vector that no symmetry or eigenvector of a model is likely to be orthogonal to."""
    direction = 0.5 + (np.arange(1, size + 1) * np.sqrt(2)) % 1
    return direction / direction.sum()


def renormalise(tangent: Array) -> tuple[Array, Array]:
    """The tangent at unit length, and the log of the length that it had.

    One that has vanished gives −∞ and starts afresh. The 1-norm cannot overflow before the
    entries do.
    """
    length = jnp.sum(jnp.abs(tangent), axis=0)
    alive = length != 0
    length = jnp.where(alive, length, 1)
    fresh = generic_direction(len(tangent)).astype(tangent.dtype).reshape(-1, *[1] * length.ndim)
    unit = jnp.where(alive[None], tangent / length[None], fresh)
    return unit, jnp.where(alive, jnp.log(length), -np.inf)
