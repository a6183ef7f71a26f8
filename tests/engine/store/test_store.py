import shutil
import subprocess
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxleslie as jl
from jaxleslie._engine.store import writing
from tests import examples
from tests.cli.commands import run
from tests.engine.store.stores import contents, count_cells
from tests.examples import words

SAMPLES = Path(__file__).parents[1] / "format_1"
GRID = {"ln_alpha": np.linspace(-0.5, 6, 1100), "z": np.linspace(0.05, 3, 700)}
SWEEP = """
import resource, sys, time, numpy as np, jaxleslie as jl
from jaxleslie._engine.store.writing import StoreResult
keep, kept = StoreResult.keep, []
def hindered(*arguments):
    if sys.argv[2] == "full disk" and len(kept) >= 3:
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
    keep(*arguments)
    kept.append(print("kept", flush=True))
    time.sleep(0.1)
StoreResult.keep = hindered
grid = {"ln_alpha": np.linspace(-0.5, 6, 1100), "z": np.linspace(0.05, 3, 700)}
jl.stability_map(jl.models.striped_bass(), grid, store=sys.argv[1])
"""


@pytest.fixture(scope="module")
def whole():
    return jl.stability_map(jl.models.striped_bass(), GRID)


def start(path, mode=""):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", SWEEP, path, mode], **pipes)


def finished_cells(path, whole):
    partial = xr.open_zarr(path).compute()
    done = partial.finished.values
    assert not partial.attrs["complete"]
    for name in whole.data_vars:
        np.testing.assert_array_equal(partial[name].values[done], whole[name].values[done])
    assert "not_computed" in words(partial.status[-1, -3:])
    return int(done.sum())


def resume(path, monkeypatch):
    counts = count_cells(monkeypatch)
    return jl.stability_map(jl.models.striped_bass(), GRID, store=path), sum(counts)


@pytest.mark.slow
def test_a_sweep_killed_again_and_again_ends_the_same(tmp_path, whole, monkeypatch):
    path, done = tmp_path / "bass.zarr", [0]
    for delay in (0, 0.13, 0.16):
        with start(path) as process:
            assert process.stdout.readline()
            if not delay:
                with pytest.raises(ValueError, match="Another sweep is writing"):
                    jl.stability_map(jl.models.striped_bass(), GRID, store=path)
            time.sleep(delay)
            process.kill()
        done.append(finished_cells(path, whole))
        assert done[-2] < done[-1] < whole.status.size
    assert (
        jl.plot(xr.open_zarr(path)).axes[0].get_legend().get_texts()[-2].get_text()
        == "not computed"
    )
    result, computed = resume(path, monkeypatch)
    assert computed == whole.status.size - done[-1]
    xr.testing.assert_equal(result, whole)
    assert (result.lapack_cells, result.complete) == (whole.lapack_cells, 1)


@pytest.mark.slow
def test_a_full_disk_and_a_torn_chunk(tmp_path, whole, monkeypatch):
    path = tmp_path / "bass.zarr"
    with start(path, "full disk") as process:
        assert "finished chunks are kept" in process.communicate(timeout=200)[1]
    assert finished_cells(path, whole) > 0
    torn = path / "spectral_radius/c/15/0"
    torn.parent.mkdir(exist_ok=True)
    torn.write_bytes(b"half a chunk")
    xr.testing.assert_equal(resume(path, monkeypatch)[0], whole)


def crowded(constant=1.0, response=jnp.exp):
    return jl.Model(lambda n, p: n * response(p["r"] * (constant - n)), {"r": 1, "x": 0}, [0.5])


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"model": crowded(constant=1 + 1e-12)}, "model"),
        ({"model": crowded(response=jnp.exp2)}, "model"),
        ({"model": crowded().replace(initial=[0.4])}, "initial"),
        ({"grid": {"r": [1, 2.1]}}, "coordinates, grid"),
        ({"grid": {"r": [1, 2], "x": 1}}, "parameters"),
        ({"steps": 11}, "coordinates, steps"),
        ({"seed": 1}, "seed"),
    ],
)
def test_another_sweeps_store_is_refused_and_left_untouched(tmp_path, change, named):
    call = {
        "model": crowded(),
        "grid": {"r": [1, 2]},
        "steps": 10,
        "seed": 0,
        "store": tmp_path / "s.zarr",
    }
    call |= {"noise": {"r": 0.1}, "demographic": False, "replicates": 3}
    first, before = jl.simulate(**call), contents(tmp_path / "s.zarr")
    with pytest.raises(ValueError, match=f"differs in: {named}"):
        jl.simulate(**call | change)
    xr.testing.assert_equal(jl.simulate(**call | {"model": crowded(), "threads": 1}), first)
    assert contents(tmp_path / "s.zarr") == before


