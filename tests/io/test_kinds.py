"""Tables of every kind, against closed forms and NumPy."""

import io
import json

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import jaxleslie as jl
from tests.io.files import FORMS, sheets

TWO = [[0, 3], [0.5, 0.4]]


def growth(source, **options):
    return float(jl.demography(jl.io.read_matrix(source, **options)).growth_rate)


def lotka(alive, births):
    """The root of Σ lₓ mₓ λ⁻ˣ = 1."""
    ages = np.arange(len(alive))
    return brentq(lambda x: np.sum(np.multiply(alive, births) / x**ages) - 1, 0.05, 500)


@pytest.mark.parametrize(
    ("name", "question", "options", "expected"),
    [
        ("stage-rates", None, {}, 1.109341),
        ("three-rows", None, {}, 1.068115),
        ("transitions", None, {}, 1.440967),
        ("rows-are-from", None, {}, 1.440967),
        ("percent", None, {}, 1.543083),
        ("immortal", None, {}, 1.618034),
        ("births-in-two-rows", None, {}, 2.662440),
        ("demographer", None, {}, 1.049934),
        ("age-ranges", None, {}, 1.142347),
        ("cohort-totals", "--fecundity-is total", {"fecundity_is": "total"}, 1.068115),
        ("instantaneous", "--no-open-last", {"open_last": False}, 1.488873),
        ("stage-durations", "--stages fixed_duration", {"stages": "fixed_duration"}, 1.347295),
        ("stage-durations", "--stages by_age", {"stages": "by_age"}, 1.210504),
    ],
)
def test_forms_that_people_use(name, question, options, expected):
    if question:
        with pytest.raises(ValueError, match=question):
            growth(FORMS / f"{name}.csv")
    assert growth(FORMS / f"{name}.csv", **options) == pytest.approx(expected, abs=5e-7)


