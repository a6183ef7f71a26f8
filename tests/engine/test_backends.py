"""The two paths give the same answers, and results say which ran."""

import gc
import shutil
import signal
import subprocess
import sys
import time
import weakref
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax

import jaxleslie as jl
from jaxleslie._compiler import entry, indexing, machine
from jaxleslie._compiler.program import Unsupported
from jaxleslie._engine import workers
from jaxleslie._numerics import compiled
from tests import examples
from tests.cli.commands import run
from tests.compiler.running import pretend
from tests.examples import words

RESPONSES = [
    lambda x: jnp.exp(-x),
    lambda x: 1 / (1 + x),
    lambda x: (1 + x) ** -2.5,
    lambda x: 2 * jax.nn.sigmoid(-x),
    lambda x: lax.cond(x < 1, lambda: 1 - x / 2, lambda: 0.5 / x),
]


def random_model(rng):
    """Ages or stages, crowded by up to three totals, and written by vectors or by a matrix."""
    size, totals = rng.integers(2, 11), rng.integers(1, 4)
    weights, feels = rng.random((totals, size)) / 100, rng.integers(totals, size=size)
    births, deaths = (RESPONSES[k] for k in rng.integers(len(RESPONSES), size=2))
    stay = rng.uniform(0, 0.6, size) * (rng.random(size) < rng.choice([0, 0.2, 1]))
    fertility, is_crowded, by_matrix = rng.random(size), *(rng.random(2) < 0.6)

    def step(n, p):
        x = weights @ n
        alive = p["s"] * (
            jnp.stack([deaths(0.1 * total) for total in x])[feels] if is_crowded else 1
        )
        young = p["f"] * fertility * births(x[0])
        if by_matrix:
            return ((np.diag(stay) + np.diag(1 - stay[:-1], -1)) * alive).at[0].add(young) @ n
        return jnp.append(young @ n, (alive * (1 - stay) * n)[:-1]) + alive * stay * n

    return jl.Model(step, {"f": 1.0, "s": 0.5}, np.full(size, 10.0))


def assert_agree(one, other):
    for name in ("status", "stable"):
        np.testing.assert_array_equal(one[name], other[name])
    xr.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_random_models_agree_on_both_paths_and_with_plain_jax(seed):
    model = random_model(np.random.default_rng(seed))
    grid = {"f": np.geomspace(0.05, 300, 23), "s": np.linspace(0.3, 0.95, 7)}
    fused, xla = (jl.stability_map(model, grid, backend=name) for name in ("fused", "xla"))
    assert (fused.backend, xla.backend) == ("fused", "xla")
    assert_agree(fused, xla)
    assert set(np.ravel(words(fused.status))) == {"ok", "cannot_persist"}
    cells = fused.stack(cell=("f", "s")).dropna("cell")
    state, params = cells.equilibrium.values.T, {name: cells[name].values for name in grid}
    with jax.enable_x64(True):
        both = jax.jit(jax.vmap(lambda *x: (model.step(*x), jax.jacfwd(model.step)(*x))))
        following, matrices = both(state, params)
    np.testing.assert_allclose(following, state, rtol=1e-10)
    radius = np.abs(np.linalg.eigvals(matrices)).max(axis=1)
    np.testing.assert_allclose(cells.spectral_radius, radius, rtol=1e-9)


def test_boundaries_and_sensitivities_agree_on_both_paths():
    def call(backend):
        model, bounds = jl.models.striped_bass(), {"along": "ln_alpha", "bounds": (1, 6)}
        return jl.sensitivity(model, {"z": [0.3, 1.5]}, points=16, backend=backend, **bounds)

    fused, xla = call("auto"), call("xla")
    assert (fused.backend, xla.backend, xla.backend_reason) == ("fused", "xla", "it was asked for")
    assert "backend_reason" not in fused.attrs
    xr.testing.assert_allclose(fused, xla, rtol=1e-9, atol=1e-11)


def test_a_model_that_the_compiler_cannot_take_falls_back_and_says_why():
    def step(n, p):
        return n * jnp.exp(p["r"] * (1 - jnp.sort(jnp.append(n, -1))[1]))

    model, r = jl.Model(step, {"r": 1.0}, [0.5]), np.array([0.5, 2.5])
    result = jl.stability_map(model, {"r": r})
    np.testing.assert_allclose(result.spectral_radius, abs(1 - r), rtol=1e-12)
    assert (result.backend, result.backend_reason) == ("xla", "it uses the operation 'sort'")
    with pytest.raises(ValueError, match=r"'sort'.*'auto'"):
        jl.stability_map(model, {"r": r}, backend="fused")


def test_a_machine_that_the_compiler_cannot_take_falls_back(monkeypatch):
    monkeypatch.setattr(machine.platform, "machine", lambda: "riscv64")
    with pytest.raises(Unsupported, match="riscv64"):
        machine.host.__wrapped__()
    monkeypatch.setattr(machine, "host", machine.host.__wrapped__)
    model = jl.Model(
        lambda n, p: n * p["riscv"] / (1 + n), {"riscv": 4}, [1], equilibrium=lambda p: 3
    )
    result = jl.stability_map(model)
    assert (float(result.spectral_radius), result.backend) == (pytest.approx(0.25), "xla")


