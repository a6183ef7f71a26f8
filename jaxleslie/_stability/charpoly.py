"""The characteristic polynomial of one cell's Jacobian, with a bound on its rounding error.

A bidiagonal matrix plus low rank takes the determinant lemma, then Bareiss's (1968) elimination.
Any other takes Householder reduction and La Budde's recurrence (Rehman & Ipsen 2011). With
many classes that linger the roots are ill-conditioned, which shows in the bound.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics.control import entry, filled, with_entry
from .._numerics.jacobians import Dense, Jacobian, LowRank


class Polynomial(NamedTuple):
    """Monic, highest power first. Where |z| = 1/w it is right to `error(w)` · |z|^degree."""

    coefficients: Array
    error: Callable[[Array], Array]


def of(jacobian: Jacobian) -> Polynomial:
    """A dense matrix should be roughly balanced."""
    return (
        _of_low_rank(jacobian)
        if isinstance(jacobian, LowRank)
        else _of_dense(cast(Dense, jacobian))
    )


def powers(x: Array, count: int) -> Array:
    """1, x, x², and so on."""
    return lax.cumprod(lax.concatenate([np.ones(1, x.dtype), lax.broadcast(x, [count - 1])], 0))


def _shifted(series: Array, by: int = 1) -> Array:
    """Times w^by, for a series in w along the last axis."""
    edges = [(0, 0, 0)] * (series.ndim - 1) + [(by, -by, 0)]
    return lax.pad(series, series.dtype.type(0), edges)


def _absorbed(m: LowRank, one: Any, times_w: Callable[[Array], Array]) -> tuple[Array, Array]:
    """P = det(I − wT) for the bidiagonal part T, and P w · rows (I − wT)⁻¹ columns.

    Both are polynomials in w, which grow by one class at a time with no division.
    """

    def absorb(carry: Any, entries: Any) -> tuple[Any, None]:
        (p, reach, felt), (diagonal, below, column, row) = carry, entries
        reach = times_w(column[:, None] * p[None] + below * reach)
        if diagonal is not None:
            p, felt = p - diagonal * times_w(p), felt - diagonal * times_w(felt)
        return (p, reach, felt + row[:, None, None] * reach[None]), None

    blank = filled(0, one.dtype, (len(m.rows), len(m.rows), len(one)))
    p, _, felt = lax.scan(
        absorb, (one, blank[0], blank), (m.diagonal, m.below, m.columns, m.rows.T)
    )[0]
    return p, felt


def _product(a: Array, b: Array) -> Array:
    """Of series along the last axis, which broadcast along the others."""

    def add(carry: tuple[Array, Array], term: Array) -> tuple[tuple[Array, Array], None]:
        return (carry[0] + term[..., None] * carry[1], _shifted(carry[1])), None

    blank = filled(0, a.dtype, np.broadcast_shapes(a.shape, b.shape))
    return lax.scan(add, (blank, b), jnp.moveaxis(a, -1, 0))[0][0]


def _quotient(series: Array, divisor: Array) -> Array:
    """Of (count, terms) series by one that begins with 1."""

    def divide(rest: Array, _: None) -> tuple[Array, Array]:
        return _shifted(rest - rest[:, :1] * divisor[None], -1), rest[:, 0]

    return lax.scan(divide, series, length=len(divisor))[1].T


def _of_low_rank(m: LowRank) -> Polynomial:
    """det(I − wJ) = det F / P^(rank − 1), with F = P I − felt, by Bareiss's elimination.

    Every pivot is a series that begins with 1, so none needs to be chosen.
    """
    size, rank = m.columns.shape
    one, identity = np.eye(1, size + 1, dtype=m.rows.dtype)[0], np.eye(rank, dtype=m.rows.dtype)
    divisor, felt = _absorbed(m, one, _shifted)
    table, stages = identity[:, :, None] * divisor[None, None] - felt, list[Any]()
    while (count := len(table) - 1) > 0:
        minors = _product(table[:1, :1], table[1:, 1:]) - _product(table[:1, 1:], table[1:, :1])
        series = jnp.concatenate([one[None], minors.reshape(count**2, -1)])
        if stages or m.diagonal is not None:
            series = _quotient(series, divisor)
        reduced = series[1:].reshape(minors.shape)
        stages.append((table, divisor, series[0], reduced))
        table, divisor = reduced, table[0, 0]

    def error(w: Array) -> Array:
        # The same recurrence with every term positive bounds each rounding made in it.
        rounding, sizes = 2 * size * float(jnp.finfo(w.dtype).eps), jax.tree.map(abs, m)
        if sizes.diagonal is not None:
            sizes = LowRank(-sizes.diagonal, sizes.below, sizes.columns, sizes.rows, m.order)
        p, felt = _absorbed(sizes, one[:1], partial(lax.mul, w))
        errors, divisor_error = rounding * (identity * p[0] + felt[..., 0]), rounding * p[0]
        # Σ |c| wᵏ is a norm in which a product is no larger than its factors'.
        for stage in stages:
            f, divisor, inverse, reduced = (abs(series) @ powers(w, size + 1) for series in stage)
            most, slack = f + errors, errors + rounding * f
            minors = errors[0, 0] * most[1:, 1:] + f[0, 0] * slack[1:, 1:]
            minors += errors[:1, 1:] * most[1:, :1] + f[:1, 1:] * slack[1:, :1]
            by_divisor = (divisor_error + rounding * divisor) * reduced
            errors, divisor_error = inverse * (minors + by_divisor), errors[0, 0]
        return errors[0, 0]

    return Polynomial(table[0, 0], error)


def _of_dense(m: Dense) -> Polynomial:
    size = len(m.matrix)
    hessenberg = m.matrix if m.is_hessenberg else _hessenberg(m.matrix)
    squares = jnp.sum(jnp.sum(m.matrix * m.matrix, axis=0))
    diagonal = jnp.sum(abs(hessenberg.ravel()[:: size + 1]))

    def error(w: Array) -> Array:
        # A backward error E moves det(z − A) by at most ‖E‖ ‖adj(z − A)‖, and the adjugate's
        # norm, a product of singular values, is bounded through their mean square. Hadamard's
        # inequality puts the rounding in La Budde's recurrence under the same bound.
        spread = size + 2 * diagonal * w + squares * w * w
        adjugate = jnp.sqrt(spread / max(size - 1, 1)) ** (size - 1)
        return 2 * float(jnp.finfo(w.dtype).eps) * jnp.sqrt(size * spread) * adjugate

    return Polynomial(_la_budde(hessenberg), error)


def _hessenberg(matrix: Array) -> Array:
    """Householder reduction. What it leaves below the subdiagonal is never read."""
    size = len(matrix)
    places, zeros = np.arange(size, dtype=np.int32), np.zeros(size, matrix.dtype)

    def reflect(a: Array, k: Any) -> tuple[Array, None]:
        column = lax.select(places > k, entry(a, k, axis=1), zeros)
        head, norm = entry(column, k + 1), jnp.sqrt(column @ column)
        v = lax.select(places == k + 1, column + jnp.where(head < 0, -norm, norm), column)
        v = v * jnp.where(norm > 0, lax.rsqrt(norm * (norm + abs(head))), 0)
        left = lax.select(places >= k, v @ a, zeros)
        right = a @ v - v * (left @ v)
        return a - v[:, None] * left[None] - right[:, None] * v[None], None

    return lax.scan(reflect, matrix, places[: max(size - 2, 0)])[0]


def _la_budde(hessenberg: Array) -> Array:
    """The polynomial of each leading block from those before it, lowest power first."""
    size, dtype = len(hessenberg), hessenberg.dtype
    places = np.arange(size, dtype=np.int32)

    def extend(carry: Any, entries: Any) -> tuple[Any, None]:
        (blocks, latest, products), (k, column, below) = carry, entries
        blocks = with_entry(blocks, k, latest)
        products = jnp.where(places == k, 1, products * below)
        return (blocks, _shifted(latest) - (products * column) @ blocks, products), None

    below = jnp.concatenate([np.zeros(1, dtype), hessenberg.ravel()[size :: size + 1]])
    first = (
        np.zeros((size, size + 1), dtype),
        np.eye(1, size + 1, dtype=dtype)[0],
        np.zeros(size, dtype),
    )
    return lax.scan(extend, first, (places, hessenberg.T, below))[0][1][::-1]
