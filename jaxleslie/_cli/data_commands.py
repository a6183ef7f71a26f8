"""The work behind the sub-commands that read a user's files."""

import json
import os
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import click
import numpy as np

import jaxleslie as jl

from .._common.paths import replacing
from .._common.projection import Projection
from .._common.ranges import parse_values
from .._tables.table import Dialect
from ..io._reading import Reading
from ..io._stock import holds_a_stock
from .loading import is_model, show_notes
from .running import Destination, given, model_and_grid

EXAMPLE = """# Entry [i][j] takes class j to class i.
# An entry may be a formula such as "exp(-m) * (1 - g)".
# For a file, write path = "matrix.csv" in place of values; or use a [life_table] section.
# For a model that is no matrix, use a [step] section with a formula for each class.
[matrix]
values = [[0, 1.5, "f"], [0.6, 0, 0], [0, 0.7, 0.5]]
fertility = "first_row"  # or [row, column] pairs

[parameters]
f = 3.0"""


def _take(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: options.pop(name) for name in names if name in options}


def _reading(options: dict[str, Any]) -> dict[str, Any]:
    """The options for reading a table that the user set, taken out of the command's."""
    names = (*Reading.__annotations__, *Dialect.__annotations__)
    chosen = {k: v for k, v in _take(options, *names).items() if v not in (None, ())}
    if births := chosen.get("fertility"):
        chosen["fertility"] = births[0] if len(births) == 1 else list(births)
    return chosen


def _read(file: str | Path, reading: dict[str, Any]) -> Projection:
    projection = jl.io.read_matrix(file, **reading)
    show_notes("the matrix" if str(file).startswith("[") else Path(file).name, projection.notes)
    return projection


def run_demography(
    file: str, settings: Sequence[str], destination: Destination, **options: Any
) -> None:
    reading, more = _reading(options), dict[str, Any]()
    if options["initial"]:
        more["initial"] = np.atleast_1d(parse_values("--initial", options["initial"]))
    if options["reference"]:
        more["reference"] = _read(options["reference"], reading)
    if not is_model(file):
        if settings:
            raise ValueError(
                f"{settings[0]} sets a parameter, but {file} is not a model. See `jaxleslie init`."
            )
        destination.deliver(jl.demography(_read(file, reading), **more))
        return
    for name in reading:
        raise ValueError(
            f"--{name.replace('_', '-')} is for a matrix or life table. "
            "Set it in the model instead."
        )
    model, values = model_and_grid(file, settings, {}, sweeps=False)
    # Without a positive equilibrium, what is of interest is how the population fares when rare.
    rare = bool(jl.stability_map(model, values).equilibrium.isnull().any())
    click.echo("No positive equilibrium, so at low density:" if rare else "At the equilibrium:")
    destination.deliver(
        jl.demography(model, values, state=np.zeros(len(model.classes)) if rare else None, **more)
    )


def run_compare(source: str, destination: Destination, **options: Any) -> None:
    reading = _reading(options)
    destination.deliver(jl.compare(source, **given(options), **reading))


def run_growth(files: Sequence[str], destination: Destination, **options: Any) -> None:
    reading = _reading(options)
    projections = [_read(path, reading) for path in files]
    if len({(len(one.matrix), one.classes) for one in projections}) > 1:
        raise ValueError("The matrices must all have the same classes, in the same order.")
    destination.deliver(jl.stochastic_growth_rate(projections, **given(options)))


def write_starter(file: Path, source: Path | None, **options: Any) -> None:
    if file.suffix.lower() != ".toml" or file.exists():
        raise ValueError(
            f"{file} {'exists already' if file.exists() else 'is no .toml name'}. Choose another."
        )
    section, starter, reading = EXAMPLE, "starter.toml", _reading(options)
    dialect = {key: value for key, value in reading.items() if key in Dialect.__annotations__}
    if source is not None and holds_a_stock(source, dialect):
        keys = {"path": Path(os.path.relpath(source, file.parent)).as_posix(), **dialect}
        lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()]
        lines.append(
            "# steepness = 0.7  # needed: this, or the recruitment curve's constants a and b"
        )
        section, starter = "\n".join(["[fishery]", *lines]), "fishery.toml"
    elif source is not None:
        projection = _read(source, reading)
        is_staged = any(note.startswith("a table of") for note in projection.notes)
        is_table = is_staged or any(note.startswith("a life table") for note in projection.notes)
        if is_staged:  # as it was read just now
            reading.setdefault("census", "pre" if "newborn_survival" in reading else "entries")
        paths = {"path": source} | {
            k: v
            for k in ("fertility", "clonal")
            if isinstance(v := reading.get(k), str) and Path(v).is_file()
        }
        keys = (
            {"path": None}
            | reading
            | {k: Path(os.path.relpath(v, file.parent)).as_posix() for k, v in paths.items()}
        )
        lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()]
        if is_table and "census" not in keys:
            lines.append(
                '# census = "post"  # needed: are the counts made after breeding, or before '
                '("pre")?'
            )
        if projection.fertility is None:
            lines.append(
                '# fertility = "first_row"  # needed: this, or [row, column] pairs such as [[1, '
                "3], [2, 3]]"
            )
        section = "\n".join(["[life_table]" if is_table else "[matrix]", *lines])
    text = resources.files(__package__).joinpath(starter).read_text(encoding="utf-8")
    with replacing(file) as temporary:
        temporary.write_text(text.replace("{source}", section), encoding="utf-8")
    click.echo(
        f"Wrote {file}. "
        + ('Fill in the line marked "needed".' if "# needed:" in section else "Edit it to suit.")
    )
