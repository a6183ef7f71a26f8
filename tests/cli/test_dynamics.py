from pathlib import Path

import pytest

from tests.cli.commands import fail, run


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("series ricker r=1 --steps 1e2", "100    n1      1"),
        ("orbit ricker r=1.8:3:9 --steps 20 --warm r", "20 values of total population"),
        ("attractor ricker r=1.5,2.3 --spectrum", "2.3       cycle       2"),
        ("attractors ricker r=1.5:2.4:13 --starts 2", "1 attractors: 13 cells"),
        ("cycle ricker r=2.6 --period 2", "False"),
        ("doubling ricker --along r=1:3 --doublings 4", "2.526467726"),
        ("bifurcation ricker --along r=1:2.4", "flip      2"),
        (
            "curves folsomia --along fertility_scale=1:5 --along survival_scale=0.5:1",
            "resonance_1_2",
        ),
        ("curves ricker --along r=1:2.6 --along K=1:500 --periods 2 --over stability", "2 flip"),
    ],
)
def test_each_command_prints_saves_and_draws(command, shown):
    assert shown in run(f"{command} -o out.csv --plot out.png")
    assert len(Path("out.csv").read_text().splitlines()) > 2
    assert Path("out.png").stat().st_size > 5000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "--along twice"),
        ("--along K=1:2 --over attractor", "--plot"),
        ("--along K=1:2 --periods x", "Cannot read"),
    ],
)
def test_curves_explain_their_options(options, message):
    assert message in fail(f"curves ricker --along r=1:3 {options}")


def test_a_plane_with_no_curve_says_so():
    assert "none found" in run("curves ricker --along r=1:1.5 --along K=1:2 --plot out.png")


def test_a_point_command_refuses_a_range():
    assert "single value" in fail("cycle ricker r=1:2:3 --period 2")


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("equilibria folsomia", "596.42352"),
        ("convergence ricker r=0.5,1.5 --indices", "span_rho"),
        ("persistence ricker r=-0.5,1.5", "True"),
        ("fluctuations howard_zia", "121.96372"),
        (
            "simulate howard_zia --steps 20 --series --noise n0=0.1:lognormal",
            "extinction_probability",
        ),
    ],
)
def test_the_other_analyses(command, shown):
    assert shown in run(f"{command} -o out.nc --plot out.png")
