"""Turns a table with its years or dates across the top into one with a row for each count."""

import re
from dataclasses import replace

import pandas as pd

from .headers import is_called
from .layout import is_units
from .numbers import readings
from .roles import TIME, is_calendar
from .table import Row, Table
from .times import YEARS

_PREFIX = re.compile(
    r"^(x|y|yr|year|n|count)[ _.]?(?=\d{4})|^(t|time|day|week)[ _.]?(?=\d)", re.IGNORECASE
)  # R writes X2001


def _are_times(cells: list[str], corner: str) -> bool:
    numbers = pd.to_numeric(pd.Series(cells), errors="coerce")
    if len(set(cells)) < max(len(cells), 2) or numbers.isna().any():
        return len(set(cells)) == len(cells) > 1 and is_calendar(pd.Series(cells))
    in_order = numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
    are_years = in_order and (numbers.between(*YEARS) & (numbers % 1 == 0)).all()
    return bool(are_years or is_calendar(numbers) or is_called(corner, "|".join(TIME)))


def with_numbered_classes(table: Table) -> Table:
    """A header such as year,0,1,2 looks like a row of counts."""
    if (
        table.header is None
        and len(table.rows) > 1
        and is_called(table.rows[0].cells[0], "|".join(TIME))
    ):
        return replace(table, header=table.rows[0].cells, rows=table.rows[1:])
    return table


def times_across(table: Table) -> Table | None:
    """None if its titles are not times. Rows are told apart by the columns beside them."""
    if table.header is None:
        header, rows = table.rows[0].cells, table.rows[1:]
    else:
        header, rows = table.header, table.rows
    titles = [_PREFIX.sub("", title) for title in header]
    timed = [k for k, title in enumerate(titles) if re.search(r"\d", title)]
    are_steps = len(timed) > 2 and all(header[k] != titles[k] for k in timed)
    has_clock = any(readings(row.cells[0]) for row in rows) and is_called(header[0], "|".join(TIME))
    if (
        not rows
        or not timed
        or has_clock
        or not _are_times([titles[k] for k in timed], "t" if are_steps else titles[0])
    ):
        return None
    if table.header is None and len(timed) == len(titles):
        return None  # a first row of counts could look the same
    rows = [row for row in rows if not is_units(row)]
    body = replace(table, header=header, rows=rows)
    for k in timed:
        body.require(~(body.numbers(k) < 0), k, "is negative. Mark a gap NA")
    beside = range(timed[0]) or range(timed[-1] + 1, len(titles))
    labels = [k for k in beside if len(set(body.texts(k))) > 1]
    names = [
        header[k] if header[k] and not is_called(header[k], "|".join(TIME)) else "row"
        for k in labels
    ]
    long = [
        Row(row.number, [*(row.cells[k] for k in labels), titles[when], row.cells[when]])
        for row in rows
        for when in timed
    ]
    columns = [table.columns[k] for k in (*labels, timed[0], timed[0])]
    notes = [*table.notes, "times run across the top"]
    return Table(table.name, [*names, "time", "count"], long, columns, table.decimal, notes)
