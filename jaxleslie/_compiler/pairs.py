"""A float64 with its rounding error beside it, for about 100 bits (Dekker 1971).

Nothing here needs a fused multiply-add, and none is spoilt by one: the compiler fuses only
products that have a single reader.
"""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from jax import Array, lax


class Pair(NamedTuple):
    high: Any
    low: Any = 0.0

    @property
    def rounded(self) -> Array:
        return self.high + self.low


def bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, np.int64)


def from_bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, np.float64)


def pieces(number: Fraction, *widths: int) -> list[float]:
    """Floats of these numbers of bits, and then the rest, that add up to a number."""
    parts = []
    for width in widths:
        leading = np.float64(number).view(np.int64) & -(1 << (53 - width))
        parts.append(float(leading.view(np.float64)))
        number -= Fraction(parts[-1])
    return [*parts, float(number)]


def exact_sum(a: Any, b: Any) -> Pair:
    total = a + b
    of_b = total - a
    return Pair(total, (a - (total - of_b)) + (b - of_b))


def exact_product(a: Array, b: Array) -> Pair:
    a_high, b_high = (from_bits(bits(x) & -(1 << 27)) for x in (a, b))
    a_low, b_low, product = a - a_high, b - b_high, a * b
    return Pair(
        product, a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low
    )


def add(a: Pair, b: Pair) -> Pair:
    total = exact_sum(a.high, b.high)
    return Pair(total.high, total.low + (a.low + b.low))


def multiply(a: Pair, b: Pair) -> Pair:
    product = exact_product(a.high, b.high)
    return Pair(product.high, product.low + (a.high * b.low + a.low * b.high))


def divide(a: Pair, b: Pair) -> Pair:
    """The divisor's low part must be tiny, as `exact_sum` leaves it."""
    inverse = 1 / b.high
    quotient = a.high * inverse
    back = exact_product(quotient, b.high)
    return Pair(quotient, (a.high - back.high - back.low + a.low - quotient * b.low) * inverse)
