"""Covariates, lags, and what the columns count."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxleslie as jl

RAINY = jl.Model(
    lambda n, p: n * jnp.exp(p["r"] + p["b"] * p["rain"]), {"r": 0.0, "b": 0.0, "rain": 0.0}, [1]
)
_RNG = np.random.default_rng(0)
WEATHER = pd.DataFrame({"year": range(1990, 2024), "rain": _RNG.normal(900, 200, 34)})
RAIN = WEATHER.rain.values[5:29]  # that drives the steps from 1995 to 2019
GROWTH = 0.002 * (RAIN - 900) + _RNG.normal(0, 0.05, 24)
COUNTS = pd.DataFrame({"year": range(1995, 2020), "N": 500 * np.exp(np.append(0, GROWTH).cumsum())})
REGRESSION = stats.linregress(RAIN, GROWTH)


def dated(frame, day):
    return frame.assign(date=pd.to_datetime(frame.year.astype(str) + day)).drop(columns="year")


@pytest.mark.parametrize(
    ("counts", "covariates"),
    [
        (COUNTS, WEATHER.sample(frac=1, random_state=0)),
        (COUNTS.set_index("year").N.to_xarray(), WEATHER.set_index("year").to_xarray()),
        (COUNTS[::-1], {"rain": WEATHER.set_index("year").rain}),
        (COUNTS.merge(WEATHER),) * 2,
        (dated(COUNTS, "-06-01"), WEATHER),
        (dated(COUNTS, "-06-01"), dated(WEATHER, "-06-01")),
    ],
    ids=["shuffled", "xarray", "series", "one table", "dates and years", "dates"],
)
def test_the_value_at_a_time_drives_the_step_from_it(counts, covariates):
    fit = jl.fit(RAINY, counts, ["r", "b"], covariates=covariates)
    assert_allclose(fit.estimate, [REGRESSION.intercept, REGRESSION.slope], rtol=1e-6)


def test_covariates_in_the_other_methods():
    options = {"covariates": WEATHER}
    fit = jl.fit(RAINY, COUNTS, ["r", "b"], method="state_space", dispersion=0, **options)
    assert_allclose(fit.estimate, [REGRESSION.intercept, REGRESSION.slope], rtol=1e-5)
    future = np.cumsum(REGRESSION.intercept + REGRESSION.slope * WEATHER.rain.values[29:])
    assert_allclose(fit.forecast.values.ravel(), COUNTS.N.values[-1] * np.exp(future), rtol=0.01)
    with pytest.warns(UserWarning, match="rain is held at the model's own 0"):
        jl.stability_probability(RAINY, fit, draws=10)
    with pytest.raises(ValueError, match="no value for 2024"):
        jl.fit(RAINY, COUNTS, ["r", "b"], method="state_space", forecast=6, **options)
    options |= {"counts": COUNTS, "method": "trajectory", "initial": [500], "dispersion": 0.3}
    path = 500 * np.exp(np.append(0, 0.002 * RAIN - 1.8).cumsum())
    found = jl.log_likelihood(RAINY, {"r": -1.8, "b": 0.002}, **options)
    assert_allclose(found, stats.lognorm.logpdf(COUNTS.N, 0.3, scale=path).sum(), rtol=1e-5)


def test_each_replicate_and_each_pair_has_its_own_covariates():
    late = (
        COUNTS.assign(year=COUNTS.year + 3, site="b"),
        WEATHER.assign(year=WEATHER.year + 3, site="b"),
    )
    counts, weather = (
        pd.concat([b, a.assign(site="a")], ignore_index=True)
        for a, b in zip((COUNTS, WEATHER), late, strict=True)
    )
    both = jl.fit(RAINY, counts, ["r", "b"], covariates=weather)
    sizes = COUNTS.set_index("year").N
    pairs = jl.fit(RAINY, sizes[1:], ["r", "b"], spawners=sizes[:-1], covariates=WEATHER)
    assert_allclose(
        [both.estimate, pairs.estimate], [[REGRESSION.intercept, REGRESSION.slope]] * 2, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("counts", "covariates", "message"),
    [
        (COUNTS, WEATHER[WEATHER.year != 2003], "rain has no value for 2003"),
        (COUNTS, WEATHER[WEATHER.year > 1996], "no value for 1995, 1996"),
        (COUNTS, WEATHER[["rain"]], "never matched to the counts by position"),
        (COUNTS.N.values, WEATHER, "no times of their own"),
        (COUNTS, WEATHER.rename(columns={"rain": "Rain"}), "Did you mean 'rain'"),
        (COUNTS, WEATHER.assign(r=1), "r is a covariate"),
        (COUNTS, WEATHER.assign(b="wet"), "holds text"),
    ],
)
def test_bad_covariates(counts, covariates, message, compilations):
    with pytest.raises(ValueError, match=message):
        jl.fit(RAINY, counts, "r", covariates=covariates)
    assert not compilations


def test_a_covariate_may_be_called_like_a_clock_and_skipped_rows_are_named():
    model = jl.Model(lambda n, p: n * jnp.exp(p["r"] + 0.002 * p["T"]), {"r": 0.0, "T": 0.0}, [1])
    table = COUNTS.merge(WEATHER).rename(columns={"rain": "T"})
    fit = jl.fit(model, table, "r", covariates=table)
    assert_allclose(fit.estimate, np.mean(GROWTH - 0.002 * RAIN), rtol=1e-6)
    with pytest.warns(UserWarning, match="between the model's steps, such as 1996"):
        jl.fit(model, COUNTS[::2], "r", covariates=table[["year", "T"]])
    with pytest.raises(ValueError, match="covariates have no stationary state"):
        jl.fit(model, table, "r", covariates=table, method="state_space", initial="stationary")


def test_lags_come_from_earlier_counts_and_cost_no_count():
    def step(n, p):
        return jnp.stack([n[0] * jnp.exp(p["r"] - p["a"] * n[0] - p["b"] * n[2]), n[0], n[1]])

    model = jl.Model(step, {"r": 1.0, "a": 0.0, "b": 0.0}, np.ones(3))
    rng, sizes = np.random.default_rng(0), [3e4, 2e4, 1e4]
    for _ in range(47):
        sizes.append(
            sizes[-1] * np.exp(1 - 2e-5 * sizes[-1] - 3e-5 * sizes[-3] + rng.normal(0, 0.1))
        )
    sizes = np.where(np.arange(50) == 20, np.nan, sizes)
    table = np.c_[np.diff(np.log(sizes))[2:], np.ones(47), -sizes[2:-1], -sizes[:-3]]
    table = table[~np.isnan(table).any(axis=1)]
    exact, (squares,), *_ = np.linalg.lstsq(table[:, 1:], table[:, 0])
    variances = np.diag(np.linalg.inv(table[:, 1:].T @ table[:, 1:])) * squares / (len(table) - 3)
    fit = jl.fit(model, sizes, ["r", "a", "b"], observed="n1", method="one_step")
    assert_allclose([fit.estimate, fit.standard_error], [exact, np.sqrt(variances)], rtol=1e-5)
    # A model with no lag predicts 47 counts, of which three need a lag that is missing.
    assert (fit.counts_used, len(table)) == (47, 44)
    assert_allclose(
        fit.aic + 2 * fit.log_jacobian, 47 * (np.log(2 * np.pi * squares / 47) + 1) + 2 * (4 + 3)
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The process noise")
def test_two_surveys_of_a_fished_stock_each_with_its_own_error():
    rng, years = np.random.default_rng(0), np.arange(35)
    catch = 6000 * np.sin(np.pi * years / 35) ** 2

    def biomass(r, capacity):
        sizes = [5e4]
        for taken in catch[:-1]:
            sizes.append(sizes[-1] * (1 + r * (1 - sizes[-1] / capacity)) - taken)
        return np.array(sizes)

    index, hauls = (
        2e-4 * biomass(0.4, 5e4) * rng.lognormal(0, 0.1, 35),
        rng.poisson(biomass(0.4, 5e4) / 300),
    )
    truth = np.array([0.4, 5e4, 2e-4, 1 / 300, 0.1])

    def cost(x):
        r, capacity, first, second, sd = x * truth
        sizes = biomass(r, capacity)
        logs = stats.lognorm.logpdf(index, sd, scale=first * sizes)
        return -(logs + stats.poisson.logpmf(hauls, second * sizes)).sum()

    best = optimize.minimize(
        cost, np.ones(5), method="Nelder-Mead", tol=1e-8, options={"maxfev": 9999}
    )
    model = jl.Model(
        lambda n, p: n * (1 + p["r"] * (1 - n / p["K"])) - p["catch"],
        {"r": 0.5, "K": 1.0, "catch": 0.0},
        [1],
        ranges={"K": (0, np.inf)},
    )
    table = pd.DataFrame({"year": 1980 + years, "index": index, "hauls": hauls, "catch": catch})
    options = {
        "observed": {"index": lambda n, p: p["q1"] * n[0], "hauls": lambda n, p: p["q2"] * n[0]},
        "error": {"hauls": "poisson"},
        "covariates": table,
        "initial": [5e4],
    }
    for more in ({}, {"method": "state_space", "process_sd": 0}):
        fit = jl.fit(model, table, ["r", "K", "q1", "q2"], **options, **more)
        assert_allclose(fit.estimate, (best.x * truth)[:4], rtol=1e-4)
        assert_allclose(fit.log_likelihood, -best.fun, atol=1e-6)
    with jax.enable_x64():
        estimates = fit.estimate.to_series().to_dict()
        again = jl.log_likelihood(
            model, estimates, counts=table, dispersion=fit.dispersion, **options
        )
    assert_allclose(again, -best.fun, atol=1e-6)
    del options["initial"]
    normal = jl.fit(
        model, table, ["r", "K", "q1", "q2"], method="state_space", process="normal", **options
    )
    assert (np.abs(normal.estimate - truth[:4]) < 3 * normal.standard_error).all()
    assert list(jl.fitted_model(model, fit).params) == ["r", "K", "catch"]
    with pytest.raises(ValueError, match=r"Unknown parameter 'Q3'"):
        jl.fit(model, table, ["r", "q1", "q2", "Q3"], **options)


@pytest.mark.parametrize(
    "observed", [[2, 0.5], [[2, 0.5]], [{"n1": 2, "n2": 0.5}], lambda n, p: 2 * n[0] + n[1] / 2]
)
def test_each_way_to_write_a_biomass(observed):
    model = jl.Model(lambda n, p: p["s"] * n[::-1], {"s": 0.5}, [4, 8])
    found = jl.log_likelihood(
        model, counts=[11, 9.5, 3], observed=observed, error="normal", dispersion=2
    )
    assert_allclose(found, stats.norm.logpdf([11, 9.5, 3], [12, 9, 3], 2).sum(), rtol=1e-6)


@pytest.mark.parametrize(
    ("observed", "message"),
    [([[1, 2, 3]], "3 weight"), ([0, 0], "all zero"), (lambda n, p: n, "must return 1 number")],
)
def test_bad_observations(observed, message):
    model = jl.Model(lambda n, p: p["s"] * n, {"s": 0.5}, [4, 8])
    with pytest.raises(ValueError, match=message):
        jl.fit(model, np.arange(1.0, 9), "s", observed=observed)
