"""Reads series of counts."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from .._tables.counts import REPLICATE, TIME, counts_from_frame, named_column
from .._tables.numbers import is_missing
from .._tables.reading import read_table
from .._tables.table import Dialect, Source


def read_counts(
    path: Source,
    *,
    columns: Sequence[str] | None = None,
    time: str | None = None,
    replicate: str | None = None,
    interval: float | None = None,
    **dialect: Unpack[Dialect],
) -> xr.DataArray:
    """Counts as (replicate, time, class), evenly spaced, with NaN for each skipped census.

    ``time`` and ``replicate`` name those columns if they are not called something usual (year,
    week, date; replicate, site, set). ``columns`` picks the counts, by default all other numbers.
    ``interval`` is the time of one model step. ``sheet``, ``encoding`` and ``decimal`` settle
    what the file leaves in doubt. The attribute ``notes`` says how it was read.
    """
    table = read_table(path, **dialect)
    if table.header is None:
        if len(table.columns) > 1:
            raise ValueError(
                f"{table.name} has no header, so time cannot be told from counts. Name its columns."
            )
        table.header = ["count"]
    names = [name for name in table.header if name]
    picked = [
        table.header[table.find(name)]
        for name in ([columns] if isinstance(columns, str) else columns or ())
    ]
    others = [name for name in names if name not in picked]
    time = named_column(others, time, TIME, "time")
    replicate = named_column(others, replicate, REPLICATE, "replicate")
    numbers = [row.number for row in table.rows]
    for k in (
        k for k, name in enumerate(table.header) if not name and table.is_numeric(k) and not picked
    ):
        if k or not (np.diff(np.sort(table.numbers(k))) == 1).all():
            raise ValueError(
                f"{table.place(0, k)} has numbers but no name. Name the column, or remove it."
            )
    if time is None and (skips := np.flatnonzero(np.diff(numbers) > 1)).size and not replicate:
        raise ValueError(
            f"{table.name}, row {numbers[skips[0]] + 1} is empty, and with no time column it may "
            "or may not be a missed census. Write NA there, delete the row, or add a time column."
        )
    data: dict[str, Any] = {}
    for name in picked or [
        n for n in names if n not in (time, replicate) and table.is_numeric(table.find(n))
    ]:
        data[name] = table.numbers(table.find(name))
        table.require(
            ~(data[name] < 0),
            table.find(name),
            "is negative. Mark a gap NA, or pick the counts with columns=",
        )
    counted = list(data)
    for name in filter(None, (time, replicate)):
        column = table.find(name)
        texts = [None if is_missing(text) else text for text in table.texts(column)]
        data[name] = table.numbers(column) if name == time and table.is_numeric(column) else texts
    try:
        frame = pd.DataFrame(data, index=numbers if time else None)
        counts = counts_from_frame(
            frame, columns=counted, time=time, replicate=replicate, interval=interval
        )
    except ValueError as error:
        raise ValueError(f"{table.name}: {error}") from None
    return counts.assign_attrs(notes="\n".join([*table.notes, counts.notes]))
