"""Stores whose fingerprints came from another JAX, or from an earlier release."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
import zarr

import jaxleslie as jl
from jaxleslie._engine.store import writing
from jaxleslie._engine.store.chunks import Manifest
from tests.engine.store.stores import contents, count_cells, editing, without_checksums

RATES = np.linspace(-0.45, 2.85, 12)


@pytest.fixture(autouse=True)
def _four_cells_to_a_chunk(monkeypatch):
    monkeypatch.setattr(writing, "_new_chunk_shape", lambda x: writing.chunk_shape(x.grid.shape, 4))


def from_another_jax(path, old):
    """Changes every fingerprint, as a JAX that traces everything differently would."""
    manifest = Manifest.load(path)
    sweep = json.loads(manifest.attrs["sweep"])
    others = {key: "other" for key in sweep if key.endswith("_fingerprint")}
    manifest.attrs |= others | {"sweep": json.dumps(sweep | others), "jax_version": "0.1"}
    manifest.traces["versions"]["jax_version"] = "0.1"
    assert manifest.traces["functions"], "the analysis no longer shows its traced functions"
    for function in manifest.traces["functions"].values():
        function["fingerprint"] = "other"
    manifest.save(path)
    with editing(path / "zarr.json") as root:
        root["attributes"] = manifest.attrs
    return without_checksums(path) if old else path


def crowded(constant=0.7):
    return jl.Model(lambda n, p: n * jnp.exp(p["r"] - constant * n), {"r": 1}, [0.5])


def unfinish(path, *chunks):
    for chunk in chunks:
        for file in path.glob(f"*/c/{chunk}"):
            for part in [file] if file.is_file() else file.rglob("*"):
                if part.is_file():
                    part.unlink()
    with editing(path / "zarr.json") as root:
        root["attributes"]["complete"] = 0


def assert_refused(call, path, message="differs in: model"):
    before = contents(path)
    with pytest.raises(ValueError, match=message):
        call()
    assert contents(path) == before


@pytest.fixture(params=[False, True], ids=["new", "old"])
def old(request):
    return request.param


def test_the_same_model_resumes_and_a_slightly_different_one_does_not(tmp_path, monkeypatch, old):
    path = tmp_path / "s.zarr"

    def sweep(model):
        return jl.stability_map(model, {"r": RATES}, store=path)

    expected = sweep(crowded()).load()
    unfinish(from_another_jax(path, old), 2)
    assert_refused(lambda: sweep(crowded(0.7 + 1e-12)), path)
    counts = count_cells(monkeypatch)
    for _ in range(2):
        result = sweep(crowded())
        xr.testing.assert_equal(result, expected)
        assert (sum(counts), result.first_jax_version) == (4, "0.1")
        assert result.model_fingerprint == expected.model_fingerprint


def test_a_finished_store_keeps_its_provenance(tmp_path, monkeypatch, old):
    path, noise = tmp_path / "s.zarr", {"seed": 0, "steps": 5, "replicates": 4}
    noise |= {"noise": {"r": 0.1}, "demographic": False}
    expected = jl.simulate(crowded(), store=path, **noise).load()
    from_another_jax(path, old)
    counts = count_cells(monkeypatch)
    for _ in range(2):
        result = jl.simulate(crowded(), store=path, **noise)
        xr.testing.assert_equal(result, expected)
    # Without checksums, the absent chunk of extinction times might have been lost.
    assert (sum(counts), result.jax_version == "0.1") == ((4, False) if old else (0, True))


def test_a_constant_too_small_to_move_a_verdict_is_refused(tmp_path):
    def sweep(constant):
        return jl.sweep(lambda p: {"y": p["r"] > constant}, {"r": RATES}, store=tmp_path / "s.zarr")

    sweep(0.7)
    assert_refused(lambda: sweep(0.7 + 1e-12), from_another_jax(tmp_path / "s.zarr", old=False))


def test_one_moved_verdict_among_many_cells_is_found(tmp_path, monkeypatch):
    monkeypatch.undo()
    monkeypatch.setattr("jaxleslie._engine.store.audit.BATCHES", 0)

    def sweep(edge):
        grid = {"x": np.arange(2000)}
        return jl.sweep(lambda p: {"y": p["x"] > edge}, grid, store=tmp_path / "s.zarr")

    sweep(700.5)
    assert_refused(lambda: sweep(701.5), from_another_jax(tmp_path / "s.zarr", old=True))


def test_chaos_is_no_evidence_either_way(tmp_path, monkeypatch):
    def orbits(rates, path, rounding=False):
        def step(n, p):
            return n * jnp.exp(p["r"] * (1 - n)) if rounding else n * jnp.exp(p["r"] - p["r"] * n)

        return jl.time_series(jl.Model(step, {"r": 1}, [0.3]), {"r": rates}, steps=400, store=path)

    mixed, chaotic = [1.5, 2.3, 2.9, 3.0], [2.9, 3.0]
    first = orbits(mixed, tmp_path / "mixed.zarr").load()
    assert abs(orbits(mixed, None, rounding=True).total - first.total).max() > 1
    path = from_another_jax(tmp_path / "mixed.zarr", old=True)
    xr.testing.assert_equal(orbits(mixed, path, rounding=True), first)
    orbits(chaotic, path := tmp_path / "chaotic.zarr")
    from_another_jax(path, old=True)
    assert_refused(lambda: orbits(chaotic, path, rounding=True), path, "too chaotic to compare")


@pytest.mark.parametrize("finished", [(), (0,)], ids=["nothing", "only NaN"])
def test_a_store_with_nothing_to_compare_is_begun_again(tmp_path, monkeypatch, finished):
    path = tmp_path / "s.zarr"

    def sweep(edge, path):
        return jl.sweep(lambda p: {"y": jnp.sqrt(p["r"] - edge)}, {"r": RATES}, store=path)

    sweep(1.5, path)
    unfinish(from_another_jax(path, old=True), *{0, 1, 2} - {*finished})
    expected, counts = sweep(1.25, None), count_cells(monkeypatch)
    xr.testing.assert_equal(sweep(1.25, path), expected)
    assert (sum(counts), xr.open_zarr(path).model_fingerprint) == (12, expected.model_fingerprint)


def test_a_status_that_an_earlier_release_got_wrong_is_put_right(tmp_path):
    path = tmp_path / "s.zarr"
    expected = jl.stability_map(crowded(), {"r": RATES}, store=path).load()
    group = zarr.open_group(from_another_jax(path, old=True), mode="r+")
    group["status"][5], group["equilibrium"][5] = 2, np.nan
    xr.testing.assert_equal(jl.stability_map(crowded(), {"r": RATES}, store=path), expected)
