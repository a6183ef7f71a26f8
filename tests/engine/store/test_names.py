import re
import unicodedata

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxleslie as jl
from jaxleslie._engine.store import writing
from tests.cli.commands import run
from tests.engine.store.stores import count_cells, without_checksums

NAMES = [
    *("r", "R", "Y", "a/b", "a\\b", "/", "a:b", "*", 'a"?<>|', "CON", "nul.txt", "COM¹", "."),
    *("..", "dot.", "space ", " a b", "a\nb", "zarr.json", "ZARR.JSON", ".zattrs", "__x"),
    *("progress", "Finished", "_nc4_non_coord_x", "é" * 300, "é" * 301, "é", "e\u0301", "ß", "SS"),
]


def assert_portable(folder):
    """By the rules of Windows, macOS and Linux together."""
    names = [entry.name for entry in folder.iterdir()]
    assert len({unicodedata.normalize("NFC", x).casefold() for x in names}) == len(names)
    for name in names:
        assert not re.search(r'[<>:"\\|?*\0-\x1f]|[. ]$|^__|^(con|nul|com¹)(\.|$)', name, re.I)
        assert len(name.encode()) < 144


def total(p):
    return {"y": sum(p.values()), "out/put": p["r"]}


@pytest.mark.parametrize("as_dimensions", [True, False])
def test_any_parameter_name_is_saved_and_read_back(tmp_path, monkeypatch, as_dimensions):
    values = {name: [k + 0.5] for k, name in enumerate(NAMES)}
    grid = {k: v if as_dimensions else xr.DataArray(v, dims="si/te") for k, v in values.items()}
    expected, path = jl.sweep(total, grid), tmp_path / "s.zarr"
    assert set(expected.coords) == set(NAMES)
    stored = jl.sweep(total, grid, store=path)
    xr.testing.assert_equal(stored, expected)
    assert (stored.format_version, xr.open_zarr(path).format_version) == (1, 2)
    assert_portable(path)
    counts = count_cells(monkeypatch)
    xr.testing.assert_identical(jl.sweep(total, grid, store=path), stored)
    assert not counts
    xr.testing.assert_equal(jl.io.read_result(path).drop_vars("finished"), expected)

    jl.io.save(xr.open_zarr(path).drop_vars("finished"), tmp_path / "saved.nc")
    expected.copy().to_netcdf(tmp_path / "plain.nc")
    for name in ("saved.nc", "plain.nc"):
        with jl.io.read_result(tmp_path / name) as again:
            xr.testing.assert_equal(again, expected)
    jl.io.save(stored, tmp_path / "r.csv")
    assert pd.read_csv(tmp_path / "r.csv")[NAMES].to_dict("list") == values


def test_ordinary_names_are_written_as_they_are(tmp_path):
    grid = {"α": [1.0], "año": [2.0], "growth rate": [3.0], "a.b-c[0]": [4.0], "r": [5.0]}
    result = jl.sweep(lambda p: {"y": p["r"]}, grid, store=tmp_path / "s.zarr")
    jl.io.save(result, tmp_path / "r.nc")
    assert type(result) is xr.Dataset
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "s.zarr").drop_vars("finished"), result)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "r.nc"), result)


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
def test_class_and_parameter_names_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.py").write_text(
        "import jaxleslie as jl\n"
        "model = jl.Model(lambda n, p: n * p['b/d'], {'b/d': 1}, [1, 1], classes=['0/1', 'x'])"
    )
    for name in ("r.zarr", "r.nc", "r.csv"):
        printed = run(f"series m.py:model b/d=2,3 initial_0/1=1,5 --steps 1 -o {name}")
        assert "2 b/d × 2 initial_0/1" in printed
    jl.io.read_result("r.nc").to_zarr("copy.zarr")
    for name in ("r.zarr", "r.nc", "copy.zarr"):
        state = jl.io.read_result(name).state
        assert state.sel({"b/d": 3, "initial_0/1": 5, "class": "0/1", "time": 1}) == 15
    assert pd.read_csv("r.csv").columns[:2].tolist() == ["b/d", "initial_0/1"]
    figure = jl.plot(xr.open_zarr("r.zarr").isel(time=1), variable="total")
    assert {figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()} == {"b/d", "initial_0/1"}


def test_an_earlier_store_keeps_its_folders(tmp_path, monkeypatch):
    def sweep():
        grid = {"r": [1.0, 2.0], "R": [3.0]}
        return jl.sweep(lambda p: {"y": jnp.add(p["r"], p["R"])}, grid, store=tmp_path / "s.zarr")

    with monkeypatch.context() as patch:
        patch.setattr(writing, "folder_stand_ins", lambda names: {})
        sweep()
    path, counts = without_checksums(tmp_path / "s.zarr"), count_cells(monkeypatch)
    np.testing.assert_array_equal(sweep().y, [[4], [5]])
    assert (counts, xr.open_zarr(path).format_version) == ([], 1)


@pytest.mark.parametrize(("name", "advice"), [("r.nc", "Check the path"), ("r.csv", "pandas")])
def test_what_cannot_be_read_back(tmp_path, name, advice):
    (tmp_path / "r.csv").touch()
    with pytest.raises(ValueError, match=advice):
        jl.io.read_result(tmp_path / name)
