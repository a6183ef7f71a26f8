import jax.numpy as jnp
import numpy as np

import jaxleslie as jl
from tests import examples
from tests.examples import words


def test_seven_equilibria_by_rising_total():
    roots = np.array([0.5, 1, 1.05, 3, 10, 40, 300])
    model = jl.Model(lambda n, p: n * jnp.exp(jnp.prod(jnp.tanh(jnp.log(roots / n)))), {}, [1e4])
    result = jl.equilibria(model)
    np.testing.assert_allclose(result.total, roots, rtol=1e-9)
    assert result.stable.values.tolist() == [True, False] * 3 + [True]


def test_only_coexistence_counts_as_positive():
    np.testing.assert_allclose(
        jl.equilibria(examples.competitors()).equilibrium, [[0.5 / 0.85, 0.7 / 0.85]]
    )


def test_none_and_why():
    result = jl.equilibria(examples.allee(), {"a": 1.5})
    assert (result.sizes["branch"], words(result.status)) == (0, "cannot_persist")
