"""From a table of censuses, long or wide, to an evenly spaced array (replicate, time, class)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._common.checks import check_number
from .headers import UNITS, is_called, label_key
from .roles import Roles
from .sources import check_cell_count
from .times import Timing


def _groups(frame: pd.DataFrame, name: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sorted labels, the first row with each, and each row's place among them."""
    if name and frame[name].isna().any():
        raise ValueError(
            f"{name} is missing in row {frame.index[frame[name].isna()][0]}. Fill it in."
        )
    written = frame[name].astype(str) if name else pd.Series(["1"] * len(frame))
    keys = written.map(label_key)
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    return written.to_numpy(dtype=object)[firsts], firsts, groups


def _classes(frame: pd.DataFrame, name: str | None) -> tuple[list[str], np.ndarray]:
    """Numbered classes in their order, and others as they first appear; and each row's class."""
    labels, firsts, groups = _groups(frame, name)
    numbers = pd.to_numeric(pd.Series(labels).str.rstrip("+"), errors="coerce")
    order = np.argsort(numbers.to_numpy() if numbers.notna().all() else firsts)
    return [label.removesuffix(".0") for label in labels[order]], np.argsort(order)[groups]


def _repeated(frame: pd.DataFrame, roles: Roles, row: int) -> ValueError:
    time = roles.time or roles.counts[0]
    rows = frame[frame[time] == frame[time].iloc[row]]
    telling = [n for n in frame if n not in (*roles[1:], *roles.counts) and rows[n].nunique() > 1]
    name = telling[0] if telling else "COLUMN"
    series = f"{roles.replicate}+{name}" if roles.replicate else name
    return ValueError(
        f"{time} = {str(rows[time].iloc[0]).removesuffix('.0')} is repeated in row "
        f"{frame.index[row]}. If a column tells separate populations apart, give replicate= "
        f"(--replicate {series}); if it tells the classes of one population apart, class_column= "
        f"(--class-column {name}). If it gives the time within a year, add a column of "
        "dates. Otherwise remove the row."
    )


def _check_years_agree(frame: pd.DataFrame, roles: Roles, places: np.ndarray) -> None:
    """Days or weeks that start again each year would put the years out of order."""
    for name in (n for n in frame if n not in roles[1:] and is_called(n, UNITS["year"])):
        if pd.api.types.is_numeric_dtype(frame[name]) and roles.time and not roles.replicate:
            years = (
                frame[name].dropna().iloc[np.argsort(places[frame[name].notna()], kind="stable")]
            )
            if not years.is_monotonic_increasing:
                raise ValueError(
                    f"In the order of {roles.time}, {name} goes backwards. Add a column of dates."
                )


def counts_from_frame(
    frame: pd.DataFrame, columns: Sequence[str] = (), with_others: bool = False
) -> xr.DataArray:
    """`with_others` adds the numbers that are neither among the `columns` nor labels."""
    frame = frame.rename(columns=str)
    if any(frame.index.names):
        frame = frame.reset_index()
    elif isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(names="date")
    frame, roles = Roles(columns).settled(frame)
    if with_others:
        numbers = [name for name in frame if frame[name].dtype.kind in "biuf"]
        roles = roles._replace(counts=[name for name in numbers if name not in roles[1:]])
    return arranged(frame, roles)


def arranged(
    frame: pd.DataFrame, roles: Roles, interval: float | None = None, dates: str | None = None
) -> xr.DataArray:
    """Rows may come in any order, and a skipped census is a gap. `notes` says how it was read."""
    chosen, (time, replicate, class_column) = list(roles.counts), roles[1:]
    series, _, groups = _groups(frame, replicate)
    classes, kinds = _classes(frame, class_column)
    # With no time column, row numbers that skip (as after dropna) still mark gaps.
    by_index = (
        not (replicate or class_column)
        and pd.api.types.is_integer_dtype(frame.index)
        and frame.index.is_unique
    )
    order = pd.Series(frame.index) if by_index else frame.groupby([groups, kinds]).cumcount()
    step = check_number(interval, "interval", above=0) if interval else None
    when = Timing(groups, time or "the index", step, dates).schedule(frame[time] if time else order)
    _check_years_agree(frame, roles, when.places)
    names = classes if class_column else chosen
    check_cell_count((when.places.max() + 1) * len(series) * len(names), f"With its gaps, {time}")
    for row in np.flatnonzero(pd.DataFrame(np.c_[groups, kinds, when.places]).duplicated())[:1]:
        raise _repeated(frame, roles, int(row))
    counts = np.full((len(series), when.places.max() + 1, len(classes), len(chosen)), np.nan)
    counts[groups, when.places, kinds] = frame[chosen].to_numpy(dtype=float, na_value=np.nan)
    notes: list[Any] = [
        f"counts in {', '.join(chosen)}",
        f"time in {time}, in {when}" if time else "no time column, so rows are consecutive steps",
        replicate and f"{len(series)} series, told apart by {replicate}",
        class_column and f"classes in {class_column}: {', '.join(classes)}",
        (missing := np.isnan(counts).sum()) and f"{missing} missing values, kept as gaps",
    ]
    coords = {
        "replicate": series,
        "time": when.first + when.step * np.arange(counts.shape[1]),
        "class": names,
    }
    clock = {"time_unit": when.unit, "time_origin": when.origin}
    attrs = {"notes": "\n".join(filter(None, notes))} | {k: v for k, v in clock.items() if v}
    return xr.DataArray(counts.reshape(*counts.shape[:2], -1), coords, attrs=attrs)
