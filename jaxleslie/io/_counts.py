"""Reads series of counts."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from .._common.checks import check_name
from .._tables.counts import arranged
from .._tables.headers import is_called
from .._tables.numbers import is_missing, readings
from .._tables.reading import read_table
from .._tables.roles import CLASS, REPLICATE, TIME, Roles, is_calendar
from .._tables.saved import SAVED
from .._tables.table import Dialect, Source, Table
from .._tables.wide import times_across, with_numbered_classes

NO_DATA = (-999, -9999, -999.9, -99.99)  # as weather records mark a gap


def _column(table: Table, column: int, is_label: bool) -> Any:
    """Numbers where it has them. Dates and labels stay text, though 2010/11 reads as a fraction."""
    texts = [None if is_missing(text) else text for text in table.texts(column)]
    written = list(filter(None, texts))
    are_dates = any(text.count("/") == 1 and len(text) > 4 for text in written)
    if is_label or are_dates or not any(map(readings, written)):
        return texts
    try:
        return table.numbers(column)
    except ValueError:
        return texts


def _are_row_numbers(table: Table, column: int) -> bool:
    is_first = not column and table.is_numeric(column)
    return is_first and bool((np.diff(np.sort(table.numbers(column))) == 1).all())


def _frame(table: Table, labels: list[str], are_picked: bool) -> pd.DataFrame:
    """Rows keep their numbers in the file, for messages."""
    data = {}
    for k, name in enumerate(table.header or ()):
        is_label = name.lower() in labels or is_called(name, REPLICATE[0])
        if name and (not are_picked or name not in data):
            data[name] = _column(table, k if are_picked else table.find(name), is_label)
        elif not (name or are_picked or _are_row_numbers(table, k)) and table.is_numeric(k):
            raise ValueError(
                f"{table.place(0, k)} has numbers but no name. Name the column, or remove it."
            )
    return pd.DataFrame(data, index=[row.number for row in table.rows])


@contextmanager
def _naming(table: Table) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{table.name}: {error}") from None


def _check_counts(table: Table, names: Sequence[str], signed: bool) -> None:
    for column in map(table.find, names):
        values = table.numbers(column)
        table.require(
            ~np.isin(values, NO_DATA) if signed else ~(values < 0),
            column,
            "looks like a code for no data. Mark a gap NA"
            if signed
            else "is negative. Mark a gap NA, or pick the counts with columns=",
        )


def read_counts(
    path: Source,
    *,
    columns: Sequence[str] | None = None,
    time: str | None = None,
    replicate: str | None = None,
    class_column: str | None = None,
    interval: float | None = None,
    dates: str | None = None,
    signed: bool = False,
    **dialect: Unpack[Dialect],
) -> xr.DataArray:
    """Counts as (replicate, time, class), evenly spaced, with NaN for each skipped census.

    The table may have a column for each class, a row for each count, or its years across the top.
    The attribute ``notes`` says how it was read. Each option is needed only when an error names it.

    Parameters
    ----------
    columns
        The columns of counts, or the classes to keep. By default, all other numbers.
    time, replicate, class_column
        The columns that give the time, tell populations apart, and tell classes apart.
        ``replicate="site+plot"`` joins two.
    interval
        The time of one model step.
    dates
        ``"day_first"``, ``"month_first"`` or ``"year_first"``.
    signed
        Allow negative values, as of log counts or of covariates.
    **dialect
        ``sheet``, ``cells``, ``encoding``, ``decimal``.
    """
    table = read_table(path, **dialect)
    table = times_across(table) or with_numbered_classes(table)
    if table.header is None:
        if len(table.columns) > 1:
            raise ValueError(
                f"{table.name} has no header, so time cannot be told from counts. Name its columns."
            )
        table.header = ["count"]
    wanted = [columns] if isinstance(columns, str) else list(columns or ())
    titles, cells = (
        {name.lower() for name in table.header},
        {c for r in table.rows for c in r.cells},
    )
    classes = [name for name in wanted if name.lower() not in titles and name in cells]
    picked = [table.header[table.find(name)] for name in wanted if name not in classes]
    _check_counts(table, picked, signed)
    frame = _frame(
        table,
        [name for one in (replicate, class_column) if one for name in one.lower().split("+")],
        bool(picked),
    )
    if not picked:
        _check_no_slips(table, frame, [time, replicate, class_column])
    with _naming(table):
        frame, roles = Roles(picked, time, replicate, class_column).settled(frame)
    _check_counts(table, roles.counts, signed)
    if not (roles.time or roles.replicate):
        _check_no_empty_rows(table)
    with _naming(table):
        counts = arranged(
            frame if roles.time else frame.reset_index(drop=True), roles, interval, dates
        )
    for name in classes:
        check_name(name, counts["class"].values.tolist(), "column or class")
    counts = counts.sel({"class": classes}) if classes else counts
    if SAVED in table.notes and interval is None:  # `fit` then takes its times as model steps
        counts = counts.rename("state").assign_attrs(long_name="population")
    return counts.assign_attrs(notes="\n".join([*table.notes, counts.notes]))


def _check_no_slips(table: Table, frame: pd.DataFrame, named: list[str | None]) -> None:
    """A column of counts with a slip in it must not pass for a column of remarks."""
    labels = {name.lower() for name in named if name}
    for name in frame.columns:
        is_label = name.lower() in labels or is_called(
            name, "|".join((*TIME, *REPLICATE[:1], *CLASS))
        )
        if (
            not is_label
            and table.is_numeric(k := table.find(name))
            and not is_calendar(frame[name])
        ):
            table.numbers(k)


def _check_no_empty_rows(table: Table) -> None:
    numbers = [row.number for row in table.rows]
    for skip in np.flatnonzero(np.diff(numbers) > 1)[:1]:
        raise ValueError(
            f"{table.name}, row {numbers[skip] + 1} is empty, and with no time column it may "
            "or may not be a missed census. Write NA there, delete the row, or add a time column."
        )