def test_a_primitive_that_the_compiler_misreads_falls_back(monkeypatch):
    monkeypatch.setitem(indexing.REARRANGEMENTS, "rev", lambda x, params: params["renamed"])
    model = jl.Model(lambda n, p: 3 + n[::-1] / 4, {}, [1, 1], equilibrium=lambda p: jnp.full(2, 4))
    result = jl.stability_map(model)
    assert float(result.spectral_radius) == pytest.approx(0.25)
    assert result.backend_reason == "the compiler failed with KeyError('renamed')"


def test_an_analysis_that_fuses_only_in_part_says_so():
    model = jl.models.howard_zia(litter=[0] + [2] * 15, breeding=0.6, n0=10**5)
    result = jl.fluctuations(model)
    assert (result.backend, result.backend_reason) == ("fused+xla", "it has too many operations")
    with pytest.raises(ValueError, match="too many operations"):
        jl.fluctuations(model, backend="fused")
    with pytest.raises(ValueError, match="Did you mean 'fused'"):
        jl.stability_map(examples.ricker(), backend="fuse")


@pytest.mark.parametrize("backend", ["auto", "xla"])
def test_the_command_line_chooses_the_path(tmp_path, backend):
    output = run(f"stability striped_bass z=1,2 --backend {backend} -o {tmp_path}/r.nc")
    assert xr.load_dataset(tmp_path / "r.nc").backend == backend.replace("auto", "fused")
    assert ("ran on XLA" in output) == (backend == "xla")


def test_loops_and_computed_indices_in_a_step_are_fused():
    def step(n, p):
        """Ricker's map, with its rate found by halving and its capacity looked up."""
        r = lax.while_loop(lambda r: r > 3, lambda r: r / 2, p["r"])
        return n * jnp.exp(r * (1 - n / jnp.asarray(np.arange(1.0, 4))[p["site"].astype(int)]))

    model, grid = jl.Model(step, {"r": 1, "site": 0}, [1]), {"r": [0.5, 5, 28], "site": [0, 2]}
    result = jl.stability_map(model, grid, backend="fused")
    np.testing.assert_allclose(result.spectral_radius.T, [[0.5, 1.5, 0.75]] * 2, rtol=1e-12)
    np.testing.assert_allclose(result.equilibrium[..., 0], [[1, 3]] * 3, rtol=1e-12)


def test_a_cells_answer_does_not_depend_on_its_place_in_a_vector():
    z = np.linspace(0.05, 3, 77)
    whole = jl.stability_map(jl.models.striped_bass(), {"z": z})
    for part in (slice(1), slice(3, 20), slice(None, None, -1)):
        xr.testing.assert_equal(
            jl.stability_map(jl.models.striped_bass(), {"z": z[part]}), whole.isel(z=part)
        )


def test_a_line_with_no_crossing_runs_kernels_on_no_cells():
    result = jl.sensitivity(examples.ricker(), along="r", bounds=(0.5, 1.5), backend="fused")
    assert (result.critical.count(), words(result.status)) == (0, "ok")


def fishery(tag, rng):
    """Beverton–Holt births, so that the total is (R₀ − 1) / c. `tag` makes the form a new one."""
    survival, fertility, c = rng.uniform(0.3, 0.9, 4), rng.uniform(1, 3, 5), rng.uniform(0.1, 1)
    moves, births = np.diag(survival, -1), np.outer(np.eye(5)[0], fertility)
    model = jl.Model(
        lambda n, p: (moves + p[tag] * births / (1 + c * n.sum())) @ n, {tag: 1}, np.ones(5)
    )
    return model, (fertility @ np.cumprod([1, *survival]) * np.array([1, 2]) - 1) / c


def test_models_that_differ_only_in_their_numbers_compile_once(compilations):
    rng = np.random.default_rng(0)
    for number in range(5):
        compilations.clear()
        model, total = fishery("shared", rng)
        result = jl.stability_map(model, {"shared": [1, 2]})
        np.testing.assert_allclose(result.equilibrium.sum("class"), total, rtol=1e-12)
        assert bool(compilations) == (number == 0)


def test_models_that_differ_in_a_rule_for_derivatives_share_nothing():
    def slope_at_equilibrium(slope):
        halved = jax.custom_jvp(lambda n: n / 2)
        halved.defjvp(lambda x, t: (x[0] / 2, slope * t[0]))
        model = jl.Model(lambda n, p: 1 + halved(n), {}, [1], equilibrium=lambda p: 2)
        return float(jl.stability_map(model).spectral_radius)

    assert [slope_at_equilibrium(0.5), slope_at_equilibrium(0.25)] == pytest.approx([0.5, 0.25])


