"""The site that `make docs` builds. The README is its front page, and lists the others."""

import re
import shutil
from pathlib import Path

project, copyright = "jaxleslie", "The jaxleslie developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*", "results/README.md"]
html_theme, html_title, html_copy_source = "furo", "jaxleslie", False
myst_heading_anchors, myst_enable_extensions = 3, ["html_image"]
default_role, smartquotes, napoleon_use_rtype = "py:obj", False, False
autodoc_typehints = "none"
# A model's other methods are for the package's own use.
internal = "check_range, observable, of_stock, over, traced_values, values"
autodoc_default_options = {"members": True, "imported-members": True, "exclude-members": internal}


def add_contents(app, name, source):
    if name == root_doc:
        pages = re.findall(r"\]\((\S+)\.(?:md|rst)\)", source[0].partition("## Documentation")[2])
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", *pages, "```"])


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
