"""The largest root of one cell's polynomial, with a check that it is right.

The Schur–Cohn recursion (Henrici 1974) counts the roots outside a circle. Bisection on the circle's
radius brackets the largest modulus, Newton's method polishes the root, and one more count shows
that no other root is as large. Tied or clustered roots fail these checks, and are not certified.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics.control import filled
from .charpoly import Polynomial, powers

# Roots crowd as the degree rises, so the first bracket narrows with it, as far as float32 can.
FEWEST_BISECTIONS, MOST_BISECTIONS = 12, 22
LATER_BISECTIONS = 12  # in float64, for a cell that failed: each round narrows it 4,000-fold
ROUNDS = 3  # after them the roots are as good as tied, and LAPACK must do
NEWTON_STEPS = 8  # three do, unless another root is close
# A cell that failed may have been misled by float32, so its bracket is widened by this factor.
WIDENING = 1.002
# Above this degree the recursion drops its spent half on the way.
MAX_DEGREE_IN_ONE_PASS = 20
# By is_float32. The verdict's margin covers errors in the matrix, from rounding in the model.
VERDICT_MARGIN = {False: 500, True: 100}
# A certified modulus is right to the first share, and other roots are smaller by the second.
TOLERANCE_AND_GAP = {False: (5e-10, 3e-5), True: (1e-4, 5e-3)}


class Root(NamedTuple):
    modulus: Array
    angle: Array
    certified: Array


class _Count(NamedTuple):
    outside: Array
    leading: Array
    clearance: Array  # a lower bound on the scaled polynomial's modulus along the circle
    last: Array
    second_last: Array


class _Bracket(NamedTuple):
    """The largest modulus lies between 1/w and 1/(w · ratio). The reflections are those at w."""

    w: Array
    ratio: Array
    last: Array
    second_last: Array


def _on_circle(coefficients: Array, w: Array) -> Array:
    """The polynomial whose roots are w times as large."""
    return coefficients * powers(w, len(coefficients))


@jax.jit
def _schur_cohn(coefficients: Array) -> _Count:
    """In lattice form: the polynomial and its mirror image each lose a degree in every pass."""
    zero, one = filled(0, coefficients.dtype), filled(1, coefficients.dtype)

    def reduce(carry: tuple[Array, Array, _Count], _: None) -> tuple[Any, None]:
        a, mirror, count = carry
        reflection = mirror[0] / a[0]
        a, mirror = a - reflection * mirror, lax.pad(mirror - reflection * a, zero, [(-1, 1, 0)])
        outside = lax.select(a[0] > 0, count.outside, count.outside + 1)
        clearance = count.clearance * abs(1 - abs(reflection))
        return (a, mirror, _Count(outside, a[0], clearance, reflection, count.last)), None

    degree, count = len(coefficients) - 1, _Count(zero, one, one, zero, zero)
    a, mirror = coefficients, coefficients[::-1]
    while degree:
        passes = degree // 2 if degree > MAX_DEGREE_IN_ONE_PASS else degree
        a, mirror, count = lax.scan(reduce, (a[:degree], mirror[:degree], count), length=passes)[0]
        degree -= passes
    return count


def _count_outside(scaled: Array, error: Array) -> tuple[Array, Array]:
    """Roots outside the unit circle, and whether Rouché's theorem vouches for the count."""
    count = _schur_cohn(scaled)
    rounding = len(scaled) * float(jnp.finfo(scaled.dtype).eps) * jnp.sum(abs(scaled))
    in_range = lax.is_finite(count.leading) & (count.leading != 0) & lax.is_finite(count.clearance)
    return count.outside, in_range & (count.clearance > 2 * (error + rounding))


def inside_unit_circle(polynomial: Polynomial) -> tuple[Array, Array]:
    """Whether every root is inside, and whether that is certain."""
    coefficients = polynomial.coefficients
    margin = VERDICT_MARGIN[coefficients.dtype == np.float32]
    error = margin * polynomial.error(filled(1, coefficients.dtype))
    outside, certified = _count_outside(coefficients, error)
    return outside == 0, certified


def _polish(scaled: Array, real: Array, imag: Array) -> tuple[Array, Array, Array, Array]:
    """Newton's method. Returns the root, the last step's length and |p′| there."""
    zero, settled = filled(0, scaled.dtype), float(jnp.finfo(scaled.dtype).eps) ** 1.4

    def newton(carry: Any) -> Any:
        number, x, y = carry[:3]

        def horner(sums: tuple[Array, ...], coefficient: Array) -> tuple[Any, None]:
            p, q, dp, dq = sums
            value = (coefficient + p * x - q * y, p * y + q * x)
            return (*value, p + dp * x - dq * y, q + dp * y + dq * x), None

        p, q, dp, dq = lax.scan(horner, (zero,) * 4, scaled)[0]
        slope = dp * dp + dq * dq
        inverse = 1 / slope
        dx, dy = (p * dp + q * dq) * inverse, (q * dp - p * dq) * inverse
        return number + 1, x - dx, y - dy, dx * dx + dy * dy, slope

    _, x, y, step, slope = lax.while_loop(
        lambda carry: (carry[0] < NEWTON_STEPS) & (carry[3] > settled),
        newton,
        (filled(0, np.int32), real, imag, filled(1, scaled.dtype), zero),
    )
    return x, y, jnp.sqrt(step), jnp.sqrt(slope)