@pytest.mark.parametrize("target", ["avx2", "sse2"])
def test_whole_sweeps_on_simpler_processors(monkeypatch, target):
    pretend(monkeypatch, target)
    model, total = fishery(target, np.random.default_rng(1))
    result = jl.stability_map(model, {target: [1, 2]}, backend="fused")
    np.testing.assert_allclose(result.equilibrium.sum("class"), total, rtol=1e-12)
    assert result.lapack_cells == 0
    assert_agree(result, jl.stability_map(model, {target: [1, 2]}, method="lapack"))


def test_every_kernel_compiles_for_aarch64(monkeypatch):
    arm = machine.Target("aarch64-unknown-linux-gnu", "generic", "+neon")
    render, objects = entry.for_processor, []

    def also_for_arm(lowered, lanes):
        text = render(lowered, arm.register_lanes).text
        objects.append(machine.compile_object(text, arm, 2 * bool(lowered.tuning.optimised)))
        return render(lowered, lanes)

    monkeypatch.setattr(entry, "for_processor", also_for_arm)
    model = fishery("arm", np.random.default_rng(0))[0]
    jl.sensitivity(model, along="arm", bounds=(0.01, 2), points=8)
    assert len(objects) == 5  # a threshold needs no normal form
    jl.attractor_map(model, {"arm": [1, 2]}, steps=64, transient=0)
    assert len(objects) > 9
    assert all(code[:4] == b"\x7fELF" and code[18] == 183 for code in objects), "EM_AARCH64"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_the_kernels_of_old_models_are_freed(monkeypatch):
    def mappings():
        gc.collect()
        return sum(" r-xp " in line and "/" not in line for line in open("/proc/self/maps"))

    def sweep(number):
        name = f"r{number}"
        model = jl.Model(lambda n, p: p[name] + n / 4, {name: 3}, [1], equilibrium=lambda p: 4)
        assert jl.stability_map(model, detail="verdict").stable

    loaded, load = weakref.WeakSet(), machine.MachineCode.__init__
    monkeypatch.setattr(machine.MachineCode, "__init__", lambda *x: loaded.add(x[0]) or load(*x))
    for number in range(compiled.KERNELS_KEPT):
        sweep(number)
    before = mappings()
    for number in range(30):
        sweep(-1 - number)
    assert mappings() <= before + 5
    assert len(loaded) == 2 * compiled.KERNELS_KEPT  # one looks for conserved totals


@pytest.mark.slow
@pytest.mark.parametrize("order", ["numba, jaxleslie", "jaxleslie, numba"])
def test_it_runs_beside_numba(order):
    code = f"""
import numpy as np, {order}
def ours(z):
    result = jaxleslie.stability_map(jaxleslie.models.striped_bass(), {{z: [1.5]}}, backend="fused")
    assert result.spectral_radius > 0
def theirs():
    assert numba.njit(lambda x: np.exp(x).sum())(np.zeros(9)) == 9
if "{order}".startswith("numba"):
    theirs()
ours("z"), theirs(), ours("ln_alpha")
"""
    examples.python(code)


@pytest.mark.parametrize("equilibrium", ["None", "lambda p: 1.0"], ids=["survey", "sweep"])
def test_ctrl_c_stops_a_kernel_that_would_run_for_hours(equilibrium):
    code = f"""
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
import numpy as np, jax, jax.numpy as jnp, jaxleslie as jl
from jaxleslie._compiler.kernel import FusedKernel
run = FusedKernel.bound
FusedKernel.bound = lambda *x: print("running", flush=True) or run(*x)
def step(n, p):
    return jax.lax.fori_loop(0, 10**7, lambda _, x: x * jnp.exp(p["r"] * (1 - x)), n)
model = jl.Model(step, {{"r": 1.0}}, [0.5], equilibrium={equilibrium})
try:
    jl.stability_map(model, {{"r": np.linspace(0.5, 1.5, 10**6)}})
except KeyboardInterrupt:
    print("stopped", flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            time.sleep(0.2)
            process.send_signal(signal.SIGINT)
            assert b"stopped" in process.communicate(timeout=30)[0]
        finally:
            process.kill()


def test_a_store_begun_by_the_first_release_resumes(tmp_path, monkeypatch):
    path = shutil.copytree(
        Path(__file__).parent / "begun_by_release_1/ricker.zarr", tmp_path / "s.zarr"
    )
    counts, compute = [], workers.Job.compute
    monkeypatch.setattr(workers.Job, "compute", lambda *x: counts.append(len(x[1])) or compute(*x))
    grid = {"r": np.array([0.5, 1.25, 1.5, 2.5, 3]), "K": [1, 2, 3, 4]}
    for _ in range(2):
        result = jl.stability_map(examples.ricker(), grid, store=path)
        np.testing.assert_allclose(result.spectral_radius.T, [abs(1 - grid["r"])] * 4, rtol=1e-12)
        np.testing.assert_allclose(result.equilibrium[..., 0], [grid["K"]] * 5, rtol=1e-12)
        assert sum(counts) == 12
        assert result.backend == xr.open_zarr(path).backend == "fused+xla"
