"""From a file of any kind of rates to one projection matrix."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._common.projection import Projection, excess_survival
from .._tables.reading import check_dialect, read_pages, table_on
from .._tables.sources import WORKBOOK, decode, read_bytes
from .._tables.table import Source, Table
from ._kinds import kind_of, kind_of_rates, upright
from ._life_table import life_table
from ._matrix import bracketed, labelled_matrix, stated_rows
from ._parts import BadSplit, grouped, in_order, joined, part_named
from ._reading import Reading
from ._split import with_fertility
from ._stages import stage_table
from ._transitions import transitions

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm")
Tables = dict[str, Callable[[], Table]]  # by title; each is located only when it is wanted


def tables_in(source: Source, dialect: Any) -> Tables:
    """The table in a text, or those on a workbook's sheets."""
    check_dialect(dialect)
    is_bracketed = isinstance(source, str) and source.lstrip().startswith("[")
    if is_bracketed and (table := bracketed(str(source), "The matrix")):
        return {"matrix": lambda: table}
    path = Path(source).expanduser()
    data = read_bytes(path)
    text = "" if data.startswith(WORKBOOK) else decode(data, path.name, dialect.get("encoding"))[0]
    if table := bracketed(text, path.name):
        return {path.stem: lambda: table}
    return {title: partial(table_on, page) for title, page in read_pages(path, **dialect).items()}


def files_in(folder: Path, suffixes: Sequence[str] = SUFFIXES) -> list[Path]:
    """Without hidden files, the locks that Excel leaves, and a README."""
    return sorted(
        path
        for path in folder.iterdir()
        if path.suffix.lower() in suffixes
        and not path.name.lower().startswith((".", "~$", "readme"))
    )


def only_table(source: Source, dialect: Any) -> Table:
    found = tables_in(source, dialect)
    if len(found) > 1:
        raise _several(source, found)
    return next(iter(found.values()))()


def _several(source: Source, titles: Any) -> ValueError:
    is_folder = os.path.isdir(source)
    where, fix = (
        ("in the files", "Give one")
        if is_folder
        else ("on the sheets", "Choose one with sheet= (--sheet)")
    )
    return ValueError(
        f"{Path(source).name} has numbers {where} {', '.join(titles)}. {fix}; name them U, F and C "
        "if they are parts of one matrix; or take them all with compare."
    )


def from_table(table: Table, reading: Reading) -> Projection:
    table = table if reading.kind == "matrix" else upright(table)
    kind = kind_of(table, reading)
    if kind in ("life_table", "stages"):
        return (life_table if kind == "life_table" else stage_table)(table, reading)
    if kind == "survival_matrix":
        raise ValueError(f"{table.name} is survival alone. Give the file of fertility= too.")
    whole, entries = (
        (transitions(table), None)
        if kind == "transitions"
        else labelled_matrix(table, reading.rows)
    )
    return finished(whole, reading, table.name, entries)


def finished(
    whole: Projection, reading: Reading, name: str, entries: Table | None = None
) -> Projection:
    for row, column in np.argwhere(np.isnan(whole.matrix))[:1]:
        raise ValueError(
            f"{name}, row {row + 1}, column {column + 1}: the value is missing. Fill it in."
        )
    step, unit = reading.step()
    return replace(with_fertility(whole, reading.fertility, name, entries), step=step, unit=unit)


def _parts(tables: Mapping[str, Table], reading: Reading) -> dict[str, Projection]:
    """A part alone is too sparse to show which way it runs, so one corner speaks for all."""
    usual = next(filter(None, map(stated_rows, tables.values())), "to")
    return {
        key: labelled_matrix(table, reading.rows or stated_rows(table) or usual, gaps=True)[0]
        for key, table in tables.items()
    }


def from_parts(tables: Mapping[str, Table], reading: Reading, name: str) -> Projection:
    if tables.keys() == {"A"}:
        return from_table(tables["A"], reading)
    try:
        return finished(joined(_parts(tables, reading), name), reading, name)
    except BadSplit as error:
        if "A" in tables:
            raise
        raise ValueError(
            f"{error} Its tables were added up, as U and F; if one is whole, rename it."
        ) from None


def _is_survival(parts: dict[str, Projection], title: str, reading: Reading) -> bool:
    """Whether a matrix that comes with its fertility holds that already."""
    if reading.kind or (part := part_named(title.rpartition("_")[2])) in ("A", "U"):
        return reading.kind == "survival_matrix" if reading.kind else part == "U"
    matrix = parts["A"].matrix
    births = sum(in_order(parts[key], parts["A"], title) for key in parts.keys() - {"A"})
    if excess_survival(matrix) or np.array_equal(np.where(births > 0, matrix, 0), births):
        return False
    if (births > matrix).any():
        return True
    raise ValueError(
        f"{title} could be the whole matrix, or survival alone. Choose with kind= (--kind matrix, "
        "or --kind survival_matrix)."
    )


