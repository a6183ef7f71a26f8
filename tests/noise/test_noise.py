import json

import jax
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

import jaxleslie as jl
from tests import examples
from tests.examples import words


def from_case(case):
    values = case["model"]
    return jl.models.howard_zia(
        litter=values["F"], breeding=values["r"], s0=values["s0"], n0=values["N0"]
    )


def listed(mean, covariance):
    return np.append(mean, covariance.values[np.triu_indices(len(mean))])


def within_errors(result, expected, other_errors=0):
    errors = np.hypot(listed(result.mean_error, result.covariance_error), other_errors)
    return (np.abs(listed(result["mean"], result.covariance) - expected) < 4 * errors).all()


@pytest.mark.parametrize("name", ["table1_gaussian", "stated_parameters", "three_ages"])
def test_published_gaussian_theory(published, name):
    case = published[f"howard_zia_{name}"]
    values, result = case["computed"], jl.fluctuations(from_case(case))
    assert words(result.status) == "ok"
    assert_allclose(result.equilibrium, values["mean_field"], rtol=1e-10)
    assert_allclose(result.noise_covariance / case["model"]["N0"], values["K"], atol=1e-11)
    assert_allclose(result.spectral_radius, np.hypot(*values["S_eigenvalues"][0]), rtol=1e-10)
    expected = values.get("gaussian_moments") or listed(
        values["mean"], xr.DataArray(values["covariance"])
    )
    assert_allclose(listed(result["mean"], result.covariance), expected, rtol=1e-10)


@pytest.mark.parametrize("name", ["table1_simulation", "stated_parameters", "three_ages"])
def test_the_simulator_agrees_with_the_master_equation(published, name):
    case = published[f"howard_zia_{name}"]
    values = case["computed"]
    result = jl.simulate(from_case(case), seed=1, replicates=2000, steps=2000, transient=200)
    if "exact_moments" in values:
        assert within_errors(result, values["exact_moments"])
        errors = listed(result.mean_error, result.covariance_error)
        assert_allclose(errors, values["sampled_standard_errors"], rtol=0.15)
    else:
        assert within_errors(result, values["sampled_moments"], values["sampled_standard_errors"])


def test_one_long_run_has_errors_that_allow_for_autocorrelation():
    model = jl.models.howard_zia()
    result = jl.simulate(model, seed=2, replicates=1, steps=100_000, transient=100)
    lagged = jl.fluctuations(model, lags=100).autocovariance.values[:, 0, 0]
    assert_allclose(
        result.mean_error[0], np.sqrt((2 * lagged.sum() - lagged[0]) / 100_000), rtol=0.35
    )


def test_the_seed_alone_fixes_the_numbers():
    def final(seed, **options):
        options = {"steps": 30, "replicates": 70, **options}
        return jl.simulate(
            jl.models.howard_zia(), {"s0": [0.9, 0.9, 1]}, seed=seed, **options
        ).final.values

    first = final(5)
    np.testing.assert_array_equal(first, final(jax.random.key(5), tile=24, threads=3, series=True))
    np.testing.assert_array_equal(first[:, :9], final(jax.random.PRNGKey(5), replicates=9))
    assert (first != final(6)).mean() > 0.9
    assert (first[0] != first[1]).mean() > 0.9


def test_counts_stay_exact_far_above_float32():
    model = jl.models.howard_zia(litter=[3, 0], breeding=1, verhulst=lambda x, p: 1.0).replace(
        initial=[2**24 + 1, 0]
    )
    result = jl.simulate(model, seed=0, steps=12, replicates=2, precision="float32")
    assert result.final[0].values.tolist() == [(2**24 + 1) * 3**12, (2**24 + 1) * 3**11]
    assert words(jl.simulate(model, seed=0, steps=40, replicates=2).status) == "not_finite"


def test_extinction_follows_the_branching_process():
    model = jl.Model.from_life_cycle(lambda n, p: [[p["s"]]], lambda n, p: [[0.4]], {"s": 0.5}, [2])
    result = jl.simulate(model, {"s": [0.5, 1.2]}, seed=0, steps=10, replicates=20_000)
    assert words(result.status) == ["ok", "invalid_parameters"]
    gone = 0.0
    for time in range(1, 11):
        gone = (0.5 + 0.5 * gone) * np.exp(0.4 * (gone - 1))
        assert abs((result.extinction_time[0] <= time).mean() - gone**2) < 0.012
    assert (
        abs(result.extinction_probability[0] - gone**2) < 4 * result.extinction_probability_error[0]
    )


