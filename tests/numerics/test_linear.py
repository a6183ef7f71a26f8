import numpy as np
import pytest

from jaxleslie._numerics.jacobians import Dense, LowRank
from jaxleslie._numerics.linear import solve_bordered
from tests.compiler.running import by_xla, fused
from tests.stability.matrices import assembled


@pytest.mark.parametrize(("run", "size", "rank"), [(fused, 2, 1), (fused, 7, 2), (by_xla, 40, 3)])
@pytest.mark.parametrize("is_singular", [False, True])
def test_both_solvers_agree_with_lapack_on_the_bordered_matrix(run, size, rank, is_singular):
    rng = np.random.default_rng(size)
    (column, row, right, below), order = rng.uniform(0.5, 1, (4, 5, size)), rng.permutation(size)
    below[:, 0], columns = 0, rng.normal(size=(5, size, rank))
    diagonal, rows = 1 - below - np.eye(size)[0], rng.normal(size=(5, rank, size))
    if is_singular:  # every row then sums to one, as at low density
        columns[..., 0] = np.eye(size)[0]
        rows += np.eye(rank, 1) / size - rows.mean(axis=2, keepdims=True)
    back = np.argsort(order)
    matrix = assembled(diagonal, below, columns, rows)[:, back][..., back]

    def solve(matrix, column, row, right, *parts):
        forms = (Dense(matrix), LowRank(*parts, tuple(order.tolist())))
        return [solve_bordered(form, 1.0, column, row, right) for form in forms]

    found = run(solve, matrix, column, row, right, diagonal, below, columns, rows)
    for k in range(5):
        bordered = np.block([[np.eye(size) - matrix[k], column[k, :, None]], [row[k], 0]])
        expected = np.linalg.solve(bordered, np.transpose([[*right[k], 0], np.eye(size + 1)[-1]]))
        for y, g, z, s in (found[:4], found[4:]):
            solution = np.transpose([[*y[k], g[k]], [*z[k], s[k]]])
            np.testing.assert_allclose(solution, expected, rtol=1e-8, atol=1e-9)
