import jax.numpy as jnp
import numpy as np
import pytest

from jaxleslie._numerics.lanes import TracedStep

CUT = np.diag([0.5, 0, 0.5], -1) + np.diag([0, 0, 0, 0.5]) + np.eye(4, k=1) * [0, 9, 0, 0]
PAIR = np.kron(np.eye(2), [[0, 4], [0.5, 0.3]])


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        (lambda n, p: PAIR @ n * jnp.exp(-n.sum()), [[1, 1, 0, 0], [0, 0, 1, 1]]),
        (lambda n, p: p["a"] * n / (1 + n.sum()), np.eye(4)),
        (lambda n, p: (PAIR + p["a"] * np.eye(4, k=2)) @ n / (1 + n.sum()), []),
        (lambda n, p: CUT @ n / (1 + n.sum()), []),
    ],
    ids=["two with stages", "four without", "linked", "last classes cut off"],
)
def test_separate_populations(x64, step, expected):
    found = TracedStep(lambda n, p, t: step(n, p), 4, {"a": ()}).populations
    np.testing.assert_array_equal(found, np.reshape(expected, (-1, 4)))
