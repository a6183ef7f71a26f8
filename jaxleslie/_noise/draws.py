"""Exact binomial and Poisson variates for one cell, in float64.

Each number is a function of its cell's key, the time and its place in the step (Salmon et al.
2011), so no result depends on tiling. Means under 10 use inversion; larger ones use Hörmann's
(1993) transformed rejection, BTRS and PTRS, with his constants. Both are exact up to 2⁵³.
`jax.random.binomial` runs both methods on every element, and is many times slower.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._common.checks import check_count
from .._numerics.control import filled, when

SMALL_MEAN = 10  # below it inversion is quicker, and the rejection methods are not valid
MAX_ATTEMPTS = 128  # the chance of needing more is below 1e-60
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_STIRLING = [
    math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - math.log(2 * math.pi) / 2
    for k in range(10)
]
END_OF_TAIL = 1e-25  # a mass far below the spacing of the uniforms


def threefry(key: Any, first: Any, second: Any) -> tuple[Array, Array]:
    """JAX's own generator, Threefry-2x32, in plain arithmetic that the compiler can take."""
    keys = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    x, y = first + keys[0], second + keys[1]
    for block in range(5):
        for turn in _ROTATIONS[block % 2]:
            x = x + y
            y = ((y << turn) | (y >> (32 - turn))) ^ x
        x, y = x + keys[(block + 1) % 3], y + keys[(block + 2) % 3] + np.uint32(block + 1)
    return x, y


class Stream(NamedTuple):
    key: Array
    time: Array
    row: Any = 0  # each draw within a step has its own

    def uniform(self, attempt: Any = 0, which: int = 0) -> Array:
        """52 random bits, strictly between 0 and 1."""
        counter = jnp.asarray(self.row * (2 * MAX_ATTEMPTS) + 2 * attempt + which).astype(np.uint32)
        high, low = threefry(self.key, self.time.astype(np.uint32), counter)
        bits = (
            (high.astype(np.uint64) << 20) | (low >> 12).astype(np.uint64) | np.uint64(1023 << 52)
        )
        return lax.bitcast_convert_type(bits, np.float64) - (1 - 2.0**-53)

    def each(self, draw: Callable[..., Any], *arrays: Array) -> Any:
        """`draw(stream, *numbers)` for each entry of the arrays, in this row and the next ones."""
        rows = np.arange(len(arrays[0]), dtype=np.int32)
        return lax.map(lambda x: draw(self._replace(row=self.row + x[0]), *x[1:]), (rows, *arrays))


def log_ratio(top: Any, bottom: Any, difference: Any = None) -> Array:
    """ln(top / bottom), to full relative precision even near 1 if `difference` is exact."""
    top_bits, bottom_bits = (
        lax.bitcast_convert_type(jnp.asarray(x, np.float64), np.uint64) for x in (top, bottom)
    )
    # The bits of a float are nearly its logarithm, so this is the nearest power of 2, or close.
    biased = (top_bits - bottom_bits + np.uint64((1023 << 52) + (1 << 51))) >> 52
    scaled = bottom * lax.bitcast_convert_type(biased << 52, np.float64)
    exponent = lax.bitcast_convert_type(biased | np.uint64(1075 << 52), np.float64) - (2**52 + 1023)
    gap = top - scaled if difference is None else jnp.where(exponent == 0, difference, top - scaled)
    s = gap / (top + scaled)
    square = s * s
    series: Any = 0.0
    for first in (3, 1):  # two chains, which run side by side
        chain: Any = 0.0
        for odd in range(first + 20, 0, -4):
            chain = chain * (square * square) + 1 / odd
        series = series * square + chain
    return 2 * s * series + exponent * math.log(2)


def _stirling(*counts: Array) -> Array:
    """What Stirling's formula leaves out of ln k!, summed."""

    def tabled() -> Array:
        tabled = rest
        for small, value in enumerate(_STIRLING):
            tabled = jnp.where(k == small, value, tabled)
        return tabled

    k = jnp.stack(counts)
    x = 1 / (k + 1)
    rest = x * (1 / 12 - x * x * (1 / 360 - x * x * (1 / 1260 - x * x * (1 / 1680))))
    return jnp.sum(lax.cond(jnp.any(k < len(_STIRLING)), tabled, lambda: rest))


def _reject(stream: Stream, is_wanted: Array, propose: Callable[..., Any]) -> Array:
    """`propose(u, v)` gives a candidate, and whether it is accepted."""

    def retry(carry: Any) -> Any:
        k, is_accepted = propose(stream.uniform(carry[0]) - 0.5, stream.uniform(carry[0], 1))
        return carry[0] + 1, k, ~is_accepted

    first = (filled(0, np.int32), filled(0, np.float64), is_wanted)
    return lax.while_loop(lambda carry: carry[2] & (carry[0] < MAX_ATTEMPTS - 1), retry, first)[1]


