"""Attractors are judged by every class, off repelling subspaces, and told apart."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxleslie as jl
from tests import examples
from tests.attractors import long_runs
from tests.examples import words


def _pair(n, p):
    """Logistic patches that exchange a share d, or compete. With `rest` they add up to 1."""
    grown = jnp.stack([p["r"], p["r2"]]) * n * (1 - n / jnp.stack([1, p["K"]]))
    grown = grown * jnp.exp(-p["a"] * n[::-1])
    mixed = (1 - p["d"]) * grown + p["d"] * grown[::-1] * jnp.stack([1 / p["K"], p["K"]])
    return jnp.stack([mixed[0], jnp.where(p["rest"] > 0, 1 - mixed[0], mixed[1])])


# One model for many tests, since compiling is most of their cost.
PAIR = jl.Model(_pair, {"r": 3.8, "r2": 3.8, "d": 0, "K": 1, "a": 0, "rest": 0}, [0.3, 0.3])


def cells(*rows, initial=(0.3, 0.3)):
    """A grid of these cells, with every parameter swept so that all share their kernels."""
    grid = {
        name: xr.DataArray([row.get(name, value) for row in rows], dims="cell")
        for name, value in PAIR.params.items()
    }
    return PAIR.replace(initial=initial), grid


def test_chaos_with_a_constant_total():
    result = jl.attractor_map(*cells(*({"r": r, "rest": 1} for r in (3.7, 3.8, 3.9))))
    assert words(result.regime) == ["chaotic"] * 3
    np.testing.assert_allclose(result.lyapunov, [0.354, 0.43, 0.50], atol=0.015)
    np.testing.assert_allclose([result.minimum, result.maximum], 1)


def test_a_rare_class_counts_in_full():
    result = jl.attractor_map(*cells({"r": 2.5, "K": 1e-40}, initial=[0.3, 3e-41]))
    assert words(result.regime) == ["chaotic"]
    assert result.lyapunov.item() == pytest.approx(0.43, abs=0.015)


def test_a_slow_invader_is_not_chaos():
    # From 10⁻³⁰ it grows through the whole of the first run, and then rests at 1 − 1/r.
    result = jl.attractor_map(*cells({"r": 3.2, "r2": 1.005}, initial=[0.3, 1e-30]))
    assert result.period.item() == 2
    assert result.state[0, 1] == pytest.approx(1 - 1 / 1.005)


def test_a_seasonal_epidemic_in_shares():
    def step(n, p, t):
        new = n[0] * (1 - jnp.exp(-17 * (1 + p["e"] * jnp.cos(2 * np.pi * t / 26)) * n[1]))
        mu = 0.02 / 26
        return (1 - mu) * jnp.stack([n[0] - new + mu / (1 - mu), new, n[2] + n[1]])

    model = jl.Model(step, {"e": 0.3}, [0.06, 0.001, 0.939], period=26)
    result = jl.attractor_map(model, {"e": [0.3, 0.35, 0.4]}, steps=2000, transient=500)
    assert (words(result.regime), words(result.status)) == (["chaotic"] * 3, ["ok"] * 3)


@pytest.mark.parametrize("size", [1, 4])
def test_equal_patches_leave_a_synchrony_that_repels(size):
    # Synchrony repels where 0.43 + ln(1 − 2d) > 0. Periods are NumPy's, from 0.3 and 0.3000001.
    rows = ({"d": d, "K": size} for d in (0.1, 0.12, 0.13, 0.15, 0.3))
    model, grid = cells(*rows, initial=[0.3, 0.3 * size])
    result = jl.attractor_map(model, grid)
    assert result.period.values.tolist() == [2, 2, 2, 4, 0]
    assert words(result.status) == ["ok"] * 5
    np.testing.assert_allclose(result.state[-1, 1], size * result.state[-1, 0])
    diagram = jl.orbit_diagram(model, grid)
    assert (diagram.lyapunov > 0).values.tolist() == [False] * 4 + [True]


def test_an_absent_population_stays_absent_and_its_growth_is_not_chaos():
    rows = ({"r": r, "r2": r2} for r2 in (2, 0.5) for r in (2, 3.2, 3.8))
    model, grid = cells(*rows, initial=[0.3, 0])
    result, diagram = jl.attractor_map(model, grid), jl.orbit_diagram(model, grid)
    assert words(result.regime) == ["equilibrium", "cycle", "chaotic"] * 2
    assert not result.state[:, 1].any()
    for found in (result, diagram):
        assert words(found.status) == ["on_repeller"] * 3 + ["ok"] * 3
        assert found.lyapunov[0] < -30
        np.testing.assert_allclose(found.lyapunov[1:3], [np.log(0.16) / 2, 0.43], atol=0.05)
    shown = diagram.isel(cell=slice(3)).swap_dims(cell="r")
    assert jl.plot(shown).axes[0].get_ylim() == pytest.approx((0.18, 0.95), abs=0.03)


def test_a_class_that_hits_zero_though_it_could_grow_has_collapsed():
    # At r = 4, a half goes to 1 and then to 0.
    model, grid = cells({"r": 2.5, "r2": 4}, {"r": 3.8, "r2": 4}, initial=[0.3, 0.5])
    result = jl.attractor_map(model, grid)
    assert words(result.regime) == ["undetermined"] * 2
    assert words(result.status) == words(jl.orbit_diagram(model, grid).status) == ["collapsed"] * 2


def test_two_bands_in_and_out_of_phase_are_two_attractors():
    # Each patch alternates about 1 − 1/r, so the classes' own statistics are the same in both.
    starts = [[0.4, 0.45], [0.85, 0.5], [0.86, 0.84], [0.41, 0.88], [0.5, 0.82]]
    result = jl.attractors(*cells({"r": 3.62, "r2": 3.63}), starts=starts)
    assert words(result.regime) == [["chaotic"] * 2]
    np.testing.assert_allclose(result.share, [[0.6, 0.4]])


def test_chaotic_mirror_images_are_two_attractors():
    result = jl.attractors(*cells({"a": 6}), starts=[[1e-3, 0.6], [0.6, 1e-3], [0.5, 1e-4]])
    assert words(result.regime) == [["chaotic"] * 2]
    assert (result.state[0] > 1e-9).values.tolist() == [[True, False], [False, True]]


def test_a_stable_equilibrium_on_a_boundary_is_listed_though_no_start_reaches_it():
    result = jl.attractors(*cells({"r": 2.5, "r2": 2, "a": 6}), starts=[[0.6, 1e-3]])
    np.testing.assert_allclose(result.state[0], [[0.6, 0], [0, 0.5]], atol=1e-12)
    assert result.share.values.tolist() == [[1, 0]]


def test_an_equilibrium_that_barely_attracts_is_listed():
    def step(n, p):
        return jnp.stack([p["r"] * n.sum() * jnp.exp(-0.1 * n.sum()), n[0]])

    result = jl.attractors(jl.Model(step, {"r": 10}, [10, 10]), {"r": [9.9, 10, 10.1]})
    assert result.period.values.tolist() == [[3, 1], [3, 1], [3, 0]]
    assert result.attractors.values.tolist() == [2, 2, 1]
    np.testing.assert_allclose(np.exp(result.lyapunov[:2, 1]), [0.996414, 0.998932], atol=1e-6)
    np.testing.assert_allclose(result["mean"][:2, 1], 10 * np.log([19.8, 20]))


def test_no_cycle_is_claimed_from_a_deep_trough():
    # Over any cycle of Ricker's map the mean is K.
    result = jl.attractor_map(examples.ricker(), {"r": np.linspace(4, 6, 1000)})
    np.testing.assert_allclose(result["mean"][result.period > 0], 1, rtol=1e-6)


def test_closed_curves_against_a_long_run_whatever_else_is_in_the_grid():
    family, steps = long_runs.FAMILIES["host and parasitoid"], 20_000
    values = family.values(400, seed=1)
    result = family.mapped(values)
    reference = long_runs.long_run(family, values, steps)
    curve, undetermined, refuted = long_runs.compared(result, *reference, steps)
    assert curve.sum() > 360
    assert undetermined[curve].mean() < 0.02
    assert not refuted.any()
    np.testing.assert_array_equal(family.mapped(values[::8]).state, result.state[::8])


def test_a_count_that_only_rounding_keeps_is_extinct():
    """Below 10⁻¹³ this step returns what it was given, though it should multiply it by R."""
    model = jl.Model(lambda n, p: p["R"] * 100 * (1 - 2 / (2 + n / 50)), {"R": 2}, [10])
    result = jl.attractor_map(model, {"R": [0.5, 0.9, 0.95, 2]})
    assert words(result.regime) == ["extinct"] * 3 + ["equilibrium"]
    np.testing.assert_allclose(result.lyapunov, np.log([0.5, 0.9, 0.95, 0.5]), rtol=1e-9)


@pytest.mark.parametrize(
    "step", [lambda n, p: 0.5 * n + 0.5e-12, lambda n, p: 2 * n / (1 + 1e12 * n)]
)
def test_an_equilibrium_far_below_the_start_is_not_taken_for_rounding(step):
    result = jl.attractor_map(jl.Model(step, {}, [10]))
    assert words(result.regime) == "equilibrium"
    assert float(result["mean"]) == pytest.approx(1e-12, rel=1e-9, abs=0)


def test_a_running_tally_makes_no_closed_curve():
    def step(n, p):
        return jnp.stack([2 * n[0] / (1 + n[0] / 100), n[1] + 0.1 * n[0]])

    result = jl.attractor_map(jl.Model(step, {}, [10, 0]))
    assert (words(result.regime), words(result.status)) == ("undetermined", "unsettled")
