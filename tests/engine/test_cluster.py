import os
import signal

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import jaxleslie as jl
from jaxleslie._engine.store.writing import StoreResult
from tests.cli.commands import run


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster, set_as_default=False) as connected:
        yield connected


@pytest.mark.slow
def test_a_users_model_survives_a_killed_worker(client, tmp_path, monkeypatch):
    survival = np.array([0.3, 0.6])

    def step(n, p):
        return jnp.concatenate(
            [(p["f"] * n[1:].sum() * jnp.exp(-n.sum()))[None], p["s"] * survival * n[:-1]]
        )

    model = jl.Model(step, {"f": 9, "s": 1}, [1, 1, 1])
    grid = {"f": np.linspace(1, 90, 700), "s": np.linspace(0.5, 1, 600)}
    victims, keep = list(client.run(os.getpid).values())[:1], StoreResult.keep

    def keep_and_kill(*arguments):
        keep(*arguments)
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)

    monkeypatch.setattr(StoreResult, "keep", keep_and_kill)
    result = jl.stability_map(model, grid, client=client, store=tmp_path / "r.zarr")
    assert not victims
    assert result.backend == "fused"
    xr.testing.assert_equal(result, jl.stability_map(model, grid))


@pytest.mark.slow
def test_random_numbers_and_the_command_line(client, tmp_path):
    command = f"simulate howard_zia s0=0.9,1 --steps 20 --replicates 300 -o {tmp_path}"
    run(f"{command}/there.nc --scheduler {client.scheduler.address}")
    run(f"{command}/here.nc")
    xr.testing.assert_equal(
        xr.load_dataset(tmp_path / "there.nc"), xr.load_dataset(tmp_path / "here.nc")
    )
