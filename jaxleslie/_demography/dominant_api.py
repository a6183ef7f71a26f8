"""Dominant eigenvalues of a matrix, or of a stack of them."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.eigenpair import dominant_size


@partial(jax.jit, static_argnums=1)
def _of_each(matrices: Array, rightmost: bool) -> Array:
    one = partial(dominant_size, rightmost=rightmost)
    return jnp.vectorize(one, signature="(m,m)->()")(matrices)


def _square(matrix: Any) -> Array:
    array = jnp.asarray(matrix)
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or not array.shape[-1]:
        raise ValueError(f"Expected a square matrix or a stack of them, not shape {array.shape}.")
    return array if jnp.issubdtype(array.dtype, jnp.inexact) else array.astype(float)


def spectral_radius(matrix: Any) -> Array:
    """The largest modulus of an eigenvalue; NaN for a matrix that holds NaN.

    It has derivatives of every order wherever one simple eigenvalue, or one simple complex pair,
    is larger than the rest.

    >>> import jaxleslie as jl
    >>> round(float(jl.spectral_radius([[0, -2], [2, 0]])), 5)
    2.0
    """
    return _of_each(_square(matrix), False)


def growth_rate(matrix: Any) -> Array:
    """The growth rate λ of a non-negative projection matrix: its largest real eigenvalue.

    It equals the spectral radius, but stays differentiable for an imprimitive matrix, whose
    largest moduli are tied.
    """
    return _of_each(_square(matrix), True)
