import jax.numpy as jnp
import numpy as np
import pytest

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


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_with_no_threshold_the_time_is_that_of_a_thousandfold_fall_and_not_of_underflow(precision):
    model, rates = jl.Model(lambda n, p: p["s"] * n, {"s": 1.0}, [1]), np.array([0.3, 0.5, 0.98])
    grid = {"s": [*rates, 0.999, 1], "initial_n1": [1e-6, 1, 1e6]}
    times = jl.persistence(model, grid, steps=2000, precision=precision).extinction_time
    expected = [*np.ceil(np.log(1e-3) / np.log(rates)), np.nan, np.nan]
    np.testing.assert_array_equal(times.T, [expected] * 3)


def test_a_harvest_never_delays_extinction_and_a_deep_trough_is_none():
    culled = jl.Model(lambda n, p: jnp.maximum(n / 2 - p["c"], 0), {"c": 0.0}, [100])
    times = jl.persistence(culled, {"c": [0, 1e-12, 1e-6, 20]}).extinction_time
    assert times.values.tolist() == [10, 10, 10, 2]
    violent = jl.persistence(jl.models.ricker(), {"r": np.linspace(4, 4.4, 50)})
    assert (violent.minimum < 1e-4).any()
    assert violent.extinction_time.isnull().all()


def test_a_slow_decline_does_not_pass_for_persistence():
    model = jl.Model(lambda n, p: p["s"] * n / (1 + p["c"] * n), {"s": 1.0, "c": 1.0}, [100])
    result = jl.persistence(model, {"s": [0.999, 1, 1.1], "c": [1e-9, 1]}).stack(cell=("s", "c"))
    assert result.persistent.values.tolist()[:4] == [False, False, True, False]
    assert words(result.status)[:4] == ["unsettled", "unsettled", "ok", "unsettled"]
    assert result.persistent[4:].all()
