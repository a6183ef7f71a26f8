"""Finds the series, or the matrix, in a result that jaxleslie saved as CSV."""

import re

from .table import Row, Table

SAVED = "a saved result"
# The columns that mark each kind of result. The last holds its values.
SERIES, ENTRIES = ("time", "class", "state"), ("from_class", "to_class", "matrix")


def _as_written(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return re.sub(r"^'(?= *[-=+@])", "", cell)


def saved_result(rows: list[Row], name: str) -> Table | None:
    """Its other variables have rows of their own, with NA for these dimensions."""
    header = rows[0].cells if rows else []
    marks = next((names for names in (SERIES, ENTRIES) if set(names) <= set(header)), None)
    if marks is None or any(len(row.cells) != len(header) for row in rows):
        return None
    keys = [header.index(mark) for mark in marks[:2]]
    body = [
        row._replace(cells=list(map(_as_written, row.cells)))
        for row in rows[1:]
        if all(row.cells[k] != "NA" for k in keys)
    ]
    kept = [header.index(n) for n in ("replicate", "stack", "phase", *marks) if n in header]
    cells = [tuple(row.cells[k] for k in kept[:-1]) for row in body]
    if not cells or len(set(cells)) < len(cells):
        raise ValueError(
            f"{name} is a result for several parameter values, or for none. Save one point alone."
        )
    whole = Table(name, header, body, list(range(1, len(header) + 1)), ".", [SAVED])
    return whole.part(kept)
