"""The largest root of a polynomial in each lane, with a check that it is right.

The Schur–Cohn recursion counts the roots outside a circle. Bisection on the circle's radius
brackets the largest modulus, Newton's method polishes the root, and one more count shows that
no other root is as large. A lane whose checks fail is reported as not certified.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .charpoly import Polynomial

FIRST_BISECTIONS = 16
LATER_BISECTIONS = 9
ROUNDS = 3
NEWTON_STEPS = 5


class Root(NamedTuple):
    modulus: Array
    angle: Array
    certified: Array


class _Count(NamedTuple):
    reduced: Array
    outside: Array
    clearance: Array  # a lower bound on the scaled polynomial's modulus along the circle
    last: Array
    second_last: Array


def _on_circle(coefficients: Array, log_radius: Array) -> Array:
    powers = np.arange(len(coefficients), dtype=coefficients.dtype)[:, None]
    return coefficients * jnp.exp(-powers * log_radius[None])


def _schur_cohn(coefficients: Array) -> _Count:
    degree = len(coefficients) - 1

    # One fixed-shape pass per degree: unrolled, XLA recomputes the shared terms many times.
    def reduce(k: Array, count: _Count) -> _Count:
        a = count.reduced
        reflection = a[degree - k] / a[0]
        mirror = jnp.maximum(degree - k - jnp.arange(len(a)), 0)
        a = a - reflection[None] * a.at[mirror].get(mode="promise_in_bounds")
        return _Count(
            a,
            count.outside + jnp.where(a[0] > 0, 0, 1).astype(a.dtype),
            count.clearance * jnp.abs(1 - jnp.abs(reflection)),
            reflection,
            count.last,
        )

    zeros = jnp.zeros_like(coefficients[0])
    count = _Count(coefficients, zeros, zeros + 1, zeros, zeros)
    # Once half the degree has gone, half the rows are spent and need not be carried.
    half = degree // 2 if degree >= 8 else 0
    count = lax.fori_loop(0, half, reduce, count)
    return lax.fori_loop(
        half, degree, reduce, count._replace(reduced=count.reduced[: degree + 1 - half])
    )


def _count_outside(scaled: Array, error: Array) -> tuple[Array, Array]:
    """Roots outside the unit circle, and whether Rouché's theorem vouches for the count."""
    count = _schur_cohn(scaled)
    rounding = len(scaled) * jnp.finfo(scaled.dtype).eps * jnp.sum(jnp.abs(scaled), axis=0)
    leading = jnp.abs(count.reduced[0])
    in_range = jnp.isfinite(leading) & (leading > 0) & jnp.isfinite(count.clearance)
    return count.outside, in_range & (count.clearance > 2 * (error + rounding))


def inside_unit_circle(polynomial: Polynomial) -> tuple[Array, Array]:
    """Whether every root is inside, and whether that is certain."""
    coefficients = polynomial.coefficients
    # The margin covers errors in the matrix itself, which come from rounding in the model.
    margin = 500 if coefficients.dtype == np.float64 else 100
    error = margin * polynomial.error(jnp.ones_like(coefficients[0]))
    outside, certified = _count_outside(coefficients, error)
    return outside == 0, certified


