import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from jaxleslie._numerics.random import Stream, binomial, log_ratio, poisson, threefry

pytestmark = pytest.mark.usefixtures("x64")
DRAWS = 400_000
draw_binomial, draw_poisson = jax.jit(binomial), jax.jit(poisson)


def stream():
    return Stream(
        np.random.default_rng(0).integers(2**32, size=(2, DRAWS), dtype=np.uint32), np.int32(3)
    )


def check_distribution(draws, exact):
    edges = np.unique(exact.ppf([1e-4, 1e-3, *np.linspace(0.01, 0.99, 60), 0.999, 0.9999]))
    expected = DRAWS * np.diff([0, *exact.cdf(edges), 1])
    counts = np.bincount(np.searchsorted(edges, np.ravel(draws)), minlength=len(expected))
    assert not counts[expected == 0].any()
    assert stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > 1e-3


def test_the_generator_is_jaxs_own():
    key, counter = np.array([123, 4_000_000_000], np.uint32), np.array([7, 99], np.uint32)
    np.testing.assert_array_equal(
        threefry(jnp.asarray(key), *jnp.asarray(counter)), threefry_2x32(key, counter)
    )


def test_log_ratio_keeps_its_digits():
    x = np.geomspace(1e-30, 1e30, 1001)
    np.testing.assert_allclose(log_ratio(x, 4.0), np.log(x / 4), rtol=1e-14)
    np.testing.assert_allclose(log_ratio(jnp.array(1e15 + 1), 1e15), np.log1p(1e-15), rtol=1e-14)


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (1, 0.3),
        (19, 0.5),
        (20, 0.5),
        (150, 0.76),
        (1000, 0.0101),
        (1000, 0.995),
        (1e12, 3e-12),
        (2**40, 0.3),
    ],
)
def test_binomial(n, p):
    draws = draw_binomial(stream(), np.full((1, DRAWS), float(n)), np.full((1, DRAWS), p))
    check_distribution(draws, stats.binom(n, p))


@pytest.mark.parametrize("mean", [0.02, 9.9, 10, 47.3, 1e9])
def test_poisson(mean):
    check_distribution(
        draw_poisson(stream(), np.full((1, DRAWS), float(mean))), stats.poisson(mean)
    )


def test_certain_outcomes():
    n, p = np.resize([0.0, 77, 2.0**52 + 1], (1, DRAWS)), np.resize([0.0, 1], (1, DRAWS))
    np.testing.assert_array_equal(draw_binomial(stream(), n, p), n * p)
    assert not draw_poisson(stream(), 0 * n).any()
