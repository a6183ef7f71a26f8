import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import jaxleslie as jl
from jaxleslie._engine.store import writing
from tests import examples
from tests.cli.commands import run
from tests.engine.store.stores import (
    DAMAGE,
    contents,
    count_cells,
    editing,
    swap,
    without_checksums,
)

# Three chunks of four cells. At r = 2 a cell goes to LAPACK, so each chunk has tallies.
GRID = {"K": [1.0, 2.0, 3.0], "r": [0.5, 1.25, 2.0, 2.5]}
OF_A_CHUNK = ["stable/c/1/0", "equilibrium/c/1/0/0", "finished/c/1/0", "progress/tallies/c/1/0"]
OF_THE_STORE = ["r/c/0", "class/c/0", "angle/zarr.json", "finished/zarr.json"]


def sweep(path):
    return jl.stability_map(examples.ricker(), GRID, store=path)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "s.zarr"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "CHUNK_BYTES", 4 * 26)
        return path, sweep(path).load()


@pytest.fixture
def path(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "s.zarr")


@pytest.fixture
def mended(original, path, monkeypatch):
    """Repeats the call, checks the result and the store, and counts the cells computed."""
    counts = count_cells(monkeypatch)

    def repeat():
        counts.clear()
        xr.testing.assert_identical(sweep(path), original[1])
        xr.testing.assert_identical(jl.io.read_result(path).drop_vars("finished"), original[1])
        return sum(counts)

    return repeat


def assert_refused(path):
    with pytest.raises(ValueError, match=r"is damaged.*Run the call"):
        jl.io.read_result(path)


@pytest.mark.parametrize("key", [*OF_A_CHUNK, "progress/checksums/c/1/0"])
def test_damaged_chunks_are_refused_and_then_recomputed_alone(path, mended, key):
    for harms in (("deleted", "flipped"), ("emptied", "truncated")):
        for harm, place in zip(harms, (key, key.replace("c/1", "c/2")), strict=True):
            DAMAGE[harm](path / place)
        assert_refused(path)
        assert mended() == 8


@pytest.mark.parametrize("harm", DAMAGE)
def test_coordinates_and_metadata_are_mended_without_computing(path, mended, harm):
    for keys in (OF_THE_STORE, ["zarr.json"], ["progress/checksums/manifest.json"]):
        for key in keys:
            DAMAGE[harm](path / key)
        assert_refused(path)
        assert mended() == 0


@pytest.mark.parametrize("age", [lambda path: path, without_checksums], ids=["new", "old"])
def test_swapped_chunks_and_flipped_values(path, mended, age):
    swap(age(path) / "equilibrium/c/0/0/0", path / "equilibrium/c/2/0/0")
    assert mended() == 8
    zarr.open_array(age(path) / "spectral_radius", mode="r+")[1, 3] *= 1.000001
    assert mended() == 4


def test_metadata_that_still_parse(path, mended):
    with editing(path / "zarr.json") as root:
        root["attributes"]["lapack_cells"] += 1
    assert_refused(path)
    with editing(path / "zarr.json") as root:
        root["consolidated_metadata"]["metadata"]["angle"]["data_type"] = "int64"
    with editing(without_checksums(path) / "finished/zarr.json") as node:
        node["chunk_grid"]["configuration"]["chunk_shape"] = [3, 4]
    assert_refused(path)
    assert mended() == 12, "without checksums, a wrong total may be any chunk's fault"


@pytest.mark.parametrize(("folder", "cells"), [("stable", 12), ("progress", 12), ("K", 0)])
def test_a_lost_folder(path, mended, folder, cells):
    shutil.rmtree(path / folder)
    assert_refused(path)
    assert mended() == cells


@pytest.mark.parametrize("harm", ["deleted", "truncated"])
def test_a_store_without_checksums_is_mended_too(path, mended, harm):
    for keys, cells in (
        (["stable/c/0/0", "finished/c/1/0", *OF_THE_STORE], 8),
        (["progress/tallies/c/1/0"], 12),
    ):
        without_checksums(path)
        for key in keys:
            DAMAGE[harm](path / key)
        assert mended() == cells


