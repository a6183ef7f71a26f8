import tracemalloc

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxleslie as jl
from jaxleslie._orbits import batch
from tests import examples
from tests.examples import words


def henon_by_loop(a, steps, state=(0.1, 0.1)):
    states = [state]
    for _ in range(steps):
        x, y = states[-1]
        states.append((1 + y - a * x * x, 0.3 * x))
    return np.array(states)


@given(st.integers(0, 60), st.integers(0, 40), st.integers(1, 25))
def test_time_series_matches_a_loop_however_it_is_cut_up(monkeypatch, steps, transient, thin):
    monkeypatch.setitem(batch.WORK_PER_CALL, False, 2 * 7)
    thin = min(thin, max(steps, 1))
    options = {"steps": steps, "transient": transient, "thin": thin}
    result = jl.time_series(examples.henon(), {"a": [0.9, 1.0]}, **options)
    expected = henon_by_loop(1.0, steps + transient)
    np.testing.assert_allclose(result.state.sel(a=1), expected[result.time], atol=1e-12)
    assert result.time.values.tolist() == list(range(transient, transient + steps + 1, thin))
    reduced = jl.time_series(examples.henon(), {"a": 1.0}, reduce=True, **options)
    kept = expected[result.time]
    for name, value in {
        "mean": kept.mean(0),
        "minimum": kept.min(0),
        "maximum": kept.max(0),
        "final": kept[-1],
    }.items():
        np.testing.assert_allclose(reduced[name], value, atol=1e-12)


def test_ten_million_steps_in_constant_memory():
    counter = jl.Model(lambda n, p: n + 1, {}, [0])
    jl.time_series(counter, steps=5, transient=1, reduce=True)
    tracemalloc.start()
    reduced = jl.time_series(counter, steps=10**7, reduce=True)
    tail = jl.time_series(counter, steps=2, transient=10**7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (reduced["mean"].item(), reduced.maximum.item()) == (5e6, 1e7)
    assert tail.total.values.tolist() == [1e7, 1e7 + 1, 1e7 + 2]
    assert peak < 2e7


def test_the_initial_state_as_a_grid_dimension():
    by_class = jl.time_series(examples.henon(), {"initial_n2": [-0.2, 0.3]}, steps=3)
    whole = xr.DataArray([[0.1, -0.2], [0.1, 0.3]], dims=("start", "class"))
    np.testing.assert_allclose(by_class.state[0], henon_by_loop(1.4, 3, (0.1, -0.2)))
    np.testing.assert_array_equal(
        jl.time_series(examples.henon(), {"initial": whole}, steps=3).state, by_class.state
    )


@pytest.mark.parametrize(
    ("observable", "weights"),
    [("total", [1, 1]), ("n2", [0, 1]), (lambda n, p: p["b"] * n[0], [0.3, 0])],
)
def test_orbit_diagram_keeps_the_steps_after_the_transient(observable, weights):
    grid = {"a": np.linspace(0.2, 1.0, 50)}
    result = jl.orbit_diagram(
        examples.henon(), grid, steps=300, transient=70, observable=observable
    )
    values = result.total if observable == "total" else result.observable
    assert values.dims == ("a", "time")
    np.testing.assert_allclose(values[-1], henon_by_loop(1.0, 370)[71:] @ weights, atol=1e-12)


def test_the_exponent_beneath_and_an_overflowing_neighbour():
    result = jl.orbit_diagram(examples.ricker(), {"r": [0.5, 1.0, 1.8], "initial_n1": [0.3, -1]})
    np.testing.assert_allclose(result.lyapunov[::2, 0], np.log([0.5, 0.8]), atol=1e-10)
    assert result.lyapunov[1, 0] < -30
    assert words(result.status) == [["ok", "not_finite"]] * 3


def test_warm_starts_show_hysteresis():
    # Zero attracts for a < 1; a positive equilibrium exists for a > 1/2.
    model = jl.Model(
        lambda n, p: n * jnp.exp(0.5 * (p["a"] - 0.5 - 0.5 * (n - 1) ** 2)), {"a": 1}, [1e-3]
    )
    a = np.linspace(1.25, 0.25, 6)
    result = jl.orbit_diagram(model, {"a": a}, warm="a", steps=1).total[..., 0]
    upper = 1 + np.sqrt(np.maximum(2 * a - 1, 0))
    np.testing.assert_allclose(result.sel(direction="up"), np.where(a > 1, upper, 0), atol=1e-9)
    np.testing.assert_allclose(result.sel(direction="down"), np.where(a > 0.5, upper, 0), atol=1e-9)


def test_a_warm_start_leaves_an_equilibrium_that_has_become_unstable():
    result = jl.orbit_diagram(examples.ricker(), {"r": [1.0, 2.3]}, warm="r", steps=2)
    assert np.ptp(result.total.sel(direction="up", r=2.3).values) > 1
    with pytest.raises(ValueError, match="swept parameter 'K'"):
        jl.orbit_diagram(examples.ricker(), {"r": [1.0, 2.3]}, warm="K")