# Each is l = 1, 0.5, 0.2 with m = 0, 1.2, 2.5.
@pytest.mark.parametrize(
    ("text", "question", "options"),
    [
        ("x,p,m\n0,0.5,0\n1,0.4,1.2\n2,0,2.5", None, {}),
        ("Alter;Überlebensrate;Fekundität\n0;0,5;0\n1;0,4;1,2\n2;0;2,5", None, {}),
        ("edad,lx,fecundidad\n0,1000,0\n1,500,1.2\n2,200,2.5", None, {}),
        ("week,Survivorship (lx),Daughters per female\n0,1,0\n1,.5,1.2\n2,.2,2.5", None, {}),
        ("age,survival,fecundity\n0,50%,0\n1,40%,1.2\n2,0%,2.5", None, {}),
        ("age,survival %,fecundity\n0,50%,0\n1,40%,1.2\n2,0%,2.5", None, {}),
        ("age,% surviving,fecundity\n0,50,0\n1,40,1.2\n2,0,2.5", None, {}),
        ("age,mortality (per cent),mx\n0,50,0\n1,60,1.2\n2,100,2.5", None, {}),
        ("age,1000qx,mx\n0,500,0\n1,600,1.2\n2,1000,2.5", None, {}),
        ("age,lx (%),mx\n0,100,0\n1,50,1.2\n2,20,2.5", None, {}),
        ("age,nx,Fx,mx\n0,1000,0,0\n1,500,600,1.2\n2,200,500,2.5", None, {}),
        ("age,alive,total eggs\n0,1000,0\n1,500,600\n2,200,500", None, {}),
        ("age,lx,births per 1000\n0,1,0\n1,0.5,1200\n2,0.2,2500", None, {}),
        ("age,lx,mx\n0+,1,0\n1+,0.5,1.2\n2+,0.2,2.5", None, {}),
        ("age,lx,mx\nage 0,1,0\nage 1,0.5,1.2\nage 2,0.2,2.5", None, {}),
        ('age,lx,mx\n"[0,5)",1,0\n"[5,10)",0.5,1.2\n"[10,15)",0.2,2.5', None, {}),
        ("age,lx,mx\n<5,1,0\n10 to 14,0.2,2.5\n5–9,0.5,1.2", None, {}),
        ("age (years),lx,births per year\n0-4,1,0\n5-9,0.5,0.24\n10-14,0.2,0.5", None, {}),
        ("years,annual survival,mx\n0,0.70710678119,0\n2,0.63245553203,1.2\n4,0,2.5", None, {}),
        ("age,survival (5 years),eggs per 5 years\n0,0.5,0\n5,0.4,1.2\n10,0,2.5", None, {}),
        ("age (d),lx,eggs/day\n0,1,0\n2,0.5,0.6\n4,0.2,1.25", None, {}),
        ("x,lx,eggs per day\n0,1,0\n2,0.5,0.6\n4,0.2,1.25", "--time-unit", {"time_unit": "day"}),
        ("Age (x),Survivorship (l),Fecundity (m)\n0,1,-\n1,0.5,1.2\n2,0.2,2.5", None, {}),
        ("âge,Taux de survie,fécondité (%)\n0,0.5,0\n1,0.4,120\n2,0,250", None, {}),
        ("age,lx,eggs (thousands)\n0,1,0\n1,0.5,0.0012\n2,0.2,0.0025", None, {}),
        ("age,natural mortality (%),mx\n0,50,0\n1,60,1.2\n2,100,2.5", None, {}),
        ("age,0,1,2\nsurvival,0.5,0.4,0\nfecundity,0,1.2,2.5", None, {}),
        ("from,to,survival,fecundity\n0,1,0.5,0\n1,2,0.4,1.2\n2,3,0,2.5", None, {}),
        ("x,lx,mx\n1,0.5,1.2\n2,0.2,2.5", None, {}),
        ("age,N,M,eggs\n0,1000,0.7,0\n1,500,0.9,1.2\n2,200,0.9,2.5", None, {}),
        ("age,n,px,mx\n0,120,0.5,0\n1,80,0.4,1.2\n2,45,0,2.5", "disagree", {"survival": "px"}),
        ("x,ax,lx,Fx\n0,200,1,0\n1,100,0.5,120\n2,40,0.2,100", "total", {"fecundity_is": "total"}),
        ("age,alive,young\n0,10,0\n1,5,6\n2,2,5", "total", {"fecundity_is": "total"}),
        (
            "age,lx,maturity,eggs\n0,1,0,0\n1,0.5,0.5,2.4\n2,0.2,1,2.5",
            r"maturity\*eggs",
            {"fecundity": "maturity*eggs"},
        ),
        (
            "age,lx,births,daughters\n0,1,0,0\n1,0.5,2.4,1.2\n2,0.2,5,2.5",
            "daughters",
            {"fecundity": "daughters"},
        ),
        (
            "age,yearly deaths,mx\n0,0.5,0\n1,0.6,1.2\n2,1,2.5",
            "survival=",
            {"survival": "yearly deaths"},
        ),
        (
            "age,mortality (instantaneous),mx\n0,0.69314718056,0\n1,0.91629073187,1.2\n2,1,2.5",
            "open",
            {"open_last": False},
        ),
        ("age,mx,lx,fx\n0,0.69,1,0\n1,0.92,0.5,1.2\n2,2,0.2,2.5", None, {}),
        ("age,Z,mx\n0,0.34657359028,0\n2,0.45814536594,1.2\n4,9,2.5", "open", {"open_last": False}),
        ("age,lx,asfr\n0,1,0\n5,0.5,0.24\n10,0.2,0.5", "is rate", {"fecundity_is": "rate"}),
        ("age,lx,births\n0,1000,0\n1,500,600\n2,200,500", "is total", {"fecundity_is": "total"}),
        ("age,n,fecundity\n0,1000,0\n1,500,600\n2,200,500", "is total", {"fecundity_is": "total"}),
        (
            "age,survival,mx\n0,50,0\n1,40,1.2\n2,0,2.5",
            "--survival-is to_next --percent",
            {"survival_is": "to_next", "percent": True},
        ),
        ("age,S,mx\n0,50,0\n1,25,1.2\n2,10,2.5", "--survival-is count", {"survival_is": "count"}),
        ("age,qx,mx\n0,50,0\n1,60,1.2\n2,100,2.5", "--percent", {"percent": True}),
        ("age,px (%),mx\n0,0.5,0\n1,0.4,1.2\n2,0,2.5", "--no-percent", {"percent": False}),
        (
            "age,mortality rate,mx\n0,0.5,0\n1,0.6,1.2\n2,1,2.5",
            "mortality, the share.*rate, an instantaneous",
            {"survival_is": "mortality"},
        ),
        (
            "age,M,F,fecundity\n0,0.69314718056,0,0\n1,0.41629073187,0.5,1.2\n2,1,1,2.5",
            r"--survival M\+F",
            {"survival": "M+F", "open_last": False},
        ),
        (
            "wiek,żywe,martwe,potomstwo\n0,1,0.5,0\n1,0.5,0.3,1.2\n2,0.2,0.2,2.5",
            "--kind life_table",
            {"survival": "żywe", "fecundity": "potomstwo", "survival_is": "survivorship"},
        ),
        (
            "kor,élő,utód\n0,1,0\n1,0.5,1.2\n2,0.2,2.5",
            "--kind life_table",
            {"age": "kor", "survival": "élő", "fecundity": "utód", "survival_is": "survivorship"},
        ),
    ],
)
def test_one_life_table_in_many_forms(write, text, question, options):
    if question:
        with pytest.raises(ValueError, match=question):
            growth(write(text))
    assert growth(write(text), **options) == pytest.approx(lotka([1, 0.5, 0.2], [0, 1.2, 2.5]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,mx,lx\n0,0.02,1\n1,0.01,0.98\n2,0.05,0.97\n3,0.4,0.92", "mx holds death rates"),
        ("age,lx,mx\n0-4,1,0\n5-9,0.5,1\n10-49,0.2,2", "10-49 does not last 5"),
        ("age,lx,mx\n0 days,1,0\n1 week,0.5,1\n2 weeks,0.2,2", "day and week"),
        ("age,mortality,mx\n0,1.5,0\n1,0.6,1.2\n2,0.5,2", "--survival-is rate"),
        ("year,young,adult\n2001,5,3\n2002,8,4\n2003,9,7", "counts over time"),
        ("site,2001,2002\nnorth,5,3\nsouth,8,4", "counts over time"),
        ("age,M,weight\n1,0.8,0.1\n2,0.3,0.6\n3,0.2,1.5", "no survival columns"),
        ("age,M,F\n0,0.2,0\n1,0.2,0.1\n2,0.2,0.3", "deaths from fishing"),
        ("age,survival,hunting,mx\n0,0.5,0,0\n1,0.4,0.1,1\n2,0,0.1,2", "further deaths"),
        ("stage,survival,growth,fecundity\nadult,0.9,0,4\negg,0.5,0.3,0", "youngest stage first"),
        ("stage,P,growth,F\negg,0.35,0.15,0\nadult,0.9,0,4", "P could be survival"),
        ("stage,stasis,growth,shrinkage,F\na,0.3,0.1,0,0\nb,0.7,0,0.2,4", "no place for shrinkage"),
        (
            "stage,monthly survival,growth,annual fecundity\na,0.5,0.3,0\nb,0.9,0,4",
            "lengths of time",
        ),
        (",a,b\na,60,10\nb,20,50", "may hold per cents"),
        ("0,1,0\n0.5,0.5,1.5\n1,0.25,3", "looks like ages"),
        ("stage,phi1,f1\njuv,0.5,0\nad,0.8,2", "look like survival and fecundity"),
        ("stage,Survival (P),Growth (G),F\na,0.3,0.1,0\nb,0.9,0,4", "could be survival, or"),
        ("stage,survival,growth (cm),F\na,0.3,0.8,0\nb,0.9,0.1,4", "is a size"),
        ("age,annual survival,mx\n0,0.25,0\n6,0.25,1\n12,0,3", "--time-unit"),
        ("1,2,0.5\n2,1,3\n2,2,0.4", "--kind transitions"),
        ("vaihe,selviytyminen,kasvu\nnuori,0.5,0.4\naikuinen,0.9,0", "different names"),
        ("stage,survival,fecundity\negg,0.5,0\nadult,0.9,3", "how long they last"),
        ("from,to,rate\nyoung,adult,\nadult,young,3\nadult,adult,0.4", "row 2.*missing"),
        ("from,to,rate\nyoung,adult,0.5\nadult,young,3\nadult,adult,about 1", "row 4.*not a"),
        ("from,to,rate\nyoung,adults,0.5\nadult,young,3\nadult,adult,0.4", "Did you mean 'adult'"),
        ("age,lx,mx\n#REF!,1,0\n1,0.5,1\n2,0.2,2", "row 2.*not a number"),
        ("from,to,n\na,a,12\na,b,30\nb,b,9", "counts individuals"),
        ("from,to,rate\na,b,0.5\nb,a,3\na,b,0.1", "row 4.*twice"),
        ("0,0.5,0\n2,0,0.4\n7.5,0,0", "--rows from"),
        ("from\\to,a,b\na,0,3\nb,0.5,0.4", "--rows to"),
        ("a,b,n0\n0,3,10\n0.5,0.4,20", "--cells"),
    ],
)
def test_what_is_not_the_matrix_that_it_looks_like(write, text, message):
    with pytest.raises(ValueError, match=message):
        growth(write(text))


