"""Every example runs and prints what it says, and the pages name everything public."""

import ast
import re
import sys

import pytest

import jaxleslie as jl
from jaxleslie._cli.main import cli
from jaxleslie._common.codes import Status
from tests.examples import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "results/README.md", *sorted(ROOT.glob("docs/*.md"))]
TOKEN = r"-?\d+(?:\.\d*)?(?:e[-+]?\d+)?|[A-Za-z]+"


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def says(comment, output):
    """The same words, and numbers that round to those in the comment."""
    stated, found = (re.findall(TOKEN, text.replace("−", "-")) for text in (comment, output))
    return len(stated) == len(found) and all(
        a == b
        if a.isalpha() or b.isalpha()
        else round(float(b), len(a.partition(".")[2])) == float(a)
        for a, b in zip(stated, found, strict=True)
    )


def test_a_wrong_comment_would_be_caught():
    assert says("2.08077, −1, True", "2.0807699 [-1.] True")
    assert not any(
        says(wrong, "2.0807699 True") for wrong in ("1.9986, True", "2.08, False", "2.08")
    )


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run_in_order_from_any_folder_and_print_what_they_say(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, printed = "\n".join(blocks(page, "python")), []

    def record(*values):
        comment = code.splitlines()[sys._getframe(1).f_lineno - 1].partition("  # ")[2]
        printed.append((comment, " ".join(map(str, values))))

    exec(compile(code, page.name, "exec"), {"__name__": "__main__", "print": record})
    assert printed or any(tmp_path.iterdir())
    assert [pair for pair in printed if not says(*pair)] == []


def test_each_walk_through_is_a_script():
    sections = (ROOT / "docs/tutorial.md").read_text("utf-8").split("\n## ")[1:]
    names = ("matrix_to_map", "stock_to_reference_points", "survey_to_stability")
    for section, name in zip(sections, names, strict=True):
        shown = ast.parse("\n".join(re.findall(r"^```python\n(.*?)^```", section, re.S | re.M)))
        script = ast.parse((ROOT / f"sweeps/{name}.py").read_text("utf-8"))
        assert list(map(ast.dump, shown.body)) == list(map(ast.dump, script.body[1:]))


def test_the_citation_is_of_this_version():
    assert f"\nversion: {jl.__version__}\n" in (ROOT / "CITATION.cff").read_text()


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
