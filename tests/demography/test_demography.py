import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxleslie as jl
from tests import examples
from tests.examples import LESLIE, words


def load(shared, name):
    return json.loads((shared / "data/matrices" / f"{name}.json").read_text())


def test_linear_leslie(published):
    case = published["linear_leslie"]
    matrix = jl.models.leslie_matrix(case["model"]["a"], case["model"]["b"], census="entries")
    result, values = jl.demography(matrix, initial=case["model"]["x0"], steps=10), case["computed"]
    assert_allclose(result.projection[[1, 10]], [values["x1"], values["x10"]], rtol=1e-11)
    assert_allclose(result.growth_rate, values["lambda"])
    assert_allclose(result.stable_distribution, values["stable_distribution"])


PUBLISHED = {
    "lambda": lambda r: r.growth_rate,
    "lambda_per_year": lambda r: r.growth_rate ** (1 / 5),
    "R0": lambda r: r.net_reproductive_rate,
    "T_R0": lambda r: r.generation_time,
    "T_R0_years": lambda r: 5 * r.generation_time,
    "T_a": lambda r: r.mean_parent_age,
    "T_a_years": lambda r: 5 * r.mean_parent_age,
    "elasticities": lambda r: r.elasticity,
    "sensitivities": lambda r: r.sensitivity,
    "index_of_imprimitivity": lambda r: r.imprimitivity_index,
    "irreducible": lambda r: r.irreducible,
    "life_expectancy": lambda r: r.life_expectancy[0],
    "life_expectancy_from_seed": lambda r: r.life_expectancy[0],
    "life_expectancy_from_small": lambda r: r.life_expectancy[1],
    "modulus_of_other_eigenvalues": lambda r: r.growth_rate / r.damping_ratio,
    "perron_vector": lambda r: r.stable_distribution,
    "stable_stage": lambda r: r.stable_distribution,
    "reproductive_value_v1": lambda r: r.reproductive_value / r.reproductive_value[0],
    "reproductive_value_vw1": lambda r: r.reproductive_value,
}
# Where a source prints fewer digits, or its own are known to be off.
ALLOWED = {("loggerhead-crouse1987", "stable_stage"): 5e-4, ("rage-mpm1", "sensitivities"): 6e-5}


@pytest.mark.parametrize(
    "name",
    "bernardelli-beetle killer-whale loggerhead-crouse1987 passerine-postbreeding "  # noqa: SIM905
    "passerine-prebreeding rage-mpm1 second-order-oscillations teasel usa-1966".split(),
)
def test_published_matrices(shared, name):
    data = load(shared, name)
    result = jl.demography(data["A"], fertility=data.get("F"))
    for key, expected in data["published"].items():
        if key == "proportion_newborns":
            shares = result.stable_distribution.values
            found = np.dot(data["F"], shares) / (float(result.growth_rate) * shares)
        elif key == "transient_period":
            lesser = (result.eigenvalue_real + 1j * result.eigenvalue_imag).values[1:]
            found = next(k for k in range(1, 20) if np.allclose((lesser / np.abs(lesser)) ** k, 1))
        else:
            found = PUBLISHED[key](result)
        assert_allclose(
            np.asarray(found, float),
            np.asarray(expected, float),
            atol=ALLOWED.get((name, key), 1e-6),
            err_msg=key,
        )


@pytest.mark.parametrize(
    ("name", "rates"),
    [
        ("desert-tortoise", [0.8740876, 0.9185027, 0.9580592, 0.9818956]),
        ("hudsonia", [0.9593438, 1.0098094, 0.8453119, 1.0183199]),
    ],
)
def test_a_labelled_stack(shared, name, rates):
    matrices = load(shared, name)["matrices"]
    stack = xr.DataArray(
        list(matrices.values()), dims=("case", "i", "j"), coords={"case": list(matrices)}
    )
    assert_allclose(jl.demography(stack).growth_rate.sel(case=list(matrices)), rates, atol=1e-7)


def check_eigenvectors(matrix, result):
    rate, right, left = (
        result[name].values for name in ("growth_rate", "stable_distribution", "reproductive_value")
    )
    assert min(right.min(), left.min()) >= 0
    assert_allclose(matrix @ right, rate * right, rtol=1e-8)
    assert_allclose(left @ matrix, rate * left, rtol=1e-8)
    assert_allclose([right.sum(), left @ right, result.elasticity.sum()], 1, rtol=1e-9)


