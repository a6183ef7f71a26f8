import os
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxleslie as jl
from jaxleslie._engine import xla_kernel
from tests import examples
from tests.examples import words


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is an accelerator")
def test_an_absent_gpu_is_an_error():
    with pytest.raises(ValueError, match=r"'gpu' is not available.*cuda"):
        jl.stability_map(examples.ricker(), device="gpu")


@pytest.mark.slow
def test_every_kernel_exports_for_cuda_with_no_eigenvalue_call_or_callback(monkeypatch):
    modules, compile_for = [], xla_kernel.compile_for

    def exporting(function, arguments, device):
        modules.append(
            jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
        )
        return compile_for(function, arguments, device)

    monkeypatch.setattr(xla_kernel, "compile_for", exporting)
    # No other test uses these models or this tile, so every kernel is compiled here.
    matrix = [[0, 2, 9.123], [0.5, 0, 0], [0, 0.6, 0.1]]
    model, tile = (
        jl.models.density_dependent(matrix, on="all", initial=[99, 9, 9]),
        {"tile": 6, "backend": "xla"},
    )
    bass, grid = jl.models.levin_goodyear([0, 1, 2.345]), {"fertility_scale": [1, 2]}
    sweeps = [
        lambda: jl.stability_map(model, grid, **tile),
        lambda: jl.stability_map(bass, detail="verdict", precision="float32", **tile),
        lambda: jl.stability_map(bass, detail="spectrum", **tile),
        lambda: jl.sensitivity(bass, along="ln_alpha", bounds=(1, 9), points=8, **tile),
        lambda: jl.attractor_map(model, grid, steps=64, spectrum=True, **tile),
        lambda: jl.orbit_diagram(model, grid, **tile),
        lambda: jl.fluctuations(model, grid, **tile),
        lambda: jl.simulate(model, seed=0, steps=2, replicates=2, noise={"strength": 1e-5}, **tile),
        lambda: jl.simulate(jl.models.howard_zia(), seed=0, steps=2, replicates=2, **tile),
        lambda: jl.stochastic_growth_rate([matrix], seed=0, steps=2, **tile),
    ]
    for sweep in sweeps:
        modules.clear()
        sweep()
        assert modules
        for module in modules:
            assert not re.search(r"custom_call @\w*(eig|geev|callback|lapack)", module)
            assert all(
                "HIGHEST" in line for line in module.splitlines() if "stablehlo.dot_general" in line
            )


@pytest.mark.slow
def test_several_devices_give_the_result_of_one():
    code = """
import numpy as np, xarray as xr, jaxleslie as jl
from jaxleslie._engine import xla_kernel as kernel
used, compile_for = set(), kernel.compile_for
kernel.compile_for = lambda f, x, device: used.add(device.id) or compile_for(f, x, device)
grid = {"r": np.linspace(0.5, 3, 20_000)}
noisy = {"noise": {"r": 0.1}, "demographic": False, "seed": 0, "steps": 5, "replicates": 2}
on_xla = lambda *x, **o: jl.stability_map(*x, backend="xla", **o)
simulated = lambda *x, **o: jl.simulate(*x, **noisy, backend="xla", **o)
for sweep in (jl.stability_map, on_xla, simulated):
    alone = sweep(jl.models.ricker(), grid, device="cpu:1")
    xr.testing.assert_equal(sweep(jl.models.ricker(), grid), alone)
assert used == {0, 1, 2}, used
"""
    examples.python(code, env={**os.environ, "JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"})


def test_tiles_follow_an_accelerators_memory_and_the_models_size():
    def tile(memory, footprint, cells=10**9):
        device = type(
            "Device", (), {"platform": "gpu", "memory_stats": lambda _: {"bytes_limit": memory}}
        )()
        return xla_kernel.tile_size(device, footprint, cells)

    assert tile(2**33, 256) == 2 * tile(2**32, 256) == 4 * tile(2**33, 1024)
    assert 8 * 256 * tile(2**33, 256) < 2**33 / 16
    assert tile(2**33, 256, cells=3) == 1024
    assert all(1 <= tile(2**36, 16, cells) / cells < 2 for cells in range(1000, 2**18, 997))


def test_tiles_are_halved_when_memory_runs_out(monkeypatch):
    compile_for, tried = xla_kernel.compile_for, []

    def short_of_memory(function, arguments, device):
        tried.append(len(arguments[0]))
        if tried[-1] > 64:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return compile_for(function, arguments, device)

    monkeypatch.setattr(xla_kernel, "compile_for", short_of_memory)
    result = jl.sweep(
        lambda p: {"y": 3.21 * p["x"]}, {"x": np.arange(9000)}, threads=1, backend="xla"
    )
    np.testing.assert_array_equal(result.y, 3.21 * np.arange(9000))
    assert tried == [4096, 2048, 1024, 512, 256, 128, 64]


@pytest.mark.parametrize("detail", ["verdict", "radius"])
def test_float32_never_gives_a_wrong_verdict(detail):
    a = np.linspace(0.001, 0.07, 3000)
    result = jl.stability_map(
        jl.models.smouse_weiss_periodic(), {"A": a}, detail=detail, precision="float32"
    )
    np.testing.assert_array_equal(result.stable, a < 0.0382847030933)
    assert 0 < result.float64_cells < 3000
    assert (result.status == 0).all()


def test_float32_recomputes_what_underflows():
    grid = {"ln_alpha": [1.9, 2.1], "z": [1, 9]}
    result = jl.stability_map(jl.models.striped_bass(), grid, precision="float32")
    assert result.spectral_radius.dtype == np.float32
    expected = [[examples.bass_radius(a, z) for z in grid["z"]] for a in grid["ln_alpha"]]
    np.testing.assert_allclose(result.spectral_radius, expected, rtol=1e-4)
    tiny = jl.Model(lambda n, p: n * jnp.exp(1.5 * (1 - n / p["K"])), {"K": 1e-50}, [1e-50])
    assert words(jl.stability_map(tiny, precision="float32").status) == "ok"


@pytest.mark.slow
def test_the_compilation_cache_is_opt_in_and_serves_a_later_process(tmp_path):
    code = """
import sys, jax, jaxleslie as jl
from jaxleslie._compiler import machine
events, compile_object = [], machine.compile_object
machine.compile_object = lambda *x: events.append("llvm") or compile_object(*x)
jax.monitoring.register_event_listener(lambda name, **_: events.append(name))
if sys.argv[1] == "on":
    jl.enable_compilation_cache()
for backend in ("fused", "xla"):
    result = jl.stability_map(jl.models.striped_bass(), backend=backend)
    assert abs(result.spectral_radius - 1.017) < 1e-3
print(any(name.endswith("cache_hits") for name in events), "llvm" not in events)
"""
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path), "HOME": str(tmp_path)}
    assert examples.python(code, "off", env=environment) == "False False\n"
    assert not list(tmp_path.rglob("jaxleslie"))
    assert [examples.python(code, "on", env=environment) for _ in range(2)] == [
        "False False\n",
        "True True\n",
    ]