def _bisect(coefficients: Array, times: Any, bracket: _Bracket) -> _Bracket:
    def halve(_: Array, bracket: _Bracket) -> _Bracket:
        ratio = jnp.sqrt(bracket.ratio)
        count = _schur_cohn(_on_circle(coefficients, middle := bracket.w * ratio))
        inside = count.outside == 0
        return _Bracket(
            lax.select(inside, middle, bracket.w),
            ratio,
            lax.select(inside, count.last, bracket.last),
            lax.select(inside, count.second_last, bracket.second_last),
        )

    return lax.fori_loop(np.int32(0), times, halve, bracket)


def _rough_log2(x: Array) -> Array:
    """A float's bits, read as a whole number, are its logarithm less at most 0.09."""
    kind = jnp.finfo(x.dtype)
    bits = lax.bitcast_convert_type(abs(x), np.dtype(f"u{x.dtype.itemsize}"))
    top = (bits >> (kind.bits - 32)).astype(np.int32).astype(np.float32)
    return top * 2.0 ** (kind.bits - 32 - kind.nmant) + (kind.minexp - 1)


def _first_bracket(coefficients: Array) -> _Bracket:
    """With B = max |c_k|^(1/k), the largest modulus lies between B / degree and 2 B.

    The bracket is only a start for Newton's method, so float32 will do, at twice the speed.
    """
    degree, dtype = len(coefficients) - 1, coefficients.dtype
    if degree <= 2:
        b, c = coefficients[1], coefficients[2] if degree == 2 else filled(0, dtype)
        w = jnp.where(b * b < 4 * c, lax.rsqrt(c), 2 / (abs(b) + jnp.sqrt(b * b - 4 * c)))
        return _Bracket(w, jnp.ones((), dtype), b * w / (1 + c * w * w), c * w * w)
    times = np.int32(min(FEWEST_BISECTIONS + degree // 4, MOST_BISECTIONS))
    roots = _rough_log2(coefficients[1:]) * (1 / np.arange(1, degree + 1, dtype=np.float32))
    unit = jnp.exp(jnp.max(roots).astype(dtype) * -float(np.log(2)))
    widest = _Bracket(*np.array([1 / 2.2, 2.22 * degree, 0, 0], np.float32))
    rough = _bisect(_on_circle(coefficients, unit).astype(np.float32), times, widest)
    bracket = _Bracket(*(x.astype(dtype) for x in rough))
    return bracket._replace(w=bracket.w * unit)


def dominant_root(polynomial: Polynomial, wanted: Array) -> Root:
    coefficients = polynomial.coefficients
    degree, kind = len(coefficients) - 1, jnp.finfo(coefficients.dtype)
    tolerance, gap = TOLERANCE_AND_GAP[coefficients.dtype == np.float32]

    def attempt(carry: Any) -> Any:
        done, bracket = carry[:2]
        slack = jnp.where(done == 1, WIDENING, 1).astype(coefficients.dtype)
        bracket = bracket._replace(w=bracket.w / slack, ratio=bracket.ratio * slack * slack)
        bracket = _bisect(coefficients, lax.min(done, np.int32(1)) * LATER_BISECTIONS, bracket)
        # Just outside the dominant root, the recursion ends in that root's quadratic factor.
        half_sum = -0.5 * bracket.last * (1 + bracket.second_last)
        cosine = jnp.where(
            half_sum * half_sum < bracket.second_last,
            half_sum * lax.rsqrt(bracket.second_last),
            jnp.where(half_sum < 0, -1, 1),
        )
        middle, sine = bracket.w * jnp.sqrt(bracket.ratio), jnp.sqrt(jnp.maximum(1 - cosine**2, 0))
        x, y, step, slope = _polish(_on_circle(coefficients, middle), cosine, sine)
        ratio, is_real = jnp.sqrt(x * x + y * y), abs(y) <= tolerance
        just_inside = middle / (ratio * (1 - gap))
        # The second term is what underflow can have taken from the coefficients.
        error = polynomial.error(just_inside) + degree**2 * float(kind.tiny) * (
            1 + just_inside**degree
        )
        accurate = step + error * ratio**degree / slope <= tolerance * ratio
        outside, counted = _count_outside(_on_circle(coefficients, just_inside), error)
        alone = jnp.where(is_real, outside == 1, (outside == 2) & (abs(y) > gap))
        root = (ratio / middle, x, jnp.where(is_real, 0, abs(y)))
        return done + 1, bracket, root, accurate & counted & alone

    first = (
        np.int32(0),
        _first_bracket(coefficients),
        (filled(0, kind.dtype),) * 3,
        filled(False, bool),
    )
    _, _, (modulus, x, y), certified = lax.while_loop(
        lambda carry: (carry[0] < ROUNDS) & wanted & ~carry[3], attempt, first
    )
    return Root(modulus, lax.atan2(y, x), certified)
