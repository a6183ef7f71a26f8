"""Every Python example runs, and the reference pages name everything public."""

import re

import pytest

import jaxleslie as jl
from jaxleslie._cli.main import cli
from jaxleslie._common.codes import Status
from tests.examples import ROOT

PAGES = [ROOT / "README.md", ROOT / "results/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run_in_order_from_any_folder(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "__main__"})
    printed = capsys.readouterr().out
    assert printed or any(tmp_path.iterdir())
    assert "nan" not in printed.lower()


def test_the_model_file_examples(tmp_path):
    examples = blocks(ROOT / "docs/model-files.md", "toml")
    for text, swept in zip(examples, (["f", "effort"], ["c_pa"]), strict=True):
        (tmp_path / "m.toml").write_text(text)
        assert list(jl.io.read_model(tmp_path / "m.toml").grid) == swept


@pytest.mark.parametrize(
    ("page", "names"),
    [
        (
            "docs/api.md",
            [*set(jl.__all__) - {"__version__"}, *(code.name.lower() for code in Status)],
        ),
        ("docs/models.md", jl.models.__all__),
        ("docs/files.md", ["save", "read_result"]),
        ("docs/tables.md", set(jl.io.__all__) - {"save", "read_result", "read_model"}),
        ("docs/model-files.md", ["read_model"]),
        ("docs/command-line.md", cli.commands),
        ("results/README.md", [file.name for file in (ROOT / "results").glob("[a-z]*")]),
    ],
    ids=["api", "models", "files", "tables", "model files", "commands", "results"],
)
def test_nothing_is_left_out(page, names):
    text = (ROOT / page).read_text("utf-8")
    assert not [name for name in names if not re.search(rf"[`.(]{name}\b", text)]


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
