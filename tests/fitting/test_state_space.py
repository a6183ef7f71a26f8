import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import jaxleslie as jl
from jaxleslie._fitting.state_space import likelihood
from tests.fitting.series import Linear, ricker_series

NORMAL = {"method": "state_space", "process": "normal", "error": "normal"}
MATRIX = np.array([[0.2, 0.9], [0.5, 0.1]])
PAIR = jl.Model(
    lambda x, p: p["matrix"] @ x + p["shift"] * np.array([1, 0]),
    {"matrix": MATRIX, "shift": 1.0, "unused": 0.0},
    [1, 1],
    signed=True,
)
GOMPERTZ = jl.Model(lambda n, p: jnp.exp(p["a"] + p["c"] * jnp.log(n)), {"a": 0.0, "c": 0.5}, [1])


def noisy(shape, seed):
    rng = np.random.default_rng(seed)
    counts = np.where(rng.random(shape) < 0.25, np.nan, rng.normal(3, 1, shape))
    counts[0], counts[-1] = 2.5, 3.5
    return counts


@pytest.mark.slow
@given(st.integers(0, 999), st.sampled_from(["known", "stationary"]), st.sampled_from([0, 0.3]))
def test_a_linear_model_has_the_exact_likelihood(x64, seed, first, second_sd):
    rng, counts = np.random.default_rng(seed), noisy((12, 2), seed)
    matrix, sums = rng.uniform(-0.45, 0.45, (2, 2)), rng.uniform(0.5, 2, (2, 2))
    noise, error = [rng.uniform(0.01, 2), second_sd], rng.uniform(0.01, 2, 2)
    mean, variance = [2, 3], 0
    if first == "stationary":
        mean = np.linalg.solve(np.eye(2) - matrix, [1, 0])
        variance = linalg.solve_discrete_lyapunov(matrix, np.diag(np.square(noise)))
    found = jl.log_likelihood(
        PAIR,
        {"matrix": matrix},
        counts=counts,
        observed=sums,
        process_sd=noise,
        dispersion=error,
        initial=mean if first == "known" else first,
        **NORMAL,
    )
    exact = Linear(counts, matrix, [1, 0], noise, sums, error, mean, variance)
    assert_allclose(found, exact.log_likelihood(), rtol=1e-9)


def test_many_noisy_classes(x64):
    matrix = np.random.default_rng(0).uniform(0, 0.2, (9, 9))
    model, counts = jl.Model(lambda x, p: matrix @ x, {}, np.ones(9), signed=True), noisy((6, 1), 0)
    options = {"process_sd": 0.4, "dispersion": 0.2, "initial": np.ones(9), **NORMAL}
    exact = Linear(counts, matrix, 0, np.full(9, 0.4), np.ones((1, 9)), 0.2, np.ones(9), 0)
    found = jl.log_likelihood(model, counts=counts, observed="total", **options)
    assert_allclose(found, exact.log_likelihood(), rtol=1e-9)


@pytest.mark.parametrize("by_xla", [False, True])
def test_replicates_with_an_unseen_class_that_has_no_noise(by_xla, monkeypatch):
    """The shift enters linearly, so its estimate is one more normal state under a flat prior."""
    monkeypatch.setattr(likelihood, "MAX_FUSED", 0 if by_xla else likelihood.MAX_FUSED)
    counts = np.full((2, 16, 1), np.nan)
    counts[0, :13], counts[1, 4:] = noisy((13, 1), 1), noisy((12, 1), 2)
    options = {"observed": "n2", "process_sd": {"n1": 0.5, "n2": 0}, "dispersion": 0.8, **NORMAL}
    fit = jl.fit(PAIR, counts, "shift", initial=[[2, 3], [1, 2]], starts=2, forecast=2, **options)
    ahead = np.full((2, 1), np.nan)
    parts = [(np.r_[counts[0, :13], ahead], [2, 3]), (np.r_[counts[1, 4:], ahead], [1, 2])]

    def laws(shift):
        return [Linear(y, MATRIX, [shift, 0], [0.5, 0], [[0, 1]], 0.8, x, 0) for y, x in parts]

    values = [sum(law.log_likelihood() for law in laws(shift)) for shift in (-1, 0, 1)]
    curvature, slope, _ = np.polyfit([-1, 0, 1], values, 2)
    best, error = -slope / (2 * curvature), (-2 * curvature) ** -0.5
    assert_allclose([fit.estimate[0], fit.standard_error[0]], [best, error], rtol=1e-5)
    assert_allclose(
        [fit.log_likelihood, fit.particle_log_likelihood],
        sum(law.log_likelihood() for law in laws(best)),
    )
    mean, sd = laws(best)[1].smoothed()
    sd = np.hypot(sd, laws(best + error)[1].smoothed()[0] - mean)
    reach = stats.t.ppf(0.975, fit.degrees_of_freedom)
    assert fit.state[1, :4].isnull().all()
    assert_allclose(fit.state[1, 4:], mean[:-2], atol=1e-5)
    assert_allclose(fit.state_upper[1, 4:], (mean + reach * sd)[:-2], atol=1e-5)
    assert_allclose(fit.predicted_lower[1, 4:, 0], (mean - reach * sd)[:-2, 1], atol=1e-5)
    assert fit.forecast_time.values.tolist() == [[13, 14], [16, 17]]
    assert_allclose(fit.forecast[1], mean[-2:], atol=0.05)
    assert_allclose(fit.forecast_upper[1], (mean + 1.96 * sd)[-2:], atol=0.1)
    assert len(jl.plot(fit).axes) == 4


