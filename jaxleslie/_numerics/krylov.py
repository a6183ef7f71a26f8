"""Arnoldi's (1951) process, and GMRES (Saad and Schultz 1986), for a matrix known by its products.

JAX's own GMRES calls LAPACK, which keeps other threads waiting, and does not say when it fails.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .control import entry, with_entry

Product = Callable[[Array], Array]
MAX_DIRECTIONS = 32  # a smooth kernel needs half as many; with more, elimination is as quick


def _extended(apply: Product, basis: Array, last: Array) -> tuple[Array, Array, Array]:
    """The basis with one more row; the new direction's parts along the others, and its own."""
    vector = apply(entry(basis, last))
    parts = basis @ vector
    vector -= parts @ basis
    # Gram and Schmidt once leave the rounding error of what they took away.
    again = basis @ vector
    vector -= again @ basis
    length = jnp.maximum(jnp.sqrt(vector @ vector), jnp.finfo(vector.dtype).tiny ** 0.5)
    return with_entry(basis, last + 1, vector / length), parts + again, length


def hessenberg(apply: Product, start: Array, count: int) -> Array:
    """The (count + 1, count) matrix H of A Vᵀ = Vᵀ H, for a start of unit length."""

    def extend(basis: Array, last: Any) -> tuple[Array, Array]:
        basis, parts, length = _extended(apply, basis, last)
        return basis, with_entry(parts, last + 1, length)

    basis = jnp.zeros((count + 1, len(start)), start.dtype).at[0].set(start)
    return lax.scan(extend, basis, np.arange(count, dtype=np.int32))[1].T


def gmres(apply: Product, right: Array, tolerance: Any) -> Array:
    """NaN unless the residual falls to this share of `right`.

    Each direction is kept as v = γ v₀ + A z, so the least residual is simply 1 / |γ|.
    """
    size, count = jnp.sqrt(right @ right), MAX_DIRECTIONS + 1
    rows = jnp.eye(count, count + 1, 1, right.dtype)

    def extend(carry: Any) -> Any:
        last, basis, recipes = carry  # a recipe is γ, and z in the basis
        basis, parts, length = _extended(apply, basis, last)
        recipe = (entry(rows, last) - parts @ recipes) / length
        return last + 1, basis, with_entry(recipes, last + 1, recipe)

    def is_open(recipes: Array) -> Array:
        return (recipes[:, 0] @ recipes[:, 0] * tolerance**2 < 1) & (size > 0)

    basis = (
        jnp.zeros((count, len(right)), right.dtype).at[0].set(right / jnp.where(size > 0, size, 1))
    )
    first = (np.int32(0), basis, jnp.zeros_like(rows).at[0, 0].set(1))
    _, basis, recipes = lax.while_loop(
        lambda c: is_open(c[2]) & (c[0] < MAX_DIRECTIONS), extend, first
    )
    weights = recipes[:, 0] / jnp.max(abs(recipes[:, 0]))
    solution = -size * (weights @ recipes[:, 1:]) @ basis / (weights @ recipes[:, 0])
    return jnp.where(is_open(recipes), np.nan, solution)
