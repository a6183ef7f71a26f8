"""Starts, bounds and the meaning of converged."""

import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxleslie as jl
from jaxleslie._fitting.folding import Folding
from tests.fitting.series import ricker_series

RICKER = jl.models.ricker()
IN_LOGS = jl.Model(
    lambda n, p: n * jnp.exp(p["r"] - jnp.exp(p["ln_b"]) * n), {"r": 1.0, "ln_b": 0.0}, [1]
)


def test_large_counts(shared):
    fit = jl.fit(RICKER, pd.read_csv(shared / "cases/files/large-counts.csv"), ["r", "K"])
    assert_allclose(fit.estimate, [0.469393, 19703.88], rtol=1e-6)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.floats(-9, 12), st.sampled_from([0.3, 1.5, 2.8]))
def test_no_unit_of_the_counts_needs_starting_values(power, r):
    counts = ricker_series(r=r) * 10**power
    exact = stats.linregress(counts[:-1], np.diff(np.log(counts)))
    with warnings.catch_warnings(action="ignore"):
        fits = [jl.fit(model, counts, list(model.params)) for model in (RICKER, IN_LOGS)]
    assert_allclose(fits[0].estimate, [exact.intercept, -exact.intercept / exact.slope], rtol=1e-5)
    assert_allclose(fits[1].estimate, [exact.intercept, np.log(-exact.slope)], atol=1e-5)
    assert all(fit.converged and fit.start_converged.any() for fit in fits)


@pytest.mark.parametrize(("error", "method"), [("normal", None), ("lognormal", "state_space")])
def test_the_unit_changes_no_answer(error, method):
    counts = ricker_series(50, r=1.8, sd=0.2, error=0.1)
    small, large = (
        jl.fit(RICKER, counts * unit, ["r", "K"], error=error, method=method)
        for unit in (1e-6, 1e6)
    )
    for name in ("estimate", "standard_error", "upper"):
        assert_allclose(large[name], small[name] * [1, 1e12], rtol=1e-4)


@pytest.mark.parametrize("method", ["one_step", "state_space"])
def test_a_capacity_that_runs_away_has_not_converged(method):
    years = np.arange(50)
    counts = np.exp(0.1 * years + 0.001 * years**2 + np.random.default_rng(0).normal(0, 0.02, 50))
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        fit = jl.fit(RICKER, counts, ["r", "K"], method=method)
    assert "run away: K" in str(caught[0].message)
    assert not (fit.converged | fit.start_converged).any()


def test_a_plain_on_which_nothing_changes_has_not_converged():
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        fit = jl.fit(RICKER, 1e4 * ricker_series(50), ["r", "K"], error="normal", starts=1)
    assert "did not converge" in str(caught[0].message)
    assert not fit.converged


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_rates_leave_their_bounds_and_rest_on_them(seed, start):
    model = jl.Model(
        lambda n, p: p["a"] + p["s"] * n + p["b"] * n**2,
        dict.fromkeys("asb", start),
        [1],
        ranges={"a": (0, np.inf), "s": (0, 1), "b": (0, np.inf)},
    )
    rng = np.random.default_rng(seed)
    x = rng.uniform(1, 9, 20)
    y = rng.uniform(-1, 1) + rng.uniform(-0.3, 1.5) * x + rng.normal(0, 0.5, 20)
    exact = optimize.lsq_linear(np.vander(x, 3, True), y, (0, [np.inf, 1, np.inf]), "bvls")
    with warnings.catch_warnings(action="ignore"):
        fit = jl.fit(model, y, list("asb"), spawners=x, error="normal", starts=1)
    assert fit.converged
    assert_allclose(fit.estimate, exact.x, atol=1e-5)
    assert fit.at_bound.values.tolist() == (exact.active_mask != 0).tolist()


@given(st.floats(-20, 20), st.floats(1e-6, 0.999))
def test_folding_keeps_within_each_kind_of_range(x, share):
    low, high = np.array([2, -np.inf, 0, 0, -np.inf]), np.array([np.inf, 3, 1, 1e9, np.inf])
    folding = Folding.of(low, high, np.array([5, -4, share, share, 7]), np.ones(5))
    values = folding.natural(np.full(5, x))
    assert ((low <= values) & (values <= high)).all()
    assert_allclose(folding.natural(folding.free(values)), values, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
def test_counting_error_is_suspected_in_random_walks_and_not_in_cycles():
    def warns(counts):
        with warnings.catch_warnings(record=True, action="always") as caught:
            jl.fit(IN_LOGS, counts, ["r", "ln_b"])
        return any("method='state_space'" in str(warning.message) for warning in caught)

    assert all(warns(ricker_series(r=0, sd=0.2, error=0.2, seed=seed)) for seed in range(10))
    assert not any(warns(ricker_series(r=r)) for r in (1.7, 2.3, 3))
    assert not warns(ricker_series(r=0.2, sd=0.01))


@pytest.mark.parametrize(
    ("default", "ranges"), [(0.0, None), (1e-17, None), (1e-17, {"c": (0, 9)})]
)
def test_a_default_of_next_to_nothing_sets_no_scale(default, ranges):
    def step(n, p):
        return jnp.stack([jnp.exp(p["a"] + p["b"] * jnp.log(n[0]) - p["c"] * jnp.log(n[1])), n[0]])

    rng, logs = np.random.default_rng(0), [5, 5]
    for _ in range(50):
        logs.append(2 + 1.1 * logs[-1] - 0.5 * logs[-2] + rng.normal(0, 0.2))
    model = jl.Model(step, {"a": 1.0, "b": 0.5, "c": default}, [100, 100])
    fit = jl.fit(model, np.exp(logs), list("abc"), observed="n1", method="one_step", ranges=ranges)
    exact = np.linalg.lstsq(np.c_[np.ones(50), logs[1:-1], np.negative(logs[:-2])], logs[2:])[0]
    assert_allclose(fit.estimate, exact, rtol=1e-5)