def _part_file(given: Any, source: Source, dialect: Any) -> Table | None:
    """The table that an option names: a file, or a sheet of the same workbook."""
    given = given[0] if isinstance(given, list | tuple) and len(given) == 1 else given
    if not isinstance(given, str | os.PathLike) or given == "first_row":
        return None
    same = {key: dialect.get(key) for key in ("encoding", "decimal")}
    if os.path.isfile(os.path.expanduser(given)) or Path(given).suffix.lower() in SUFFIXES:
        return only_table(given, same)
    is_workbook = Path(source).suffix.lower() in (".xlsx", ".xlsm")
    sheets = tables_in(source, same) if is_workbook else {}
    return sheets[str(given)]() if given in sheets else None


def _read(source: Source, options: dict[str, Any]) -> Projection:
    reading, dialect = Reading.apart(options)
    births = {"F": reading.fertility, "C": reading.clonal}
    files = {k: table for k, v in births.items() if (table := _part_file(v, source, dialect))}
    if reading.clonal is not None and files.keys() != {"F", "C"}:
        raise ValueError("clonal= names a file or sheet, and needs fertility= to name one too.")
    if files:
        table = only_table(source, dialect)
        parts = _parts({"A": table, **files}, reading)
        if _is_survival(parts, dialect.get("sheet") or Path(table.name).stem, reading):
            parts = {"U": parts.pop("A"), **parts}
        return finished(joined(parts, table.name), replace(reading, fertility=None), table.name)
    if os.path.isdir(folder := os.path.expanduser(source)):
        found: Tables = {p.stem: partial(only_table, p, dialect) for p in files_in(Path(folder))}
    else:
        found = tables_in(source, dialect)
    if not found:
        raise ValueError(f"The folder {source} holds no table. Check the path.")
    titles, *others = grouped(found).values() if len(found) > 1 else [{"A": next(iter(found))}]
    if others:
        raise _several(source, found)
    return from_parts(
        {part: found[title]() for part, title in titles.items()}, reading, Path(source).name
    )


def read_matrix(source: Source, *, fertility: Any = None, **options: Any) -> Projection:
    """A projection matrix from CSV, TSV, spaced text or .xlsx, or in brackets: "[0 1.2; 0.5 0]".

    Titles and content decide whether the table is a matrix, a list of transitions, a table of
    stages or a life table. A workbook or folder may hold the parts U, F and C. The result's
    ``notes`` say how it was read. Each option is needed only when an error names it.

    Parameters
    ----------
    fertility
        The entries that are reproduction, as in ``["seed,plant", "2,3"]`` (row and column, by label
        or from 1); the file or sheet of F; or as in `jaxleslie.demography`. The first row is taken
        only if the matrix allows no other reading. λ does not need it.
    **options
        ``kind`` (``"matrix"``, ``"survival_matrix"``, ``"transitions"``, ``"stages"`` or
        ``"life_table"``); ``rows`` (``"to"`` or ``"from"``); ``clonal``, the file or sheet of C;
        ``time_unit``, such as ``"5 years"``; and those of `read_life_table`.

    Examples
    --------
    >>> import jaxleslie as jl
    >>> jl.io.read_matrix("[0 1.2; 0.5 0]").matrix.tolist()
    [[0.0, 1.2], [0.5, 0.0]]
    """
    return _read(source, {"fertility": fertility, **options})


def read_life_table(
    path: Source,
    *,
    age: str | None = None,
    survival: str | None = None,
    survival_is: str | None = None,
    fecundity: str | None = None,
    census: str | None = None,
    newborn_survival: float | None = None,
    open_last: bool | None = None,
    **options: Any,
) -> Projection:
    """A matrix from a table of ages or of stages. Its ``notes`` say how the file was read.

    Each option is needed only when the file does not settle it, and the error then names it.

    Parameters
    ----------
    age, survival, fecundity
        The names of those columns. Instantaneous rates add up: ``survival="M+F"``.
    survival_is
        ``"survivorship"``, ``"count"``, ``"to_next"``, ``"from_previous"``, ``"mortality"`` or
        ``"rate"``.
    census
        ``"pre"``, ``"post"`` or ``"entries"``, as in `jaxleslie.models.leslie_matrix`. A table
        from age 0 is counted after breeding unless this says otherwise, and one from age 1 before.
    newborn_survival
        For a table that starts at age 1: the share of the offspring that reach it.
    open_last
        Whether survivors of the last age stay in its class.
    **options
        ``percent``; ``fecundity_is`` (``"each"``, ``"total"`` or ``"rate"``); ``time_unit``; for
        stages, ``growth_is`` (``"given_survival"`` or ``"overall"``) and ``stages``
        (``"fixed_duration"`` or ``"by_age"``); ``sheet``, ``cells``, ``encoding``, ``decimal``.
    """
    options |= {"age": age, "survival": survival, "survival_is": survival_is, "census": census}
    options |= {
        "fecundity": fecundity,
        "newborn_survival": newborn_survival,
        "open_last": open_last,
    }
    reading, dialect = Reading.apart(options)
    return from_rates(only_table(path, dialect), reading)


def from_rates(table: Table, reading: Reading) -> Projection:
    table = upright(table)
    return from_table(table, replace(reading, kind=reading.kind or kind_of_rates(table, reading)))
