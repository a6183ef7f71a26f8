"""The solver, through the public calls, against closed forms and one-dimensional root finding."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, root

import jaxleslie as jl
from tests import examples
from tests.examples import words


@pytest.mark.parametrize("factor", [1e-6, 1, 1e6])
@pytest.mark.parametrize("shape", ["flat", "right"])
def test_bass_from_a_wrong_start_over_extreme_parameters(factor, shape):
    start = np.ones(15) if shape == "flat" else examples.bass_equilibrium(2.7, 1.5)
    grid = {"ln_alpha": [1e-7, 1e-3, 1, 6, 30], "z": [0.01, 1, 2.5, 6]}
    result = jl.stability_map(examples.bass_by_hand().replace(initial=factor * start), grid)
    expected = [[examples.bass_equilibrium(a, z) for z in grid["z"]] for a in grid["ln_alpha"]]
    np.testing.assert_allclose(result.equilibrium[1:], expected[1:], rtol=1e-11)
    np.testing.assert_allclose(result.equilibrium[0], expected[0], rtol=1e-7)


def test_the_persistence_threshold_is_sharp():
    result = jl.stability_map(examples.bass_by_hand(), {"ln_alpha": [-5, -1e-10, 0, 1e-10]})
    assert words(result.status) == [*["cannot_persist"] * 3, "ok"]
    assert result.stable.values.tolist() == [False, False, False, True]
    assert result.spectral_radius[:3].isnull().all()
    np.testing.assert_allclose(
        result.equilibrium[3], examples.bass_equilibrium(1e-10, 1.5), rtol=1e-4
    )


RESPONSES = {
    "ricker": lambda x, xp: xp.exp(-x),
    "beverton_holt": lambda x, xp: 1 / (1 + x),
    "logistic": lambda x, xp: 1 - x,
    "sharp": lambda x, xp: 1 / (1 + x**8),
}


@pytest.mark.parametrize("response", RESPONSES)
@given(seed=st.integers(0, 10**6))
def test_random_stage_models_match_a_scalar_root(response, seed):
    def step(n, p):
        return p["U"] @ n + RESPONSES[response](p["w"] @ n, jnp) * (p["F"] @ n)

    rng, count = np.random.default_rng(seed), 6
    survival = rng.random((count, 4, 4)) * np.tri(4) * 10 ** rng.uniform(-3, 0, (count, 4, 4))
    survival *= rng.uniform(0.1, 0.99, (count, 1, 4)) / survival.sum(axis=1, keepdims=True)
    fertility = np.zeros((count, 4, 4))
    fertility[:, 0, 2:] = 10 ** rng.uniform(-1, 4, (count, 2))
    weights = 10 ** rng.uniform(-6, 2, (count, 1)) * rng.random((count, 4)) ** 6
    grid = {
        "U": xr.DataArray(survival, dims=("k", "i", "j")),
        "F": xr.DataArray(fertility, dims=("k", "i", "j")),
        "w": xr.DataArray(weights, dims=("k", "j")),
    }
    model = jl.Model(step, {"U": survival[0], "F": fertility[0], "w": weights[0]}, np.ones(4))
    result = jl.stability_map(model, grid, method="lapack")
    for k in range(count):
        lifetime = np.linalg.solve(np.eye(4) - survival[k], np.eye(4)[0])
        r0 = fertility[k, 0] @ lifetime
        if r0 < 1:
            assert words(result.status[k]) == "cannot_persist"
            continue
        density = brentq(lambda x, r0=r0: r0 * RESPONSES[response](x, np) - 1, 0, 1e9, xtol=1e-14)
        expected = lifetime * density / (weights[k] @ lifetime)
        np.testing.assert_allclose(result.equilibrium[k], expected, rtol=1e-8)


@pytest.mark.parametrize("stay", [0.0, 0.6])
def test_last_classes_may_be_empty(stay):
    def step(n, p):
        return jnp.stack(
            [
                p["f"] * n[1] * jnp.exp(-n.sum()),
                0.5 * n[0],
                p["s"] * n[1],
                0.9 * n[2] + p["stay"] * n[3],
            ]
        )

    model = jl.Model(step, {"f": 4.0, "s": 0.0, "stay": stay}, np.ones(4))
    result = jl.stability_map(model, {"s": [0, 0.3], "f": [1, 4]})
    assert words(result.status) == [["cannot_persist", "ok"]] * 2
    for row, s in enumerate([0, 0.3]):
        shape = np.array([1, 0.5, 0.5 * s, 0.45 * s / (1 - stay)])
        np.testing.assert_allclose(
            result.equilibrium[row, 1], shape / shape.sum() * np.log(2), rtol=1e-12
        )


@pytest.mark.parametrize("factor", [1e-6, 1, 1e6])
def test_competitors_coexist_or_the_status_says_that_they_do_not(factor):
    model = examples.competitors().replace(initial=[factor, factor])
    result = jl.stability_map(model, {"a12": [0.2, 0.9, 1.3], "a21": [0.4, 1.6]})
    expected = [["ok", "partly_extinct"], ["ok", "partly_extinct"], ["partly_extinct", "ok"]]
    assert words(result.status) == expected
    for a12, a21 in ((0.2, 0.4), (0.9, 0.4), (1.3, 1.6)):
        exact = np.array([1 - a12, 1 - a21]) / (1 - a12 * a21)
        np.testing.assert_allclose(result.equilibrium.sel(a12=a12, a21=a21), exact, rtol=1e-11)
    assert not result.stable.sel(a12=1.3, a21=1.6)


def test_host_and_parasitoid():
    def step(n, p):
        escape = jnp.exp(-p["a"] * n[1])
        return jnp.stack([p["R"] * n[0] * escape, n[0] * (1 - escape)])

    growth = np.array([1.2, 2, 5])
    result = jl.stability_map(jl.Model(step, {"R": 2.0, "a": 0.05}, [1, 1]), {"R": growth})
    parasitoids = np.log(growth) / 0.05
    exact = np.column_stack([parasitoids * growth / (growth - 1), parasitoids])
    np.testing.assert_allclose(result.equilibrium, exact, rtol=1e-11)
    assert not result.stable.any()


def test_growth_without_bound_is_not_mistaken_for_extinction():
    model = jl.Model(lambda n, p: n * (p["s"] + 1 / (1 + n)), {"s": 0.5}, [1])
    result = jl.stability_map(model, {"s": [-0.5, 0.5, 1.2]})
    assert words(result.status) == ["cannot_persist", "ok", "grows_without_bound"]
    np.testing.assert_allclose(result.equilibrium[1], 1, rtol=1e-13)


def test_a_jump_across_the_diagonal_is_not_an_equilibrium():
    model = jl.Model(lambda n, p: n * jnp.where(n < p["K"], 2.0, 0.5), {"K": 3.0}, [1])
    result = jl.stability_map(model)
    assert words(result.status) == "not_converged"
    assert result.equilibrium.isnull().all()


def test_immigration():
    model = jl.Model(lambda n, p: p["s"] * n + 7, {"s": 0.5}, [1e-5])
    result = jl.stability_map(model, {"s": [0, 0.5, 0.999]})
    np.testing.assert_allclose(result.equilibrium[:, 0], [7, 14, 7000], rtol=1e-11)


@pytest.mark.parametrize(("branch", "sign"), [("largest", 1), ("smallest", -1)])
def test_one_branch_is_kept_right_up_to_a_fold(branch, sign):
    a = np.concatenate([[1, 2 - 1e-9], 2 + np.geomspace(1e-9, 50, 400)])
    result = jl.stability_map(examples.allee(), {"a": a}, branch=branch)
    assert words(result.status[:2]) == ["cannot_persist"] * 2
    exact = ((a[2:] + np.sqrt(a[2:] ** 2 - 4)) / 2) ** sign
    np.testing.assert_allclose(result.equilibrium[2:, 0], exact, rtol=1e-9)


@pytest.mark.slow
def test_with_several_kinds_of_crowding_no_larger_equilibrium_is_missed():
    def step(n, p):
        spared = jnp.exp(-p["W"] @ n)
        return jnp.concatenate([(spared[0] * (p["f"] @ n))[None], 0.95 * spared[1:] * n[:-1]])

    def residual(logs, crowding, fertility):
        n = np.exp(np.clip(logs, -700, 20))
        return np.append(np.log(fertility @ n), np.log(0.95) + logs[:-1]) - crowding @ n - logs

    rng, count = np.random.default_rng(0), 120
    crowding = 10 ** rng.uniform(-4, -1, (count, 4, 4)) * (rng.random((count, 4, 4)) < 0.35) + 1e-4
    fertility = rng.uniform(0.3, 3, (count, 4))
    grid = {
        "W": xr.DataArray(crowding, dims=("k", "i", "j")),
        "f": xr.DataArray(fertility, dims=("k", "j")),
    }
    result = jl.stability_map(
        jl.Model(step, {"W": crowding[0], "f": fertility[0]}, np.full(4, 10)), grid
    )
    several = 0
    for total, *rates in zip(
        result.equilibrium.values.sum(axis=1), crowding, fertility, strict=True
    ):
        ends = [root(residual, start, tuple(rates)) for start in rng.uniform(-2, 9, (40, 4))]
        totals = [np.exp(end.x).sum() for end in ends if np.abs(end.fun).max() < 1e-8]
        assert total > 0.9999 * max(totals)
        several += max(totals) > 1.01 * min(totals)
    assert several


@pytest.mark.parametrize("ages", [40, 200])
def test_a_long_lived_fishery_with_a_plus_group(ages):
    age = np.arange(1, ages + 1)
    eggs, selectivity = (1 - np.exp(-0.15 * age)) ** 3 * (age > 4), 1 / (1 + np.exp(4.0 - age))

    def step(n, p):
        alive, spawn = n * jnp.exp(-0.15 - p["F"] * selectivity), eggs @ n
        recruits = p["a"] * spawn * jnp.exp(-spawn / 1e9)
        return jnp.concatenate([recruits[None], alive[:-2], alive[-2:].sum(keepdims=True)])

    grid = {"F": [0, 0.05, 0.4], "a": [0.3, 3, 300]}
    result = jl.stability_map(jl.Model(step, {"F": 0.1, "a": 3.0}, np.ones(ages)), grid)
    assert result.lapack_cells == 0
    for row, column in np.ndindex(3, 3):
        cell, survival = result.isel(F=row, a=column), np.exp(-0.15 - grid["F"][row] * selectivity)
        alive = np.cumprod([1, *survival[:-1]])
        alive[-1] /= 1 - survival[-1]
        log_r0 = np.log(grid["a"][column] * eggs @ alive)
        if log_r0 < 0:
            assert words(cell.status) == "cannot_persist"
            continue
        np.testing.assert_allclose(cell.equilibrium, 1e9 * log_r0 * alive / (eggs @ alive), 1e-10)
        matrix = np.diag(survival[:-1], -1)
        matrix[0], matrix[-1, -1] = (1 - log_r0) * eggs / (eggs @ alive), survival[-1]
        radius = np.abs(np.linalg.eigvals(matrix)).max()
        assert float(cell.spectral_radius) == pytest.approx(radius, abs=1e-9)


@pytest.mark.parametrize("breeder", [5, 3])
def test_an_allee_effect_among_classes_that_linger(breeder):
    """Births are 2x/(1 + x²) of R₀, so the largest equilibrium has x = R₀ + √(R₀² − 1)."""

    def step(n, p):
        x = p["w"] @ n
        return jnp.append(2 * x / (1 + x**2) * (p["f"] @ n), p["s"] * n[:-1]) + p["stay"] * n

    rng, shape = np.random.default_rng(0), (600, 6)
    s = rng.uniform(0.05, 1, shape) * np.append(np.ones(5), 0)
    stay = (1 - s) * rng.random(shape)
    w = 10 ** rng.uniform(-4, 1, (600, 1)) * rng.random(shape) ** 6
    alive = np.cumprod(np.insert(s[:, :-1], 0, 1, axis=1) / (1 - stay), axis=1)
    f = rng.random(shape) * (rng.random(shape) < 0.3) + np.eye(6)[breeder]
    r0 = 1 + np.geomspace(1e-6, 1e3, 600)
    rates = {"s": s[:, :-1], "stay": stay, "w": w, "f": f * (r0 / (f * alive).sum(axis=1))[:, None]}
    model = jl.Model(step, {name: value[0] for name, value in rates.items()}, np.ones(6))
    grid = {name: xr.DataArray(value, dims=("k", f"{name}_k")) for name, value in rates.items()}
    density = (jl.stability_map(model, grid).equilibrium.values * w).sum(axis=1)
    np.testing.assert_allclose(density, r0 + np.sqrt(r0**2 - 1), rtol=1e-8)
