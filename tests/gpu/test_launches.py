"""The whole path to a card and back, against the stand-in driver."""

import gc
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st

import jaxleslie as jl
from jaxleslie._cli import device_check
from jaxleslie._engine import card_kernel, cuda, workers, xla_kernel
from jaxleslie._engine.cell_kernel import CellKernel
from jaxleslie._engine.cells import Cancelled, Cells, Cycled, Hardware
from tests import examples
from tests.cli.commands import fail, run
from tests.gpu import stand_in
from tests.gpu.stand_in import Card, Driver

pytestmark = pytest.mark.filterwarnings("error:Using XLA")
CASES = device_check.cases(4)
RATES = {"r": np.linspace(1.5, 4, 300)}


@pytest.fixture
def driver(monkeypatch):
    return stand_in.install(monkeypatch, Driver())


def assert_as_on_the_cpu(sweep, *arguments, **options):
    found = sweep(*arguments, **options)
    xr.testing.assert_equal(found, sweep(*arguments, **options, device="cpu"))
    assert found.device.startswith("gpu:0")
    return found


@pytest.mark.parametrize("name", CASES)
def test_every_analysis_gives_the_cpus_numbers(driver, name):
    found = CASES[name].sweep()
    xr.testing.assert_allclose(found, CASES[name].sweep(device="cpu"), rtol=1e-12, atol=1e-14)
    assert found.backend == "fused"
    assert driver.launches


def test_chaos_and_draws_agree_to_the_bit(driver):
    assert (assert_as_on_the_cpu(jl.orbit_diagram, jl.models.ricker(), RATES).lyapunov > 0).any()
    assert_as_on_the_cpu(jl.simulate, jl.models.howard_zia(), seed=1, steps=40, replicates=70)


def test_seasons_and_conserved_totals(driver):
    def step(n, p, t):
        flow = p["beta"] * (1 + 0.5 * jnp.cos(np.pi * t / 6)) * n[0] * n[1] / n.sum() - 0.2 * n[1]
        return n + flow * np.array([-1, 1])

    model = jl.Model(step, {"beta": 0.5}, [990, 10], time_dependent=True, period=12)
    found = assert_as_on_the_cpu(jl.stability_map, model, {"beta": [0.1, 0.5]})
    assert examples.words(found.status) == ["partly_extinct", "ok"]


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_cells_that_one_launch_leaves_in_doubt_are_finished(driver, precision):
    grid = {"r": [-1, 1e-13, 1, 2, 2 + 1e-12, 3], "K": [1e-50, 1]}
    assert_as_on_the_cpu(jl.stability_map, jl.models.ricker(), grid, precision=precision)


def test_a_verdict_is_one_launch_that_is_sent_only_the_axes(driver):
    grid = {"b": np.linspace(2, 30, 90), "mu_a": np.linspace(0.1, 0.9, 90)}
    found = jl.stability_map(jl.models.lpa(), grid, detail="verdict", threads=1)
    assert found.lapack_cells == 0
    assert sum(cells for _, cells in driver.launches) == 8100
    assert driver.copied["in"] < 8100
    assert driver.copied["out"] < 4 * 8100


