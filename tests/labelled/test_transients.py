import jax.numpy as jnp

import jaxleslie as jl


def test_weak_ergodicity_needs_a_primitive_life_cycle():
    def matrix(n, p, t):
        return [[p["early"], 2 + jnp.sin(t * 1.0)], [0.5, 0]]

    model = jl.Model.from_matrix(matrix, {"early": 0}, [1, 1], time_dependent=True)
    result = jl.convergence(model, {"early": [0, 0.5]}, against=[5, 1], steps=200, tolerance=1e-8)
    assert result.span_separation.isnull().values.tolist() == [True, False]
    assert result.span_phi.isnull().all()
