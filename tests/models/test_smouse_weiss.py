import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxleslie as jl
from tests.examples import columns, words


def matrices(model, times):
    states = jl.time_series(model, steps=max(times)).state.values
    return np.array(
        [jl.demography(model, state=states[t - 1]).matrix.values for t in times]
    ), states[times]


def printed_rho(model, times):
    """The paper's column: the previous step's matrix applied to the present state."""
    before, states = matrices(model, times)
    return np.einsum("tij,tj->t", before, states) / states.sum(axis=1) - 1


def test_undamped_growth_rates(published):
    case = published["smouse_weiss_growth_rates"]["computed"]
    for c, expected in zip(
        [0.99, 0.75, 0.51, 0.77], [*case["lambda"], case["lambda_at_c_0.77"]], strict=True
    ):
        result = jl.demography(jl.models.smouse_weiss_strategy(c=c), state=np.zeros(5))
        assert_allclose(result.growth_rate, expected, rtol=1e-11)
        assert_allclose(result.stable_distribution, case["stable_distribution"], rtol=1e-10)


@pytest.mark.parametrize("c", [0.99, 0.75, 0.51])
@pytest.mark.parametrize("damped", ["fertility", "survival", "post_infant"])
def test_table_1(published, damped, c):
    case = published[f"smouse_weiss_table1_{damped}_{c}"]["computed"]
    model = jl.models.smouse_weiss_strategy(damped, c=c)
    result = jl.stability_map(model)
    total = result.equilibrium.sum()
    assert_allclose(total, case["total"], rtol=1e-10)
    assert_allclose(result.equilibrium / total, case["distribution"], rtol=1e-10)
    assert_allclose(c * np.exp(-total / 1000), case["damped_entry"], rtol=1e-10)
    assert_allclose(result.spectral_radius, case["jacobian_radius"], rtol=1e-10)
    scalar = jl.stability_map(jl.models.smouse_weiss_logistic(damped, c=c))
    assert_allclose(scalar.equilibrium, case["total"], rtol=1e-10)
    if "total_at_t665" in case:
        late = jl.time_series(model, steps=0, transient=665)
        assert_allclose(late.total, case["total_at_t665"], rtol=1e-10)
        assert_allclose((late.state / late.total)[0], case["distribution_at_t665"], rtol=1e-10)


@pytest.mark.slow
def test_table_2(published, x64):
    case = published["smouse_weiss_table2"]["computed"]
    times = published["smouse_weiss_table2"]["model"]["times"]
    model = jl.models.smouse_weiss_periodic(A=0.013)
    rows = matrices(model, times)[0][:, 0]
    assert_allclose(rows[:, 0], case["F_odd"], rtol=1e-10)
    assert_allclose(rows[:, 1], case["F_even"], rtol=1e-10)
    assert_allclose(rows[times.index(192), 3::2], case["F4_F6_at_t192"], rtol=1e-10)
    assert_allclose(printed_rho(model, times), case["rho_printed"], atol=1e-11)
    indices = jl.convergence(model, steps=max(times), indices=True).sel(time=times)
    assert_allclose(indices.rho, case["rho_true"], atol=1e-11)
    assert_allclose(indices.phi, case["phi"], atol=1e-10)
    assert_allclose(jl.time_series(model, steps=max(times)).total[times], case["total"], rtol=1e-10)
    limit = jl.demography(model, state=jl.equilibrium(model)).matrix.values
    assert_allclose(limit[0, :2], case["F_limit"], rtol=1e-10)


def test_table_3(published, x64):
    case = published["smouse_weiss_table3"]
    dampings = [*case["model"]["A"][:-1], 1e300]
    rows = np.array(
        [matrices(jl.models.smouse_weiss_periodic(A=a), [432])[0][0, 0] for a in dampings]
    )
    assert_allclose(rows[:, 0], case["computed"]["F_odd"], rtol=1e-10)
    assert_allclose(rows[:, 1], case["computed"]["F_even"], rtol=1e-10)


def test_table_4(published, x64):
    case, model = published["smouse_weiss_table4"], jl.models.smouse_weiss_seasonal(A=0.009)
    times = np.add.outer(case["model"]["row_offsets"], np.arange(1, 7)).ravel()
    assert_allclose(
        printed_rho(model, times), np.ravel(case["computed"]["rho_printed"]), atol=1e-11
    )
    rho = jl.convergence(model, steps=times.max(), indices=True).rho.sel(time=times)
    assert_allclose(rho, np.ravel(case["computed"]["rho_true"]), atol=1e-11)


def test_spans_over_a_grid_match_a_plain_loop():
    grid = {"A": [0.001, 0.007, 0.02], "B": [0.001, 0.002]}
    result = jl.convergence(jl.models.smouse_weiss_seasonal(), grid, tolerance=0.01)
    n, totals = np.eye(6)[0] * 1000, []
    for _ in range(1002):
        totals.append(n.sum())
        n = (
            0.99
            * np.exp(-n.sum() / 1000)
            * np.append(n.sum() * np.exp(-0.007 * n[::2].sum()), n[:-1])
        )
    above = np.abs(np.diff(totals) / totals[:-1]) >= 0.01
    assert result.span_rho[1, 0] == np.flatnonzero(above).max() + 1
    assert words(result.status[:, 0]) == ["ok", "ok", "unsettled"]


def counterexample():
    on_births, on_living = np.zeros((3, 3)), np.full((3, 3), 1e-4)
    on_births[:, 2], on_living[2] = 0.05, [0.01, 0, 0]
    return jl.models.smouse_weiss(np.ones(3), 0.99, on_births, on_living)


def test_three_equilibria(published):
    table = columns(published["smouse_weiss_uniqueness_counterexample"]["computed"]["equilibria"])
    result = jl.equilibria(counterexample())
    assert_allclose(result.equilibrium.T, [table[name] for name in ("n1", "n2", "n3")], rtol=1e-9)
    assert_allclose(result.spectral_radius, table["jacobian_radius"], rtol=1e-9)
    assert result.stable.values.tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("branch", "total"), [("largest", 4711.6), ("smallest", 72.13), ("nearest", 627.9)]
)
def test_a_map_keeps_to_the_chosen_branch(branch, total):
    result = jl.stability_map(
        counterexample(),
        {"A": np.linspace(0.8, 1.2, 41), "B": np.linspace(0.9, 1.1, 41)},
        branch=branch,
    )
    totals = result.equilibrium.sum("class")
    assert_allclose(totals[20, 20], total, rtol=1e-4)
    assert np.abs(np.log(totals / total)).max() < 0.4