@given(
    length=st.integers(1, 9),
    dwell=st.sampled_from([1, 2, 7, 300, 2**33 + 5]),
    laps=st.floats(0, 40),
    early=st.integers(0, 200),
    count=st.integers(1, 400),
)
def test_a_thread_finds_its_parameters_from_its_number(driver, length, dwell, laps, early, count):
    axis, start = np.arange(2.0 * length).reshape(length, 2), max(int(laps) * dwell - early, 0)
    cells = range(start, start + count)
    batch = Cells(cells, {"x": Cycled(axis, dwell, cells)}, {}, Hardware(Card(0)))
    np.testing.assert_array_equal(ECHO(batch), axis[np.array(cells) // dwell % length])


ECHO = CellKernel(lambda params, *_: params["x"])


def test_a_grid_of_several_dimensions_and_a_store(driver, tmp_path):
    wide = xr.DataArray(np.random.default_rng(0).random((30, 7)), dims=("y", "z"))
    grid = {"x": np.arange(50), "w": wide}
    found = jl.sweep(lambda p: {"sum": p["x"] + p["w"]}, grid, store=tmp_path / "a.zarr")
    np.testing.assert_array_equal(found["sum"], np.arange(50)[:, None, None] + wide.values)
    assert driver.launches


def test_every_card_is_used_with_two_streams_at_once(monkeypatch):
    driver = stand_in.install(monkeypatch, Driver((75, 86, 120)))
    together = threading.Barrier(6, timeout=60)
    driver.spoil = lambda _: len(driver.launches) <= 6 and together.wait()
    x = np.arange(12_000.0)
    np.testing.assert_array_equal(jl.sweep(lambda p: {"y": p["x"] ** 2}, {"x": x}).y, x**2)
    assert sorted(card for card, _ in driver.launches[:6]) == [0, 0, 1, 1, 2, 2]
    assert {image.split(b".target ")[1][:5] for image in driver.texts} == {
        b"sm_75",
        b"sm_80",
        b"sm_90",
    }


def test_launches_shrink_when_memory_runs_out(driver):
    driver.memory, x = 2**16, np.arange(60_000.0)
    found = jl.sweep(lambda p: {"y": p["x"] * np.arange(3)}, {"x": x}, threads=1)
    np.testing.assert_array_equal(found.y, np.outer(x, range(3)))
    assert found.backend == "fused"
    assert max(cells for _, cells in driver.launches) < 2**16 / 24


def flip_a_bit(arena):
    arena[1024:] ^= 1


FAULTS = {
    "cuInit gave 100": lambda driver: driver.failing.update(cuInit=100),
    "cuModuleLoadData gave 218": lambda d: d.failing.update(cuModuleLoadData=stand_in.INVALID_PTX),
    "cuLaunchKernel gave 701": lambda d: d.failing.update(cuLaunchKernel=701),
    "cuMemAlloc gave 2": lambda driver: setattr(driver, "memory", 0),
    "differ from the CPU's": lambda driver: setattr(driver, "spoil", flip_a_bit),
    "differ": lambda driver: setattr(driver, "runs_kernels", False),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_any_fault_warns_and_leaves_the_work_to_xla(driver, fault):
    FAULTS[fault](driver)
    x = np.arange(3000.0)
    with pytest.warns(UserWarning, match=f"Using XLA.*{fault}"):
        found = jl.sweep(lambda p: {"y": 3 * p["x"]}, {"x": x})
    np.testing.assert_array_equal(found.y, 3 * x)
    assert found.backend == "xla"
    assert fault in found.backend_reason
    with pytest.raises(ValueError, match=f"cannot run as fused kernels.*{fault}"):
        jl.sweep(lambda p: {"y": 3 * p["x"]}, {"x": x}, backend="fused")


def test_a_kernel_is_checked_again_when_it_first_runs_for_long(driver):
    cells = Cells(np.arange(900), {"x": np.ones((900, 2))}, {}, Hardware(Card(0)))
    ECHO(cells, rounds=0)
    driver.spoil = flip_a_bit
    with pytest.warns(UserWarning, match="differ from the CPU's"):
        np.testing.assert_array_equal(ECHO(cells, rounds=100), 1)


def test_a_launch_that_fails_later_loses_nothing(driver):
    driver.spoil = lambda _: driver.failing.update(cuLaunchKernel=701)
    x = np.arange(100_000.0)
    with pytest.warns(UserWarning, match="Using XLA"):
        found = jl.sweep(lambda p: {"y": 5 * p["x"]}, {"x": x}, threads=1)
    np.testing.assert_array_equal(found.y, 5 * x)


def test_missing_bindings_name_the_extra(monkeypatch):
    bindings = cuda.bindings
    stand_in.install(monkeypatch, Driver())
    monkeypatch.setattr(cuda, "bindings", bindings)
    monkeypatch.setitem(sys.modules, "cuda.bindings", None)
    with pytest.warns(UserWarning, match="install the 'cuda' extra"):
        assert jl.sweep(lambda p: {"y": 7 * p["x"]}, {"x": [2]}).y == 14


def test_what_a_card_cannot_do_exactly_is_done_elsewhere(driver):
    x = np.array([1, 1e5, 1e22])
    far = jl.sweep(lambda p: {"y": jnp.sin(p["x"])}, {"x": x})
    np.testing.assert_allclose(far.y, np.sin(x), rtol=1e-15)
    rest = jl.sweep(lambda p: {"y": p["x"] % 0.1}, {"x": x})
    np.testing.assert_array_equal(rest.y, x % 0.1)
    assert "remainder" in rest.backend_reason


def test_other_accelerators_go_through_xla(monkeypatch):
    driver = stand_in.install(monkeypatch, Driver(), [Card(0, "PJRT C API\nrocm 60200")])
    found = jl.attractor_map(jl.models.ricker(), {"r": [1.5, 2.3, 2.6, 3]}, steps=500)
    assert found.period.values.tolist() == [1, 2, 4, 0]
    assert found.backend_reason == "fused kernels run on CPUs and NVIDIA's cards alone"
    assert not driver.launches


def test_a_long_orbit_is_cut_into_launches(driver):
    assert_as_on_the_cpu(
        jl.time_series, jl.models.lpa(c_pa=0.35, mu_a=0.96), steps=3, transient=10**5
    )
    assert len(driver.launches) >= 3 * 10**5 / 2**13


def test_launches_are_as_long_as_a_watchdog_allows(driver, monkeypatch):
    monkeypatch.setattr(card_kernel.time, "perf_counter", lambda: clock[0])
    clock, driver.spoil = [0.0], lambda _: clock.append(clock.pop() + 2e-6 * driver.launches[-1][1])
    cells = range(600_000)
    ECHO(Cells(cells, {"x": Cycled(np.ones((1, 2)), 1, cells)}, {}, Hardware(Card(0))))
    assert 0.05 < 2e-6 * max(cells for _, cells in driver.launches) <= 0.2


def test_ctrl_c_is_heard_between_launches(driver):
    cells, hardware = range(10**6), Hardware(Card(0))
    driver.spoil = lambda _: len(driver.launches) == 2 and hardware.cancelled.set()
    with pytest.raises(Cancelled):
        ECHO(Cells(cells, {"x": Cycled(np.ones((1, 2)), 1, cells)}, {}, hardware))
    assert len(driver.launches) == 2


def test_a_dropped_kernel_is_unloaded(driver):
    def modules():
        return sum(kind == "module" for kind, *_ in driver.handles.values())

    doubling = CellKernel(lambda params, *_: 2 * params["x"])
    doubling(Cells(np.arange(3), {"x": np.ones(3)}, {}, Hardware(Card(0))))
    assert modules() == 1
    del doubling
    gc.collect()
    assert modules() == 0


@pytest.mark.parametrize("backend", ["fused", "xla"])
def test_nothing_runs_for_no_cells(driver, monkeypatch, backend):
    monkeypatch.setattr(xla_kernel, "compile_for", None)
    none = Cells(np.arange(0), {"x": np.ones((0, 2))}, {}, Hardware(Card(0), backend=backend))
    assert ECHO(none).shape == (0, 2)
    assert not driver.launches


def test_a_clusters_cards_get_batches_as_large_as_local_ones(driver, monkeypatch):
    batches, compute = [], workers.Job.compute
    monkeypatch.setattr(
        workers.Job, "compute", lambda job, *x: batches.append(job.batch) or compute(job, *x)
    )
    with Client(processes=False, dashboard_address=None, n_workers=1) as client:
        for options in ({}, {"client": client}, {"client": client, "device": "cpu"}):
            jl.stability_map(jl.models.striped_bass(), **options)
    assert batches[0] == batches[1] == 64 * batches[2]


def test_with_no_cpu_device_the_small_work_is_done_on_a_card(driver, monkeypatch):
    real, listed = jax.devices()[0], jax.local_devices

    def only_cards(backend=None):
        if backend == "cpu":
            raise RuntimeError("Unknown backend cpu")
        return listed(backend)

    monkeypatch.setattr(jax, "local_devices", only_cards)
    monkeypatch.setattr(jax, "devices", only_cards)
    monkeypatch.setattr(jax, "default_device", lambda _, own=jax.default_device: own(real))
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    model = jl.Model(lambda n, p: n * jnp.exp(p["r"] * (1 - n / 77)), {"r": 1.5}, [10])
    assert float(jl.stability_map(model).spectral_radius) == pytest.approx(0.5)
    cycle = jl.cycle(model, {"r": 2.3}, period=2)
    assert float(cycle.state.sum()) == pytest.approx(2 * 77)
    counts = jl.time_series(model, {"r": 2.9}, steps=20).state * np.resize([1.01, 0.99], (21, 1))
    assert float(jl.fit(model, counts, ["r"]).estimate[0]) == pytest.approx(2.9, abs=0.05)
    with pytest.raises(ValueError, match=r"JAX_PLATFORMS is 'cuda'.*Add ',cpu'"):
        jl.stability_map(model, device="cpu")


def test_the_device_check_reports_every_analysis_and_any_failure(driver, monkeypatch):
    assert {name for name in CASES if name[0] != " "} >= {"attractors", "simulate", "sweep"}
    monkeypatch.setattr(
        device_check, "cases", lambda _: {k: CASES[k] for k in ("sweep", "time_series")}
    )
    report = run("check-device")
    assert report.count("agrees  fused") == 2
    assert f"jax {jax.__version__}" in report
    assert "gpu:0 (Stand-in); PJRT C API cuda 12090" in report
    driver.failing["cuLaunchKernel"] = 701
    assert "a CUDA kernel failed: cuLaunchKernel gave 701" in fail("check-device")


def test_the_device_check_gives_up_on_a_card_that_hangs(driver, monkeypatch, capsys):
    monkeypatch.setattr(device_check, "cases", lambda _: {"sweep": CASES["sweep"]})
    released = threading.Event()
    driver.spoil = lambda _: released.wait(60)
    with pytest.raises(TimeoutError):
        device_check.check_device("gpu", 4, 0.2)
    assert "STILL RUNNING after 0.2 s" in capsys.readouterr().out
    released.set()
    for thread in threading.enumerate():
        if thread.name == "check-device":
            thread.join()
