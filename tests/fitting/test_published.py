"""State-space fits of public series, from defaults that know nothing of them."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxleslie as jl
from tests.fitting.series import Linear

NORMAL = {"method": "state_space", "process": "normal", "error": "normal"}
POSITIVE = (0, np.inf)


@pytest.fixture
def series(shared):
    return lambda name: pd.read_csv(shared / f"data/series/{name}.csv")


def test_the_redstart_reaches_the_higher_maximum(series):
    """Dennis et al. 2006."""
    model = jl.Model(lambda n, p: jnp.exp(p["a"] + p["c"] * jnp.log(n)), {"a": 0.0, "c": 0.5}, [1])
    options = {"method": "state_space", "initial": "stationary"}
    fit = jl.fit(model, series("redstart"), ["a", "c"], **options)
    sizes, errors = (
        np.append(fit[f"process_sd{end}"], fit[f"dispersion{end}"]) for end in ("", "_error")
    )
    assert_allclose([*fit.estimate, *sizes**2], [0.392900, 0.793435, 0.097255, 0.231503], atol=1e-5)
    assert_allclose(
        [*fit.standard_error, *(2 * sizes * errors)], [0.570, 0.310, 0.174, 0.160], atol=5e-4
    )
    assert_allclose(fit.log_likelihood - fit.log_jacobian, -28.495930, atol=1e-6)
    assert np.isclose(fit.start_log_likelihood - fit.log_jacobian, -28.558715, 0, 1e-5).any()


def test_the_theta_logistic_of_tmb(series):
    names = ["r0", "theta", "K"]
    model = jl.Model(
        lambda x, p: x + p["r0"] * (1 - (jnp.exp(x) / p["K"]) ** p["theta"]),
        dict.fromkeys(names, 1.0),
        [0],
        signed=True,
        ranges=dict.fromkeys(names, POSITIVE),
    )
    fit = jl.fit(model, series("theta-logistic-simulated"), names, **NORMAL)
    values = np.r_[fit.estimate, fit.process_sd, fit.dispersion]
    errors, powers = (
        np.r_[fit.standard_error, fit.process_sd_error, fit.dispersion_error],
        np.array([1, 1, 1, 2, 2]),
    )
    assert_allclose(
        powers * np.log(values), [-2.60329, 0.76257, 6.72501, -4.74960, -3.18892], atol=2e-5
    )
    assert_allclose(powers * errors / values, [0.2214, 0.4496, 0.0533, 0.3539, 0.1340], atol=1e-4)
    assert_allclose(fit.log_likelihood, -2.97119305, atol=1e-8)
    assert_allclose(fit.particle_log_likelihood, -2.86653, atol=0.03)  # by quadrature


def test_the_chaotic_ricker_of_pomp(series):
    """King, Nguyen & Ionides 2016, table 4, with the likelihoods recomputed by quadrature."""
    model = jl.Model(lambda n, p: p["r"] * n * jnp.exp(-n), {"r": 2.0}, [7], ranges={"r": POSITIVE})
    options = {
        "counts": series("ricker-poisson-simulated"),
        "method": "state_space",
        "error": "poisson",
        "initial": [7],
        "observed": lambda n, p: p["phi"] * n[0],
    }

    def filtered(r, sigma, phi):
        params = {"r": r, "phi": phi}
        return jl.log_likelihood(model, params, process_sd=sigma, particles=10_000, **options)

    table = [(np.exp(3.8), 0.3, 10), (40, 0.5, 12), (39.3, 0.217, 11.8), (45.2, 0.227, 10.1)]
    assert_allclose(
        [filtered(*row) for row in table], [-139.050, -156.679, -149.800, -137.458], atol=0.15
    )
    with pytest.warns(UserWarning, match="Laplace approximation is poor in shape"):
        fit = jl.fit(model, free=["r", "phi"], **options)
    assert fit.converged
    assert (np.abs(fit.estimate - [44.860, 10.198]) < fit.standard_error / 2).all()
    # As likely as the published estimate, and within 0.3 of the true maximum.
    assert (
        filtered(fit.estimate.values[0], fit.process_sd.item(), fit.estimate.values[1]) > -137.458
    )


def test_the_harbour_seals(series):
    """The MARSS User Guide, section 5.2, whose first state is that of the year before."""
    counts = series("harbour-seals-washington").set_index("Year").reindex(range(1977, 2000))
    model = jl.Model(
        lambda x, p: x + p["u"], {"u": np.zeros(5)}, np.zeros(5), signed=True, classes=list(counts)
    )
    options = {"initial": "estimated", "dispersion": "shared", **NORMAL}
    with pytest.warns(UserWarning, match="0.65 higher where a noise is nil"):
        fit = jl.fit(model, counts, "u", **options)
    assert_allclose(fit.log_likelihood, 19.13936, atol=1e-5)
    assert_allclose(fit.process_sd**2, [0.03368, 0.01124, 0.00722, 0.00437, 0.05600], atol=1e-5)
    assert_allclose(fit.dispersion**2, 0.00849, atol=1e-5)
    assert_allclose(fit.estimate, [0.06838, 0.07152, 0.04188, 0.05233, -0.00271], atol=2e-5)
    assert_allclose(fit.initial_state[0], [5.98437, 6.72169, 6.65689, 5.83527, 6.60425], atol=1e-4)
    other = jl.fit(model, counts, "u", process_sd={"PSnd": 0}, particles=0, **options)
    values = [
        other[name].values for name in ("estimate", "process_sd", "dispersion", "initial_state")
    ]
    exact = Linear(counts.to_numpy(), np.eye(5), *values[:2], np.eye(5), *values[2:], 0)
    assert_allclose(other.log_likelihood, exact.log_likelihood(), atol=1e-6)
    assert other.log_likelihood > 19.79