def test_every_compadre_record_gets_a_right_answer_or_a_reason(shared):
    ergodic, kinds = [], []
    for index, record in enumerate(load(shared, "compadre-sample")):
        if index in (88, 122):
            with pytest.raises(ValueError, match=r"nan in row \d+, column \d+"):
                jl.demography(record["A"])
            continue
        matrix, result = np.array(record["A"]), jl.demography(record["A"])
        assert_allclose(result.growth_rate, np.abs(np.linalg.eigvals(matrix)).max(), rtol=1e-7)
        kinds.append((bool(result.irreducible), bool(result.primitive)))
        if words(result.status) == "cannot_persist":
            assert not np.linalg.matrix_power(matrix, len(matrix)).any()
            continue
        if words(result.status) != "ok":
            assert words(result.status) == "tied_eigenvalues"
            assert np.isclose(np.linalg.eigvals(matrix), float(result.growth_rate)).sum() > 1
            continue
        check_eigenvectors(matrix, result)
        if (result.reproductive_value > 0).all():
            ergodic.append(float(result.growth_rate))
    assert (kinds.count((False, False)), kinds.count((True, False))) == (30, 1)
    assert_allclose(ergodic[0], 1.058029, atol=1e-6)
    assert len(ergodic) == 129
    assert_allclose(
        np.quantile(ergodic, [0, 0.25, 0.5, 0.75, 1]),
        [0.2303, 0.9331, 1.0024, 1.1355, 6.6145],
        atol=1e-4,
    )


@given(st.integers(0, 10**6), st.integers(1, 7))
def test_sparse_matrices_against_definitions(seed, size):
    rng = np.random.default_rng(seed)
    matrix = 10 ** rng.uniform(-3, 2, (size, size)) * (rng.random((size, size)) < 0.4)
    result, links = jl.demography(matrix), (matrix > 0).astype(float)
    assert result.primitive == (np.linalg.matrix_power(links, size * size) > 0).all()
    assert (
        result.irreducible == (np.linalg.matrix_power(links + np.eye(size), size) @ links > 0).all()
    )
    if words(result.status) == "ok":
        check_eigenvectors(matrix, result)
    else:
        assert not np.linalg.matrix_power(links, size).any()


def test_ties_and_gaps_are_statuses_in_a_stack():
    result = jl.demography(
        [[[0.5, 0], [1, 0.5]], [[np.nan, 1], [1, 0]], [[0, 8], [0.5, 0]]], fertility="first_row"
    )
    assert words(result.status) == ["tied_eigenvalues", "not_finite", "ok"]
    assert_allclose(result.growth_rate, [0.5, np.nan, 2])
    assert result.stable_distribution[:2].isnull().all()
    assert_allclose([result.damping_ratio[2], result.generation_time[2]], [1, 2])


def test_at_the_equilibrium_of_a_model():
    result = jl.demography(jl.models.striped_bass(), {"z": 1.0})
    assert_allclose([result.growth_rate, result.net_reproductive_rate], 1, rtol=1e-12)
    births = examples.EGGS * np.exp(-np.arange(15))
    assert_allclose(result.generation_time, np.average(np.arange(1, 16), weights=births))
    with pytest.raises(ValueError, match=r"Model\.from_matrix"):
        jl.demography(examples.ricker())
    with pytest.raises(ValueError, match="cannot_persist"):
        jl.demography(jl.models.striped_bass(ln_alpha=-1))


def test_labels_decide_which_entry_is_which():
    names, entries = ["a", "b", "c"], ("to_class", "from_class")
    array = xr.DataArray(LESLIE, dict.fromkeys(entries, names), entries)
    for matrix in (array.to_pandas().iloc[::-1], array.T, array.expand_dims(year=3, axis=-1)[::-1]):
        result = jl.demography(matrix)
        np.testing.assert_allclose(result.stable_distribution - [0.72, 0.24, 0.04], 0, atol=1e-12)
        assert result["class"].values.tolist() == names


def test_a_doubtful_split_is_reported():
    with pytest.raises(ValueError, match="a mask or rates"):
        jl.demography(LESLIE, fertility=[[0, 1, 1], [0, 0, 0], [0, 0, 0]])
    with pytest.warns(UserWarning, match=r"Row 2, column 1: survival .* above 1"):
        jl.demography(3 * LESLIE, fertility="first_row")


def test_a_list_of_projections_keeps_its_split():
    both = [jl.models.leslie_matrix([0, f], [0.5], census="entries") for f in (2, 6)]
    np.testing.assert_allclose(jl.demography(both).net_reproductive_rate, [1, 3])
