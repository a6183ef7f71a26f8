"""Each function against mpmath, and its special values against the C library's."""

from functools import cache

import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax import lax
from scipy import special

from jaxleslie._compiler.arithmetic import ELEMENTARY
from tests.compiler.running import TARGETS, fused, pretend

LARGEST, SMALLEST = np.finfo(float).max, np.finfo(float).smallest_subnormal
SPECIAL = np.array([0, SMALLEST, 2.0**-1022, 0.5, 1, 2, 3, 2.0**53, 1e300, LARGEST, np.inf, np.nan])
SPECIAL = np.concatenate([SPECIAL, -SPECIAL])
# The reference in C, the exact one, and the size of argument beyond which nothing changes.
CASES = {
    "exp": (np.exp, mpmath.exp, 750),
    "exp2": (np.exp2, lambda x: 2**x, 1080),
    "expm1": (np.expm1, mpmath.expm1, 750),
    "log": (np.log, mpmath.log, LARGEST),
    "log1p": (np.log1p, mpmath.log1p, LARGEST),
    "logistic": (special.expit, lambda x: 1 / (1 + mpmath.exp(-x)), 750),
    "sinh": (np.sinh, mpmath.sinh, 712),
    "cosh": (np.cosh, mpmath.cosh, 712),
    "tanh": (np.tanh, mpmath.tanh, 30),
    "cbrt": (np.cbrt, lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x)), LARGEST),
    "sin": (np.sin, mpmath.sin, LARGEST),
    "cos": (np.cos, mpmath.cos, LARGEST),
    "tan": (np.tan, mpmath.tan, LARGEST),
    "atan": (np.arctan, mpmath.atan, LARGEST),
    "erf": (special.erf, mpmath.erf, 7),
    "erfc": (special.erfc, mpmath.erfc, 28),
    "pow": (np.power, mpmath.power, LARGEST),
    "atan2": (np.arctan2, mpmath.atan2, LARGEST),
}


def arguments(name, count, seed=0):
    """Every size that there is, the middling ones more densely, and the awkward ones."""
    rng, limit = np.random.default_rng(seed), CASES[name][2]

    def draw():
        every = np.exp(rng.uniform(-744, np.log(limit), count))
        middling = [rng.uniform(0, min(top, limit), count) for top in (1, 4, 1100)]
        near_one = 1 + rng.normal(size=count) * 10 ** rng.uniform(-16, -1, count)
        turns = np.pi / 2 * np.round(np.exp(rng.uniform(0, 15, count)))
        sizes = np.concatenate([every, *middling, near_one, np.minimum(turns, limit)])
        return sizes * rng.choice([-1, 1], len(sizes))

    x = draw()
    if name == "pow":
        y = (
            rng.uniform(-745, 709, len(x))
            * rng.choice([1, 1e-2], len(x))
            / np.log(abs(x) + (abs(x) == 1))
        )
        return x, np.where(x < 0, np.round(y), y)
    if name == "atan2":
        return x, np.where(rng.random(len(x)) < 0.5, draw(), x * rng.uniform(-1, 1, len(x)))
    return (abs(x) if name == "log" else np.where(x <= -1, -x, x) if name == "log1p" else x,)


def exact(name, given):
    """The nearest float to each true value, and how far the truth lies from it, in ulp."""
    with mpmath.workprec(120):
        true = [
            CASES[name][1](*map(mpmath.mpf, x))
            for x in zip(*map(np.ndarray.tolist, given), strict=True)
        ]
        nearest = np.array([float(value) for value in true])
        units = np.spacing(np.minimum(abs(nearest), LARGEST / 1.5))
        rest = [
            float((t - n) / u)
            for t, n, u in zip(true, nearest.tolist(), units.tolist(), strict=True)
        ]
    return nearest, units, np.array(rest)


def errors_in_ulp(found, nearest, units, rest):
    with np.errstate(invalid="ignore"):
        return np.where(
            np.isinf(nearest) & (found == nearest), 0, abs((found - nearest) / units - rest)
        )


@cache
def reference(name):
    return exact(name, arguments(name, 300))


def test_every_function_has_a_case():
    assert CASES.keys() == ELEMENTARY


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("name", CASES)
def test_within_two_ulp_and_right_at_the_edges(monkeypatch, name, target):
    pretend(monkeypatch, target)
    given = arguments(name, 300)
    edges = [x.ravel() for x in np.meshgrid(*[SPECIAL] * len(given))]
    found = fused(getattr(lax, name), *map(np.append, given, edges))[0]
    assert errors_in_ulp(found[: len(given[0])], *reference(name)).max() <= 2
    with np.errstate(all="ignore"):
        found, expected = found[len(given[0]) :], CASES[name][0](*edges)
    np.testing.assert_allclose(found, expected, rtol=1e-15, atol=0)
    known = ~np.isnan(expected)
    np.testing.assert_array_equal(np.signbit(found[known]), np.signbit(expected[known]))


def test_float32_is_rounded_from_float64():
    x = np.linspace(-104, 89, 4001, dtype=np.float32)
    with np.errstate(over="ignore"):
        expected = np.exp(x.astype(float)).astype(np.float32)
    np.testing.assert_array_max_ulp(fused(jnp.exp, x)[0], expected, 1)
