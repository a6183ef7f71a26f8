"""From a table of censuses, long or wide, to an evenly spaced array (replicate, time, class)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._common.checks import check_name, check_number
from .dates import are_dates
from .headers import UNITS, is_called, label_key, time_unit
from .sources import check_cell_count
from .times import DATE, YEARS, Timing

# What each kind of column is usually called; the first pattern that finds one is taken.
TIME = (
    "t|(time|year|yr|month|week|day|date|census|generation|step)s?",
    "|".join([DATE, *UNITS.values(), "zeit|temps|tiempo|tempo|tid|timestep|(survey|census)year"]),
)
REPLICATE = (
    "rep(licate)?|set|site|series|culture|plot|run",
    "(site|plot)(id|name)|pop(ulation)?|colony|location|locality|station|area|region|island|lake"
    "|river|transect|standort|gebiet|ort|sitio|sito|lieu|parcela|parcelle|lokal",
)
CLASS = ("(life)?(st)?age|(age|size|stage)?class|agegroup|stadium|stade|estadio|klasse|classe?",)
DENSE = 1.5  # steps spanned for each distinct value, in a column that may be a clock


def named_column(
    names: Sequence[str], given: str | None, usual: Sequence[str], option: str
) -> str | None:
    if given is not None:
        matches = [name for name in names if name == given] or [
            n for n in names if n.lower() == given.lower()
        ]
        check_name(matches[0] if matches else given, names, "column")
        return matches[0]
    found = ([name for name in names if is_called(name, pattern)] for pattern in usual)
    matches = next(filter(None, found), [])
    if len(matches) > 1:
        raise ValueError(
            f"The {option} could be in {' or '.join(matches)}. "
            f"Choose with {option}= (--{option.replace('_', '-')})."
        )
    return matches[0] if matches else None


def _is_numeric(column: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(column))


def _is_dense(column: pd.Series) -> bool:
    """Whole numbers that take most values of an even series."""
    if not _is_numeric(column) or not ((column % 1 == 0) & (column.abs() < 2**31)).all():
        return False
    gaps = np.diff(np.unique(column).astype(int))
    return len(gaps) > 1 and gaps.sum() / np.gcd.reduce(gaps) <= DENSE * len(gaps)


def is_calendar(column: pd.Series) -> bool:
    """Whether it holds years or dates, whatever it is called."""
    if _is_numeric(column):
        return bool(column.between(*YEARS).all()) and _is_dense(column)
    return are_dates(column)


def _with_one_date(frame: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, str | None]:
    """Columns of year, month and perhaps day, joined."""
    parts = {time_unit(name): name for name in names if is_called(name, "|".join(UNITS.values()))}
    if not {"year", "month"} <= parts.keys() or not _is_numeric(frame[parts["year"]]):
        return frame, None
    joined = [parts[unit] for unit in ("year", "month", "day") if unit in parts]
    texts = frame[joined].map(lambda cell: cell if isinstance(cell, str) else f"{cell:02g}")
    name = " and ".join(joined)
    return frame.drop(columns=joined).assign(**{name: texts.agg(" ".join, axis=1)}), name


def _time_by_content(frame: pd.DataFrame, spare: list[str], are_picked: bool) -> str | None:
    """Years or dates are time. Other numbers that may be must not leave the rows in file order."""
    numeric = [name for name in frame.columns if _is_numeric(frame[name])]
    found = [name for name in spare if is_calendar(frame[name]) and numeric != [name]]
    if len(found) > 1:
        raise ValueError(f"The time could be in {' or '.join(found)}. Choose with time= (--time).")
    for name in (name for name in spare if are_picked and not found and name in numeric):
        column, steps = frame[name], np.diff(frame[name])
        is_first = name == frame.columns[0] and len(column) > 3 and _is_dense(column)
        may_be = column.is_unique and (is_first or column.between(*YEARS).all())
        if may_be and not (steps == steps.max(initial=0)).all():
            raise ValueError(
                f"The column {name} may be the time. Say so with time= (--time {name}), or "
                "take the rows as consecutive steps with time='none' (--time none)."
            )
    return found[0] if found else None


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


def _repeated(frame: pd.DataFrame, time: str, row: int) -> ValueError:
    rows = frame[frame[time] == frame[time].iloc[row]]
    telling = [name for name in frame if rows[name].nunique() > 1 and not _is_numeric(rows[name])]
    name = telling[0] if telling else "COLUMN"
    return ValueError(
        f"{time} = {str(rows[time].iloc[0]).removesuffix('.0')} is repeated in row "
        f"{frame.index[row]}. If a column tells separate populations apart, give replicate= "
        f"(--replicate {name}); if it tells the classes of one population apart, class_column= "
        f"(--class-column {name}). Otherwise remove the row."
    )


class Roles(NamedTuple):
    """The columns that hold each thing. Those not given are found by name, or by content."""

    counts: Sequence[str] = ()
    time: str | None = None
    replicate: str | None = None
    classes: str | None = None

    def settled(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, "Roles"]:
        picked = [str(named_column(list(frame), name, (), "columns")) for name in self.counts]
        time = self.time
        if time is None:
            frame, time = _with_one_date(frame, [name for name in frame if name not in picked])
        spare = [name for name in frame if name not in picked]
        if time == "none" and time not in spare:
            time = None
        else:
            time = named_column(spare, time, TIME, "time")
            time = time or _time_by_content(frame, spare, bool(picked))
        spare = [name for name in spare if name != time]
        # "Population" or "age" may hold counts. They are labels only if they tell a census apart.
        repeats = time is not None and not frame[time].is_unique
        texts = [n for n in spare if (repeats or time is None) and not _is_numeric(frame[n])]
        labels = [
            n for n in spare if self.classes or (n != self.replicate and (repeats or n in texts))
        ]
        classes = named_column(labels, self.classes, CLASS, "class_column")
        spare = [name for name in spare if name != classes]
        texts = [name for name in texts if name != classes]
        replicate = named_column(spare, self.replicate, REPLICATE[:1], "replicate")
        replicate = replicate or named_column(texts, None, REPLICATE[1:], "replicate")
        chosen = picked or [n for n in spare if n != replicate and _is_numeric(frame[n])]
        if not chosen or frame.empty:
            raise ValueError("The table has no column of counts.")
        if classes and len(chosen) > 1:
            raise ValueError(
                f"With classes in {classes}, the counts are in one column: "
                f"{' or '.join(chosen)}. Choose with columns= (--observed)."
            )
        return frame, Roles(chosen, time, replicate, classes)


def counts_from_frame(frame: pd.DataFrame, columns: Sequence[str] = ()) -> xr.DataArray:
    frame = frame.rename(columns=str)
    if any(frame.index.names):
        frame = frame.reset_index()
    elif isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(names="date")
    return arranged(*Roles(columns).settled(frame))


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
    names = classes if class_column else chosen
    check_cell_count((when.places.max() + 1) * len(series) * len(names), f"With its gaps, {time}")
    for row in np.flatnonzero(pd.DataFrame(np.c_[groups, kinds, when.places]).duplicated())[:1]:
        raise _repeated(frame, time or chosen[0], int(row))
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
    attrs = {"notes": "\n".join(filter(None, notes))} | (
        {"time_unit": when.unit} if when.unit else {}
    )
    return xr.DataArray(counts.reshape(*counts.shape[:2], -1), coords, attrs=attrs)
