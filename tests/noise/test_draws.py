import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from jaxleslie._noise.draws import Stream, binomial, log_ratio, near_log_mass, poisson, threefry
from tests.compiler.running import by_xla, fused

pytestmark = pytest.mark.usefixtures("x64")
DRAWS = 400_000
KEYS = np.random.default_rng(0).integers(2**32, size=(2, DRAWS), dtype=np.uint32).T


def drawn(draw, *numbers, run=fused):
    each = (np.resize(x, DRAWS).astype(float) for x in numbers)
    return run(lambda key, t, *x: draw(Stream(key, t), *x), KEYS, np.full(DRAWS, 3, "i4"), *each)[0]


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
    check_distribution(drawn(binomial, n, p), stats.binom(n, p))


@pytest.mark.parametrize("mean", [0.02, 9.9, 10, 47.3, 1e9])
def test_poisson(mean):
    check_distribution(drawn(poisson, mean), stats.poisson(mean))


def test_certain_outcomes():
    n, p = np.resize([0.0, 77, 2.0**52 + 1], DRAWS), np.resize([0.0, 1], DRAWS)
    np.testing.assert_array_equal(drawn(binomial, n, p), n * p)
    assert not drawn(poisson, 0).any()


def test_the_normal_curve_is_as_near_the_binomial_as_its_bound_says():
    rng = np.random.default_rng(0)
    p = 10 ** rng.uniform(-3, np.log10(0.5), 200_000)
    n = np.ceil(10 ** rng.uniform(1, 4, len(p)) / p)
    variance, mode = n * p * (1 - p), np.floor((n + 1) * p)
    k = np.clip(np.round(rng.normal(mode, 2.5 * np.sqrt(variance))), 0, n)
    normal, error = near_log_mass(abs(k - mode), variance)
    exact = np.log(stats.binom.pmf(k, n, p) / stats.binom.pmf(mode, n, p))
    assert (abs(exact - normal) <= error).all()


@pytest.mark.slow
def test_both_backends_draw_the_same():
    n, p = np.geomspace(1, 1e7, 1001).round(), np.linspace(0, 1, 997)
    np.testing.assert_array_equal(drawn(binomial, n, p), drawn(binomial, n, p, run=by_xla))
    np.testing.assert_array_equal(drawn(poisson, n / 9), drawn(poisson, n / 9, run=by_xla))