def _polish(scaled: Array, real: Array, imag: Array) -> tuple[Array, Array, Array, Array]:
    """Newton's method. Returns the root, the last step's length and |p′| there."""
    zeros = jnp.zeros_like(real)

    def newton(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        x, y = carry[:2]

        def horner(k: Array, sums: tuple[Array, ...]) -> tuple[Array, ...]:
            p, q, dp, dq = sums
            return (
                p * x - q * y + scaled[k],
                p * y + q * x,
                dp * x - dq * y + p,
                dp * y + dq * x + q,
            )

        p, q, dp, dq = lax.fori_loop(1, len(scaled), horner, (zeros + 1, zeros, zeros, zeros))
        slope = dp**2 + dq**2
        dx, dy = (p * dp + q * dq) / slope, (q * dp - p * dq) / slope
        return x - dx, y - dy, dx**2 + dy**2, slope

    x, y, step, slope = lax.fori_loop(0, NEWTON_STEPS, newton, (real, imag, zeros, zeros))
    return x, y, jnp.sqrt(step), jnp.sqrt(slope)


def dominant_root(polynomial: Polynomial, wanted: Array, rounds: Any = ROUNDS) -> Root:
    """Certified lanes are right to 5e-10 of the modulus in float64, and 1e-4 in float32.

    Each of the `rounds` after the first narrows the bracket, if a wanted lane has failed.
    """
    coefficients = polynomial.coefficients
    degree = len(coefficients) - 1
    tolerance, gap = (5e-10, 3e-5) if coefficients.dtype == np.float64 else (1e-4, 5e-3)
    # With B = max |c_k|^(1/k), the largest modulus lies between B / degree and 2 B.
    orders = np.arange(1, degree + 1, dtype=coefficients.dtype)[:, None]
    log_bound = jnp.max(jnp.log(jnp.abs(coefficients[1:])) / orders, axis=0)
    bounded, zeros = _on_circle(coefficients, log_bound), jnp.zeros_like(log_bound)

    def bisect(terms: Array, times: Any, bracket: tuple[Array, ...]) -> tuple[Array, ...]:
        def halve(_: Array, bracket: tuple[Array, ...]) -> tuple[Array, ...]:
            low, high, last, second_last = bracket
            middle = (low + high) / 2
            count = _schur_cohn(_on_circle(terms, middle))
            inside = count.outside == 0
            return (
                jnp.where(inside, low, middle),
                jnp.where(inside, middle, high),
                jnp.where(inside, count.last, last),
                jnp.where(inside, count.second_last, second_last),
            )

        ends = lax.fori_loop(0, times, halve, tuple(x.astype(terms.dtype) for x in bracket))
        return tuple(x.astype(coefficients.dtype) for x in ends)

    def attempt(carry: Any) -> Any:
        done, bracket, best = carry
        # A lane that failed may have been misled by float32, so its bracket is widened first.
        slack = jnp.where(done == 1, 2e-3, 0).astype(zeros.dtype)
        bracket = (bracket[0] - slack, bracket[1] + slack, *bracket[2:])
        bracket = bisect(bounded, jnp.where(done == 0, 0, LATER_BISECTIONS), bracket)
        low, high, last, second_last = bracket
        # Just outside the dominant root, the recursion ends in that root's quadratic factor.
        half_sum = -last * (1 + second_last) / 2
        cosine = jnp.where(
            half_sum**2 < second_last,
            half_sum * lax.rsqrt(second_last),
            jnp.where(half_sum < 0, -1, 1),
        )
        middle = (low + high) / 2
        sine = jnp.sqrt(jnp.maximum(1 - cosine**2, 0))
        x, y, step, slope = _polish(_on_circle(bounded, middle), cosine, sine)
        ratio, is_real = jnp.sqrt(x**2 + y**2), jnp.abs(y) <= tolerance
        modulus = ratio * jnp.exp(middle + log_bound)
        error = polynomial.error(modulus * (1 - gap))
        accurate = step + error * ratio**degree / slope <= tolerance * ratio
        just_inside = _on_circle(coefficients, jnp.log(modulus * (1 - gap)))
        outside, counted = _count_outside(just_inside, error)
        alone = jnp.where(is_real, outside == 1, (outside == 2) & (jnp.abs(y) > gap))
        angle = jnp.arctan2(jnp.where(is_real, 0, jnp.abs(y)), x)
        found = Root(modulus, angle, accurate & counted & alone)
        kept = (jnp.where(best.certified, *pair) for pair in zip(best, found, strict=True))
        return done + 1, bracket, Root(*kept)

    # The bracket is only a start for Newton's method, so float32 will do, at twice the speed.
    widest = (zeros - float(np.log(degree)) - 0.01, zeros + 0.7, zeros, zeros)
    bracket = bisect(bounded.astype(np.float32), FIRST_BISECTIONS, widest)
    return lax.while_loop(
        lambda carry: (carry[0] < rounds) & jnp.any(wanted & ~carry[2].certified),
        attempt,
        (jnp.zeros((), np.int32), bracket, Root(zeros, zeros, zeros > 0)),
    )[2]