def test_reading_a_store_without_checksums(path):
    assert jl.io.read_result(without_checksums(path)).stable.sum() == 6
    (path / "stable/c/1/0").unlink()
    with pytest.warns(UserWarning, match="stable/c/1/0, have no file"):
        jl.io.read_result(path)
    for key in ("status/c/1/0", "class/c/0", "r/c/0"):
        (path / key).rename(path / "aside")
        assert_refused(path)
        (path / "aside").rename(path / key)


def test_a_lost_chunk_of_the_first_releases_own_store(tmp_path):
    sample = Path(__file__).parents[1] / "begun_by_release_1/ricker.zarr"
    path = shutil.copytree(sample, tmp_path / "s.zarr")
    assert jl.io.read_result(path).finished.sum() == 8
    (path / "stable/c/0/0").unlink()
    grid = {"r": [0.5, 1.25, 1.5, 2.5, 3], "K": [1, 2, 3, 4]}
    result = jl.stability_map(examples.ricker(), grid, store=path)
    assert result.stable.all("K").values.tolist() == [True, True, True, False, False]
    assert "needs_signed" in result.status.flag_meanings


def test_a_store_that_no_longer_says_what_it_holds_is_left_alone(path):
    DAMAGE["truncated"](without_checksums(path) / "zarr.json")
    before = contents(path)
    with pytest.raises(ValueError, match=r"is damaged.*restore that file"):
        sweep(path)
    assert contents(path) == before


def test_nothing_that_reads_a_store_shows_the_damage(path, tmp_path):
    lazy = sweep(path)
    (path / "stable/c/1/0").unlink()
    for result in (lazy, xr.open_zarr(path), xr.open_zarr(path).isel(K=1)):
        with pytest.raises(ValueError, match="stable/c/1/0 is missing"):
            jl.plot(result, variable="stable")
        with pytest.raises(ValueError, match="stable/c/1/0 is missing"):
            jl.io.save(result, tmp_path / "r.nc")
    assert not (tmp_path / "r.nc").exists()


def test_the_command_line_reports_the_mended_store(tmp_path):
    command = f"stability ricker r=0.5,1.5,2.5 -o {tmp_path}/s.zarr"
    first = run(command)
    (tmp_path / "s.zarr/stable/c/0").unlink()
    assert "stable: 2" in first
    assert run(command) == first


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_copies_and_additions_are_not_damage(path, tmp_path):
    group = zarr.open_group(path, mode="r+", use_consolidated=False)
    group.attrs["author"] = "me"
    group["r"].attrs["units"] = "1/year"
    group.create_array("effort", data=np.arange(3), dimension_names=["K"])
    zarr.consolidate_metadata(path)
    assert sweep(path).author == "me"
    result = jl.io.read_result(path)
    assert (result.r.units, result.effort.values.tolist()) == ("1/year", [0, 1, 2])
    xr.open_zarr(path).isel(K=[1]).to_zarr(tmp_path / "part.zarr")
    assert jl.io.read_result(tmp_path / "part.zarr").stable.sum() == 2


def test_a_later_format_is_refused(path):
    with editing(path / "zarr.json") as root:
        root["attributes"]["format_version"] = 3
    with pytest.raises(ValueError, match="needs a newer jaxleslie"):
        sweep(path)


def test_chaos_that_other_kernels_stored_is_not_taken_for_damage(tmp_path):
    def diagram(**options):
        grid = {"r": np.linspace(2, 3.5, 40)}
        return jl.orbit_diagram(examples.ricker(), grid, steps=20, transient=300, **options).total

    stored = diagram(store=(path := tmp_path / "chaos.zarr"), backend="xla").values
    without_checksums(path)
    assert not np.allclose(diagram(), stored)
    np.testing.assert_array_equal(diagram(store=path), stored)
