"""Many matrices, against closed forms and NumPy's eigenvalues."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import jaxleslie as jl
from tests.cli.commands import run
from tests.examples import words
from tests.io.files import sheets

# Survival and fertility, and λ.
OAK = np.array([[[0.7, 0], [0.02, 0.3]], [[0, 100], [0, 0]]])
VOLE = np.array([[[0, 0, 0], [0.5, 0, 0], [0, 0.25, 0]], [[0, 4, 3], [0, 0, 0], [0, 0, 0]]])
BOTH, RATES = {"oak": OAK, "vole": VOLE}, [0.5 + 2.04**0.5, 1.5]


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def crowded_radius(kept, births, scale, slope=np.log):
    """`slope(R₀)` is −x φ′/φ at the equilibrium."""
    rate = scale * radius(births @ np.linalg.inv(np.eye(len(kept)) - kept))
    values, vectors = np.linalg.eig(matrix := kept + scale * births / rate)
    state = np.abs(vectors[:, values.real.argmax()])
    return radius(
        matrix - slope(rate) * np.outer((matrix - kept) @ state / state.sum(), np.ones(len(kept)))
    )


def text(rows):
    return "\n".join(",".join(map(str, row)) for row in rows)


def entries():
    return [
        [name, j + 1, i + 1, part, both[k, i, j]]
        for name, both in BOTH.items()
        for k, part in enumerate("UF")
        for i, j in np.argwhere(both[k])
    ]


def as_folder(path):
    for name, both in BOTH.items():
        for part, matrix in zip("UF", both, strict=True):
            (path / f"{name}_{part}.csv").write_text(text(matrix))
    return path


def as_subfolders(path):
    for name, both in BOTH.items():
        (path / name).mkdir()
        for part, matrix in zip(("survival", "fertility"), both, strict=True):
            (path / name / f"{part}.txt").write_text(text(matrix))
    return path


def as_workbook(path):
    pages = {
        f"{n} {part}": m.tolist()
        for n, both in BOTH.items()
        for part, m in zip("UF", both, strict=True)
    }
    (path / "all.xlsx").write_bytes(sheets(pages))
    return path / "all.xlsx"


def as_long_table(path):
    (path / "all.csv").write_text(text([["species", "from", "to", "type", "rate"], *entries()]))
    return path / "all.csv"


def as_stacked(path):
    rows = [
        [name, part, f"s{i + 1}", *row, *[""] * (3 - len(row))]
        for name, both in BOTH.items()
        for part, matrix in zip("UF", both, strict=True)
        for i, row in enumerate(matrix)
    ]
    (path / "all.csv").write_text(text([["id", "part", "stage", "s1", "s2", "s3"], *rows]))
    return path / "all.csv"


def as_brackets(path):
    rows = [[n, *(f"[{' '.join(map(str, m.ravel()))}]" for m in both)] for n, both in BOTH.items()]
    (path / "all.csv").write_text(text([["SpeciesAccepted", "matU", "matF"], *rows]))
    return path / "all.csv"


def as_records(path):
    records = [
        {"name": n, "U": kept.tolist(), "F": births.tolist()} for n, (kept, births) in BOTH.items()
    ]
    (path / "all.json").write_text(json.dumps(records))
    return path / "all.json"


@pytest.mark.parametrize(
    "save",
    [as_folder, as_subfolders, as_workbook, as_long_table, as_stacked, as_brackets, as_records],
)
def test_each_way_to_keep_a_study(tmp_path, save):
    result = jl.compare(save(tmp_path), response="none")
    assert result.matrix.values.tolist() == ["oak", "vole"]
    assert result.problem.values.tolist() == ["", ""]
    assert_allclose([result.growth_rate, result.net_reproductive_rate], [RATES, [2 / 0.21, 2.375]])


def test_life_tables_told_apart_by_a_column_of_any_name(tmp_path):
    rows = "laji,age,lx,mx\na,0,1,0\na,1,0.5,4\nb,0,1,0\nb,1,0.5,0\nb,2,0.25,36"
    (tmp_path / "t.csv").write_text(rows)
    result = jl.compare(tmp_path / "t.csv", by="laji", response="none")
    assert_allclose(result.growth_rate, [2, 3])
    assert result.step.values.tolist() == ["1 year"] * 2


def test_a_bad_matrix_is_a_row_and_the_command_saves_all(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "study").mkdir()
    files = {"=bad$": "0,x\n1,2,3", "empty": "", "immortal": "0,2\n0.5,1", "once": "0,4\n0.5,0"}
    files |= {"unsplit": text(OAK.sum(0)), "dying": "0,1\n0.5,0.2"}
    for name, content in files.items():
        (folder / f"{name}.csv").write_text(content)
    assert "its fertility is unknown" in run("compare study -o r.csv --plot r.png")
    table = pd.read_csv("r.csv", index_col="matrix")
    assert table.boundary_status.to_dict() == {
        "'=bad$": "not_computed",
        "dying": "ok",
        "empty": "not_computed",
        "immortal": "grows_without_bound",
        "once": "ok",
        "unsplit": "not_computed",
    }
    assert table.status["empty"] == "invalid_parameters"
    assert "no table of numbers" in table.problem["empty"]
    assert_allclose(table.growth_rate[["unsplit", "once"]], [RATES[0], 2**0.5])
    assert not table.stable["dying"]
    dying = np.array([[0, 0], [0.5, 0.2]]), np.array([[0, 1], [0, 0]])
    assert crowded_radius(*dying, table.critical_scale["dying"]) == pytest.approx(1)
    # Crowding by the total splits two cohorts that breed once, however few they are.
    assert (table.critical_reproductive_rate["once"], table.stable["once"]) == (1, False)


@pytest.mark.parametrize(
    ("response", "slope"), [("ricker", np.log), ("logistic", lambda rate: rate - 1)]
)
def test_the_boundary_and_the_radius(response, slope):
    study = {"oak": jl.io.read_matrix(str(OAK.sum(0).tolist()), fertility="1,2")}
    result = jl.compare(study, response=response).isel(matrix=0)
    assert_allclose(result.spectral_radius, crowded_radius(*OAK, 1, slope))
    edge = brentq(lambda x: crowded_radius(*OAK, np.exp(x), slope) - 1, -2, 20, xtol=1e-13)
    assert_allclose(result.critical_scale, np.exp(edge), rtol=1e-9)


def test_crowding_of_every_rate_needs_no_split():
    """The total follows Ricker's map, which flips at ln λ = 2, or Beverton and Holt's."""
    study = [OAK.sum(0)]
    ricker, gentle = (jl.compare(study, on="all", response=r) for r in ("ricker", "beverton_holt"))
    assert_allclose(ricker.critical_reproductive_rate, np.exp(2))
    assert words(ricker.kind) == ["flip"]
    assert gentle.critical_scale.isnull().all()
    assert (words(gentle.boundary_status), gentle.stable.item()) == (["ok"], True)


def test_compadre(shared):
    path = shared / "data/matrices/compadre-sample.json"
    records, result = json.loads(path.read_text()), jl.compare(path)
    assert np.flatnonzero(result.growth_rate.isnull()).tolist() == [88, 122]
    assert (result.boundary_status == 0).sum() > 100
    for k, record in enumerate(records):
        row = result.isel(matrix=k)
        whole, kept = np.array(record["A"], float), np.array(record["U"], float)
        if k not in (88, 122):
            assert_allclose(row.growth_rate, radius(whole), rtol=1e-7)
        if row.boundary_status != 0:
            assert row.problem.item()
            continue
        rate, edge = float(row.net_reproductive_rate), float(row.critical_reproductive_rate)
        top = 700 if np.isnan(edge) else np.log(edge)
        if edge != 1:
            below = np.exp(np.geomspace(1e-3, top * (1 - 1e-4), 20))
            assert all(crowded_radius(kept, (whole - kept) / rate, r) < 1 for r in below), k
        if not np.isnan(edge):
            assert crowded_radius(kept, (whole - kept) / rate, np.exp(top * 1.0001 + 1e-3)) > 1, k


@pytest.mark.parametrize(
    ("names", "rows"),
    [
        ("trt_C trt_F trt_P", "trt_C trt_F trt_P"),
        ("A B D F", "A B D F"),
        ("control fertility survival", "control fertility survival"),
        ("ash_U_2001 Ash_F_2001 README", "Ash 2001"),
    ],
)
def test_lettered_plots_are_not_parts(tmp_path, names, rows):
    for name in names.split():
        (tmp_path / f"{name}.txt").write_text("0,0.1\n0.4,0")
    assert " ".join(jl.compare(tmp_path, response="none").matrix.values) == rows


def test_a_part_alone_is_no_matrix_and_a_stages_name_names_none(tmp_path):
    (tmp_path / "oak_U.csv").write_text(text(OAK[0]))
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0")
    result = jl.compare(tmp_path)
    assert words(result.status) == ["invalid_parameters"] * 2
    assert "survival alone" in result.problem.values[0]
    assert jl.plot(result).axes
    rows = [[kind, *row] for kind in "xy" for row in (["j", 0.5, 1, 0], ["a", 0, 0, 8])]
    (tmp_path / "t.csv").write_text(text([["species", "name", "survival", "growth", "F"], *rows]))
    assert_allclose(jl.compare(tmp_path / "t.csv", response="none").growth_rate, [2, 2])


def test_transposed_parts(tmp_path):
    """They lie in Fortran's order, which SciPy's shortest paths do not take."""
    kept, births = [[0.1, 0.4, 0], [0, 0.2, 0.5], [0, 0, 0.6]], [[0, 0, 0], [0, 0, 0], [9, 0, 0]]
    (tmp_path / "b.xlsx").write_bytes(sheets({"U": kept, "F": births}))
    result = jl.compare(tmp_path / "b.xlsx", rows="from", response="none")
    assert_allclose(result.net_reproductive_rate, 9 * 0.4 * 0.5 / (0.9 * 0.8 * 0.4))
