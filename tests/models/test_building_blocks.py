import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import jaxleslie as jl
from jaxleslie import models
from tests.examples import columns, words

LESLIE = np.array([[0, 4, 3], [0.5, 0, 0], [0, 0.25, 0]])  # λ = 1.5, R₀ = 2.375


@given(st.integers(0, 10**6), st.integers(1, 8), st.booleans())
def test_both_censuses_solve_the_euler_lotka_equation(seed, oldest, open_last):
    rng = np.random.default_rng(seed)
    fecundity = np.append(0, rng.uniform(0.5, 4, oldest))
    survival = rng.uniform(0.2, 0.7, oldest + open_last)
    extended = np.append(survival, np.full(3000, survival[-1] * open_last))
    births = (
        np.cumprod(extended)[:3000] * np.append(fecundity[1:], np.full(3000, fecundity[-1]))[:3000]
    )
    for census in ("pre", "post"):
        result = jl.demography(
            models.leslie_matrix(fecundity, survival, census=census, open_last=open_last)
        )
        alive = births > 0
        terms = np.exp(
            np.log(births[alive]) - np.arange(1, 3001)[alive] * np.log(float(result.growth_rate))
        )
        assert_allclose(terms.sum(), 1, rtol=1e-9)
        assert_allclose(result.net_reproductive_rate, births.sum(), rtol=1e-10)


def test_stage_matrices_by_hand():
    usher = {"fecundity": [0, 10], "survival": [0.5, 0.8]}
    assert_allclose(
        models.usher_matrix(**usher, growth=[0.2], census="post"), [[1.4, 8], [0.1, 0.8]]
    )
    assert_allclose(
        models.usher_matrix(**usher, growth=[0.2, 1], census="pre", newborn_survival=0.3),
        [[0.4, 3], [0.1, 0]],
    )
    shrinking = models.lefkovitch_matrix(
        **usher, transitions=[[0.8, 0.25], [0.2, 0.75]], census="entries"
    )
    assert_allclose(shrinking.survival, [[0.4, 0.2], [0.1, 0.6]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.leslie_matrix([0, 1], [1.2], census="pre"), "survival holds 1.2"),
        (lambda: models.leslie_matrix([1, 1], [0.2], census="pre"), "census='entries'"),
        (lambda: models.leslie_matrix([0, 1], [0.2, 0.3], census="post"), "1 numbers"),
        (lambda: models.usher_matrix([0, 1], 0.5, 0.5, census="pre"), "newborn_survival"),
        (lambda: models.density_dependent([[0.3, 2], [0.4, 0.5]]), "fertility='first_row'"),
        (lambda: models.density_dependent([[0, -2], [0.4, 0]]), "row 1, column 2"),
        (lambda: models.density_dependent(LESLIE, "riker"), "Did you mean 'ricker'"),
        (lambda: models.density_dependent(LESLIE, on=[(0, 3)]), "from 0 to 2"),
        (lambda: models.patches(LESLIE, models.island(5, 0.3, 0.1)), "row 1, column 1"),
    ],
)
def test_bad_rates(call, message):
    with pytest.raises(ValueError, match=message):
        call()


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
    crowded = jl.demography(models.density_dependent(matrices, "beverton_holt", on="all"))
    assert_allclose(crowded.growth_rate, 1, rtol=1e-11)
    assert_allclose(crowded.stable_distribution, result.stable_distribution, rtol=1e-10)


def test_weak_ergodicity_needs_a_primitive_life_cycle():
    def matrix(n, p, t):
        return [[p["early"], 2 + jnp.sin(t * 1.0)], [0.5, 0]]

    model = jl.Model.from_matrix(matrix, {"early": 0}, [1, 1], time_dependent=True)
    result = jl.convergence(model, {"early": [0, 0.5]}, against=[5, 1], steps=200, tolerance=1e-8)
    assert result.span_separation.isnull().values.tolist() == [True, False]
    assert result.span_phi.isnull().all()


def growth_in_patches(dispersal, moves):
    model = models.patches([[0.5, 1.2], [0.5, 0]], dispersal, moves=moves)
    return jl.demography(model, state=np.zeros(len(model.classes))).growth_rate


def test_islands(published):
    case = published["island_critical_patches"]["computed"]
    table = columns(case["cases"])
    limit = models.island_limit(case["lambda"], table["d1"], table["d2"], moves=table["k"])
    assert_allclose(limit.threshold, table["threshold"], rtol=1e-9)
    assert_allclose(limit.patches, table["largest_persistent_n"])
    for k, d1, d2, _, n, *rates, _ in case["cases"]["rows"]:
        assert_allclose(
            [growth_in_patches(models.island(m, d1, d2), k) for m in (n, n + 1)], rates, rtol=1e-10
        )


def test_stepping_stones(published):
    case = published["stepping_stone_critical_patches"]["computed"]
    table = columns(case["cases"])
    limit = models.stepping_stone_limit(case["lambda"], table["d"], moves=table["k"])
    assert_allclose(limit.threshold, table["threshold"], rtol=1e-9)
    assert_allclose(limit.patches, table["smallest_persistent_n"])
    for k, d, _, n, _, rate, _ in case["cases"]["rows"]:
        assert_allclose(growth_in_patches(models.stepping_stone(n, d), k), rate, rtol=1e-10)


@pytest.mark.parametrize("local", ["matrix", "step"])
def test_crowded_patches_die_out_where_the_linear_theory_says(local):
    build = {
        "matrix": lambda: models.density_dependent(LESLIE),
        "step": lambda: models.beverton_holt(growth=1.5),
    }
    model = models.patches(
        build[local](), lambda p: models.stepping_stone(2, p["d"]), moves=2, params={"d": 0.1}
    )
    result = jl.stability_boundary(model, along="d", bounds=(0.05, 0.4))
    assert_allclose(result.critical, 1 - 1.5**-0.5, atol=1e-10)
    assert words(result.kind) == ["transcritical"]


def test_fixed_durations(published):
    case = published["brown_ziebur_vs_exact"]
    rates = (case["model"]["r"], case["model"]["b"], 1 - np.array(case["model"]["d"]))
    values = case["computed"]
    assert_allclose(models.ziebur_matrix(*rates), values["ziebur_matrix"], rtol=1e-12)
    assert_allclose(models.matched_transfer(*rates), values["matched_advance"], rtol=1e-10)
    table = models.ziebur_error(*rates)
    for version in ("ziebur", "exact"):
        row = table.sel(version=version)
        assert_allclose(row.growth_rate, values[f"lambda_{version}"], rtol=1e-11)
        assert_allclose(row.net_reproductive_rate, values[f"R0_{version}"], rtol=1e-11)
        assert_allclose(row.stable_distribution, values[f"stages_{version}"], rtol=1e-10)
    assert abs(table.error.sel(version="corrected")) < 1e-13


def test_browns_roots(published):
    for duration, *extremes in published["brown_roots_of_G"]["computed"]["moduli"]["rows"]:
        moduli = np.abs(models.brown_roots(duration))
        assert_allclose([moduli.min(), moduli.max()], extremes, rtol=1e-10)