@pytest.mark.parametrize(
    "text",
    [
        "to/from,young,adult\nyoung,0,3\nadult,0.5,0.4",
        "From,young,adult\nyoung,0,0.5\nadult,3,0.4",
        "stage at t \\ stage at t+1,young,adult\nyoung,0,0.5\nadult,3,0.4",
        ",to young,to adult\nfrom young,0,0.5\nfrom adult,3,0.4",
        ",from young,from adult\nto young,0,3\nto adult,0.5,0.4",
        ",Juv,Ad\nJuveniles,0,3\nAdults,0.5,0.4",
        "Classe de taille,petit,grand\npetit,0,3\ngrand,0.5,0.4",
        ",to young,to adult\nyoung,0,0.5\nadult,3,0.4",
        ",young,adult,dead\nyoung,0,3,0\nadult,0.5,0.4,0\ndead,0.5,0.6,1",
        "young,survivors\n0,3\n0.5,0.4",
        "from,to,survival,growth,fecundity\nj,a,0,0.5,0\na,a,0.4,0,0\na,j,0,0,3",
        "from,to,rate,p\nj,a,0.5,0.03\na,a,0.4,0.001\na,j,3,0.04",
        "from,to,probability,fecundity\nj,a,0.5,0\na,a,0.4,0\na,j,0,3",
        "stage,survival,stasis,growth,fecundity\nj,0.5,0,1,0\na,0.4,1,0,3",
        "stage,Px,Gx,Fx\nj,0,0.5,0\na,0.4,0,3",
        ",young,adult\nsurvival,0.5,0.4\ngrowth,1,0\nfecundity,0,3",
        ",S,M\nS,0,3\nM,0.5,0.4",
        "seeds,young\n0,3\n0.5,0.4",
        ",young,adult\nyoung,,3\nadult,0.5,0.4",
        ",young,adult\nyoung,-,3\nadult,0.5,0.4",
        "To,From,Value\nadult,young,0.5\nyoung,adult,3\nAdult,adult,0.4",
        "row,col,x\n2,2,0.4\n1,2,3\n2,1,0.5",
        "from,to,rate\nyoung,adult,0.5\nyoung,dead,0.5\nadult,young,3\nadult,adult,0.4",
        "from,to,type,rate\ns1,s2,survival,0.5\ns2,s1,fecundity,3\ns2,s2,survival,0.4",
        "from,to,U,F\n1,2,0.5,0\n2,1,0,3\n2,2,0.4,0",
        "stage,P,G,F\nyoung,0,0.5,0\nadult,0.4,,3",
        "stage,stasis,growth,fertility\n2,0.4,0,3\n1,0,0.5,0",
        "survival (%),growth (%),fecundity\n50,100,0\n40,0,3",
        "stage,duration,survival,fecundity\nyoung,1,0.5,0\nadult,NA,0.4,3",
    ],
)
def test_one_matrix_in_many_forms(write, text):
    read = jl.io.read_matrix(write(text))
    assert_allclose(read, TWO)
    assert_array_equal(read.fertility, [[0, 3], [0, 0]])


