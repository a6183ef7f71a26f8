"""Tangent vectors, and derivatives along them."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def generic_direction(size: int) -> np.ndarray:
    """A unit vector that no symmetry or eigenvector of a model is likely to be orthogonal to."""
    direction = 0.5 + (np.arange(1, size + 1) * np.sqrt(2)) % 1
    return direction / direction.sum()


def renormalise(tangent: Array) -> tuple[Array, Array]:
    """The tangent at unit length, and the log of its length.

    One that has vanished gives −∞ and starts afresh. The 1-norm cannot overflow before the
    entries do.
    """
    fresh, length = generic_direction(len(tangent)).astype(tangent.dtype), jnp.sum(abs(tangent))
    alive = length != 0
    length = jnp.where(alive, length, 1)
    return jnp.where(alive, tangent / length, fresh), jnp.where(alive, jnp.log(length), -np.inf)


def along_each(function: Callable[[Array], Array], point: Array, *directions: Array) -> list[Array]:
    """The value, its derivative along the first direction, that one's along the second, …"""
    if not directions:
        return [function(point)]
    lower, slopes = jax.jvp(
        lambda x: along_each(function, x, *directions[:-1]), (point,), (directions[-1],)
    )
    return [*lower, slopes[-1]]
