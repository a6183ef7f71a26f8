import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_array_equal

import jaxleslie as jl
from tests.io.files import COUNTS, as_saved


@given(as_saved("counts.csv"))
def test_counts_however_they_are_saved(write, content):
    counts = jl.io.read_counts(write(content))
    assert_array_equal(counts[..., 0], COUNTS)
    assert counts.time.values.tolist() == list(range(2001, 2007))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,n\n1,5\n2,6\n2,7", "repeated in row 4"),
        ("year,n\n0,5\n2,6\n5,7", "evenly spaced"),
        ("year,site,n\n1,a,about 5\n2,a,6\n3,a,7", "row 2, column 3.*not a number"),
        ("year,n\n1,5\n2,-999", "row 3, column 2.*negative"),
        ("date,n\n01/02/2024,5\n01/03/2024,6", "2024-02-01"),
        ("n\n5\n\n6", "Write NA"),
        ("year,n\n1,5\n2,6\n1e9,7", "limit"),
        ("year\tn\n1\t1.200\n2\t980", "could be 1.2 or 1200"),
        ("year a b\n1 10 5\n2    6\n3 12 7", "row 3 has 2 values"),
    ],
)
def test_bad_counts(write, text, message):
    with pytest.raises(ValueError, match=message):
        jl.io.read_counts(write(text))


def test_site_names_in_any_case_and_a_row_of_units(write):
    counts = jl.io.read_counts(write("year,site,n\n-,-,(fish)\n1,North,5\n2,north,6"))
    assert_array_equal(counts, [[[5], [6]]])


def test_monthly_dates(write):
    counts = jl.io.read_counts(write("date,n\n2024-01-15,5\n2024-04-15,7\n2024-02-15,6"))
    assert_array_equal(counts[0, :, 0], [5, 6, np.nan, 7])


@pytest.mark.parametrize(
    ("name", "columns", "shape"),
    [
        ("cod-norwegian.csv", None, (1, 24, 2)),
        ("lake-trout-gull-island.csv", None, (1, 28, 2)),
        ("pink-salmon-alaska.csv", None, (1, 34, 4)),
        ("sockeye-karluk.csv", None, (1, 28, 2)),
        ("soay-sheep.txt", ["population"], (1, 45, 1)),
        ("tribolium-desharnais-controls.csv", ["L", "P", "A"], (4, 19, 3)),
    ],
)
def test_real_series(shared, name, columns, shape):
    assert jl.io.read_counts(shared / "data/series" / name, columns=columns).shape == shape


def test_series_with_different_intervals_are_not_mixed_silently(shared):
    with pytest.raises(ValueError, match="interval="):
        jl.io.read_counts(shared / "data/series/blowflies-nicholson.csv")


@pytest.mark.parametrize("times", ["201911 201912 202002", "20200130 20200131 20200202"])
def test_dates_written_as_numbers(write, times):
    rows = [f"{time},{count}" for time, count in zip(times.split(), (5, 6, 7), strict=True)]
    counts = jl.io.read_counts(write("\n".join(["date,n", *rows])))
    assert_array_equal(counts[0, :, 0], [5, 6, np.nan, 7])


def test_a_remark_on_a_missed_first_census(write):
    counts = jl.io.read_counts(write("year,n,notes\n1,NA,too wet\n2,5,\n3,6,\n4,7,"))
    assert_array_equal(counts[0, :, 0], [np.nan, 5, 6, 7])
