import jax
import numpy as np
import pytest

from jaxleslie._numerics.lanes import Bands
from jaxleslie._numerics.linear import solve_bands, solve_dense


@pytest.mark.parametrize("size", [2, 7, 40])
@pytest.mark.parametrize("is_singular", [False, True])
def test_both_solvers_agree_with_lapack_on_the_bordered_matrix(x64, size, is_singular):
    rng, index = np.random.default_rng(size), np.arange(1, size)
    column, row, right, diagonal = rng.uniform(0.5, 1, (4, size, 5))
    top, below = rng.normal(size=(size, 5)), -diagonal
    if is_singular:
        top -= top.mean(axis=0)  # every row then sums to zero, as at low density
    matrix = np.zeros((size, size, 5))
    matrix[0], matrix[index, index], matrix[index, index - 1] = top, diagonal[1:], below[1:]
    solutions = (
        jax.jit(solve_dense)(matrix, column, row, right),
        jax.jit(solve_bands)(Bands(top, below, diagonal), column, row, right),
    )
    for k in range(5):
        bordered = np.block([[matrix[..., k], column[:, k, None]], [row[:, k], 0]])
        expected = np.linalg.solve(
            bordered, np.transpose([[*right[:, k], 0], np.eye(size + 1)[-1]])
        )
        for y, g, z, s in jax.device_get(solutions):
            found = np.transpose([[*y[:, k], g[k]], [*z[:, k], s[k]]])
            np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-9)
