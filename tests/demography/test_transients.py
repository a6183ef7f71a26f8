import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxleslie as jl
from tests.cli.commands import run
from tests.examples import LESLIE, printed


def published_matrix(shared, file, name):
    return np.array(json.loads((shared / "data/matrices" / file).read_text())["matrices"][name])


def test_the_desert_tortoises_transients(shared):
    matrix = published_matrix(shared, "desert-tortoise.json", "med.high")
    start = np.array([1, 1, 2, 3, 5, 8, 13, 21])
    old, young, alone = (
        jl.demography(matrix, initial=x) for x in (start, start[::-1], np.eye(8)[3])
    )
    printed(
        [old.reactivity, old.inertia, old.amplification, old.amplification_time],
        "2.6319 4.1442 5.111 6",
    )
    printed(
        [young.reactivity, young.inertia, young.attenuation, young.attenuation_time],
        ".9153 .9123 .8377 4",
    )
    assert np.isnan([old.attenuation, young.amplification]).all()
    names = [
        "reactivity",
        "inertia",
        "amplification",
        "amplification_time",
        "attenuation",
        "attenuation_time",
    ]
    printed([alone[name] for name in names], ".8757 1.8019 1.962 13 .7261 3")
    printed(
        [*old.reactivity_bounds, *old.inertia_bounds, old.kreiss_bound],
        ".7473 3.580 .1955 5.124 5.211544",
    )
    bounds = [
        old[f"{name}_bound{time}"]
        for name in ("amplification", "attenuation")
        for time in ("", "_time")
    ]
    printed(bounds, "6.830 5 .1228 9")


def test_hudsonias_contributions_and_what_they_leave(shared):
    treated, reference = (
        published_matrix(shared, "hudsonia.json", name) for name in ("A87", "A88")
    )
    result = jl.demography(treated, reference=reference)
    parts = result.contribution.values
    printed(
        [*parts[[5, 4, 5, 4], [5, 5, 4, 3]], parts.sum()],
        "-.169616 .118875 -.066154 -.059545 -.160442",
    )
    printed([result.growth_rate_difference, result.contribution_residual], "-.173008 -.01257")


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(0.05, 3), min_size=9, max_size=9))
def test_bounds_hold_against_plain_powers(entries):
    matrix = np.reshape(entries, (3, 3))
    result, scaled = jl.demography(matrix), matrix / np.abs(np.linalg.eigvals(matrix)).max()
    totals = np.array([np.linalg.matrix_power(scaled, t).sum(axis=0) for t in range(1, 600)])
    np.testing.assert_allclose(result.reactivity_bounds, np.sort(totals[0])[[0, -1]])
    np.testing.assert_allclose(result.inertia_bounds, np.sort(totals[-1])[[0, -1]])
    found = [result.amplification_bound.fillna(1), result.attenuation_bound.fillna(1)]
    np.testing.assert_allclose(found, [totals.max(), totals.min()])
    gaps = np.geomspace(1e-7, 1e4, 3000)[:, None, None]
    sums = (gaps * np.linalg.inv((1 + gaps) * np.eye(3) - scaled)).sum(axis=1)
    assert result.kreiss_bound == pytest.approx(sums.max(), rel=1e-4)


def test_a_limit_that_is_only_approached_and_totals_that_cycle():
    stack = jl.demography([[[0.5, 0.2], [0.25, 0.9]], [[0, 4], [0.25, 0]]], initial=[0, 1])
    assert stack.amplification_time.values.tolist() == [np.inf, 1]
    np.testing.assert_allclose(stack.amplification, [7 / 6, 4])
    np.testing.assert_allclose(stack.inertia, [7 / 6, np.nan])


def test_a_reference_is_matched_by_its_classes_names():
    names, other = list("abc"), LESLIE * [[1], [1.001], [1]]
    frames = [pd.DataFrame(m, names, names) for m in (LESLIE, other)]
    result = jl.demography(frames[0], reference=frames[1].iloc[::-1, ::-1])
    assert np.flatnonzero(result.contribution).tolist() == [3]
    assert abs(result.contribution_residual) < 1e-7 * abs(result.growth_rate_difference)
    assert "contribution" in jl.plot(result).axes[-1].get_ylabel()
    arrays = [xr.DataArray(f, dims=["to", "from"]) for f in (frames[0], frames[0].iloc[::-1, ::-1])]
    assert not jl.demography(arrays[0], reference=arrays[1]).contribution.any()
    start = pd.Series({"c": 1, "a": 0, "b": 0})
    assert jl.demography(frames[0], initial=start).reactivity == pytest.approx(3 / 1.5)
    with pytest.raises(ValueError, match="Name them alike"):
        jl.demography(frames[0], reference=pd.DataFrame(other, list("xyz"), list("xyz")))


def test_contributions_of_a_cycle_by_phase():
    result = jl.demography([[[2.0]], [[3.0]]], periodic=True, reference=[[[1.0]], [[2.0]]])
    assert result.contribution.values.ravel().tolist() == [2.5, 1.5]


def test_the_command():
    shown = run(["demography", "[0 4; 0.25 0]", "--initial", "0,1", "--reference", "[0 1; 0.25 0]"])
    assert "maximum amplification: 4" in shown
    assert "reference: 0.5" in shown
