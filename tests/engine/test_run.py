import signal
import subprocess
import sys
import threading
import tracemalloc

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxleslie as jl
from jaxleslie._engine import workers
from tests import examples


def test_one_compilation_serves_other_values_sizes_and_equal_models(compilations):
    traces = []

    def step(n, p):
        traces.append(1)
        return jnp.stack([p["f"] * n[1] / (1 + n.sum()), p["s"] * n[0] + 0.1234 * n[1]])

    model = jl.Model(step, {"f": 4.0, "s": 0.5}, [1, 1])
    jl.stability_map(model, {"f": np.linspace(3, 9, 40)})
    assert len(traces) == 2, "once in each precision"
    assert compilations
    compilations.clear()
    jl.stability_map(model, {"f": np.linspace(0.1, 90, 40_001), "s": 0.3})
    assert len(traces) == 2, "once in each precision"
    jl.stability_map(jl.Model(step, {"f": 1.0, "s": 0.2}, [5, 3]), {"f": [8, 9]})
    assert not compilations


def test_outputs_keep_their_shapes_and_types(tmp_path):
    def function(p):
        x = p["x"]
        return {"powers": x ** np.arange(3), "big": x > 1, "root": jnp.sqrt(x - 2 + 0j), "one": 1}

    result = jl.sweep(function, {"x": [1, 3]}, dims={"powers": ["power"]})
    assert result.powers.sel(x=3, power=2) == 9
    assert result.big.values.tolist() == [False, True]
    assert result.root_imag.values.tolist() == [1, 0]
    assert result.one.values.tolist() == [1, 1]
    result.to_netcdf(tmp_path / "r.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "r.nc"), result)


def test_a_function_must_return_a_dict():
    with pytest.raises(TypeError, match="dict of arrays"):
        jl.sweep(lambda p: p["x"], {"x": [1, 2]})


def test_work_is_shared_among_threads(monkeypatch):
    together, compute = threading.Barrier(2, timeout=60), workers.Job.compute

    def meeting(*arguments):
        together.wait()
        return compute(*arguments)

    monkeypatch.setattr(workers.Job, "compute", meeting)
    result = jl.sweep(lambda p: {"y": -p["x"]}, {"x": np.arange(4096)}, threads=2)
    np.testing.assert_array_equal(result.y, -np.arange(4096))


def test_the_mesh_is_never_built():
    grid = {"x": np.arange(4000), "y": np.arange(4000)}
    tracemalloc.start()
    result = jl.sweep(lambda p: {"above": p["x"] > p["y"]}, grid, threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.above.sum() == 4000 * 3999 // 2
    assert peak < 2 * result.above.nbytes


@pytest.mark.parametrize("progress", [None, True])
def test_progress_is_shown_only_on_a_terminal_or_on_request(progress, capsys):
    jl.stability_map(examples.ricker(), {"r": [1, 2.5]}, progress=progress)
    assert ("cell" in capsys.readouterr().err) == bool(progress)


@pytest.mark.slow
def test_ctrl_c_stops_a_sweep_that_would_take_many_minutes():
    code = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
import numpy as np, jaxleslie as jl
model, axis = jl.models.striped_bass(), np.linspace(0.1, 3, 10**4)
grid = {"ln_alpha": axis, "z": axis}
jl.stability_map(model, grid, detail="verdict", method="lapack", progress=True)
"""
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as process:
        try:
            assert process.stderr.read(200)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()


@pytest.mark.slow
def test_kernels_that_call_lapack_do_not_deadlock():
    code = """
import numpy as np, jax.numpy as jnp, jaxleslie as jl
def radius(p):
    return {"y": jnp.abs(jnp.linalg.eigvals(p["x"] * np.tri(40) + np.eye(40, k=1) * 1e-300)).max()}
def step(n, p):
    return jnp.concatenate([(p["f"] * n.sum() * jnp.exp(-n.sum()))[None], 0.9 * n[:-1]])
assert jl.sweep(radius, {"x": np.linspace(1, 2, 2000)}).y.min() >= 1
f = np.linspace(1, 9, 1000)
result = jl.stability_map(jl.Model(step, {"f": 1}, np.ones(50)), {"f": f})
np.testing.assert_allclose(result.equilibrium.sum("class"), np.log(f * 10 * (1 - 0.9**50)))
"""
    examples.python(code)


def test_a_warning_points_at_the_users_own_line():
    with pytest.warns(UserWarning, match="crossings were kept") as caught:
        jl.stability_boundary(examples.ricker(), along="r", bounds=(-1, 3), max_crossings=1)
    assert caught[0].filename == __file__
