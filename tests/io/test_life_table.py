import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import jaxleslie as jl
from tests.io.files import LESLIE, as_saved


@given(as_saved("life_table.csv"))
def test_a_life_table_however_it_is_saved(write, content):
    assert_allclose(jl.io.read_life_table(write(content)), LESLIE)


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (
            "age,px,mx\n0,1,0\n1,0.5,1.5\n2,0.2,4.25\n3,0.05,2",
            "px could mean.*survival_is",
            {"survival_is": "survivorship"},
        ),
        (
            "age,px,mx\n0,1,0\n1,0.5,1.5\n2,0.4,4.25\n3,0.25,2",
            "px could mean.*survival_is",
            {"survival_is": "from_previous"},
        ),
        ("age,Sx,Bx\n0,0.5,0\n1,0.4,1.5\n2,0.25,4.25\n3,0.1,2", "open_last", {"open_last": False}),
        (
            "age,gx,Bx\n1,0.4,1.5\n2,0.25,4.25\n3,0,2",
            "newborn_survival",
            {"newborn_survival": 0.5, "census": "post"},
        ),
        (
            "age,lx,gx,mx\n0,1,0.9,0\n1,0.5,0.9,1.5\n2,0.2,0.9,4.25\n3,0.05,0,2",
            "disagree",
            {"survival": "lx"},
        ),
        (
            "age,gx,fx\n0,0.5,0.75\n1,0.4,1.7\n2,0.25,0.5\n3,0,0",
            "census='entries'",
            {"census": "entries"},
        ),
    ],
)
def test_what_the_data_leave_open_is_asked_for(write, text, message, options):
    with pytest.raises(ValueError, match=message):
        jl.io.read_life_table(write(text))
    assert_allclose(jl.io.read_life_table(write(text), **options), LESLIE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,lx,mx\n0,1,0\n1,0.5,1\n3,0.2,4", "row 4.*Uneven ages"),
        ("age,lx,mx\n0,1,0\n1,0.5,1\n2,0.6,4", r"row 4, column 2 \(lx\).*above 1"),
        ("age,px,mx\n0,0.5,0\n1,1.2,1\n2,0,4", "row 3, column 2.*above 1"),
        ("age,lx,mx\n0,1,0\n1,0.5,\n2,0.2,4", "row 3, column 3.*missing"),
        ("age,lx,px,mx\n0,1,0.001,0\n1,0.01,0.5,200\n2,0.005,0,300", "disagree"),
        ("x,Lx,mx\n0,0.75,0\n1,0.375,2\n2,0.125,3", "cannot be survivorship at age 0"),
    ],
)
def test_a_bad_life_table(write, text, message):
    with pytest.raises(ValueError, match=message):
        jl.io.read_life_table(write(text))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("atlantic-cod.xlsx", "newborn_survival"),
        ("sage-grouse.xlsx", "newborn_survival"),
        ("goodman-1974.csv", "Uneven ages"),
        ("uinta-ground-squirrel.csv", "Uneven ages"),
        ("loggerhead-stages.csv", "table of stages"),
        ("parakeet.csv", "px could mean"),
        ("three-ages.txt", r"\(mortality\).*survival_is"),
    ],
)
def test_real_life_tables_that_need_a_decision(shared, name, message):
    with pytest.raises(ValueError, match=message):
        jl.io.read_life_table(shared / "data/life-tables" / name)


def test_real_tables(shared):
    def demography(name, **options):
        return jl.demography(jl.io.read_life_table(shared / "data/life-tables" / name, **options))

    for census in ("pre", "post"):
        barnacle = demography("barnacle.csv", census=census)
        assert_allclose(
            [barnacle.net_reproductive_rate, barnacle.cohort_generation_time],
            [1.2829, 3.06727],
            atol=5e-6,
        )
        assert_allclose(np.log(barnacle.growth_rate), 0.0847117, atol=1e-6)
    assert_allclose(demography("textbook-cohort.csv").net_reproductive_rate, 2.9)
    assert_allclose(
        demography("three-ages.txt", survival_is="survivorship").net_reproductive_rate, 5
    )
    births = np.dot([99, 80, 65, 53, 43, 34, 28, 23, 18, 7], [0.6, *[0.8] * 6, 0.6, 0.4, 0.2])
    assert_allclose(demography("parakeet-old.csv").net_reproductive_rate, births / 200)
    grouse = 0.55 + 0.817 * 0.731 * np.sum(0.733 ** np.arange(14))
    assert_allclose(
        demography("sage-grouse.xlsx", newborn_survival=1).net_reproductive_rate, grouse
    )
    teasel = jl.demography(
        jl.io.read_matrix(shared / "data/matrices/teasel-gotelli.csv"),
        initial=[1000, 1500, 200, 300, 600, 25],
    )
    assert_allclose(teasel.growth_rate, 2.32188, atol=5e-6)
    assert_allclose(teasel.projection[1], [8059.5, 966, 139.2, 857.65, 203.25, 456.9])


def test_of_two_accounts_of_survival_that_with_more_digits_is_used(write):
    text = "age,nx,lx,mx\n0,100000,1.000,0\n1,140,0.001,500\n2,60,0.001,800\n3,30,0.000,900"
    r0 = jl.demography(jl.io.read_life_table(write(text))).net_reproductive_rate
    assert_allclose(r0, (140 * 500 + 60 * 800 + 30 * 900) / 100000)
