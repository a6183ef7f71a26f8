"""Signed classes in the analyses of orbits."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxleslie as jl
from tests.examples import words


def _trait(n, p):
    """It rests at (100 g, best) if g > 0."""
    growth = p["g"] - (n[1] - p["best"]) ** 2 / 2 - n[0] / 100
    return jnp.stack([n[0] * jnp.exp(growth), (n[1] + p["best"]) / 2])


TRAIT = jl.Model(_trait, {"g": 0.05, "best": -8.0}, [50, -7.5], classes=["x", "u"], signed=["u"])
LOG = jl.Model(lambda n, p: p["a"] + p["s"] * n, {"a": 0, "s": 0.5}, [1], signed=True)
GRID = {"g": [-0.5, 0.05]}


def test_a_trait_is_no_part_of_the_total_or_of_extinction():
    series = jl.time_series(TRAIT, GRID, steps=5)
    np.testing.assert_array_equal(series.total, series.state.sel({"class": "x"}))
    np.testing.assert_allclose(jl.orbit_diagram(TRAIT, GRID).total[:, -1], [0, 5], atol=1e-9)
    result = jl.attractor_map(TRAIT, GRID)
    assert (words(result.regime), words(result.status)) == (["extinct", "equilibrium"], ["ok"] * 2)
    np.testing.assert_allclose(result["mean"], [0, 5])
    lasts = jl.persistence(TRAIT, GRID).class_persistent
    assert lasts.values.tolist() == [[False, False], [True, True]]
    rho = jl.convergence(TRAIT, GRID, steps=4, indices=True).rho
    np.testing.assert_allclose(rho, series.total.values[:, 2:] / series.total.values[:, 1:-1] - 1)
    counts, traits = jl.plot(series.isel(g=1)).axes
    assert [[line.get_label() for line in ax.lines] for ax in (counts, traits)] == [["x"], ["u"]]


def test_a_simulation_dies_by_its_counts_and_then_has_no_trait():
    options = {"demographic": False, "noise": {"g": 1e-3}, "replicates": 2, "steps": 300}
    result = jl.simulate(TRAIT, GRID, seed=0, threshold=1, **options)
    assert result.extinction_probability.values.tolist() == [1, 0]
    np.testing.assert_allclose(result.final[:, 0], [[0, np.nan], [5, -8]], rtol=0.02)


def test_without_a_count_zero_is_no_extinction():
    grid = {"a": [-1, 0, 1]}
    result = jl.attractor_map(LOG, grid)
    assert words(result.regime) == ["equilibrium"] * 3
    np.testing.assert_allclose(result["mean"], [-2, 0, 2], atol=1e-12)
    assert jl.persistence(LOG, grid).persistent.all()
    assert words(jl.persistence(LOG, grid | {"s": 1}).status) == ["unsettled", "ok", "ok"]
    assert jl.cycle(LOG, period=1).total.item() == 0
    with pytest.raises(ValueError, match="Every class is signed"):
        jl.persistence(LOG, threshold=1)


def test_random_starts_take_both_signs():
    wells = jl.Model(lambda n, p: 2 * jnp.tanh(n), {}, [0.5], signed=True)
    result = jl.attractors(wells)
    assert (result.share > 0).all()
    np.testing.assert_allclose(np.sort(result["mean"]), [-1.915008048, 1.915008048])


def test_branches_and_cycles_go_on_where_a_signed_class_is_negative():
    model = TRAIT.replace({"g": 1.0}, initial=[50, 0.5])
    result = jl.bifurcation_diagram(model, along="best", bounds=(-1, 1), max_period=1)
    np.testing.assert_allclose(result.value.min("point"), [-1, -1])
    np.testing.assert_allclose(result.state[..., 1], result.value, atol=1e-10)
    np.testing.assert_allclose(np.sort(result.total.mean(["point", "phase"])), [0, 100], atol=1e-9)
    np.testing.assert_allclose(jl.cycle(TRAIT, period=1).total, 5)
