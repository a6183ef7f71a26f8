import jax.numpy as jnp
import numpy as np

import jaxleslie as jl
from tests.examples import words


def test_weak_ergodicity_needs_a_primitive_life_cycle():
    def matrix(n, p, t):
        return [[p["early"], 2 + jnp.sin(t * 1.0)], [0.5, 0]]

    model = jl.Model.from_matrix(matrix, {"early": 0}, [1, 1], time_dependent=True)
    result = jl.convergence(model, {"early": [0, 0.5]}, against=[5, 1], steps=200, tolerance=1e-8)
    assert result.span_separation.isnull().values.tolist() == [True, False]
    assert result.span_phi.isnull().all()


def test_persistence_is_of_the_total_and_each_class_is_listed():
    model = jl.Model(lambda n, p: n * jnp.stack([p["s"], 0.9]), {"s": 1.0}, [100, 100])
    result = jl.persistence(model, {"s": [1, 0.99, 0.9]})
    assert words(result.status) == ["ok", "unsettled", "ok"]
    assert result.persistent.values.tolist() == [True, False, False]
    assert result.class_persistent[0].values.tolist() == [True, False]
    times = jl.persistence(model, {"s": [1, 0.9]}, threshold=1).extinction_time
    np.testing.assert_array_equal(times, [np.nan, np.ceil(np.log(1 / 200) / np.log(0.9))])
