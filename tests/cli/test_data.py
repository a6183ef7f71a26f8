import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxleslie as jl
from tests.cli.commands import fail, run
from tests.io.files import FORMS, MATRIX, SAMPLES


@pytest.fixture(autouse=True)
def _samples(tmp_path):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)


def test_demography_of_each_kind_of_file():
    output = run("demography life_table.csv -o d.nc")
    assert "lx is the share of newborns alive" in output
    assert "R₀: 1.7\n" in output
    np.testing.assert_allclose(xr.load_dataset("d.nc").net_reproductive_rate, 1.7)
    assert "growth rate λ: 1\n" in run("demography model.toml f=5")
    assert "at low density" in run("demography model.toml f=0.1")
    assert "init --from matrix.csv" in fail("stability matrix.csv")
    assert "growth_rate" in run("growth matrix.csv matrix.csv --steps 100")


def test_awkward_labels_stay_text():
    Path("m.csv").write_text(",$a_1^$,=50%\n$a_1^$,0,4\n=50%,0.5,0\n")
    run("demography m.csv --plot d.png -o d.csv")
    assert "'=50%" in Path("d.csv").read_text()


@pytest.mark.parametrize("source", ["", "--from life_table.csv --census post", "--from matrix.csv"])
def test_from_a_spreadsheet_to_a_map(source):
    run(f"init study.toml {source}")
    assert "200 fertility_scale × 200 survival_scale" in run("stability study.toml --plot map.png")
    assert "exists already" in fail("init study.toml")


def test_a_model_file_serves_other_commands():
    assert "transcritical" in run("boundary model.toml --along effort=0:4")
    assert "radius_elasticity" in run("sensitivity model.toml effort=1 --plot s.png")


def test_fit():
    output = run("fit ricker counts.csv K=500 --free r,K --range r=0:5 -o fit.nc --plot fit.png")
    assert "2 series, told apart by site" in output
    before, after = np.array([[120, 1340, 980, 300, 1500, 450], [1340, 610, 870, 1500, 450, 1210]])
    slope, rate = np.polyfit(before, np.log(after / before), 1)
    np.testing.assert_allclose(xr.load_dataset("fit.nc").estimate, [rate, -rate / slope], rtol=1e-6)


def test_fit_to_real_pairs(shared):
    path = shared / "data/series/lake-trout-gull-island.csv"
    assert "0.38276" in run(
        f"fit beverton_holt_recruitment {path} --free a,b --spawners stock --observed recruits "
        f"-o f.csv"
    )


def test_what_is_asked_can_be_answered_on_the_command_line():
    shutil.copytree(FORMS, ".", dirs_exist_ok=True)
    assert "--fertility ROW,COLUMN" in run("demography seed-bank.csv")
    assert "R₀: 6.666667" in run("demography seed-bank.csv --fertility seed,plant")
    assert "R₀: 1.1\n" in run("demography cohort-totals.csv --fecundity-is total")
    assert "per year, λ is 1.026974" in run("demography age-ranges.csv")
    assert "R₀: infinite" in run("demography immortal.csv")
    assert "needed" in run("init asks.toml --from seed-bank.csv")
    assert "which entries are reproduction" in fail("stability asks.toml")
    run("init seeds.toml --from seed-bank.csv --fertility 1,2")
    assert "0.6131216" in run("stability seeds.toml fertility_scale=1 survival_scale=1")
    run("init stages.toml --from stage-durations.csv --stages fixed_duration --census entries")
    assert "λ: 1.347295" in run("demography stages.toml strength=0")


def test_it_reads_what_it_writes():
    noise = "--noise r=0.1 --no-demographic --steps 12 --replicates 3 --series"
    for suffix in ("csv", "nc"):
        run(f"simulate ricker r=1.9 {noise} -o s.{suffix}")
    states = xr.load_dataset("s.nc").state.transpose("replicate", "time", "class").values[..., 0]
    run("fit ricker s.csv --free r,K -o f.csv")
    slope, rate = np.polyfit(states[:, :-1].ravel(), np.diff(np.log(states)).ravel(), 1)
    table = pd.read_csv("f.csv")
    assert table.parameter.tolist() == ["r", "K"]
    np.testing.assert_allclose(table.estimate, [rate, -rate / slope], rtol=1e-6)
    run("demography matrix.csv -o d.csv")
    np.testing.assert_array_equal(jl.io.read_matrix("d.csv"), MATRIX)
    run(f"simulate ricker r=1,2 {noise} -o grid.csv")
    assert "several parameter values" in fail("fit ricker grid.csv --free r,K")


@pytest.mark.parametrize(
    ("timing", "method"), [("--transient 5", "one_step"), ("--thin 2", "trajectory")]
)
def test_a_saved_series_keeps_its_season_and_its_steps(timing, method):
    step = '[step]\nn = "n * exp(where(t == 0, r, 0.2) - n / 100)"'
    top = "format_version = 2\ninitial = [1]\nperiod = 2\n[parameters]\nr = 0.9\n"
    Path("m.toml").write_text(top + step)
    run(f"series m.toml --steps 12 {timing} -o s.csv")
    run(f"fit m.toml s.csv r=0.5 --free r --method {method} --starts 1 -o f.csv")
    np.testing.assert_allclose(pd.read_csv("f.csv").estimate, 0.9, rtol=1e-5)
