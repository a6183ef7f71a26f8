import json

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxleslie as jl
from tests import examples
from tests.examples import columns, words
from tests.stability.matrices import FAMILIES

BASS = pytest.mark.parametrize("build", [jl.models.striped_bass, examples.bass_by_hand])


@BASS
def test_published_bass_point(published, build):
    case = published["striped_bass_point"]["computed"]
    result = jl.stability_map(build(), {"z": -np.log(0.2231)}, detail="spectrum")
    np.testing.assert_allclose(result.equilibrium, case["equilibrium"], rtol=1e-10)
    leading = [result.eigenvalue_real[0], result.eigenvalue_imag[0]]
    np.testing.assert_allclose(leading, case["leading_eigenvalue"], atol=1e-10)
    fast = jl.stability_map(build(), {"z": [-np.log(0.2231), 0.2231]})
    expected = [case["modulus"], case["modulus_if_z_is_0.2231"]]
    np.testing.assert_allclose(fast.spectral_radius, expected, atol=1e-10)
    np.testing.assert_allclose(fast.angle[0], case["angle"], atol=1e-10)
    assert not fast.stable.any()


@BASS
@pytest.mark.parametrize("method", ["auto", "lapack"])
def test_bass_map_matches_its_characteristic_equation(build, method):
    grid = {"ln_alpha": np.linspace(0.1, 6, 31), "z": np.linspace(0.05, 3, 17)}
    radius = np.vectorize(examples.bass_radius)(grid["ln_alpha"][:, None], grid["z"])
    result = jl.stability_map(build(), grid, method=method)
    np.testing.assert_allclose(result.spectral_radius, radius, atol=1e-9)
    assert result.lapack_cells == 527 if method == "lapack" else result.lapack_cells <= 5
    verdict = jl.stability_map(build(), grid, method=method, detail="verdict")
    assert set(verdict.data_vars) == {"stable", "status"}
    np.testing.assert_array_equal(verdict.stable, radius < 1)


@pytest.mark.parametrize(
    ("case", "build"),
    [("eq15", jl.models.smouse_weiss_periodic), ("eq16", jl.models.smouse_weiss_seasonal)],
)
def test_published_smouse_weiss_equilibria(published, case, build):
    table = columns(published[f"smouse_weiss_stability_{case}"]["computed"]["equilibria"])
    result = jl.stability_map(build(), {"A": table["A"]})
    np.testing.assert_allclose(result.equilibrium.sum("class"), table["total"], rtol=1e-10)
    leading = result.spectral_radius * np.cos(result.angle)
    np.testing.assert_allclose(leading, table["leading_eigenvalue"], atol=1e-10)
    verdict = jl.stability_map(build(), {"A": table["A"]}, detail="verdict")
    np.testing.assert_array_equal(verdict.stable, table["leading_eigenvalue"] > -1)


@pytest.mark.parametrize("detail", ["verdict", "radius"])
def test_a_radius_of_one_to_rounding_gets_no_verdict(detail):
    result = jl.stability_map(examples.ricker(), {"r": [2 - 1e-11, 2, 2 + 1e-11]}, detail=detail)
    assert words(result.status) == ["ok", "marginal", "ok"]
    assert result.stable.values.tolist() == [True, False, False]


@pytest.mark.parametrize("size", [1, 5, 60])
def test_hard_matrices_are_recomputed_and_counted(size):
    rng = np.random.default_rng(1)
    matrices = np.array([family(rng, size) for family in FAMILIES for _ in range(4)])
    model = jl.Model(
        lambda n, p: 1 + p["J"] @ (n - 1),
        {"J": matrices[0]},
        np.ones(size),
        equilibrium=lambda p: jnp.ones(size),
    )
    result = jl.stability_map(model, {"J": xr.DataArray(matrices, dims=("k", "i", "j"))})
    expected = np.abs(np.linalg.eigvals(matrices)).max(axis=1)
    np.testing.assert_allclose(result.spectral_radius, expected, rtol=1e-9)
    assert result.lapack_cells >= {1: 4, 5: 16, 60: 24}[size]


def test_two_hundred_classes():
    eggs = np.minimum(np.arange(200) / 20, 1)

    def step(n, p):
        return jnp.concatenate([(p["a"] * (eggs @ n) * jnp.exp(-eggs @ n))[None], 0.9 * n[:-1]])

    result = jl.stability_map(jl.Model(step, {"a": 1.0}, np.ones(200)), {"a": [0.1, 1, 30]})
    assert words(result.status) == ["cannot_persist", "ok", "ok"]
    weights = eggs * 0.9 ** np.arange(200)
    for a in (1, 30):
        roots = np.roots([1, *((np.log(a * weights.sum()) - 1) * weights / weights.sum())])
        np.testing.assert_allclose(result.spectral_radius.sel(a=a), np.abs(roots).max(), atol=1e-8)


def test_a_wrong_closed_form_is_caught():
    step = examples.ricker().step
    model = jl.Model(step, {"r": 1, "K": 1}, [1], equilibrium=lambda p: p["K"] ** 2)
    assert words(jl.stability_map(model, {"K": [1, 2]}).status) == ["ok", "closed_form_mismatch"]


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_result_describes_itself_and_saves(tmp_path):
    result = jl.stability_map(
        jl.models.striped_bass(), {"ln_alpha": [-1, 2], "z": 0.7}, detail="spectrum"
    )
    assert json.loads(result.parameters) == {"z": 0.7, "beta": 1}
    assert (result.model, result.precision, result.device) == ("striped_bass", "float64", "cpu:0")
    result.to_netcdf(tmp_path / "r.nc")
    result.to_zarr(tmp_path / "r.zarr")
    for again in (xr.load_dataset(tmp_path / "r.nc"), xr.open_zarr(tmp_path / "r.zarr")):
        xr.testing.assert_equal(again, result)
        assert words(again.status) == ["cannot_persist", "ok"]
