"""Characteristic polynomials across lanes, each with a bound on its rounding error."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .lanes import Bands


class Polynomial(NamedTuple):
    """Monic, highest power first. On the circle |z| = r it is right to `error(r)` · r^degree."""

    coefficients: Array
    error: Callable[[Array], Array]


def of_bands(bands: Bands) -> Polynomial:
    top, below, diagonal = bands
    size, ones = len(top), jnp.ones_like(top[0])
    powers = jnp.arange(size + 1)[:, None]

    def survive(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        terms, reach = carry
        reach = reach * below[k]
        return terms.at[k + 1].set(-top[k] * reach), reach

    terms, _ = lax.fori_loop(0, size, survive, (jnp.ones((size + 1, len(ones)), top.dtype), ones))

    def horner(k: Array, partial: Array) -> Array:
        assert diagonal is not None
        shifted = jnp.roll(partial, 1, axis=0)
        return partial - diagonal[k][None] * shifted + jnp.where(powers == k + 1, terms, 0)

    def error(radius: Array) -> Array:
        # The same recurrence with every term positive bounds each rounding made in it.
        def grow(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            total, power = carry
            if diagonal is not None:
                total = total * (1 + jnp.abs(diagonal[k]) * inverse)
            return total + jnp.abs(terms[k + 1]) * power, power * inverse

        inverse = 1 / radius
        return (
            2 * size * jnp.finfo(top.dtype).eps * lax.fori_loop(0, size, grow, (ones, inverse))[0]
        )

    if diagonal is None:
        return Polynomial(terms, error)
    return Polynomial(lax.fori_loop(0, size, horner, jnp.where(powers == 0, terms, 0)), error)


def of_matrix(matrix: Array, *, is_hessenberg: bool) -> Polynomial:
    """From (size, size, lanes) matrices, which should be roughly balanced."""
    size = len(matrix)
    hessenberg = matrix if is_hessenberg else _hessenberg(matrix)
    squares = jnp.sum(hessenberg**2, axis=(0, 1))
    diagonal = sum(jnp.abs(hessenberg[k, k]) for k in range(size))

    def error(radius: Array) -> Array:
        # A backward error E moves det(z − A) by at most ‖E‖ ‖adj(z − A)‖, and the adjugate's
        # norm, a product of singular values, is bounded through their mean square. Hadamard's
        # inequality puts the rounding in La Budde's recurrence under the same bound.
        spread = size + 2 * diagonal / radius + squares / radius**2
        adjugate = (spread / max(size - 1, 1)) ** ((size - 1) / 2)
        return 2 * jnp.finfo(matrix.dtype).eps * jnp.sqrt(size * spread) * adjugate

    return Polynomial(_la_budde(hessenberg), error)


def _combine(weights: Array, blocks: Any) -> Array:
    # Spelt out, the sum vectorises across lanes at any size; XLA's own reduction does not.
    return reduce(jnp.add, (weights[k][None] * blocks[k] for k in range(len(weights))))


def _hessenberg(matrix: Array) -> Array:
    """Householder reduction. Masks keep every pass the same shape."""
    size = len(matrix)
    rows = jnp.arange(size)[:, None]

    def reflector(a: Array, k: Any) -> Array:
        column = jnp.where(rows > k, a[:, k], 0)
        head, norm = a[k + 1, k], jnp.sqrt(jnp.sum(column**2, axis=0))
        v = column + jnp.where(rows == k + 1, jnp.where(head < 0, -norm, norm)[None], 0)
        return v * jnp.where(norm > 0, lax.rsqrt(norm * (norm + jnp.abs(head))), 0)[None]

    def products(a: Array, v: Array) -> tuple[Array, Array]:
        left, right = _combine(v, a), _combine(v, [a[:, j] for j in range(size)])
        return left, right - v * reduce(jnp.add, left * v)[None]

    def reflect(k: Array, a: Array) -> Array:
        # XLA cannot fuse across a branch. Without these two, which are always taken, it would
        # recompute the vectors for every entry of the update, ten times slower.
        v = lax.cond(k < size, lambda: reflector(a, k), lambda: blank)
        left, right = lax.cond(k < size, lambda: products(a, v), lambda: (blank, blank))
        return a - v[:, None] * left[None] - right[:, None] * v[None]

    blank = jnp.zeros_like(matrix[0])
    return lax.fori_loop(0, size - 2, reflect, matrix)


def _la_budde(hessenberg: Array) -> Array:
    """The polynomial of each leading block from those before it, lowest power first."""
    size, _, lanes = hessenberg.shape
    rows = jnp.arange(size)[:, None]
    lower = np.arange(-1, size) % (size + 1)

    def extend(k: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        blocks, latest, products, weights = carry
        blocks = blocks.at[k].set(latest)
        column = jnp.minimum(k + 1, size - 1)
        products = jnp.where(rows == column, 1, products * hessenberg[column, k][None])
        following = latest[lower] - _combine(weights, blocks)
        return blocks, following, products, products * hessenberg[:, column]

    blocks = jnp.zeros((size, size + 1, lanes), hessenberg.dtype)
    products = jnp.zeros_like(hessenberg[0]).at[0].set(1)
    first = (blocks, blocks[0].at[0].set(1), products, products * hessenberg[:, 0])
    return lax.fori_loop(0, size, extend, first)[1][::-1]
