import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import jaxleslie as jl
from jaxleslie import models
from tests.examples import LESLIE, words


@pytest.mark.parametrize(
    ("response", "inverse"),
    [
        ("ricker", lambda g: -np.log(g)),
        ("beverton_holt", lambda g: 1 / g - 1),
        ("logistic", lambda g: 1 - g),
        (lambda x, p: 1 / (1 + x ** p["shape"]), lambda g: np.sqrt(1 / g - 1)),
    ],
)
@pytest.mark.parametrize(
    ("on", "factor"),
    [
        ("fertility", 1 / 2.375),
        ("all", 1 / 1.5),
        ("survival", brentq(lambda g: 2 * g + 0.375 * g * g - 1, 0, 1, xtol=1e-15)),
        ([(0, 1)], 0.625 / 2),
    ],
)
def test_each_response_on_each_target(response, inverse, on, factor):
    weights = np.array([0, 1, 2])
    model = models.density_dependent(
        LESLIE, response, on=on, strength=0.01, weights=weights, params={"shape": 2}
    )
    state = jl.stability_map(model, method="lapack").equilibrium.values
    assert_allclose(0.01 * weights @ state, inverse(factor), rtol=1e-11)


@pytest.mark.parametrize("timing", ["before", "after"])
def test_harvest(timing):
    model = models.density_dependent(
        LESLIE, harvest=[0, 0.4, 0.8], harvest_timing=timing, initial=[100, 50, 20]
    )
    spared, n = np.array([1, 0.6, 0.2]), model.initial
    n = spared * n if timing == "before" else n
    following = LESLIE @ n * [np.exp(-n.sum() / 1000), 1, 1]
    assert_allclose(
        jl.time_series(model, steps=1).state[1], following * (spared if timing == "after" else 1)
    )
    result = jl.stability_map(model, {"effort": [1.2, 1.3], "survival_scale": [0.5, 1, 2.1]})
    assert words(result.status) == [
        ["cannot_persist", "ok", "invalid_parameters"],
        ["invalid_parameters"] * 3,
    ]


def test_a_periodic_model_is_judged_by_its_period_map():
    model = jl.Model(
        lambda n, p, t: n * jnp.exp(p["r"] * (1 + t) * (1 - n)), {"r": 1}, [0.9], period=2
    )
    result = jl.stability_map(model, {"r": [0.4, 0.7]})
    assert_allclose(result.spectral_radius, [0.6 * 0.2, 0.3 * 0.4], rtol=1e-10)
    assert_allclose(jl.attractor_map(model, {"r": 0.4}).lyapunov, np.log(0.12) / 2)


def test_macarthurs_period_two(published):
    case = published["macarthur_period_two"]
    matrices, values = [case["model"]["L1"], case["model"]["L2"]], case["computed"]
    result = jl.demography(matrices, periodic=True)
    assert_allclose(result.eigenvalue_real, values["eigenvalues"], rtol=1e-11)
    assert_allclose(
        result.stable_distribution,
        [values[f"distribution_before_L{k}"] for k in (1, 2)],
        rtol=1e-10,
    )
    assert_allclose(result.elasticity.sum(["to_class", "from_class"]), 1)
    assert_allclose((result.stable_distribution * result.reproductive_value).sum("class"), 1)
    crowded = jl.demography(
        models.density_dependent(matrices, "beverton_holt", on="all", fertility="first_row")
    )
    assert_allclose(crowded.growth_rate, 1, rtol=1e-11)
    assert_allclose(crowded.stable_distribution, result.stable_distribution, rtol=1e-10)


def test_two_rows_of_zeros_and_ones_are_neither_a_mask_nor_pairs():
    with pytest.raises(ValueError, match="a mask or two pairs"):
        jl.models.density_dependent([[0, 4], [0.5, 0]], on=[[0, 0], [1, 1]])
