"""Reads projection matrices: as tables, or in the brackets of MATLAB and COMPADRE."""

import difflib
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from .._common.projection import Projection, excess_survival, fertility_part, first_row_is_fertility
from .._tables.numbers import readings
from .._tables.reading import read_table
from .._tables.sources import check_cell_count, decode, read_bytes
from .._tables.table import Dialect, Row, Source, Table

MAX_CLASSES = 1000  # a million entries; a larger table is surely something else
_BRACKETS = re.compile(r"^[ \t\"]*(?:[\w.]+\s*=\s*)?\[([^\"]*)\][\s;\"]*\Z", re.MULTILINE)


def check_class_count(count: int, name: str) -> None:
    if count > MAX_CLASSES:
        raise ValueError(
            f"{name} has {count:,} classes, over the limit of {MAX_CLASSES:,}. Merge some."
        )


def _bracketed(text: str, name: str) -> Table | None:
    if not text.rstrip(' \t\n;"').endswith("]") and "%" not in text:
        return None
    found = (
        _BRACKETS.search(re.sub(r"(^|(?<=\s))%.*|\.\.\.\s*\n", " ", text))
        if text.count("[") < 2000
        else None
    )
    if found is None or not re.match(r"[\s\[]*([-+.\d]|NA)", found[1]):
        return None
    check_cell_count(len(found[1]) // 25, name)
    lines = [line.replace(",", " ").split() for line in re.split(r"[;\n\[\]]", found[1])]
    rows, notes = [line for line in lines if line], ["bracket form"]
    if len(rows) == 1 and (side := math.isqrt(len(rows[0]))) ** 2 == len(rows[0]) > 1:
        rows = [rows[0][start : start + side] for start in range(0, side * side, side)]
        notes.append("one flat list, taken row by row as in COMPADRE")
    check_class_count(len(rows), name)
    for number, row in enumerate(rows, start=1):
        if len(row) != len(rows):
            raise ValueError(
                f"{name} is not square: it has {len(rows)} rows, but row {number} has {len(row)} "
                "columns."
            )
    return Table(
        name,
        None,
        [Row(k + 1, row) for k, row in enumerate(rows)],
        list(range(1, len(rows) + 1)),
        ".",
        notes,
    )


def _counts_up(texts: list[str]) -> bool:
    return any(texts == [str(k + first) for k in range(len(texts))] for first in (0, 1))


def _take_labels(table: Table) -> list[str] | None:
    """Remove any row labels from the table and return them; move numeric labels to its header."""
    top, side, height = table.rows[0].cells, table.texts(0), len(table.rows)
    if table.header is None and height > 2:
        is_repeated = sorted(top[1:]) == sorted(side[1:])
        are_labels = is_repeated or (not any(map(readings, side[1:])) and _counts_up(top[1:]))
        labels_above = not readings(top[0]) and len(top) == height and are_labels
        if labels_above or (len(top) == height - 1 and _counts_up(top)):
            table.header = table.rows.pop(0).cells
            side = side[1:]
    is_wide = len(table.columns) == len(table.rows) + 1
    are_numbers = is_wide and (
        table.header is not None
        and (side == table.header[1:] or not table.header[0] or _counts_up(side))
    )
    if any(map(readings, side)) and not are_numbers:
        return None
    table.rows = [row._replace(cells=row.cells[1:]) for row in table.rows]
    table.header, table.columns = table.header and table.header[1:], table.columns[1:]
    return side


def _belongs_elsewhere(row: str, place: int, columns: list[str]) -> bool:
    """Whether a row's label is, or is much like, that of another column than its own."""
    if row == columns[place] or row.isdigit():
        return False
    if not (nearest := difflib.get_close_matches(row, columns, n=1, cutoff=0.75)):
        return False
    own, best = (difflib.SequenceMatcher(None, c, row).ratio() for c in (columns[place], *nearest))
    return best > own


def _class_names(table: Table, side: list[str] | None) -> tuple[str, ...] | None:
    """Names for the classes. Rows that come in another order than the columns are put right."""
    top = table.header
    if side and top:
        rows, columns = (
            [re.sub(r"[\W_]+", "", name.lower()) or name for name in names] for names in (side, top)
        )
        if rows != columns and sorted(rows) == sorted(columns) and len(set(rows)) == len(rows):
            table.rows = [table.rows[rows.index(name)] for name in columns]
            table.notes.append("rows put in the order of the columns")
            return tuple(top)
        for k, name in enumerate(rows):
            if _belongs_elsewhere(name, k, columns):
                raise ValueError(
                    f"{table.name}: row {table.rows[k].number} is {side[k]}, but the column in "
                    f"that place is {top[k]}. Label them alike."
                )
    if side and all(map(str.isdecimal, side)) and side != top:
        order = np.argsort(list(map(int, side)), kind="stable")
        if (np.diff(order) < 0).any():
            table.rows, side = [table.rows[k] for k in order], [side[k] for k in order]
            table.notes.append("rows put in the order of their numbers")
    names = side if side and not (top and all(map(readings, side))) else top
    if names and (len(set(names)) < len(names) or not all(names)):
        raise ValueError(
            f"{table.name}: the labels {', '.join(names)} must all differ, and none be empty."
        )
    return tuple(names) if names else None


def _labels_first(table: Table) -> None:
    """Of columns with no numbers, keep the likeliest labels, in front; the rest are remarks."""
    texts = [
        k for k in range(len(table.columns)) if not table.is_numeric(k) and any(table.texts(k))
    ]
    if not texts or table.header is None or len(table.columns) - len(texts) != len(table.rows):
        return
    names = {name.lower() for name in table.header}
    labels = max(texts, key=lambda k: sum(text.lower() in names for text in table.texts(k)))
    is_labels = labels == 0 or any(text.lower() in names for text in table.texts(labels))
    order = [labels] * is_labels + [k for k in range(len(table.columns)) if k not in texts]
    table.rows = [row._replace(cells=[row.cells[k] for k in order]) for row in table.rows]
    table.header = [table.header[k] for k in order]
    table.columns = [table.columns[k] for k in order]


def labelled_matrix(table: Table) -> Projection:
    """The table is left holding the entries alone, in the order of the classes."""
    _labels_first(table)
    side = _take_labels(table)
    size = len(table.rows)
    if size != len(table.columns):
        raise ValueError(
            f"{table.name} is not a square matrix: it has {size} rows ({table.rows[0].number} to "
            f"{table.rows[-1].number}) and {len(table.columns)} columns of numbers. "
            "Give one row and one column to each class."
        )
    check_class_count(size, table.name)
    classes = _class_names(table, side)
    matrix = np.column_stack([table.numbers(k) for k in range(size)])
    for k in range(size):
        table.require(matrix[:, k] >= 0, k, "is negative, which no rate can be")
    notes = [
        *table.notes,
        f"{size} × {size} matrix, from the class in each column to that in each row",
    ]
    return Projection(matrix, None, classes, tuple(notes))


def with_fertility(whole: Projection, table: Table, fertility: Any) -> Projection:
    """Split the matrix as asked, or else as its shape settles, and check the survival left."""
    matrix, notes = whole.matrix, whole.notes
    outside = matrix * (1 - np.eye(len(matrix), k=-1))
    is_leslie = len(matrix) > 1 and not outside[1:].ravel()[:-1].any()
    if fertility is None and (
        first_row_is_fertility(matrix) or (is_leslie and excess_survival(np.tril(matrix, -1)))
    ):
        fertility, notes = "first_row", (*notes, "the first row is fertility")
    if fertility is None:
        return whole
    births = fertility_part(matrix, fertility)
    if excess := excess_survival(matrix - births):
        raise ValueError(f"{table.place(excess.row, excess.column)}: {excess.problem}")
    return replace(whole, fertility=births, notes=notes)


def matrix_from_table(table: Table, fertility: Any) -> Projection:
    return with_fertility(labelled_matrix(table), table, fertility)


def matrix_table(source: Source, **dialect: Unpack[Dialect]) -> Table:
    if (
        isinstance(source, str)
        and source.lstrip().startswith("[")
        and (table := _bracketed(source, "The matrix"))
    ):
        return table
    data, name = read_bytes(Path(source).expanduser()), Path(source).name
    is_text = not data.startswith(b"PK\x03\x04")
    bracketed = is_text and _bracketed(decode(data, name, dialect.get("encoding"))[0], name)
    return bracketed or read_table(source, **dialect)


def read_matrix(source: Source, *, fertility: Any = None, **dialect: Unpack[Dialect]) -> Projection:
    """A projection matrix from CSV, TSV, spaced text or .xlsx, or in brackets: "[0 1.2; 0.5 0]".

    Row or column labels become class names. ``fertility`` is as in `jaxleslie.demography`; the
    first row is taken for it if the matrix allows no other reading. ``sheet``, ``encoding`` and
    ``decimal`` settle what the file leaves in doubt. The result's ``notes`` say how it was read.

    >>> import jaxleslie as jl
    >>> jl.io.read_matrix("[0 1.2; 0.5 0]").matrix.tolist()
    [[0.0, 1.2], [0.5, 0.0]]
    """
    return matrix_from_table(matrix_table(source, **dialect), fertility)