def test_the_options_of_stages(write):
    path = write("stage,survival,growth,fecundity\nyoung,0.5,0.2,0\nadult,0.8,0,3")
    assert_allclose(jl.io.read_life_table(path), [[0.4, 3], [0.1, 0.8]])
    assert_allclose(jl.io.read_matrix(path, growth_is="overall"), [[0.3, 3], [0.2, 0.8]])
    assert_allclose(jl.io.read_matrix(path, census="post"), [[0.7, 2.4], [0.1, 0.8]])
    days = write("stage,duration (days),survival,F\negg,2,0.25,0\nadult,1,0.1,4", "days.csv")
    with pytest.raises(ValueError, match="one day, or for the whole stage"):
        jl.io.read_matrix(days, stages="by_age")
    read = jl.io.read_matrix(days, stages="by_age", survival_is="whole_stage")
    assert_allclose(read, [[0, 0, 4], [0.5, 0, 0], [0, 0.5, 0]])
    with pytest.raises(ValueError, match="a table of stages, to which fertility="):
        jl.io.read_matrix(path, fertility="first_row")


def test_crouses_table_gives_crouses_matrix(shared):
    table = jl.io.read_matrix(
        shared / "data/life-tables/loggerhead-stages.csv", stages="fixed_duration"
    )
    printed = json.loads((shared / "data/matrices/loggerhead-crouse1987.json").read_text())["A"]
    assert_allclose(table, printed, atol=1.1e-3)


