"""Models in shares and frequencies, which mean nothing once a share leaves 0 to 1."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxleslie as jl
from tests.examples import words


def selfing(total):
    def step(n, p):
        a, b = (n[0] + n[1] / 2) / total(n), (n[2] + n[1] / 2) / total(n)
        selfed = jnp.stack([n[0] + n[1] / 4, n[1] / 2, n[2] + n[1] / 4])
        return (1 - p["S"]) * jnp.stack([a * a, 2 * a * b, b * b]) + p["S"] * selfed

    return step


def genotypes(s, a=0.6):
    """Wright's, with an inbreeding coefficient of S / (2 − S)."""
    mixed = 2 * a * (1 - a) * (1 - s / (2 - s))
    return np.stack([a - mixed / 2, mixed, 1 - a - mixed / 2], axis=-1)


@pytest.mark.parametrize("total", [lambda n: 1, jnp.sum], ids=["taken as 1", "divided by"])
def test_alleles_are_conserved_among_shares(total):
    s, model = np.array([0, 0.3, 0.5]), jl.Model(selfing(total), {"S": 0.3}, [0.5, 0.2, 0.3])
    result = jl.stability_map(model, {"S": s})
    np.testing.assert_allclose(result.equilibrium, genotypes(s), rtol=1e-12)
    np.testing.assert_allclose(result.spectral_radius, s / 2, atol=1e-12)


@pytest.mark.parametrize("total", [lambda n: 1, jnp.sum], ids=["taken as 1", "divided by"])
def test_no_point_of_a_continuum_is_given_as_the_equilibrium(total):
    """From a start that does not sum to 1, nothing says which allele frequency is meant."""
    model = jl.Model(selfing(total), {"S": 0.3}, [0.5, 0.2, 0.31])
    result = jl.stability_map(model, {"S": np.linspace(0, 0.9, 200)})
    assert set(words(result.status)) <= {"marginal", "not_converged"}


def test_a_replicator_stays_among_shares_whatever_is_added_to_its_payoffs():
    def hawk_and_dove(n, p):
        payoff = jnp.array([[1 - p["cost"] / 2, 2], [0, 1]]) @ n + p["base"]
        return n + 0.1 * n * (payoff - n @ payoff)

    cost, model = np.array([3, 10]), jl.Model(hawk_and_dove, {"cost": 4, "base": 0}, [0.3, 0.7])
    grid, hawks = {"base": [0, -2], "cost": cost}, np.array([2 / cost] * 2)
    result = jl.stability_map(model, grid)
    np.testing.assert_allclose(result.equilibrium[..., 0], hawks, rtol=1e-12)
    np.testing.assert_allclose(result.spectral_radius, 1 - 0.1 * (1 - hawks), rtol=1e-12)
    np.testing.assert_allclose(jl.attractor_map(model, grid).state[..., 0], hawks, rtol=1e-9)
    # From another sum it is the step as written, in which both payoffs fall to zero.
    off = jl.attractor_map(model, {"base": -2, "initial": np.array([0.6, 0.7])})
    np.testing.assert_allclose(off.state, [2, 2], rtol=1e-9)


def test_births_and_deaths_keep_their_multiplier():
    def step(n, p):
        flow = p["beta"] * n[0] * n[1] - 0.2 * n[1]
        return 0.99 * (n + flow * np.array([-1, 1])) + np.array([0.01, 0])

    result = jl.stability_map(jl.Model(step, {"beta": 0.5}, [0.9, 0.1]))
    assert float(result.spectral_radius) == pytest.approx(0.99, rel=1e-10)
    assert "conserved" not in result.attrs


def reed_frost(i, p):
    return (1 - i) * (1 - (1 - p["q"] * i) ** 10) + 0.8 * i


def test_a_root_of_two_negative_factors_is_no_equilibrium():
    model = jl.Model(reed_frost, {"q": 0.05}, [0.01])
    result = jl.stability_map(model, {"q": [0.01, 0.05]})
    assert words(result.status) == ["cannot_persist", "ok"]
    prevalence = brentq(lambda i: reed_frost(i, {"q": 0.05}) - i, 0.01, 1)
    assert float(result.equilibrium[1, 0]) == pytest.approx(prevalence, rel=1e-10)
    edge = jl.stability_boundary(model, along="q", bounds=(0.001, 0.2))
    np.testing.assert_allclose(edge.critical, [0.02], rtol=1e-8)


def test_a_stock_above_a_catch_that_would_empty_it_is_an_equilibrium():
    def step(n, p):
        return 3 * n / (1 + n / 1000) - jnp.where(n > 50, p["catch"], 0)

    result = jl.equilibria(jl.Model(step, {"catch": 400}, [10]))
    assert float(result.total[-1]) == pytest.approx(800 + np.sqrt(240_000), rel=1e-12)


def test_a_branch_from_infinity_is_not_called_a_fold():
    def overdominance(q, p):
        kept = q * q * (1 - p["s"]) + q * (1 - q)
        return kept / (kept + q * (1 - q) + 0.7 * (1 - q) ** 2)

    model = jl.Model(overdominance, {"s": 0.1}, [0.2])
    edge = jl.stability_boundary(model, along="s", bounds=(-0.9, -0.1))
    assert "fold" not in words(edge.kind)
    assert words(edge.status) == "not_converged"
