"""Views, background work and exports, with no front end."""

import queue
import shlex
import threading
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxleslie as jl
from jaxleslie._cli.loading import as_python, load_model
from jaxleslie._common.ranges import parse_values
from jaxleslie._explorer import api, export, worker
from jaxleslie._explorer.subject import Settings, Subject
from jaxleslie._explorer.view import Axis
from tests import examples
from tests.cli.commands import run

GRID = {"r": np.linspace(1, 3, 200), "K": np.geomspace(1, 100, 100)}


def subject(model=None, grid=GRID, sliders=None, settings=None, **options):
    return Subject(model or examples.ricker(), grid, sliders, settings or Settings(), options)


@given(st.floats(-8, 8), st.floats(-9, 3), st.booleans(), st.integers(6, 50))
def test_a_zoom_keeps_its_ends_and_can_be_typed_again(start, width, is_log, count):
    low, high = 10**start, 10**start * (1 + 10**width)
    axis = Axis("a", 1, 2, count, is_log).between((high, low), (0, np.inf))
    assert [axis.share(low), axis.share(high)] == pytest.approx([0, 1], abs=1e-3)
    np.testing.assert_array_equal(parse_values("a", axis.setting), axis.values)
    assert [axis.cell(value) for value in axis.values] == list(range(count))
    assert axis.between((axis.low, axis.high), (0, np.inf)) == axis


def test_maps_come_coarse_then_fine_and_one_sweep_serves_three(monkeypatch):
    monkeypatch.setattr(worker, "FRAME", 0)
    refiner = worker.Refiner(own := subject())
    view = replace(own.home, kind="period")
    sizes = [result.status.size for _, result in refiner.maps(view)]
    assert sizes[0] < 1100 < sizes[1] < sizes[-1] == 20_000
    assert len(list(refiner.maps(replace(view, kind="exponent")))) == 1


def test_a_newer_job_stops_the_running_one_and_skips_those_between():
    seen, has_begun, errors = queue.Queue(), threading.Event(), queue.Queue()

    def endless():
        has_begun.set()
        seen.put(jl.time_series(examples.ricker(), GRID, steps=10**9, reduce=True))

    latest = worker.Latest(errors.put, pause=0.3)
    latest.submit(endless)
    assert has_begun.wait(30)
    for job in ("between", "last"):
        latest.submit(lambda job=job: seen.put(job))
    assert seen.get(timeout=60) == "last"
    latest.submit(lambda: 1 / 0)
    assert isinstance(errors.get(timeout=30), ZeroDivisionError)
    latest.close()


MINE = """
import jax.numpy as jnp, jaxleslie as jl
def model():
    def step(n, p):
        adults = n[p["age"]:].sum()
        return jnp.append(p["-b'; x"] * adults * jnp.exp(-adults), p["s"] * n[:-1])
    return jl.Model(step, {"age": 1, "-b'; x": 9.0, "s": [0.5, 0.5]}, [1, 1, 1])
"""


def test_the_python_and_the_command_give_the_view_of_a_users_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my model.py").write_text(MINE)
    source = export.Source(reference := "my model.py:model", as_python(reference, {}))
    grid = {"age": [1, 2], "-b'; x": np.geomspace(2, 200, 9), "s": [0.6, 0.4]}
    own = subject(load_model(reference)[0], grid, settings=Settings(400, 300), precision="float32")
    view = replace(own.zoomed(own.home, (0.9, 2.2), (3.14159, 99)), kind="regime")
    command = shlex.split(export.commands(own, source, view, None))[1:]
    for again in (lambda: exec(export.script(own, source, view, None), {}), lambda: run(command)):
        again()
        xr.testing.assert_identical(
            xr.load_dataset("view.nc").drop_attrs(), own.map(view).drop_attrs()
        )
        (tmp_path / "view.nc").unlink()


def test_a_stock_tables_flags_are_taken_and_repeated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.csv").write_text("age,M,weight,maturity,selectivity\n1,.3,1,0,.5\n2,.3,2,1,1\n")
    monkeypatch.setattr(api, "opened", lambda *given, show: seen.extend(given[:2]))
    seen = []
    run("explore s.csv F=0:1:7 steepness=0.3:3:7 --recruitment ricker --no-plus-group")
    own, source = seen
    run(shlex.split(export.commands(own, source, own.home, None))[1:])
    by_command = xr.load_dataset("view.nc")
    exec(export.python(own, source, own.home, None), {})
    for result in (by_command, xr.load_dataset("view.nc")):
        xr.testing.assert_equal(result, own.map(own.home))


def test_a_periodic_models_portrait_is_of_one_season():
    def step(n, p, t):
        return n * jnp.exp(p["r"] + p["e"] * (1 - 2 * t) - n)

    own = subject(jl.Model(step, {"r": 1.0, "e": 0.2}, [0.5], period=2), {})
    point = own.point(own.home, {"r": 0.8, "e": 0.8})
    np.testing.assert_allclose(point.portrait[1], point.resting)
    assert point.verdict.endswith("over 2 steps")


def test_a_model_is_named_only_if_it_is_the_built_in_one():
    lookalikes = [
        jl.models.smouse_weiss_periodic(c=0.5),
        jl.models.ricker().replace(initial=[2]),
        jl.models.howard_zia(litter=[2, 2]),
    ]
    assert {export.Source.of(model).reference for model in lookalikes} == {"YOUR_FILE.py:model"}
    assert export.Source.of(jl.models.lpa(b=3)).reference == "lpa"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"store": "s.zarr"}, "keeps no store"),
        ({"sliders": {"r": (0, 1)}}, "Unknown slider 'r'"),
        ({"settings": Settings(steps=1)}, "steps must be"),
        ({"settings": Settings(branch="top")}, "Unknown branch"),
        ({"grid": GRID | {"K": np.ones(9)}}, "at least 6 values"),
        (
            {"model": jl.Model(lambda n, p, t: n, {"r": 1, "K": 1}, [1], time_dependent=True)},
            "time",
        ),
    ],
)
def test_bad_input_is_refused_before_anything_opens(given, message):
    with pytest.raises(ValueError, match=message):
        subject(**given)
