import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxleslie as jl
from tests import examples
from tests.fitting.series import ricker_series


def line():
    return jl.Model(lambda n, p: p["a"] + p["b"] * n, {"a": 5, "b": 0.5}, [1])


def test_pink_salmon(shared):
    data = pd.read_csv(shared / "data/series/pink-salmon-alaska.csv")
    result = jl.fit(
        jl.models.ricker_recruitment(),
        data["return"] / 1000,
        ["a", "b"],
        spawners=data.escapement / 1000,
    )
    assert_allclose(result.estimate, [2.8492523, 0.05516673], rtol=1e-6)


def test_lake_trout(shared):
    data = pd.read_csv(shared / "data/series/lake-trout-gull-island.csv")
    result = jl.fit(
        jl.models.beverton_holt_recruitment(), data.recruits, ["a", "b"], spawners=data.stock
    )
    assert_allclose(result.estimate, [0.38276, 0.00736], atol=1e-5)
    assert_allclose(result.standard_error, [0.11470, 0.00809], atol=1e-5)
    assert_allclose([result.dispersion[0], result.degrees_of_freedom], [0.727, 26], atol=5e-4)
    assert_allclose(result.aic + 2 * result.log_jacobian, 65.53, atol=5e-3)


def test_tribolium_against_scipy(shared):
    data = pd.read_csv(shared / "data/series/tribolium-desharnais-controls.csv")
    model = jl.models.lpa()
    result = jl.fit(
        model, data, list(model.params), observed={"L": "larvae", "P": "pupae", "A": "adults"}
    )
    counts = np.array([group[["L", "P", "A"]].to_numpy() for _, group in data.groupby("Replicate")])
    (larvae, pupae, adults), after = counts[:, :-1].reshape(-1, 3).T, counts[:, 1:].reshape(-1, 3).T

    def cost(logs):
        b, c_el, c_ea, c_pa, mu_l, mu_a = np.exp(logs)
        mean = [
            b * adults * np.exp(-c_el * larvae - c_ea * adults),
            (1 - mu_l) * larvae,
            pupae * np.exp(-c_pa * adults) + (1 - mu_a) * adults,
        ]
        spread = np.sqrt(np.mean(np.log(after / mean) ** 2, axis=1, keepdims=True))
        return -stats.lognorm.logpdf(after, spread, scale=mean).sum()

    best = optimize.minimize(
        cost,
        np.log([11, 0.009, 0.011, 0.018, 0.5, 0.11]),
        method="SLSQP",
        bounds=[(-9, 4)] * 4 + [(-5, -0.1)] * 2,
        tol=1e-13,
    )
    assert_allclose(result.estimate, np.exp(best.x), rtol=1e-4)
    assert_allclose(result.log_likelihood, -best.fun, atol=1e-6)
    assert result.start_converged.any()


def test_a_straight_line_gives_ordinary_regression_and_its_profile():
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 9, 20)
    y = 2 + 0.7 * x + rng.normal(0, 0.5, 20)
    result = jl.fit(line(), y, ["a", "b"], spawners=x, error="normal", profile=True)
    exact = stats.linregress(x, y)
    assert_allclose(result.estimate, [exact.intercept, exact.slope], rtol=1e-6)
    assert_allclose(result.standard_error, [exact.intercept_stderr, exact.stderr], rtol=1e-6)
    assert_allclose(result.upper[1], exact.slope + stats.t.ppf(0.975, 18) * exact.stderr, rtol=1e-6)
    assert_allclose(
        [result.profile_lower, result.profile_upper], [result.lower, result.upper], rtol=3e-3
    )
    assert len(jl.plot(result).axes) == 5
    chance = jl.stability_probability(line(), result, {"a": 2.0}, draws=20_000)
    assert chance.probability == 1


@pytest.mark.parametrize("error", ["sqrt", "poisson", "negative_binomial"])
def test_other_errors_with_zeros_against_scipy(error):
    rng = np.random.default_rng(1)
    x = rng.uniform(0.1, 9, 150)
    y = rng.negative_binomial(3, 3 / (3 + 1 + x))
    assert (y == 0).any()

    def cost(logs):
        a, b, size = np.exp(logs)
        mean = a + b * x
        if error == "sqrt":
            return np.sum((np.sqrt(y) - np.sqrt(mean)) ** 2)
        return (
            -(
                stats.poisson(mean)
                if error == "poisson"
                else stats.nbinom(size, size / (size + mean))
            )
            .logpmf(y)
            .sum()
        )

    best = optimize.minimize(cost, np.zeros(3), method="Powell", tol=1e-13)
    result = jl.fit(line(), y, ["a", "b"], spawners=x, error=error)
    assert_allclose(result.estimate, np.exp(best.x[:2]), rtol=1e-4)
    if error != "sqrt":
        assert_allclose(result.log_likelihood, -best.fun, atol=1e-5)
    if error == "poisson":
        design = np.column_stack([x**0, x]) / np.sqrt(result.predicted.values.reshape(-1, 1))
        assert_allclose(result.covariance, np.linalg.inv(design.T @ design), rtol=1e-6)


