from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from tests.cli.commands import fail, run

MODEL = """
format_version = 2
classes = ["N"]
initial = [1]
[parameters]
r = 0.0
b = 0.0
warmth = 0.0
[step]
N = "N * exp(r + b * warmth)"
"""


@pytest.fixture
def regression():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"year": range(1990, 2015), "anomaly": rng.normal(0, 1, 25)})
    growth = 0.3 * table.anomaly.values[:-1] + rng.normal(0, 0.05, 24)
    table["count"] = 80 * np.exp(np.append(0, growth).cumsum())
    table.to_csv("survey.csv", index=False)
    weather = table[["year", "anomaly"]].rename(columns={"anomaly": "warmth"})
    weather[::-1].to_csv("weather.csv", index=False)
    weather[weather.year != 2001].to_csv("holed.csv", index=False)
    Path("m.toml").write_text(MODEL)
    return stats.linregress(table.anomaly[:-1], growth)


def test_covariates_from_either_file(regression):
    for source in ("--covariate warmth=anomaly", "--observed count --covariates weather.csv"):
        assert "converged; " in run(f"fit m.toml survey.csv --free r,b {source} -o f.csv")
        found = pd.read_csv("f.csv").estimate
        np.testing.assert_allclose(found, [regression.intercept, regression.slope], rtol=1e-5)
    command = "fit m.toml survey.csv --free r,b --observed count"
    assert "no value for 2001" in fail(f"{command} --covariates holed.csv")
    assert "cannot be set" in fail(f"{command} --covariates weather.csv warmth=1")


def test_a_state_space_fit_of_an_index(regression):
    output = run(
        "fit m.toml survey.csv --free r,b,q --observed count=q*N --covariate warmth=anomaly "
        "--method state_space --initial 1000 --dispersion 0.0001 -o f.nc --plot f.png"
    )
    assert "count = q*N" in output
    fit = xr.load_dataset("f.nc")
    np.testing.assert_allclose(
        fit.estimate, [regression.intercept, regression.slope, 0.08], atol=1e-4
    )
    assert fit.forecast_time.values.tolist() == [[2015]]
    assert Path("f.png").exists()


def test_a_fit_that_does_not_converge_fails_and_is_kept():
    years = np.arange(50)
    sizes = np.exp(0.1 * years + 0.001 * years**2)
    pd.DataFrame({"year": 1950 + years, "count": sizes}).to_csv("rising.csv", index=False)
    assert "did not converge" in fail("fit ricker rising.csv --free r,K -o f.nc")
    assert not xr.load_dataset("f.nc").converged
