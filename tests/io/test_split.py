"""Which entries are reproduction."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxleslie as jl
from tests.io.files import FORMS, sheets

SEEDS = FORMS / "seed-bank.csv"
U, F, C = np.array([[[0.7, 0], [0.02, 0.3]], [[0, 100], [0, 0.5]], [[0, 0], [0, 0.1]]])


def as_text(matrix):
    return "\n".join(",".join(map(str, row)) for row in matrix)


@pytest.mark.parametrize("entries", ["1,2", "seed,plant", "Plant->seed", ["seed, plant"]])
def test_a_seed_bank_is_stable_once_its_stasis_is_known(entries):
    model = jl.models.density_dependent(jl.io.read_matrix(SEEDS, fertility=entries))
    result = jl.stability_map(model)
    assert_allclose([result.equilibrium.sum(), result.spectral_radius], [1897.120, 0.613122], 1e-6)


def test_a_first_entry_that_may_be_stasis_is_not_taken_for_births(write):
    read = jl.io.read_matrix(SEEDS)
    assert read.fertility is None
    assert "net_reproductive_rate" not in jl.demography(read)
    with pytest.raises(ValueError, match="which entries are reproduction"):
        jl.models.density_dependent(read)
    with pytest.warns(UserWarning, match="seed bank"):
        jl.models.density_dependent(read.matrix)
    assert jl.io.read_matrix("[0.9 0.6; 0.4 0]").fertility is None  # the oldest may come first
    with pytest.warns(UserWarning, match="seed bank"):
        jl.models.density_dependent(jl.io.read_matrix("[0.3 3; 0.5 0]"))
    # Nobody stays in an age, and no more than all can survive.
    for text in (",age 0,age 1\nage 0,0.2,3\nage 1,0.5,0", "0.9,3\n0.5,0"):
        assert jl.io.read_matrix(write(text)).survival.tolist() == [[0, 0], [0.5, 0]]


def test_brackets_hold_a_matrix_whatever_its_numbers():
    assert_array_equal(jl.io.read_matrix("[2 3; 4 5]"), [[2, 3], [4, 5]])


def test_no_guess_contradicts_a_published_split(shared):
    guessed = 0
    for record in json.loads((shared / "data/matrices/compadre-sample.json").read_text()):
        whole, births, clones = (np.array(record[key], float) for key in "AFC")
        if np.isfinite(whole + births + clones).all():
            read = jl.io.read_matrix(str(whole.tolist()))
            assert_array_equal(read, whole)
            if read.fertility is not None:
                guessed += 1
                assert_allclose(read.fertility, births + clones)
    assert guessed > 5


def test_births_in_two_rows_and_in_part_of_an_entry(write):
    read = jl.io.read_matrix(FORMS / "births-in-two-rows.csv", fertility="1,1; large,small")
    assert_allclose(jl.demography(read).net_reproductive_rate, 2.5 + 20 * 0.02 / 0.8)
    assert_allclose(
        jl.io.read_matrix(write(as_text(U + F)), fertility=["1,2", "2,2=0.5"]).fertility, F
    )


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ("sead,plant", "Did you mean 'seed'"),
        ("1,3", "Choose from: seed, plant, 1, 2"),
        ("plant", "no file or entry"),
        ("1,1", "row 2, column 3.*above 1"),
        ("1,2=200", "exceeds the matrix"),
        ("absent.csv", "no file"),
    ],
)
def test_bad_entries(entries, message):
    with pytest.raises(ValueError, match=message):
        jl.io.read_matrix(SEEDS, fertility=entries)


def test_parts_as_files_sheets_or_a_folder(write, tmp_path):
    paths = {k: write(as_text(v), f"oak_{k}.csv") for k, v in zip("UFC", (U, F, C), strict=True)}
    found = [jl.io.read_matrix(tmp_path)]
    births = {"fertility": paths["F"], "clonal": paths["C"]}
    for matrix, name in ((U, "oak_U.csv"), (U, "stays.csv"), (U + F + C, "all.csv")):
        found.append(jl.io.read_matrix(write(as_text(matrix), name), **births))
    book = write(sheets({"matU": U.tolist(), "matF": F.tolist(), "matC": C.tolist()}), "b.xlsx")
    found.append(jl.io.read_matrix(book))
    book = write(sheets({"x": U.tolist(), "y": F.tolist(), "z": C.tolist()}), "b.xlsx")
    found.append(jl.io.read_matrix(book, sheet="x", fertility="y", clonal="z"))
    for read in found:
        assert_allclose([read.survival, read.fertility], [U, F + C], atol=1e-15)


def test_parts_that_leave_a_doubt_or_disagree(write):
    path, births = write("0.5,0.3\n0.2,0.6"), write("0,0.2\n0,0", "births.csv")
    with pytest.raises(ValueError, match="--kind survival_matrix"):
        jl.io.read_matrix(path, fertility=births)
    for kind, entry in (("matrix", 0.3), ("survival_matrix", 0.5)):
        assert jl.io.read_matrix(path, fertility=births, kind=kind).matrix[0, 1] == entry
    book = write(sheets({"A": (U + F + C).tolist(), "U": U.tolist(), "F": F.tolist()}), "b.xlsx")
    with pytest.raises(ValueError, match=r"row 2, column 2, A is 0.9 but its parts come to 0.8"):
        jl.io.read_matrix(book)
    labelled = {
        "U": [[None, "a", "b"], ["a", 0.7, 0], ["b", 0.02, 0.3]],
        "F": [[None, "b", "a"], ["b", 0.5, 0], ["a", 100, 0]],
    }
    assert_array_equal(jl.io.read_matrix(write(sheets(labelled), "b.xlsx")).fertility, F)


def test_what_never_dies_or_never_breeds_is_explained():
    immortal = jl.demography(jl.io.read_matrix(FORMS / "immortal.csv"))
    assert immortal.net_reproductive_rate == np.inf
    assert "those in adult never die" in immortal.notes
    with pytest.warns(UserWarning, match="Those in adult never die"):
        jl.models.density_dependent(jl.io.read_matrix(FORMS / "immortal.csv"))
    old = [[0, 0.8, 0], [0.5, 0, 0], [0, 0.5, 0.9]]
    for fertility in (None, "first_row"):
        result = jl.demography(old, fertility=fertility)
        assert f"n3, which never breed; without them it is {0.4**0.5:.7g}" in result.notes
    result = jl.demography(np.array(old) + np.diag([0, 0, 0.1]), fertility="first_row")
    assert_allclose(result.net_reproductive_rate, 0.4)
    assert np.isinf(result.life_expectancy).all()
    assert "notes" not in jl.demography([[0, 3], [0.5, 0.4]], fertility="first_row").attrs


def test_one_corner_turns_every_part_and_blanks_are_zeros(write):
    kept = [["from/to", "j", "a"], ["j", 0.2, 0.4], ["a", 0, 0.7]]
    births = [[None, "j", "a"], ["j", None, None], ["a", 3, None]]
    read = jl.io.read_matrix(write(sheets({"U": kept, "F": births}), "b.xlsx"))
    assert_allclose(read, [[0.2, 3], [0.4, 0.7]])