def test_gaps_and_replicates_in_any_container():
    first, second = ricker_series(30), ricker_series(20, seed=1)
    first[7] = np.nan
    before, after = np.append(first[:-1], second[:-1]), np.append(first[1:], second[1:])
    known = ~np.isnan(before + after)
    exact = stats.linregress(before[known], np.log(after / before)[known])
    frame = pd.DataFrame(
        {"year": [*range(30), *range(20)], "site": ["a"] * 30 + ["b"] * 20, "N": [*first, *second]}
    )
    labelled = xr.DataArray(
        [first, np.pad(second, (0, 10), constant_values=np.nan)],
        dims=("replicate", "time"),
        coords={"time": range(30)},
    )
    for counts in (
        [first[:, None], second[:, None]],
        frame.dropna().sample(frac=1, random_state=0),
        labelled.T,
    ):
        result = jl.fit(jl.models.ricker(K=80), counts, ["r", "K"])
        assert_allclose(
            result.estimate, [exact.intercept, -exact.intercept / exact.slope], rtol=1e-6
        )
        assert result.residual.count() == known.sum()
    assert jl.fitted_model(jl.models.ricker(), result).params["K"] == result.estimate.sel(
        parameter="K"
    )


def test_zeros_under_lognormal_errors_are_announced():
    with pytest.warns(UserWarning, match=r"ln\(count \+ 1\)"):
        result = jl.fit(line(), [4, 0, 6, 9, 0, 3, 8, 5], "a")
    assert (result.offset, bool(result.converged)) == (1, True)


@pytest.mark.parametrize(("observed", "weights"), [("total", [1, 1]), ("n2", [0, 1])])
def test_a_trajectory_from_part_of_the_state(observed, weights):
    model = jl.Model(
        lambda n, p: jnp.stack([p["f"] * n[1] * jnp.exp(-p["c"] * n[1]), 0.6 * n[0] + 0.4 * n[1]]),
        {"f": 30, "c": 0.012},
        [100, 100],
        ranges={"f": (0, np.inf)},
    )

    def path(f, c, *state):
        states = [np.array(state)]
        for _ in range(39):
            n = states[-1]
            states.append(np.array([f * n[1] * np.exp(-c * n[1]), 0.6 * n[0] + 0.4 * n[1]]))
        return np.array(states) @ weights

    truth = np.array([20, 0.01, 150, 40])
    counts = path(*truth) * np.random.default_rng(0).lognormal(0, 0.05, 40)
    counts[12] = np.nan
    best = optimize.least_squares(
        lambda x: np.nan_to_num(np.log(counts / path(*x * truth))), np.ones(4), xtol=1e-14
    )
    result = jl.fit(model, counts, ["f", "c"], observed=observed)
    assert result.method == "trajectory"
    assert np.nansum(np.log(counts / result.predicted.values.ravel()) ** 2) <= 2.0001 * best.cost
    assert_allclose([*result.estimate, *result.initial_state[0]], best.x * truth, rtol=2e-3)
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)) * 2 * best.cost / 35) * truth
    assert_allclose(result.standard_error, errors[:2], rtol=1e-2)


def test_array_parameters():
    model = jl.Model(lambda n, p: p["s"] * n, {"s": [0.5, 0.5]}, [1, 1], ranges={"s": (0, 1)})
    counts = np.cumprod([0.9, 0.7] * np.random.default_rng(0).lognormal(0, 0.05, (30, 2)), axis=0)
    result = jl.fit(model, counts, "s")
    assert result.parameter.values.tolist() == ["s[0]", "s[1]"]
    assert_allclose(result.estimate, (counts[-1] / counts[0]) ** (1 / 29), rtol=1e-6)


def test_a_parameter_at_its_bound_has_no_standard_error():
    x = np.arange(1.0, 11)
    with pytest.warns(UserWarning, match="At a bound.*: b"):
        result = jl.fit(
            line(),
            20 - x + np.sin(x),
            ["a", "b"],
            spawners=x,
            error="normal",
            ranges={"b": (0, 1)},
            profile=True,
        )
    assert result.estimate[1] == 0
    assert result.standard_error.isnull().values.tolist() == [False, True]
    assert_allclose(result.estimate[0], np.mean(20 - x + np.sin(x)), rtol=1e-6)
    assert 0 < result.profile_upper[1] < 0.5


def test_parameters_that_cannot_be_told_apart():
    model = jl.Model(
        lambda n, p: p["f"] * p["s"] * n * jnp.exp(-p["c"] * n),
        {"f": 5, "s": 0.5, "c": 0.01, "unused": 1},
        [1],
    )
    with pytest.warns(UserWarning, match="apart: f, s, unused"):
        result = jl.fit(model, ricker_series(), list(model.params))
    assert result.standard_error.isnull().values.tolist() == [True, True, False, True]
    with pytest.raises(ValueError, match="Mend the fit"):
        jl.stability_probability(model, result)


