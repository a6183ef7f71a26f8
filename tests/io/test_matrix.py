import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_array_equal

import jaxleslie as jl
from tests.io.files import MATRIX, as_saved, workbook


@given(as_saved("matrix.csv"))
def test_a_matrix_however_it_is_saved(write, content):
    read = jl.io.read_matrix(write(content))
    assert_array_equal(read, MATRIX)
    assert [name.lower() for name in read.classes] == ["séed", "juvenile", "adult"]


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
        ("0,1.5,3\n0.5,0,0\n0,40,0", "row 3, column 2: survival .* above 1"),
        (",Juvenile,Adult\nAdults,0.4,0.8\nJuveniles,0,3", "Label them alike"),
    ],
    ids=range(12),
)
def test_a_bad_matrix_is_reported_with_its_place(write, content, message):
    with pytest.raises(ValueError, match=message):
        jl.io.read_matrix(write(content))


@pytest.mark.parametrize("header", ['"",V1,V2,V3', ",3,1,2"])
def test_numbered_rows_out_of_order(write, header):
    columns = [0, 1, 2] if "V1" in header else [2, 0, 1]
    rows = [",".join(map(str, [k + 1, *np.take(MATRIX[k], columns)])) for k in (1, 2, 0)]
    read = jl.io.read_matrix(write("\n".join([header, *rows])))
    assert_array_equal(read, np.array(MATRIX)[np.ix_(columns, columns)])


def test_a_subdiagonal_above_one_can_be_declared_reproduction(write):
    path = write("0,1.5,3\n1.2,0,0\n0,0.4,0")
    assert (
        jl.io.read_matrix(
            path, fertility=np.array([[0, 1, 1], [1, 0, 0], [0, 0, 0]]) > 0
        ).survival.sum()
        == 0.4
    )