def test_several_tables_on_a_sheet(write):
    rows = [["Pond turtle"], [None, "young", "adult"], ["young", 0, 3], ["adult", 0.5, 0.4], []]
    rows += [["Projection"], ["year", "young", "adult"], [0, 10, 10], [1, 30, 9], [2, 27, 18.6]]
    path = write(sheets({"Notes": [["none"]], "My data": rows}), "turtle.xlsx")
    with pytest.raises(ValueError, match="A2:C4 and A7:C10"):
        growth(path)
    for cells in ("A2:C4", "b3:c4", "'My data'!$A$2:$C$4"):
        assert_array_equal(jl.io.read_matrix(path, cells=cells), TWO)
    assert jl.io.read_counts(path, cells="A7:C10").shape == (1, 3, 2)
    with pytest.raises(ValueError, match="Write it as A2:C4"):
        growth(path, cells="2:4")


def test_cells_that_a_workbook_shows_in_per_cent(write):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in [["age", "survival (%)", "mx"], [0, 0.5, 0], [1, 0.4, 1.2], [2, 0, 2.5]]:
        book.active.append(row)
    for cell in book.active["B"][1:]:
        cell.number_format = "0%"
    book.save(buffer)
    assert growth(write(buffer.getvalue(), "t.xlsx")) == pytest.approx(1.068115, abs=5e-7)


@given(st.integers(0, 2**32), st.integers(2, 6), st.sampled_from(["table", "turned", "list"]))
def test_any_matrix_is_read_back_in_each_layout(write, seed, size, layout):
    rng, names = np.random.default_rng(seed), [f"s{k + 1}" for k in range(size)]
    matrix = rng.uniform(size=(size, size)).round(3) * (rng.uniform(size=(size, size)) < 0.7)
    matrix += np.eye(size) / 8
    if layout == "list":
        rows = [f"{names[j]},{names[i]},{matrix[i, j]}" for i, j in np.argwhere(matrix)]
        lines = ["from,to,rate", *rng.permutation(rows)]
    else:
        corner, shown = ("from\\to", matrix.T) if layout == "turned" else ("", matrix)
        rows = [",".join([name, *map(str, row)]) for name, row in zip(names, shown, strict=True)]
        lines = [",".join([corner, *names]), *rows]
    assert_array_equal(jl.io.read_matrix(write("\n".join(lines))), matrix)


def test_times_carry_their_unit(write):
    result = jl.demography(jl.io.read_life_table(FORMS / "age-ranges.csv"))
    assert float(result.growth_rate_per_unit) == pytest.approx(1.026974, abs=5e-7)
    age = (10 * 0.528 + 15 * 0.765 + 20 * 0.14) / 1.433
    assert float(result.cohort_generation_time_in_units) == pytest.approx(age)
    assert float(result.cohort_generation_time) == pytest.approx(age / 5)
    assert (result.generation_time.units, result.generation_time_in_units.units) == ("step", "year")
    assert jl.io.read_matrix(FORMS / "three-rows.csv").unit == "day"
    read = jl.io.read_matrix("[0 3; 0.5 0.4]", time_unit="2 weeks")
    assert (read.step, read.unit) == (2, "week")
