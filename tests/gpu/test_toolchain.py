"""What NVIDIA's real assembler, bindings and XLA back end make of the kernels."""

import inspect
import os
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxleslie as jl
from jaxleslie._cli import device_check
from jaxleslie._compiler import elementary, ptx
from jaxleslie._engine import cuda, xla_kernel
from jaxleslie._engine.cell_kernel import CellKernel
from jaxleslie._engine.cells import Backends
from tests import examples
from tests.gpu import stand_in, toolchain

if not os.environ.get("JAXLESLIE_TEST_CUDA"):
    pytest.skip("`make test-cuda` installs NVIDIA's tools", allow_module_level=True)

A100 = """
gpu_device_info {
  cuda_compute_capability { major: 8 minor: 0 }
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936 core_count: 108 fpus_per_core: 64
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 2039000000000 l2_cache_size: 41943040 clock_rate_ghz: 1.41
  device_memory_size: 85000000000 registers_per_core_limit: 65536 registers_per_block_limit: 65536
}
platform_name: "CUDA" device_description_str: "A100"
"""


def every_operation(p):
    x, k = p["x"], p["x"].astype(int)
    named = {"pow": jnp.power, "atan2": jnp.arctan2}
    functions = {f: getattr(jax.lax, f)(x) for f in elementary.FUNCTIONS if f not in named}
    rest = [jnp.round(x), jax.lax.round(x), jnp.floor(x), jnp.sqrt(x), k // 3, k % 3, k << k]
    looked_up = (x * np.arange(60)).at[k].set(1)[k + 1] + jnp.asarray(np.arange(9) ** 0.5)[k]
    return functions | {k: f(x, x) for k, f in named.items()} | {"rest": sum(rest) + looked_up}


@pytest.fixture(scope="module")
def programs():
    sweeps = {name: case.sweep for name, case in device_check.cases(4).items()}
    for precision in ("float64", "float32"):
        sweeps[precision] = lambda p=precision: jl.sweep(
            every_operation, {"x": [1, 2]}, precision=p, backend="fused"
        )
    return [text for texts in toolchain.programs(sweeps).values() for text in texts]


def test_ptxas_assembles_every_kernel_with_its_rounding_fixed(programs):
    assert len(programs) > 25
    for text in programs:
        for architecture in toolchain.ARCHITECTURES:
            registers, _ = toolchain.assembled(text, architecture)
            assert registers * cuda.THREADS_PER_BLOCK <= 2**16
        # Without .rn, ptxas may fuse a product and a sum, and the CPU would then differ.
        loose = rb"\b(add|sub|mul)\.f(32|64)|\.(approx|ftz|full)\b|\.extern"
        assert not re.search(loose, ptx.assembly(text, 80))


def test_the_stand_in_has_the_real_signatures_and_constants():
    real = cuda.bindings()
    used = set(re.findall(r'"(cu[A-Z]\w+)"', Path(cuda.__file__).read_text()))
    assert used == {name for name in vars(stand_in.Driver) if name.startswith("cu")}
    for name in used:
        own = list(inspect.signature(getattr(stand_in.Driver, name)).parameters)[1:]
        assert own == list(inspect.signature(getattr(real, name)).parameters)
    assert cuda.OUT_OF_MEMORY == real.CUresult.CUDA_ERROR_OUT_OF_MEMORY
    assert cuda.NON_BLOCKING == real.CUstream_flags.CU_STREAM_NON_BLOCKING
    for name, value in vars(stand_in.Driver.CUdevice_attribute).items():
        assert value == getattr(real.CUdevice_attribute, name)


def test_the_real_bindings_carry_every_call_to_a_library(tmp_path):
    """`as_library` puts the stand-in behind the C interface, in a process of its own."""
    (source := tmp_path / "driver.c").write_text(
        "void *(*find)(const char *);\n"
        "int cuGetProcAddress_v2(const char *name, void **function, int version, long flags, "
        "int *status) { *function = find(name); return 0; }\n"
    )
    library = tmp_path / "libcuda.so.1"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-Wl,-soname,libcuda.so.1", source, "-o", library], check=True
    )
    root = str(Path(__file__).parents[2])
    environment = {**os.environ, "LD_LIBRARY_PATH": str(tmp_path), "PYTHONPATH": root}
    assert (
        examples.python("from tests.gpu.as_library import main; main()", env=environment)
        == "fused\n"
    )


class Compiled(Exception):
    pass


@pytest.mark.parametrize("name", device_check.cases(4))
def test_xla_compiles_for_an_a100(monkeypatch, name):
    from jax.experimental import topologies

    card = topologies.get_topology_desc("a100", "cuda", target_config=A100, topology="1x1x1")
    placement, compiled = jax.sharding.SingleDeviceSharding(card.devices[0]), []
    assert card.devices[0].platform == "gpu"
    compile_for, call = xla_kernel.compile_for, CellKernel.__call__

    def for_the_card(function, arguments):
        shapes = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=placement), arguments
        )
        compiled.append(jax.jit(function).lower(*shapes).compile().as_text())

    def also_for_the_card(function, arguments, device):
        for_the_card(function, arguments)
        if device.platform == "gpu":
            raise Compiled
        return compile_for(function, arguments, device)

    seen = set()

    def first_for_the_card(self, cells, each=None, shared=None, *rest, **more):
        if len(cells) and self not in seen:
            seen.add(self)
            hardware = replace(
                cells.hardware, device=stand_in.Card(0), backend="xla", backends=Backends()
            )
            with pytest.raises(Compiled):
                call(self, replace(cells, hardware=hardware), each, shared)
        return call(self, cells, each, shared, *rest, **more)

    monkeypatch.setattr(xla_kernel, "compile_for", also_for_the_card)
    monkeypatch.setattr(CellKernel, "__call__", first_for_the_card)
    device_check.cases(4)[name].sweep(threads=1)
    assert compiled
    assert not any(re.search(r"custom_call_target=\S*(eig|geev|callback)", x) for x in compiled)