def test_multinomial_stages_by_theory_and_simulation():
    matrix = jl.models.lefkovitch_matrix(
        [0, 1, 3],
        [0.6, 0.7, 0.8],
        [[0.3, 0.1, 0], [0.6, 0.5, 0.2], [0.1, 0.4, 0.8]],
        census="entries",
    )
    model = jl.models.density_dependent(
        matrix, "beverton_holt", strength=1e-4, initial=[9000, 5000, 4000]
    )
    theory = jl.fluctuations(model)
    result = jl.simulate(model, seed=0, replicates=500, steps=1000, transient=200)
    assert within_errors(result, listed(theory["mean"], theory.covariance))


@pytest.mark.slow
def test_post_reproductive_classes_and_lags(x64):
    model = jl.models.howard_zia(litter=[2, 2, 0, 0, 0, 0], breeding=0.6)
    result, slopes = jl.fluctuations(model, lags=2), np.asarray(jl.jacobian(model))
    expected = solve_discrete_lyapunov(slopes, result.noise_covariance.values)
    assert_allclose(result.covariance, expected, atol=1e-9)
    assert_allclose(result.autocovariance[2], slopes @ slopes @ expected, atol=1e-9)
    slope = jax.grad(lambda r: jl.stationary_moments(model, {"breeding": r})[1][0, 0])(0.6)
    nearby = jl.fluctuations(model, {"breeding": [0.6 - 1e-5, 0.6 + 1e-5]}).covariance[:, 0, 0]
    assert_allclose(slope, np.diff(nearby) / 2e-5, rtol=1e-7)


def test_the_approximation_knows_its_limits():
    # With one age, the flip is at litter × breeding = e².
    result = jl.fluctuations(
        jl.models.howard_zia(litter=[10]), {"breeding": [0.05, 0.4, 0.7388, 0.8], "n0": [3, 10_000]}
    )
    assert words(result.status[:, 1]) == ["cannot_persist", "ok", "poor_approximation", "unstable"]
    assert words(result.status[1, 0]) == "poor_approximation"
    assert result.covariance[3].isnull().all()
    with pytest.raises(ValueError, match="from_life_cycle"):
        jl.fluctuations(examples.ricker())


@pytest.mark.parametrize("distribution", ["normal", "lognormal", "logit"])
def test_environmental_noise_on_a_linear_model(distribution):
    model = jl.Model(lambda n, p: 0.5 * n + 10 * p["food"], {"food": 0.3}, [6])
    noise = {"noise": {"food": (distribution, 0.05)}, "demographic": False}
    theory = jl.fluctuations(model, **noise)
    slope = {"normal": 1, "lognormal": 0.3, "logit": 0.21}[distribution]
    assert_allclose(theory.covariance, (10 * slope * 0.05) ** 2 / 0.75)
    result = jl.simulate(model, seed=0, replicates=400, transient=30, **noise)
    assert within_errors(result, listed(theory["mean"], theory.covariance))


def test_both_kinds_of_noise_together():
    model = jl.models.lpa(mu_a=0.3, c_el=1e-5, c_ea=1e-5, c_pa=5e-6, b=2)
    noise = {"b": ("lognormal", 0.005)}
    theory = jl.fluctuations(model, noise=noise)
    result = jl.simulate(model, seed=0, replicates=300, transient=300, noise=noise)
    assert within_errors(result, listed(theory["mean"], theory.covariance))


def test_stochastic_growth_rate():
    base = np.array([[0, 4, 3], [0.5, 0, 0], [0, 0.25, 0]])
    for chances in ([0.25, 0.75], [[0.7, 0.1], [0.3, 0.9]]):
        result = jl.stochastic_growth_rate(
            [2 * base, 0.5 * base], probabilities=chances, seed=0, steps=3000
        )
        assert (
            abs(result.log_growth_rate - np.log(1.5) + 0.5 * np.log(2))
            < 4 * result.log_growth_rate_error
            < 0.02
        )


def test_stochastic_growth_rate_of_real_years(shared):
    years = np.array(
        list(json.loads((shared / "data/matrices/hudsonia.json").read_text())["matrices"].values())
    )
    state, logs = np.ones(6), []
    for year in np.random.default_rng(0).integers(4, size=100_000):
        state = years[year] @ state / state.sum()
        logs.append(np.log(state.sum()))
    assert_allclose(
        jl.stochastic_growth_rate(years, seed=0).log_growth_rate, np.mean(logs), atol=1.5e-3
    )


def test_moments_that_hold_a_transient_are_flagged():
    model = jl.models.howard_zia().replace(initial=[5, 5])
    assert [jl.simulate(model, seed=0, transient=t).drifting for t in (0, 200)] == [True, False]
