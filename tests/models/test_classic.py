import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxleslie as jl
from tests.examples import columns, words

LONG = {"transient": 60_000, "steps": 45_000}


def eigenvalues(result):
    return np.stack([result.eigenvalue_real, result.eigenvalue_imag], axis=-1)


def shares_and_total(model, first, last):
    series = jl.time_series(model, transient=first, steps=last - first)
    return np.column_stack([series.state / series.total, series.total])


@pytest.mark.parametrize("number", [1, 2, 3])
def test_cushing(published, number):
    case = published[f"cushing_example{number}"]
    values = case["computed"]
    model = jl.models.cushing(c=case["model"]["c"]).replace(initial=case["model"]["n0"])
    linear = jl.demography(model, state=np.zeros(3))
    assert_allclose(linear.growth_rate, values["lambda"], rtol=1e-11)
    assert_allclose(linear.stable_distribution, values["v"], rtol=1e-10)
    assert_allclose(jl.stability_map(model).equilibrium.sum(), values["r"], rtol=1e-11)
    for key, span in {
        "t0_to_5": (0, 5),
        "t0_to_10": (0, 10),
        "t95_to_100": (95, 100),
        "t195_to_200": (195, 200),
    }.items():
        if key in values:
            assert_allclose(shares_and_total(model, *span), values[key], rtol=1e-9)
    result = jl.attractor_map(model, spectrum=True, **LONG)
    assert words(result.regime) == ["equilibrium", "cycle", "chaotic"][number - 1]
    if number == 2:
        assert_allclose([result.minimum, result.maximum], values["limit_cycle_totals"], rtol=1e-10)
    if number == 3:
        assert_allclose(shares_and_total(model, 200, 200)[0, :3], values["shares_t200"], rtol=1e-9)
        error = np.hypot(result.lyapunov_error, values["sampled_lyapunov_standard_error"])
        assert abs(result.lyapunov - values["sampled_lyapunov"]) < 4 * error
        assert_allclose(result.lyapunov_spectrum[1:], values["other_lyapunov_exponents"], atol=1e-3)


@pytest.mark.parametrize("number", [1, 2])
def test_leslie_1948(published, number):
    case = published[f"leslie_1948_example{number}"]
    matrix = jl.models.leslie_matrix(case["model"]["f"], [1 / 2, 1 / 3], census="entries")
    model = jl.models.leslie_logistic(matrix).replace(initial=case["model"]["n0"])
    values = case["computed"]
    # The double eigenvalue of example 1 is defective, so it has only half the digits.
    assert_allclose(eigenvalues(jl.demography(matrix)), values["eigenvalues"], atol=1e-7)
    assert_allclose(jl.time_series(model, steps=10).total, values["totals_t0_to_10"], rtol=1e-10)
    late = jl.time_series(model, transient=300, steps=2)
    assert_allclose(late.state, values["limit_states"], rtol=1e-10)
    assert_allclose(late.total, values["limit_totals"], rtol=1e-10)


@pytest.mark.parametrize("number", [1, 2])
def test_silva_hallam(published, number):
    case = published[f"silva_hallam_example{number}"]
    model, values = jl.models.silva_hallam(case["model"]["f"], case["model"]["p"]), case["computed"]
    assert_allclose(jl.demography(model, state=np.zeros(3)).net_reproductive_rate, values["R"])
    result = jl.equilibria(model).isel(branch=0)
    assert_allclose(result.equilibrium, values["equilibrium"], rtol=1e-10)
    assert_allclose(eigenvalues(result), values["eigenvalues"], atol=1e-10)
    assert_allclose(
        [result.spectral_radius, result.angle], [values["modulus"], values["angle"]], rtol=1e-10
    )
    attractor = jl.attractor_map(model, rotation=True, **LONG)
    if number == 1:
        assert attractor.period == 3
        cycle = jl.cycle(
            model, period=3, initial=jl.time_series(model, steps=0, transient=60_000).state[0]
        )
        assert_allclose(cycle.total, values["cycle_totals"], rtol=1e-10)
        assert_allclose(cycle.multiplier_real, values["cycle_multipliers"], rtol=1e-9)
    else:
        assert words(attractor.regime) == "quasiperiodic"
        assert_allclose(
            [attractor.minimum, attractor.maximum], values["sampled_total_range"], rtol=1e-4
        )
        assert_allclose(attractor.rotation, values["sampled_rotation_number"], atol=1e-4)


