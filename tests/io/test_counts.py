import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_array_equal

import jaxleslie as jl
from tests.io.files import COUNTS, FORMS, as_saved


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
        ("date,n\n14/05/2011,about 9\n20/05/2012,6\n09/05/2013,7", "row 2.*not a number"),
        ("date,n\n10-Jun,10\n20-Jun,20\n30-Jun,30", "'10-Jun' in row 2"),
        ("year,n\n2019,10\n2020,20\n2021,30\nMean,20\nSD,10", "'Mean' in row 5"),
        ("tank,n\nA,10\nA,20\nB,1\nB,2", "--replicate tank"),
        ("site,plot,year,n\na,1,1,5\na,2,1,6", r"site\+plot"),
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


@pytest.mark.parametrize(
    "times",
    [
        "2011 2012 2014 2015",
        "2011/12 2012/13 2014/15 2015/16",
        "2011-12 2012-13 2014-15 2015-16",
        "14/05/2011 20/05/2012 09/05/2014 17/05/2015",
        "5/14/11 5/20/12 5/9/14 5/17/15",
        "03/05/2011 04/05/2012 03/05/2014 05/05/2015",
        "98/99 99/00 01/02 02/03",
        "2019-Q3 2019-Q4 2020-Q2 2020-Q3",
        "2019-W51 2019-W52 2020-W02 2020-W03",
        "2024-03-01 2024-03-09 2024-03-22 2024-03-29",
        "14.05.2011 20.05.2012 09.05.2014 17.05.2015",
        "14-May-11 20-May-12 9-Jun-14 17-Apr-15",
        "May_14,_2011 May_20,_2012 May_9,_2014 May_17,_2015",
        "14._Mai_2011 20._Mai_2012 9._Juni_2014 17._Mai_2015",
        "2011-12-28 2013-01-05 2014-12-20 2016-01-02",
        "2011/05/14_09:30 2012/05/20_14:00 2014/05/09_08:15 2015/05/17_10:00",
        "Jan-11 Feb-11 Apr-11 May-11",
        "11/2010 12/2010 2/2011 3/2011",
        "2011-01-14 2011-02-18 2011-04-11 2011-05-16",
        "28/02/2024 06/03/2024 20/03/2024 27/03/2024",
    ],
)
@pytest.mark.parametrize("title", ["date", "Időpont"])
def test_times_in_any_form_and_order(write, title, times):
    rows = [
        f"{n};{t.replace('_', ' ')}" for n, t in zip((5, 8, 30, 41), times.split(), strict=True)
    ]
    counts = jl.io.read_counts(write("\n".join([f"n;{title}", *rows[::-1]])))
    assert_array_equal(counts, [[[5], [8], [np.nan], [30], [41]]])


@pytest.mark.parametrize(
    "text",
    [
        "date,n\n40677,5\n41049,8\n41768,30\n42141,41",
        "year,n\n2011.37,5\n2012.39,8\n2014.33,30\n2015.41,41",
        "year,month,n\n2010,11,5\n2010,12,8\n2011,2,30\n2011,3,41",
        "year,month,n\n2010,Nov,5\n2010,Dec,8\n2011,Feb,30\n2011,Mar,41",
        "Woche,n\n8,41\n6,30\n2,8\n0,5",
        "year,2011,2012,2014,2015\ncount,5,8,30,41",
        "site,X2015,X2014,X2012,X2011\npond,41,30,8,5",
        "2011,2012,2014,2015,site\n5,8,30,41,pond",
        "year,n\n98,5\n99,8\n01,30\n02,41",
        "year,week,n\n2019,51,5\n2019,52,8\n2020,2,30\n2020,3,41",
        "Year of survey,n\n2015,41\n2014,30\n2012,8\n2011,5",
        "plot,t0,t1,t3,t4\nA,5,8,30,41",
        "day,0,1,3,4\nn,5,8,30,41",
    ],
)
def test_other_ways_to_keep_time(write, text):
    assert_array_equal(jl.io.read_counts(write(text)), [[[5], [8], [np.nan], [30], [41]]])


def test_the_forms_that_people_use():
    counts = jl.io.read_counts(FORMS / "newest-first.csv", columns=["Bestand"])
    assert_array_equal(counts[0, :, 0], [100, 165, 272, 448, np.nan, 1218, 2008])
    across = jl.io.read_counts(FORMS / "years-across.csv")
    assert across.time.values.tolist() == list(range(2001, 2007))
    assert_array_equal(across.sel(replicate="south")[:, 0], [8, 13, 22, 33, 41, 48])
    drifting = jl.io.read_counts(FORMS / "survey-dates.csv")
    assert_array_equal(drifting[0, :, 0], [12, 20, 31, 40, 47, 49])
    assert (drifting.time.values.tolist(), drifting.time_unit) == (list(range(2011, 2017)), "year")


def test_day_and_month_in_true_doubt(write):
    path = write("date,n\n01/02/2024,5\n01/03/2024,6\n01/04/2024,7")
    with pytest.raises(ValueError, match="--dates day_first or --dates month_first"):
        jl.io.read_counts(path)
    units = [jl.io.read_counts(path, dates=d).time_unit for d in ("day_first", "month_first")]
    assert units == ["month", "day"]


@pytest.mark.parametrize(
    "text",
    [
        "year,stage,count\n2001,young,5\n2001,adult,2\n2002,adult,3\n2002,young,8",
        "year,0,1\n2001,5,2\n2002,8,3",
        "stage,2001,2002\nyoung,5,8\nadult,2,3",
        "year,age,n\n2001,10,2\n2001,2,5\n2002,2,8\n2002,10,3",
        "stage,count\nyoung,5\nadult,2\nyoung,8\nadult,3",
    ],
)
def test_classes_down_the_side(write, text):
    assert_array_equal(jl.io.read_counts(write(text)), [[[5, 2], [8, 3]]])


def test_a_column_that_may_be_sites_or_classes_or_time(write):
    path = write("year,ryhmä,n\n1,b,5\n1,a,2\n2,b,8\n2,a,3")
    with pytest.raises(ValueError, match=r"--replicate ryhmä.*--class-column ryhmä"):
        jl.io.read_counts(path)
    assert jl.io.read_counts(path, replicate="ryhmä").shape == (2, 2, 1)
    assert_array_equal(jl.io.read_counts(path, class_column="ryhmä", columns=["a"]), [[[2], [3]]])
    path = write("viikko,n\n4,41\n3,30\n2,8\n1,5")
    with pytest.raises(ValueError, match="--time viikko"):
        jl.io.read_counts(path, columns=["n"])
    assert jl.io.read_counts(path, columns=["n"], time="viikko")[0, 0, 0] == 5
    assert jl.io.read_counts(path, columns=["n"], time="none")[0, 0, 0] == 41


def test_spring_and_autumn_are_not_one_survey_a_year(write):
    with pytest.raises(ValueError, match="interval="):
        jl.io.read_counts(write("date,n\n2011-04-02,5\n2012-10-20,6\n2013-04-11,7\n2014-09-29,8"))


def test_plots_within_sites(write):
    path = write("site,plot,year,n\na,1,1,5\na,2,1,6\nb,1,1,7\nb,1,2,8")
    counts = jl.io.read_counts(path, replicate="site+plot")
    assert_array_equal(counts.sel(replicate="b 1")[:, 0], [7, 8])
    assert counts.shape == (3, 2, 1)
