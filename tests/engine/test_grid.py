import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxleslie as jl
from tests import examples


def digits(p):
    return {"number": 100 * p["a"] + 10 * p["b"] + p["c"]}


@given(st.lists(st.integers(1, 23), min_size=3, max_size=3), st.sampled_from([None, 2, 7]))
def test_every_cell_gets_its_own_values_whatever_the_tiling(sizes, tile):
    a, b, c = (np.arange(size, dtype=float) for size in sizes)
    result = jl.sweep(digits, {"a": a, "b": b, "c": c}, tile=tile)
    assert result.number.dims == ("a", "b", "c")
    np.testing.assert_array_equal(result.number, 100 * a[:, None, None] + 10 * b[:, None] + c)


def test_data_arrays_broadcast_by_name():
    a = xr.DataArray([[1, 2], [3, 4]], dims=("site", "draw"), coords={"site": ["north", "south"]})
    b = xr.DataArray([[5, 6], [7, 8]], dims=("draw", "site"))
    result = jl.sweep(digits, {"a": a, "b": b, "c": 9})
    assert result.number.values.tolist() == [[159, 279], [369, 489]]
    assert result.a.sel(site="south").values.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("grid", "error", "message"),
    [
        ({"ln_alhpa": [1, 2]}, ValueError, "Did you mean 'ln_alpha'.*ln_alpha, z, beta"),
        ({"z": []}, ValueError, "'z' is empty"),
        ({"z": [1, np.nan]}, ValueError, r"nan at index \[1\]"),
        ({"z": ["a"]}, TypeError, "real numbers"),
        ({"z": np.ones((2, 2))}, ValueError, "DataArray"),
        ({"z": [-1, 1]}, ValueError, "z = -1 is outside"),
        ([1, 2], TypeError, "must be a dict"),
        ({"z": [1, 2], "beta": xr.DataArray([1, 2, 3], dims="z")}, ValueError, "one length"),
        ({"beta": xr.DataArray([1, 2, 3], dims="z")}, ValueError, "mislabelled"),
        (
            dict.fromkeys(["z", "beta", "ln_alpha"], np.linspace(1, 2, 10**4)),
            ValueError,
            "memory.*zarr",
        ),
    ],
)
def test_a_bad_grid_is_refused_before_anything_compiles(grid, error, message, compilations):
    model = jl.models.striped_bass()
    with pytest.raises(error, match=message):
        jl.stability_map(model, grid)
    assert not compilations


def test_bad_options():
    with pytest.raises(TypeError, match="Did you mean 'precision'"):
        jl.stability_map(examples.ricker(), presicion="float32")
    with pytest.raises(ValueError, match="verdict, radius, spectrum"):
        jl.stability_map(examples.ricker(), detail="all")
    with pytest.raises(ValueError, match="clashes"):
        jl.sweep(lambda p: {"x": p["x"]}, {"x": [1, 2]})
