import numpy as np
import pytest
from scipy import special, stats

from jaxleslie._fitting.errors import log_density, log_gamma


@pytest.mark.parametrize("size", [0.3, 20, 999, 1001, 1e6])
def test_the_negative_binomial_on_both_sides_of_its_series(x64, size):
    counts, mean = np.array([0.0, 1, 7, 4000]), np.array([2.0, 0.1, 9, 4100])
    found = log_density("negative_binomial", counts, mean, np.float64(size), 0)
    expected = stats.nbinom.logpmf(counts, size, size / (size + mean))
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_the_log_gamma_function(x64):
    x = np.append(np.geomspace(1e-12, 1e15, 200), [1, 2])
    np.testing.assert_allclose(log_gamma(x), special.gammaln(x), rtol=1e-14, atol=3e-14)