def test_beverton_holt(published):
    result = jl.time_series(jl.models.beverton_holt(growth=np.e), steps=10)
    assert_allclose(result.total, published["beverton_holt"]["computed"]["total"], rtol=1e-11)


def test_ricker(published):
    case = published["ricker_thresholds"]["computed"]
    result = jl.period_doubling(jl.models.ricker(K=500), along="r", bounds=(1, 3))
    assert_allclose(result.critical[:5], case["doublings"], atol=1e-10)
    assert_allclose(result.accumulation, case["accumulation"], atol=1e-9)


@pytest.mark.parametrize("start", [1e-6, 1, 1e6])
def test_folsomia(published, start):
    case, model = published["beddington_equilibria"]["computed"], jl.models.folsomia()
    model = model.replace(initial=start * model.initial)
    result = jl.equilibria(model)
    assert_allclose(result.equilibrium, case["states"], rtol=1e-10)
    assert_allclose(eigenvalues(result), case["eigenvalues"], atol=1e-10)
    for branch, total in zip(("smallest", "largest"), case["total"], strict=True):
        swept = jl.stability_map(model, {"fertility_scale": np.linspace(1, 2, 300)}, branch=branch)
        totals = swept.equilibrium.sum("class", skipna=False).values
        assert_allclose(totals[0], total, rtol=1e-10)
        assert np.abs(np.diff(np.log(totals))).max() < 0.01


def test_folsomia_is_lost_in_a_fold():
    total = np.exp(np.linspace(3.6, 7, 10**6))
    survival = 1.35 - 0.14 * np.log(total)
    best = (
        (18.53 * np.log(total) - 1.74 * np.log(total) ** 2 - 44.04) * (survival**2 + survival**3)
    ).max()
    result = jl.stability_boundary(jl.models.folsomia(), along="fertility_scale", bounds=(0.1, 0.9))
    assert (words(result.kind), words(result.status)) == (["fold"], "ok")
    assert_allclose(result.critical, 1 / best, rtol=1e-10)


def test_folsomias_printed_eigenvalues_follow_from_its_printed_rates(published, x64):
    case, model = published["beddington_eigenvalues"], jl.models.folsomia()
    for (total, eggs, survival), expected in zip(
        case["model"]["printed_N_F_S"], case["computed"]["moduli"], strict=True
    ):
        state = total * survival ** np.arange(4) / np.sum(survival ** np.arange(4))
        feedback = jl.jacobian(model, state=state) - jl.demography(model, state=state).matrix.values
        printed = jl.models.leslie_matrix([0, 0, eggs, eggs], survival, census="entries").matrix
        assert_allclose(
            np.sort(np.abs(np.linalg.eigvals(printed + feedback)))[::-1], expected, rtol=1e-10
        )


def test_li(published):
    case, model = published["li_table1"], jl.models.li(clip=False)
    for run, start in enumerate(case["model"]["starts"]):
        states = jl.time_series(model, {"initial": start}, steps=5).state
        assert_allclose(states.T, [case["computed"][name][run] for name in "xy"], rtol=1e-9)
        time = jl.persistence(model, {"initial": start}, steps=5).extinction_time
        assert_allclose(time, [np.nan, np.nan, 5][run])


def test_persistence_under_rates_that_never_repeat():
    def verdict(alpha):
        model = jl.models.li(
            lambda t: alpha + 0.05 * jnp.sin(1.0 * t), lambda t: 0.8, g=lambda y: 0
        )
        return jl.persistence(model.replace(initial=[0.2, 0.15]))

    assert verdict(1.6).persistent
    assert not verdict(1.1).persistent
    with pytest.raises(ValueError, match="stability_map has no meaning"):
        jl.stability_map(jl.models.li(lambda t: 2.0, lambda t: 0.8))


def test_takada_nakajima(published):
    table = columns(published["takada_nakajima"]["computed"]["strategies"])
    model = jl.models.takada_nakajima()
    result = jl.models.compare_strategies(model, p_FF=table["pFF"], f=table["f"])
    assert_allclose(result.equilibrium.T, [table[name] for name in "SJF"], rtol=1e-10)
    assert_allclose(result.spectral_radius, table["jacobian_radius"], rtol=1e-10)
    assert result.uninvadable.values.tolist() == [False, True]
    assert_allclose(np.diag(result.invasion_rate), 1, rtol=1e-12)
    assert_allclose(
        jl.demography(model, state=np.zeros(3)).growth_rate, table["lambda_at_zero"][0], rtol=1e-10
    )