def test_other_lengths_or_labels_of_a_dimension_are_refused(tmp_path):
    def run_with(sites, lags):
        grid = {"r": xr.DataArray([1, 1.5], {"site": list(sites)})}
        options = {"noise": {"r": 0.1}, "demographic": False, "store": tmp_path / "s.zarr"}
        return jl.fluctuations(examples.ricker(), grid, lags=lags, **options)

    run_with("ab", 1)
    for change in (("ba", 1), ("ab", 2)):
        with pytest.raises(ValueError, match="differs in: coordinates"):
            run_with(*change)


def test_a_folder_of_other_things_is_left_alone(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(ValueError, match="not a jaxleslie sweep"):
        jl.stability_map(examples.ricker(), store=tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["thesis.txt"]


@pytest.mark.slow
@given(st.lists(st.integers(1, 7), max_size=3), st.integers(1, 60))
def test_any_shape_in_any_chunks(tmp_path_factory, monkeypatch, shape, cells):
    monkeypatch.setattr(writing, "CHUNK_BYTES", 16 * cells)
    grid = dict.fromkeys("abc", 1.0) | {
        k: np.arange(size) for k, size in zip("abc", shape, strict=False)
    }

    def function(p):
        return {"pair": jnp.stack([100 * p["a"] + 10 * p["b"], p["c"]])}

    stored = jl.sweep(function, grid, store=tmp_path_factory.mktemp("any") / "s.zarr")
    xr.testing.assert_equal(stored, jl.sweep(function, grid))


@pytest.mark.parametrize(
    "command",
    [
        "boundary ricker K=1,2 --along r=1:3",
        "orbit ricker r=1.5:3:5 K=1,2 --warm r --steps 9",
        "attractors ricker r=1.5,2.3 --starts 2",
        "fluctuations howard_zia s0=0.9,1",
    ],
)
def test_other_sweeps_stream_and_draw(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    run(f"{command} -o r.zarr --plot r.png")
    run(f"{command} -o r.nc")
    expected, stored = xr.load_dataset("r.nc"), xr.open_zarr("r.zarr").drop_vars("finished")
    xr.testing.assert_equal(
        stored.isel({dim: slice(size) for dim, size in expected.sizes.items()}), expected
    )


def test_a_stored_simulation_can_be_drawn_again(tmp_path):
    model, path = jl.models.howard_zia(), tmp_path / "s.zarr"
    result = jl.simulate(model, seed=0, steps=20, store=path)
    points = jl.plot(xr.open_zarr(path)).axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(np.asarray(points, dtype=float), result["mean"])


@pytest.mark.parametrize("name", ["ricker.nc", "ricker.zarr"])
def test_files_of_format_version_1_still_open(tmp_path, name):
    shutil.copytree(SAMPLES, tmp_path / "old")
    result = xr.open_dataset(tmp_path / "old" / name, engine="zarr" if "zarr" in name else None)
    assert (result.format_version, result.model, result["class"].values.tolist()) == (
        1,
        "ricker",
        ["n1"],
    )
    np.testing.assert_allclose(result.spectral_radius, [[0.5] * 2, [1] * 2, [2] * 2])
    np.testing.assert_allclose(result.equilibrium[0, :, 0], [10, 20])
    assert words(result.status[:, 0]) == ["ok", "marginal", "ok"]
    assert result.stable[:, 0].values.tolist() == [True, False, False]
    assert jl.plot(result).axes[0].get_xlabel() == "r"


def test_what_is_written_today_has_the_layout_of_format_version_1(tmp_path):
    result = jl.stability_map(
        jl.models.ricker(), {"r": [1.5, 2, 3], "K": [10, 20]}, store=tmp_path / "new.zarr"
    )
    old, new = (xr.open_zarr(path) for path in (SAMPLES / "ricker.zarr", tmp_path / "new.zarr"))
    assert old.attrs.keys() <= new.attrs.keys()
    assert dict(old.dtypes).items() <= dict(new.dtypes).items()
    jl.io.save(result, tmp_path / "new.nc")
    xr.testing.assert_allclose(
        xr.load_dataset(tmp_path / "new.nc"), xr.load_dataset(SAMPLES / "ricker.nc")
    )


def test_a_function_that_draws_random_numbers_resumes_in_another_process(tmp_path):
    code = """
import sys, jax, jaxleslie as jl
draw = lambda p: {"y": p["x"] * jax.random.uniform(jax.random.key(0))}
print(jl.sweep(draw, {"x": [1, 2]}, store=sys.argv[1]).model_fingerprint)
"""
    first = examples.python(code, tmp_path / "s.zarr").strip()
    result = jl.sweep(
        lambda p: {"y": p["x"] * jax.random.uniform(jax.random.key(0))},
        {"x": [1, 2]},
        store=tmp_path / "s.zarr",
    )
    assert result.model_fingerprint == first
