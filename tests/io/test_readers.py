import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxleslie as jl
from jaxleslie._tables import sources

SAMPLES = Path(__file__).parent / "samples"
MATRIX = [[0, 0.25, 1250.5], [0.004, 0.3, 0], [0, 0.45, 0.8]]
LESLIE = [[0.75, 1.7, 0.5, 0], [0.5, 0, 0, 0], [0, 0.4, 0, 0], [0, 0, 0.25, 0]]
COUNTS = [[120, 1340, 610, np.nan, 980, 870], [300, 1500, 450, 1210, np.nan, np.nan]]


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def workbook(*sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        page = book.create_sheet()
        for row in rows:
            page.append([float(c) if c[:1].isdigit() else c or None for c in row])
    book.save(buffer)
    return buffer.getvalue()


@st.composite
def as_saved(draw, name):
    header, *rows = [line.split(",") for line in (SAMPLES / name).read_text("utf-8").splitlines()]
    rows = [
        [draw(st.sampled_from([str.upper, str.title, str]))(c) for c in header],
        *draw(st.permutations(rows)),
    ]
    delimiter = draw(st.sampled_from([",", ";", "\t", " ", "xlsx"]))
    if delimiter in ";\t" and draw(st.booleans()):
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    if delimiter != " " and draw(st.booleans()):
        rows = [["", *row, ""] for row in rows]
    rows.insert(draw(st.integers(0, len(rows))), [])
    rows = draw(st.sampled_from([[], [["Field season 2019"]], [["# by Zoë, 3 plots"], []]])) + rows
    if delimiter == "xlsx":
        return workbook(rows)
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(delimiter.join(row) for row in rows)
    return text.encode(
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    )


@given(as_saved("matrix.csv"))
def test_a_matrix_however_it_is_saved(write, content):
    read = jl.io.read_matrix(write(content))
    assert_array_equal(read, MATRIX)
    assert [name.lower() for name in read.classes] == ["séed", "juvenile", "adult"]


@given(as_saved("life_table.csv"))
def test_a_life_table_however_it_is_saved(write, content):
    assert_allclose(jl.io.read_life_table(write(content)), LESLIE)


@given(as_saved("counts.csv"))
def test_counts_however_they_are_saved(write, content):
    counts = jl.io.read_counts(write(content))
    assert_array_equal(counts[..., 0], COUNTS)
    assert counts.time.values.tolist() == list(range(2001, 2007))


@pytest.mark.parametrize(
    "text",
    [
        "[0 1.2; 0.5 0]",
        "% perch\nA = [0, 1.2\n     0.5, 0];\n",
        "[0 1.2 0.5 0]",
        "[[0, 1.2], [0.5, 0]]",
        "0 1.2\n1/2 0",
        ",1,2\n1,0,1.2\n2,50%,0",
        '"V1" "V2"\n"1" 0 1.2\n"2" 0.5 0',
        "a,b,stage,note\n0,1.2,a,guess\n0.5,0,b,sure",
        "sep=;\n0;1,2\n0,5;0",
    ],
)
def test_other_ways_to_write_a_matrix(write, text):
    assert_array_equal(jl.io.read_matrix(write(text)), [[0, 1.2], [0.5, 0]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n0,\n0.5,0", r"row 2, column 2 \(b\): the value is missing"),
        ("0,1\n-0.5,0", "row 2, column 1: -0.5 is negative"),
        ("0,1,2\n0.5,O.3,0\n0,1,0", "row 2, column 2: 'O.3' is not a number"),
        ("0,1.5,2\n0.5,0,0", "not a square matrix"),
        ("[0 1; 0.5]", "row 2 has 1 columns"),
        ("0;1.234\n1;0", "1.234 could be 1.234 or 1234.*decimal="),
        ("", "no table of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"PK\x03\x04 broken", "as an .xlsx"),
        (workbook([["1"]], [["2"]]), "sheet="),
    ],
    ids=range(10),
)
def test_a_bad_matrix_is_reported_with_its_place(write, content, message):
    with pytest.raises(ValueError, match=message):
        jl.io.read_matrix(write(content))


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
    ],
)
def test_a_bad_life_table(write, text, message):
    with pytest.raises(ValueError, match=message):
        jl.io.read_life_table(write(text))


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


def test_limits(write, monkeypatch):
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/sheet.xml", "w") as member,
    ):
        for _ in range(201):
            member.write(bytes(10**6))
    with pytest.raises(ValueError, match="unpacks to 201 MB"):
        jl.io.read_matrix(write(buffer.getvalue(), "big.xlsx"))
    with pytest.raises(ValueError, match="1,001 classes"):
        jl.io.read_life_table(write("age,lx,mx\n" + "".join(f"{k},1,0\n" for k in range(1001))))
    monkeypatch.setattr(sources, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="over the limit"):
        jl.io.read_matrix(SAMPLES / "matrix.csv")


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