def test_multiple_shooting_follows_a_chaotic_orbit_seen_with_error():
    counts = ricker_series(r=3.0, sd=0) * np.random.default_rng(0).lognormal(0, 0.05, 60)
    result = jl.fit(
        jl.models.ricker(r=2.5, K=80), counts, ["r", "K"], method="trajectory", segment=3
    )
    assert (np.abs(result.estimate - [3, 100]) < 4 * result.standard_error).all()


def test_a_fit_that_does_not_converge_says_so():
    kinked = jl.Model(lambda n, p: 9 + jnp.abs(p["a"] - 1) * n + p["a"] / 1e3, {"a": 2}, [1])
    with pytest.warns(UserWarning, match="did not converge"):
        result = jl.fit(kinked, [3, 4, 3, 5, 4, 3], "a")
    assert result.standard_error.isnull().all()


def test_the_chance_of_stability_and_the_region_on_the_map():
    model = jl.models.ricker(K=100)
    result = jl.fit(model, ricker_series(r=1.9, sd=0.2), ["r", "K"])
    chance = jl.stability_probability(model, result, draws=20_000)
    exact = stats.t.cdf((2 - result.estimate[0]) / result.standard_error[0], 57)
    assert 0.05 < exact < 0.99
    assert abs(chance.probability - exact) < 4 * chance.probability_error
    ax = jl.plot(
        jl.stability_map(model, {"K": np.linspace(80, 120, 9), "r": np.linspace(1, 3, 8)}), result
    ).axes[0]
    region = next(line for line in ax.lines if "region" in line.get_label())
    reach = np.sqrt(2 * stats.f.ppf(0.95, 2, 57)) * result.standard_error[0]
    assert_allclose(region.get_ydata().max(), result.estimate[0] + reach, rtol=1e-4)


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        (np.ones((9, 1)), {}, "observed="),
        (np.ones((9, 1)), {"observed": "total", "method": "one_step"}, "every class"),
        (-np.ones((9, 2)), {}, "only error='normal'"),
        (np.full((9, 2), 0.5), {"error": "poisson"}, "whole counts"),
        (np.ones((1, 2)), {}, "no count to fit"),
        (np.ones((9, 2)), {"error": "lognorm"}, "Did you mean 'lognormal'"),
    ],
)
def test_bad_data(counts, options, message, compilations):
    model = examples.competitors()
    with pytest.raises(ValueError, match=message):
        jl.fit(model, counts, "r1", **options)
    assert not compilations


def test_sampling_the_log_likelihood_with_blackjax(x64):
    counts, model = ricker_series(), jl.models.ricker(K=100)

    def log_density(r):
        return jl.log_likelihood(model, {"r": r[0]}, counts=counts, dispersion=0.1)

    sampler = blackjax.mala(log_density, 1e-3)

    def step(state, key):
        state = sampler.step(key, state)[0]
        return state, state.position[0]

    draws = jax.lax.scan(
        step, sampler.init(jnp.array([1.5])), jax.random.split(jax.random.key(0), 8000)
    )[1]
    room = 1 - counts[:-1] / 100
    deviation = 0.1 / np.linalg.norm(room)
    assert_allclose(
        draws.mean(), room @ np.diff(np.log(counts)) / (room @ room), atol=0.15 * deviation
    )
    assert_allclose(draws.std(), deviation, rtol=0.1)


def test_a_year_effect_on_every_class_counts_once():
    model = jl.Model(lambda n, p: p["s"] * n, {"s": 0.9}, np.ones(8), ranges={"s": (0, np.inf)})
    years = np.random.default_rng(0).normal(0, 0.1, 40)
    counts = np.exp(np.append(0, years).cumsum())[:, None] * np.arange(1, 9)
    with pytest.warns(UserWarning, match="within a census are correlated"):
        result = jl.fit(model, counts, "s")
    interval = stats.t.interval(0.95, 39, years.mean(), stats.sem(years))
    assert_allclose(np.log([result.lower[0], result.upper[0]]), interval, rtol=1e-5)


def test_a_known_first_state_needs_no_counts_of_its_own():
    model = jl.Model(lambda n, p: p["s"] * n, {"s": 0.5}, np.ones(8), ranges={"s": (0, 9)})
    times = np.arange(6)
    logs = -0.2 * times + np.random.default_rng(0).normal(0, 0.05, 6)
    with pytest.raises(ValueError, match=r"8 of them the first state.*initial="):
        jl.fit(model, 8 * np.exp(logs), "s", observed="total")
    result = jl.fit(model, 8 * np.exp(logs), "s", observed="total", initial=np.ones(8))
    assert_allclose(np.log(result.estimate), logs @ times / (times @ times), rtol=1e-6)
