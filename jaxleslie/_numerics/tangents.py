"""Tangent vectors for Lyapunov exponents. Classes lie along the first axis."""

from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array


def generic_direction(size: int) -> np.ndarray:
    """A unit vector that no symmetry or eigenvector of a model is likely to be orthogonal to."""
    direction = 0.5 + (np.arange(1, size + 1) * np.sqrt(2)) % 1
    return direction / direction.sum()


def renormalise(tangent: Any) -> tuple[Any, Array]:
    """The tangent (an array, or a tuple of its rows) at unit length, and the log of its length.

    One that has vanished gives −∞ and starts afresh. The 1-norm cannot overflow before the
    entries do.
    """
    fresh = generic_direction(len(tangent)).astype(tangent[0].dtype)
    is_split = isinstance(tangent, tuple)
    length = (
        reduce(jnp.add, map(jnp.abs, tangent)) if is_split else jnp.sum(jnp.abs(tangent), axis=0)
    )
    alive = length != 0
    length = jnp.where(alive, length, 1)
    growth = jnp.where(alive, jnp.log(length), -np.inf)
    if is_split:
        return tuple(
            jnp.where(alive, row / length, new) for row, new in zip(tangent, fresh, strict=True)
        ), growth
    fresh = fresh.reshape(-1, *[1] * length.ndim)
    return jnp.where(alive[None], tangent / length[None], fresh), growth
