"""Orbits and noise on the compiler: against plain loops, XLA, and the first release's draws."""

import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxleslie as jl
from jaxleslie._orbits import batch

STAGES = [[0, 2, 9], [0.5, 0.1, 0], [0.1, 0.6, 0.1]]


def litters(**options):
    return jl.simulate(jl.models.howard_zia(n0=60), seed=7, steps=50, replicates=3, **options)


def large_litters(**options):
    model = jl.models.howard_zia(litter=[0, 1, 2], breeding=0.8, n0=10**6)
    return jl.simulate(model, seed=7, steps=50, replicates=3, **options)


def stages_in_weather(**options):
    model = jl.models.density_dependent(STAGES, initial=[99, 9, 9])
    noise = {"strength": 1e-5, "fertility_scale": ("lognormal", 0.2)}
    return jl.simulate(model, seed=7, steps=50, replicates=3, noise=noise, **options)


# The last states, as release 0.1.0 gave them.
FIRST_RELEASE = {
    litters: [[7, 6], [9, 8], [8, 4]],
    large_litters: [[149237, 106950, 76765], [149736, 107403, 76639], [149010, 106772, 76795]],
    stages_in_weather: [[772, 469, 424], [753, 316, 493], [863, 406, 375]],
}


@pytest.mark.parametrize("sweep", FIRST_RELEASE)
def test_a_seed_gives_the_draws_of_the_first_release(sweep):
    assert sweep(backend="fused").final.values.tolist() == FIRST_RELEASE[sweep]


def test_xla_gives_those_draws_too():
    assert litters(backend="xla").final.values.tolist() == FIRST_RELEASE[litters]


def forced(n, p, t, xp=jnp):
    return xp.stack([p["a"] * n[1] * xp.exp(-n[1]) + 0.1 * (t % 7), 0.6 * n[0] + 0.2 * n[1]])


FORCED, RATES = jl.Model(forced, {"a": 2}, [1, 2], time_dependent=True), np.linspace(1, 3, 19)


@settings(max_examples=12)
@given(steps=st.integers(0, 700), transient=st.integers(0, 150), thin=st.integers(1, 90))
def test_a_run_cut_into_any_stretches_equals_a_plain_loop(monkeypatch, steps, transient, thin):
    monkeypatch.setitem(batch.WORK_PER_CALL, False, 2 * 67)
    monkeypatch.setattr(batch, "SLOTS", (2,))
    path, thin = [np.array([[1.0] * 19, [2.0] * 19])], min(thin, max(steps, 1))
    for t in range(transient + steps):
        path.append(forced(path[-1], {"a": RATES}, t, np))
    expected = np.transpose(path[transient::thin], (2, 0, 1))
    lengths = {"steps": steps, "transient": transient, "thin": thin, "backend": "fused"}
    np.testing.assert_allclose(
        jl.time_series(FORCED, {"a": RATES}, **lengths).state, expected, 1e-12
    )
    reduced = jl.time_series(FORCED, {"a": RATES}, reduce=True, **lengths)
    for name, way in (("mean", np.mean), ("minimum", np.min), ("maximum", np.max)):
        np.testing.assert_allclose(reduced[name], way(expected, axis=1), rtol=1e-12)
    np.testing.assert_allclose(reduced.final, expected[:, -1], rtol=1e-12)


@pytest.mark.parametrize(("steps", "thin"), [(300, 170), (299, 100), (130, 60)])
def test_an_exponent_counts_the_steps_after_the_last_sample(monkeypatch, steps, thin):
    monkeypatch.setitem(batch.WORK_PER_CALL, False, 67)
    fading = jl.Model(lambda n, p: p["s"] * n, {"s": 0.9}, [1])
    found = jl.orbit_diagram(fading, {"s": [0.9]}, steps=steps, transient=0, thin=thin)
    np.testing.assert_allclose(found.lyapunov, np.log(0.9), rtol=1e-13)
    np.testing.assert_allclose(found.total[0], 0.9**found.time, rtol=1e-12)


def test_reducing_takes_no_more_memory_for_more_steps(monkeypatch):
    def peak(steps):
        tracemalloc.start()
        jl.time_series(FORCED, {"a": np.ones(2000)}, steps=steps, reduce=True, threads=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    monkeypatch.setitem(batch.WORK_PER_CALL, False, 2)
    peak(1)
    assert peak(400) < 2 * peak(4)


def test_a_swept_function_of_large_arrays_is_left_to_xla():
    found = jl.sweep(lambda p: {"y": p["x"] * np.arange(4000)}, {"x": [1, 2]})
    np.testing.assert_array_equal(found.y, np.outer([1, 2], range(4000)))
    assert found.backend_reason == "it has too many operations"


@pytest.mark.parametrize("sweep", [jl.orbit_diagram, jl.persistence, jl.convergence])
def test_both_backends_agree(sweep):
    fused, xla = (sweep(FORCED, {"a": RATES}, steps=90, backend=x) for x in ("fused", "xla"))
    xr.testing.assert_allclose(fused, xla, rtol=1e-11)
    assert (fused.backend, xla.backend) == ("fused", "xla")


def test_a_chaotic_cell_has_the_same_bits_in_any_grid():
    model, lengths = jl.models.lpa(mu_a=0.96), {"steps": 700, "transient": 100}
    for sweep in (jl.orbit_diagram, jl.attractor_map):
        among = sweep(model, {"c_pa": np.r_[np.linspace(0, 1, 333), 0.35]}, **lengths)
        assert among.lyapunov[-1] > 0
        xr.testing.assert_equal(among.isel(c_pa=[-1]), sweep(model, {"c_pa": [0.35]}, **lengths))


def test_the_last_state_of_a_cycle_that_is_seen_early_has_the_right_phase():
    rates = {"r": np.linspace(1.5, 2.68, 40)}
    found = jl.attractor_map(jl.models.ricker(), rates, steps=2001, transient=0)
    ended = jl.time_series(jl.models.ricker(), rates, steps=2001).state[:, -1]
    np.testing.assert_allclose(found.state, ended, rtol=1e-10)


def test_a_swept_function_may_loop_for_longer_than_a_search_allows():
    def count(p):
        return {"n": jax.lax.while_loop(lambda n: n < p["end"], lambda n: n + 1, 0.0)}

    assert jl.sweep(count, {"end": [2**24 + 9]}, backend="fused").n == 2**24 + 9
