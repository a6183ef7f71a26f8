"""Reads a square table of entries, or the brackets of MATLAB and COMPADRE."""

import difflib
import math
import re

import numpy as np

from .._common.projection import MOST_SURVIVAL, Projection, has_births_on_top
from .._tables.headers import is_called, mentions, plain
from .._tables.numbers import readings
from .._tables.sources import check_cell_count
from .._tables.table import Doubt, Row, Table
from ._reading import check_class_count

BRACKETED = "bracket form"
DEAD = "dead|death|died|dies"
BLANKS = ("", "-", "--", "–", "—", ".")  # for zero, in a matrix that writes none
_BRACKETS = re.compile(r"^[ \t\"]*(?:[\w.]+\s*=\s*)?\[([^\"]*)\][\s;\"]*\Z", re.MULTILINE)


def bracketed(text: str, name: str) -> Table | None:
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
    rows, notes = [line for line in lines if line], [BRACKETED]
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
        k
        for k in range(len(table.columns))
        if not table.is_numeric(k) and set(table.texts(k)) - set(BLANKS)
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


def _end_named(text: str) -> str | None:
    """Whether a text speaks of the class that is left, or of that entered."""
    if mentions(text, "to|nach|vers|a|hacia|fate|destination") or re.search(
        r"t ?\+ ?1", text.lower()
    ):
        return "to"
    return "from" if mentions(text, "from|von|de|desde|origin|source|t") else None


def stated_rows(table: Table) -> str | None:
    """What the corner says of the rows, as in from\\to, or else what every label of a side says."""
    ends = [_end_named(half) for half in re.split(r"[\\/|]", table.title(0))]
    if ends in (["from", "to"], ["to", "from"]):
        return ends[0]
    if corner := re.fullmatch("(from|to)(to|from|stage|class|age|state)?", plain(table.title(0))):
        return corner[1]
    for side, other in (
        (table.texts(0), {}),
        ((table.header or [])[1:], {"from": "to", "to": "from"}),
    ):
        for end in ("from", "to"):
            if side and all(text.lower().startswith(f"{end} ") for text in side):
                return other.get(end, end)
    return None


def _rows_are(table: Table, matrix: np.ndarray, stated: str | None) -> str:
    """Rows are destinations unless the table says otherwise, or its numbers do."""
    upright, turned = (
        has_births_on_top(one) and one[0, 1:].max(initial=0) > MOST_SURVIVAL
        for one in (matrix, matrix.T)
    )
    if (stated == "from" and upright) or (stated is None and turned and len(matrix) > 2):
        raise Doubt(
            f"{table.name}: its births are in the first {'row' if upright else 'column'}, which "
            f"does not suit rows that are the class {'left' if upright else 'entered'}. Say which "
            "they are with rows= (--rows from, or --rows to).",
            rows="to",
        )
    return stated or "to"


def _blanks_as_zeros(table: Table) -> None:
    """Beside written zeros, a blank may be a value that is missing."""
    cells = {cell for row in table.rows for cell in row.cells}
    if cells & set(BLANKS) and not any(0 in readings(cell).values() for cell in cells):
        table.rows = [
            row._replace(cells=["0" if cell in BLANKS else cell for cell in row.cells])
            for row in table.rows
        ]
        table.notes.append("blank entries are zero")


def labelled_matrix(
    table: Table, rows: str | None = None, gaps: bool = False
) -> tuple[Projection, Table | None]:
    """The matrix, and its entries as they stand in the file unless it was transposed."""
    stated = stated_rows(table)
    _labels_first(table)
    side = _take_labels(table)
    size = len(table.rows)
    if size != len(table.columns):
        raise ValueError(
            f"{table.name} is not a square matrix: it has {size} rows ({table.rows[0].number} to "
            f"{table.rows[-1].number}) and {len(table.columns)} columns of numbers. "
            "Give one row and one column to each class, or pick them with cells= (--cells A1:D4)."
        )
    check_class_count(size, table.name)
    side = side and [re.sub(r"(?i)^(from|to) ", "", label) for label in side]
    table.header = table.header and [re.sub(r"(?i)^(from|to) ", "", t) for t in table.header]
    classes = _class_names(table, side)
    _blanks_as_zeros(table)
    matrix = np.column_stack([table.numbers(k) for k in range(size)])
    for k in range(size):
        holds = (matrix[:, k] >= 0) | (np.isnan(matrix[:, k]) & gaps)
        table.require(holds, k, "is negative, which no rate can be")
    is_turned = (rows or _rows_are(table, matrix, stated)) == "from"
    source, target = ("row", "column") if is_turned else ("column", "row")
    note = f"{size} × {size} matrix, from the class in each {source} to that in each {target}"
    found = Projection(matrix.T if is_turned else matrix, None, classes, (*table.notes, note))
    living = [k for k, name in enumerate(classes or ()) if not is_called(name, DEAD)]
    if classes and 0 < len(living) < size:
        notes = (*found.notes, "the dead are left out")
        return Projection(
            found.matrix[np.ix_(living, living)], None, tuple(classes[k] for k in living), notes
        ), None
    return found, None if is_turned else table
