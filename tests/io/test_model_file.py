import shutil

import numpy as np
import pytest

import jaxleslie as jl
from tests.io.files import SAMPLES

TEXT = (SAMPLES / "model.toml").read_text("utf-8")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_format_version_1(tmp_path, encoding):
    (tmp_path / "m.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    model, grid, _ = jl.io.read_model(tmp_path / "m.toml")
    assert (model.name, model.classes, model.initial.tolist()) == (
        "Forêt perch",
        ("fry", "adult"),
        [10, 5],
    )
    spared = 1 - 0.2 * np.arange(3)
    r0 = 4 * 0.5 * spared / (1 - 0.5 * spared)
    np.testing.assert_allclose(
        jl.stability_map(model, grid).equilibrium.sum("class"), 100 * (r0 - 1)
    )


@pytest.mark.parametrize(
    "section",
    [
        'path = "data/life_table.csv"',
        "age = [0, 1, 2, 3]\nsurvival = [1, 0.5, 0.2, 0.05]\nfecundity = [0, 1.5, 4.25, "
        '2]\nsurvival_is = "survivorship"',
    ],
)
def test_a_life_table_inline_or_beside_the_file(tmp_path, section):
    shutil.copytree(SAMPLES, tmp_path / "data")
    path, text = tmp_path / "m.toml", f"format_version = 1\n[density]\n[life_table]\n{section}\n"
    path.write_text(text)
    with pytest.raises(ValueError, match="census timing changes the answer"):
        jl.io.read_model(path)
    path.write_text(text + 'census = "pre"')
    total = jl.stability_map(jl.io.read_model(path).model).equilibrium.sum()
    np.testing.assert_allclose(total, 1000 * np.log(1.7))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("strength", "strenght", r"in \[density\]: 'strenght'. Did you mean 'strength'"),
        ("[harvest]", "[harvst]", "Did you mean 'harvest'"),
        ("format_version = 1", "format_version = 3", "Upgrade"),
        ("format_version = 1", "", "format_version is missing"),
        ('"f"', "\"__import__('os').mkdir('ran')\"", "Cannot read.*row 1, column 2"),
        ('"f"', '"ff"', "Did you mean 'f'"),
        ("0.01", '"0.01"', "must be a number"),
        ("0.01", "0,01", "not valid TOML"),
        ("effort =", "efort =", "Did you mean 'effort'"),
        ('timing = "after"', "initial = [1, 1]", "Move it to the top"),
        ("values = [", 'values = "" # [', "needs either values or a path"),
        ("s = 0.8", "s = 0.8\nspare = 1", "spare is not used"),
    ],
)
def test_mistakes(tmp_path, monkeypatch, old, new, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=f"m.toml.*{message}"):
        jl.io.read_model("m.toml")
    assert not (tmp_path / "ran").exists()


def test_an_entry_that_is_zero_only_by_default_does_not_settle_the_fertility(tmp_path):
    matrix = '[matrix]\nvalues = [["0.8 * (1 - g)", 4], ["0.8 * g", 0.5]]'
    (tmp_path / "m.toml").write_text(
        f"format_version = 1\n{matrix}\n[parameters]\ng = 1\n[density]"
    )
    with pytest.raises(ValueError, match="which entries are reproduction"):
        jl.io.read_model(tmp_path / "m.toml")