def test_a_free_first_state_is_the_limit_of_a_wide_prior_and_residuals_leave_one_out():
    rng, logs = np.random.default_rng(0), [5.0]
    for _ in range(49):
        logs.append(2 + 0.7 * logs[-1] + rng.normal(0, 0.3))
    logs = (logs + rng.normal(0, 0.25, 50))[:, None]

    def law(x, counts=logs):
        return Linear(counts, x[1:2, None], x[0], x[2:3], [[1]], x[3], [5], 1e6)

    best = optimize.minimize(
        lambda x: -law(x).log_likelihood(), [2, 0.7, 0.3, 0.25], method="Nelder-Mead", tol=1e-7
    )
    fit = jl.fit(GOMPERTZ, np.exp(logs), ["a", "c"], method="state_space", profile=True)
    assert_allclose(np.r_[fit.estimate, fit.process_sd, fit.dispersion], best.x, rtol=1e-3)
    assert_allclose(
        fit.log_likelihood - fit.log_jacobian, np.log(2e6 * np.pi) / 2 - best.fun, atol=1e-5
    )
    mean, sd = law(best.x, np.where(np.arange(50)[:, None] == 9, np.nan, logs)).smoothed()
    assert_allclose(fit.residual[0, 9], (logs[9] - mean[9]) / np.hypot(sd[9], best.x[3]), rtol=1e-3)
    limit = fit.profile_upper.values[1]
    held = optimize.minimize(
        lambda x: -law(np.insert(x, 1, limit)).log_likelihood(),
        [1, 0.3, 0.25],
        method="Nelder-Mead",
    )
    assert_allclose(2 * (held.fun - best.fun), fit.profile_threshold, atol=0.05)
    chance = jl.stability_probability(GOMPERTZ, fit, {"a": 0.0})
    exact = stats.t.cdf((1 - best.x[1]) / fit.standard_error[1], fit.degrees_of_freedom)
    assert abs(chance.probability - exact) < 4 * chance.probability_error


@pytest.mark.slow
def test_the_laplace_approximation_and_its_derivatives_against_dense_algebra(x64):
    counts = np.random.default_rng(0).negative_binomial(9, 9 / (9 + ricker_series(8, sd=0.3)))

    def joint(x, r, sd, size):
        steps = x[:-1] + r * (1 - jnp.exp(x[:-1]) / 100)
        seen = jax.scipy.stats.nbinom.logpmf(counts, size, size / (size + jnp.exp(x)))
        return seen.sum() + jax.scipy.stats.norm.logpdf(x[1:], steps, sd).sum()

    @jax.jit
    def dense(point):
        def newton(_, x):
            return x - jnp.linalg.solve(jax.hessian(joint)(x, *point), jax.grad(joint)(x, *point))

        x = jax.lax.fori_loop(0, 20, newton, np.log(counts))
        return (
            joint(x, *point)
            - jnp.linalg.slogdet(-jax.hessian(joint)(x, *point) / (2 * np.pi))[1] / 2
        )

    def ours(point):
        return jl.log_likelihood(
            jl.models.ricker(K=100),
            {"r": point[0]},
            counts=counts,
            method="state_space",
            error="negative_binomial",
            process_sd=point[1],
            dispersion=point[2],
        )

    point, steps = np.array([1.4, 0.3, 9.0]), 1e-4 * np.diag([1.4, 0.3, 9.0])
    (value, slope), (_, bend) = jax.jit(
        lambda x: jax.jvp(jax.value_and_grad(ours), (x,), (np.eye(3)[0],))
    )(point)

    def differences(at):
        return np.array([dense(at + h) - dense(at - h) for h in steps]) / (2e-4 * point)

    assert_allclose(value, dense(point), rtol=1e-10)
    assert_allclose(slope, differences(point), rtol=1e-5)
    assert_allclose(
        bend, (differences(point + steps[0]) - differences(point - steps[0])) / 2.8e-4, rtol=1e-3
    )


