"""Exact binomial and Poisson variates across lanes, in float64.

Each number is a function of its lane's key, the time and its place in the step, so no result
depends on tiling. Means under 10 use inversion; larger ones use Hörmann's (1993) transformed
rejection, BTRS and PTRS, which is exact too. `jax.random.binomial` runs both methods on every
element with a rolled Threefry loop, and is many times slower.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

SMALL_MEAN = 10
MAX_ATTEMPTS = 128  # the chance of needing more is below 1e-60
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_STIRLING = [
    math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - math.log(2 * math.pi) / 2
    for k in range(10)
]


def threefry(key: Any, first: Any, second: Any) -> tuple[Array, Array]:
    """JAX's own generator, Threefry-2x32, unrolled so that XLA makes one vector loop of it."""
    keys = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    x, y = first + keys[0], second + keys[1]
    for block in range(5):
        for turn in _ROTATIONS[block % 2]:
            x = x + y
            y = ((y << turn) | (y >> (32 - turn))) ^ x
        x, y = x + keys[(block + 1) % 3], y + keys[(block + 2) % 3] + np.uint32(block + 1)
    return x, y


class Stream(NamedTuple):
    key: Array  # (2, lanes)
    time: Array
    first_row: Any = 0  # draws within a step must use different rows

    def uniforms(self, rows: int, attempt: Any, which: int = 0) -> Array:
        """(rows, lanes) of 52 random bits each, strictly between 0 and 1."""
        row = (self.first_row + jnp.arange(rows)[:, None]) * (2 * MAX_ATTEMPTS)
        counter = (row + 2 * attempt + which).astype(np.uint32)
        high, low = threefry(self.key[:, None], self.time.astype(np.uint32), counter)
        bits = (
            (high.astype(np.uint64) << 20) | (low >> 12).astype(np.uint64) | np.uint64(1023 << 52)
        )
        return lax.bitcast_convert_type(bits, np.float64) - (1 - 2.0**-53)


def log_ratio(top: Array, bottom: Any, difference: Any = None) -> Array:
    """ln(top / bottom), to full relative precision even near 1 if `difference` is exact.

    XLA's float64 logarithm is a scalar library call in some versions; this one vectorises.
    """
    exponent = (lax.bitcast_convert_type(top / bottom * math.sqrt(2), np.int64) >> 52) - 1023
    scaled = bottom * lax.bitcast_convert_type((exponent + 1023) << 52, np.float64)
    gap = top - scaled if difference is None else jnp.where(exponent == 0, difference, top - scaled)
    s = gap / (top + scaled)
    series: Any = 1 / 21
    for odd in range(19, 0, -2):
        series = series * (s * s) + 1 / odd
    return 2 * s * series + exponent * math.log(2)


def _stirling(k: Array) -> Array:
    """What Stirling's formula leaves out of ln k!."""
    x = 1 / (k + 1)
    rest = x * (1 / 12 - x * x * (1 / 360 - x * x * (1 / 1260 - x * x / 1680)))
    for small, value in enumerate(_STIRLING):
        rest = jnp.where(k == small, value, rest)
    return rest


def _draw(
    stream: Stream, is_small: Array, invert: Callable[[Array], Array], propose: Callable[..., Any]
) -> Array:
    """`propose(u, v)` gives a candidate, or −1 where it is rejected."""
    rows = len(is_small)
    first = stream.uniforms(rows, 0)
    small = lax.cond(jnp.any(is_small), invert, jnp.zeros_like, first)

    def retry(carry: Any) -> Any:
        attempt, result, u = carry
        candidate = propose(u - 0.5, stream.uniforms(rows, attempt, 1))
        # Carried to the next pass, `u` is generated once, not once for each use of it.
        return (
            attempt + 1,
            jnp.where(result < 0, candidate, result),
            stream.uniforms(rows, attempt + 1),
        )

    return lax.while_loop(
        lambda carry: (jnp.min(carry[1]) < 0) & (carry[0] < MAX_ATTEMPTS - 1),
        retry,
        (jnp.zeros((), np.int32), jnp.where(is_small, small, -1.0), first),
    )[1]


def _invert(uniform: Array, mass: Array, ratio: Callable[[Array], Array]) -> Array:
    """Count how many masses the uniform exceeds. `ratio(k)` is P(k) / P(k − 1)."""

    def climb(carry: Any) -> Any:
        k, count, excess, mass = carry
        mass = mass * ratio(k)
        # Rounding can leave an excess that the whole tail cannot meet; the search then stops.
        going = (excess > 0) & (mass > 1e-25)
        return k + 1, count + going, jnp.where(going, excess - mass, -1), mass

    first = (jnp.ones((), mass.dtype), jnp.zeros_like(mass), uniform - mass, mass)
    return lax.while_loop(lambda carry: jnp.max(carry[2]) > 0, climb, first)[1]


def binomial(stream: Stream, n: Array, chance: Array) -> Array:
    """Whole numbers up to 2⁵³, held as floats of shape (rows, lanes)."""
    p = jnp.minimum(chance, 1 - chance)
    odds, is_small = p / (1 - p), n * p < SMALL_MEAN

    def invert(uniform: Array) -> Array:
        none = jnp.where(is_small, jnp.exp(n * log_ratio(1 - p, 1.0, -p)), 1)
        return _invert(uniform, none, lambda k: odds * (n + 1 - k) / k)

    spread, mode = jnp.sqrt(n * p * (1 - p)), jnp.floor((n + 1) * p)
    b = 1.15 + 2.53 * spread
    a, height = -0.0873 + 0.0248 * b + 0.01 * p, (2.83 + 5.1 / b) * spread
    at_mode = _stirling(mode) + _stirling(n - mode)

    def propose(u: Array, v: Array) -> Array:
        edge = 1 / (0.5 - jnp.abs(u))
        k = jnp.floor((2 * a * edge + b) * u + n * p + 0.5)
        log_mass = (
            (mode + 0.5) * log_ratio(mode + 1, k + 1)
            + (n - mode + 0.5) * log_ratio(n - mode + 1, n - k + 1)
            + (k - mode) * log_ratio(odds * (n - k + 1), k + 1)
            + (at_mode - _stirling(k) - _stirling(n - k))
        )
        accepted = (k >= 0) & (k <= n) & (log_ratio(v * height, a * edge * edge + b) <= log_mass)
        return jnp.where(accepted, k, -1)

    drawn = _draw(stream, is_small, invert, propose)
    return jnp.where(chance > 0.5, n - drawn, drawn)


def poisson(stream: Stream, mean: Array) -> Array:
    is_small = mean < SMALL_MEAN

    def invert(uniform: Array) -> Array:
        return _invert(uniform, jnp.where(is_small, jnp.exp(-mean), 1), lambda k: mean / k)

    b = 0.931 + 2.53 * jnp.sqrt(mean)
    a, height = -0.059 + 0.02483 * b, (1.1239 + 1.1328 / (b - 3.4)) * jnp.sqrt(2 * np.pi * mean)

    def propose(u: Array, v: Array) -> Array:
        edge = 1 / (0.5 - jnp.abs(u))
        k = jnp.floor((2 * a * edge + b) * u + mean + 0.43)
        log_mass = (k + 1 - mean) - (k + 0.5) * log_ratio(k + 1, mean) - _stirling(k)
        accepted = (k >= 0) & (log_ratio(v * height, a * edge * edge + b) <= log_mass)
        return jnp.where(accepted, k, -1)

    return _draw(stream, is_small, invert, propose)
