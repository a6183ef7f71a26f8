import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import jaxleslie as jl
from jaxleslie._fitting.observations import read_observations

CLASSES = ("juveniles", "adults")
FRAME = pd.DataFrame({"adult": [1.0, 3, 2, 5], "Juv": [9.0, 7, 8, 4]})


def test_skipped_years_are_gaps_whatever_the_dimension_is_called():
    counts = xr.DataArray([5, 6, 7, 8], {"year": [2001, 2002, 2003, 2005]})
    seen = read_observations(counts, ["N"], None, None)
    assert_array_equal(seen.counts.ravel(), [5, 6, 7, np.nan, 8])


def test_columns_are_matched_by_name_and_their_total_is_left_out():
    seen = read_observations(FRAME.assign(total=FRAME.sum(axis=1)), CLASSES, None, None)
    assert (seen.meanings, seen.counts.shape) == (["adults", "juveniles"], (1, 4, 2))


@pytest.mark.parametrize("classes", [CLASSES, ("n1", "n2")])
def test_unknown_names_are_not_matched_by_position(classes):
    frame = pd.DataFrame({"Jahr": range(2001, 2006), "Anzahl": [5, 9, 4, 7, 7]})
    with pytest.raises(ValueError, match="observed="):
        read_observations(frame, classes, None, None)


@pytest.mark.parametrize("form", [pd.Series, xr.DataArray])
def test_pairs_are_matched_by_label(form):
    spawners = pd.Series([1.0, 2, 3], [2001, 2002, 2003])
    seen = read_observations(form(10 * spawners), ["N"], None, form(spawners[::-1]))
    assert_array_equal(seen.counts, 10 * seen.spawners)


def test_each_replicate_starts_at_its_own_first_census(x64):
    halving = jl.Model(lambda n, p: p["s"] * n, {"s": 0.5}, [1])
    counts = np.array([[8, 4, 2, np.nan, np.nan], [np.nan, np.nan, 6, 3, 1.5]])[..., None]
    value = jl.log_likelihood(
        halving,
        counts=counts,
        method="trajectory",
        error="normal",
        dispersion=1,
        initial=[[8], [6]],
    )
    assert_allclose(value, -3 * np.log(2 * np.pi))


def test_pairs_whose_labels_differ_must_do_so_by_a_lag():
    table = pd.DataFrame({"year": range(2001, 2007), "S": np.arange(6.0), "R": np.arange(6.0)})
    spawners, recruits = (table.set_index("year")[name] for name in "SR")
    lagged = read_observations(recruits[2:], ["N"], None, spawners[:-2])
    assert_array_equal(lagged.counts, lagged.spawners + 2)
    with pytest.raises(ValueError, match="different labels, first 2002 and 2003"):
        read_observations(recruits.drop(2002), ["N"], None, spawners.drop(2005))
    seen = read_observations(table[::-1], ["N"], {"R": "N"}, table[["year", "S"]])
    assert_array_equal(seen.counts, seen.spawners)


def test_series_of_unequal_lengths_are_replicates():
    assert read_observations([[1, 2, 3], [4, 5]], ["N"], None, None).counts.shape == (2, 3, 1)