def test_exact_counts_give_the_one_step_fit():
    counts, model = ricker_series(50), jl.models.ricker()
    exact = stats.linregress(counts[:-1], np.diff(np.log(counts)))
    fit = jl.fit(model, counts, ["r", "K"], method="state_space", dispersion=0)
    assert_allclose(fit.estimate, [exact.intercept, -exact.intercept / exact.slope], rtol=1e-5)
    options = {"method": "state_space", "process_sd": fit.process_sd, "dispersion": 0.05}
    single = jl.log_likelihood(jl.fitted_model(model, fit), counts=counts, **options)
    with jax.enable_x64():
        double = jl.log_likelihood(jl.fitted_model(model, fit), counts=counts, **options)
    assert_allclose(single, double, atol=1e-3)


def test_a_parameter_with_no_effect_spoils_no_other():
    counts = noisy((30, 2), 0)
    with pytest.warns(UserWarning, match="apart: unused"):
        fit = jl.fit(
            PAIR, counts, ["shift", "unused"], process_sd=0.5, dispersion=1, starts=2, **NORMAL
        )
    assert fit.standard_error.isnull().values.tolist() == [False, True]


def test_a_cycle_is_found_from_adults_alone():
    def step(n, p):
        return jnp.stack([p["f"] * n[1] * jnp.exp(-p["c"] * n[1]), 0.1 * n[0] + p["s"] * n[1]])

    ranges = {"f": (0, np.inf), "c": (0, np.inf), "s": (0, 1)}
    model = jl.Model(step, {"f": 3.0, "c": 1.0, "s": 0.5}, [1, 1], ranges=ranges)
    rng, states = np.random.default_rng(4), [(3000, 100)]
    for young, adults in (states[k] for k in range(79)):
        states.append(
            (60 * adults * np.exp(rng.normal(0, 0.3) - adults / 500), 0.1 * young + 0.4 * adults)
        )
    counts = np.array(states)[:, 1] * rng.lognormal(0, 0.05, 80)
    fit = jl.fit(
        model,
        counts,
        list(ranges),
        method="state_space",
        observed="n2",
        process_sd={"n2": 0},
        dispersion=0.05,
    )
    assert (np.abs(fit.estimate - [60, 0.002, 0.4]) < 3 * fit.standard_error).all()
    assert ((fit.state_lower < states) & (fit.state_upper > states))[0, :, 0].mean() > 0.85


def test_a_poor_approximation_is_reported():
    """With c = 0 the counts are independent, and each is an integral in one dimension."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(-3, 3, 300))
    options = {"method": "state_space", "error": "poisson", "process_sd": 5, "initial": [1]}
    with pytest.warns(UserWarning, match="Laplace approximation is poor: it gives"):
        fit = jl.fit(GOMPERTZ.replace({"c": 0}), counts, "a", **options)
    logs = np.linspace(-50, 8, 5801)
    weights = stats.norm.pdf(logs, fit.estimate.item(), 5) / 100
    chances = stats.poisson.pmf(counts[1:, None], np.exp(logs)) @ weights
    exact = np.log(chances).sum() + stats.poisson.logpmf(counts[0], 1)
    assert_allclose(fit.particle_log_likelihood, exact, atol=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": None, "process_sd": 0.1}, "process_sd= needs method='state_space'"),
        ({"method": None, "initial": "stationary"}, "needs method='state_space'"),
        ({"initial": "stationnary"}, "Did you mean 'stationary'"),
        ({"initial": [-1]}, "negative for n1"),
        ({"process": "gamma"}, "lognormal, normal"),
        ({"process_sd": -1}, "cannot be negative"),
        ({"process_sd": {"N1": 0}}, "Did you mean 'n1'"),
        ({"dispersion": "0.1"}, "Choose from: shared"),
        ({"dispersion": 0, "process_sd": 0}, "no process noise and no counting error"),
        ({"spawners": np.ones(9)}, "pairs are no trajectory"),
    ],
)
def test_bad_options(options, message, compilations):
    with pytest.raises(ValueError, match=message):
        jl.fit(GOMPERTZ, ricker_series(9), "a", **{"method": "state_space", **options})
    assert not compilations