def _invert(uniform: Array, mass: Array, ratio: Callable[[Array, Array], Array]) -> Array:
    """Count how many masses the uniform exceeds. `ratio(k, 1 / k)` is P(k) / P(k − 1)."""

    def climb(carry: Any) -> Any:
        k, count, excess, mass = carry
        mass = mass * ratio(k, 1 / k)
        # Rounding can leave an excess that the whole tail cannot meet; the search then stops.
        going = mass > END_OF_TAIL
        return k + 1, jnp.where(going, k, count), jnp.where(going, excess - mass, -1), mass

    first = (filled(1, np.float64), filled(0, np.float64), uniform - mass, mass)
    return lax.while_loop(lambda carry: carry[2] > 0, climb, first)[1]


def _either(is_small: Array, invert: Callable[[], Array], reject: Callable[[], Array]) -> Array:
    return when(~is_small, reject, when(is_small, invert, filled(0, np.float64)))


def near_log_mass(distance: Array, variance: Array) -> tuple[Array, Array]:
    """ln P(k) / P(mode) of a binomial by the normal curve, and a bound on its error.

    The bound is that of Kachitvichyanukul and Schmeiser (1988).
    """
    inverse = 1 / variance
    error = distance * inverse * ((distance * (distance * (1 / 3) + 0.625) + 1 / 6) * inverse + 0.5)
    return -0.5 * distance * distance * inverse, jnp.where(
        distance < variance / 2 - 1, error, np.inf
    )


def binomial(stream: Stream, n: Array, chance: Array) -> Array:
    """A whole number up to 2⁵³, held as a float."""
    p = jnp.minimum(chance, 1 - chance)
    odds, is_small = p / (1 - p), n * p < SMALL_MEAN

    def invert() -> Array:
        none = jnp.where(is_small, jnp.exp(n * log_ratio(1 - p, 1.0, -p)), 1)
        return _invert(stream.uniform(), none, lambda k, inverse: odds * (n + 1 - k) * inverse)

    def reject() -> Array:
        variance, mode = n * p * (1 - p), jnp.floor((n + 1) * p)
        b = 1.15 + 2.53 * (spread := jnp.sqrt(variance))
        a, height = -0.0873 + 0.0248 * b + 0.01 * p, (2.83 + 5.1 * (per_b := 1 / b)) * spread

        def propose(u: Array, v: Array) -> tuple[Array, Array]:
            """Two cheap tests spare most candidates the exact one."""

            def log_mass() -> Array:
                return (
                    (mode + 0.5) * log_ratio(mode + 1, k + 1)
                    + (n - mode + 0.5) * log_ratio(n - mode + 1, n - k + 1)
                    + (k - mode) * log_ratio(odds * (n - k + 1), k + 1)
                    + (_stirling(mode, n - mode) - _stirling(k, n - k))
                )

            def is_under_the_mass() -> Array:
                level = log_ratio(v * height, a * edge * edge + b)
                normal, error = near_log_mass(abs(k - mode), variance)
                return level <= when(is_open & (abs(level - normal) <= error), log_mass, normal)

            edge = 1 / (0.5 - abs(u))
            k = jnp.floor((2 * a * edge + b) * u + n * p + 0.5)
            is_sure = (abs(u) <= 0.43) & (v <= 0.92 - 4.2 * per_b)
            is_open = ~is_sure & (k >= 0) & (k <= n)
            return k, when(is_open, is_under_the_mass, is_sure)

        return _reject(stream, ~is_small, propose)

    drawn = _either(is_small, invert, reject)
    return jnp.where(chance > 0.5, n - drawn, drawn)


def poisson(stream: Stream, mean: Array) -> Array:
    is_small = mean < SMALL_MEAN

    def invert() -> Array:
        none = jnp.where(is_small, jnp.exp(-mean), 1)
        return _invert(stream.uniform(), none, lambda _, inverse: mean * inverse)

    def reject() -> Array:
        b = 0.931 + 2.53 * jnp.sqrt(mean)
        a = -0.059 + 0.02483 * b
        height = (1.1239 + 1.1328 / (b - 3.4)) * jnp.sqrt(2 * np.pi * mean)

        def propose(u: Array, v: Array) -> tuple[Array, Array]:
            edge = 1 / (0.5 - abs(u))
            k = jnp.floor((2 * a * edge + b) * u + mean + 0.43)
            log_mass = (k + 1 - mean) - (k + 0.5) * log_ratio(k + 1, mean) - _stirling(k)
            return k, (k >= 0) & (log_ratio(v * height, a * edge * edge + b) <= log_mass)

        return _reject(stream, ~is_small, propose)

    return _either(is_small, invert, reject)


def key_words(seed: Any) -> np.ndarray:
    """The two words of a Threefry key, from a JAX key or a whole number."""
    if not np.ndim(seed) and not (
        isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key)
    ):
        return np.array([0, check_count(seed, "seed", 0, 2**32 - 1)], dtype=np.uint32)
    words = np.asarray(jax.random.key_data(seed))
    if words.shape != (2,):
        raise ValueError("seed must be a whole number, or one key from jax.random.key.")
    return words
