from pathlib import Path

import pytest

import jaxleslie as jl
from tests.cli.commands import fail, run
from tests.examples import printed
from tests.harvest.stocks import SMALL, TABLE


@pytest.fixture(autouse=True)
def _with_a_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("stock.csv").write_text(TABLE)


def f_msy(*arguments, **options):
    return jl.reference_points(jl.io.read_model(*arguments, **options).model).F_msy


def test_a_table_in_other_words_and_order():
    Path("other.csv").write_text(
        "Age (years);Sel;Mean weight (kg);Mature (%);Natural mortality\n"
        "5+;1;4,5;100;0,2\n4;1;2,8;100;0,2\n3;1;1,5;90;0,25\n2;0,5;0,6;30;0,35\n1;0,1;0,1;0;0,8\n"
    )
    printed([f_msy(name, steepness=0.7) for name in ("stock.csv", "other.csv")], ".209429 .209429")


def test_the_columns_of_an_assessment_and_those_that_are_not_used():
    rows = [row + (",0.5,0.25,7" if k else ",PF,PM,N") for k, row in enumerate(TABLE.splitlines())]
    Path("ices.csv").write_text("\n".join(rows))
    model, _, notes = jl.io.read_model("ices.csv", steepness=0.7)
    assert (model.params["spawning_F"], model.params["spawning_M"]) == (0.5, 0.25)
    assert "not used: N" in notes


def test_a_later_first_age_adds_classes_that_wait():
    Path("late.csv").write_text("age,M,mat,wt,sel\n3,0.2,0.5,1,1\n4+,0.2,1,2,1\n")
    assert jl.io.read_model("late.csv", a=2, b=1).model.classes == (
        "age 1",
        "age 2",
        "age 3",
        "age 4+",
    )


def test_a_model_file_with_lists_or_a_path():
    lists = "\n".join(f"{name} = {values}" for name, values in SMALL.items())
    Path("lists.toml").write_text(f"format_version = 2\n[fishery]\n{lists}\nsteepness = 0.7")
    assert "needed" in run("init --from stock.csv")
    assert "steepness" in fail("reference model.toml")
    Path("model.toml").write_text(Path("model.toml").read_text().replace("# steep", "steep"))
    printed([f_msy("lists.toml"), f_msy("model.toml")], ".209429 .209429")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("5+", "5", "plus group"),
        ("0,0.1,0.1", "30,0.1,0.1", "row 2.*above 1"),
        ("0.35", "", "row 3.*missing"),
        ("age,M,", "age,Z,", "no columns of M"),
        ("\n3,", "\n7,", "after the age before"),
        ("age,M,", "age,discards,", "no columns of M"),
    ],
)
def test_what_a_table_leaves_in_doubt(old, new, message):
    Path("stock.csv").write_text(TABLE.replace(old, new))
    with pytest.raises(ValueError, match=message):
        f_msy("stock.csv", steepness=0.7)


def test_commands_take_the_table():
    assert "0.2094289" in run("reference stock.csv steepness=0.7 -o out.csv --plot yield.png")
    assert "unstable at F_msy: 0 of 9" in run("reference stock.csv steepness=0.3:1:9 --plot h.png")
    assert "Ricker" in run(
        "reference stock.csv steepness=1:3:5 F=0:1:9 --recruitment ricker --plot map.png"
    )
    assert "0.8457675" in run("boundary stock.csv steepness=0.7 --along F=0:2")
    assert "steepness=0.7" in fail("reference stock.csv")
    assert "makes a fishery" in fail("demography stock.csv")
    assert "for a stock table" in fail("reference ricker --plus-group")
