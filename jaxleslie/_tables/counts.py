"""From a table of censuses to an evenly spaced array (replicate, time, class)."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._common.checks import check_name, check_number
from .sources import check_cell_count

TIME = re.compile(
    r"(t|(time|year|yr|month|week|day|date|census|generation|step)s?)(\s*[(\[].*)?", re.IGNORECASE
)
REPLICATE = re.compile(r"rep(licate)?|set|site|series|culture|plot|run", re.IGNORECASE)
OFF_STEP = 0.02  # of a step: what times printed to two or three digits may be out by
TELLING_GAPS = 5  # a series with so many, all wider than the least, has an interval of its own


def named_column(
    names: Sequence[str], given: str | None, usual: re.Pattern[str], option: str
) -> str | None:
    if given is not None:
        matches = [name for name in names if name == given] or [
            n for n in names if n.lower() == given.lower()
        ]
        check_name(matches[0] if matches else given, names, "column")
        return matches[0]
    matches = [name for name in names if usual.fullmatch(name)]
    if len(matches) > 1:
        raise ValueError(
            f"The {option} could be in {' or '.join(matches)}. Choose with {option}= (--{option})."
        )
    return matches[0] if matches else None


def _clock(times: pd.Series, name: str) -> tuple[np.ndarray, str]:
    """Times as numbers. Dates become months since the first if they can, and otherwise days."""
    if times.isna().any():
        raise ValueError(f"{name} is missing in row {times.index[times.isna()][0]}. Fill it in.")
    if pd.api.types.is_numeric_dtype(times):
        digits = times.map("{:.10g}".format)
        if not digits.str.fullmatch(r"(1[89]|20)\d{4}(\d\d)?").all():
            return times.to_numpy(dtype=float), ""
        # As plain numbers, 201912 and 202001 would be 89 steps apart.
        times = digits.str.replace(r"(\d{4})(\d\d)(\d\d)?", r"\1-\2-\3", regex=True).str.rstrip("-")
    dates = pd.to_datetime(times.astype(str), format="ISO8601", errors="coerce", utc=True)
    if dates.isna().any():
        bad = times[dates.isna()]
        raise ValueError(
            f"{name} is {bad.iloc[0]!r} in row {bad.index[0]}. "
            "Write a step number, or a date as 2024-02-01."
        )
    if (
        dates.dt.day.nunique() == 1 or dates.dt.is_month_end.all()
    ) and dates.dt.hour.nunique() == 1:
        months = (12 * dates.dt.year + dates.dt.month).to_numpy(dtype=float)
        return months - months.min(), " months"
    return ((dates - dates.min()) / pd.Timedelta(days=1)).to_numpy(), " days"


def _interval(times: np.ndarray, groups: np.ndarray, name: str) -> float:
    """The time between censuses, if the table leaves no doubt of it."""
    gaps = [np.diff(np.unique(times[groups == group])) for group in np.unique(groups)]
    values, counts = np.unique(np.concatenate(gaps).round(9), return_counts=True)
    if not values.size:
        return 1.0
    coarser = any(len(own) >= TELLING_GAPS and own.min() > 1.5 * values[0] for own in gaps)
    if coarser or counts[0] < counts.max() / 4:
        listed = ", ".join(f"{value:g}" for value in values[:5])
        raise ValueError(
            f"Censuses in {name} are {listed} apart, so the model's step is in doubt. Give it "
            "with interval= (--interval), or fit series with different intervals separately."
        )
    return float(min(own.min(initial=np.inf) for own in gaps))


def counts_from_frame(
    frame: pd.DataFrame,
    *,
    columns: Sequence[str] | None = None,
    time: str | None = None,
    replicate: str | None = None,
    interval: float | None = None,
) -> xr.DataArray:
    """Rows may come in any order, and a skipped census is a gap. `notes` says how it was read."""
    frame = frame.rename(columns=str)
    if any(frame.index.names):
        frame = frame.reset_index()
    elif isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(names="date")
    names = [name for name in frame.columns if name not in (columns or ())]
    time = named_column(names, time, TIME, "time")
    replicate = named_column(names, replicate, REPLICATE, "replicate")
    numeric = [
        n for n in names if n not in (time, replicate) and pd.api.types.is_numeric_dtype(frame[n])
    ]
    chosen = (
        [named_column(list(frame.columns), name, TIME, "columns") for name in columns]
        if columns
        else numeric
    )
    if not chosen or frame.empty:
        raise ValueError("The table has no column of counts.")
    if replicate and frame[replicate].isna().any():
        raise ValueError(
            f"{replicate} is missing in row {frame.index[frame[replicate].isna()][0]}. Fill it in."
        )
    written = frame[replicate].astype(str) if replicate else pd.Series(["1"] * len(frame))
    # "North", "north" and "north." are one site.
    keys = written.str.normalize("NFKC").str.casefold().str.strip(" .")
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    labels = written.to_numpy(dtype=object)[firsts]
    # With no time column, row numbers that skip (as after dropna) still mark gaps.
    by_index = (
        not replicate and pd.api.types.is_integer_dtype(frame.index) and frame.index.is_unique
    )
    order = pd.Series(frame.index) if by_index else frame.groupby(groups).cumcount()
    times, unit = _clock(frame[time] if time else order, time or "time")
    step = (
        check_number(interval, "interval", above=0)
        if interval
        else _interval(times, groups, time or "the index")
    )
    exact = (times - times.min()) / step
    check_cell_count((exact.max() + 1) * len(labels) * len(chosen), f"With its gaps, {time}")
    places = exact.round().astype(int)
    for row in np.flatnonzero(np.abs(exact - places) > OFF_STEP)[:1]:
        raise ValueError(
            f"{time} = {times[row]:g} in row {frame.index[row]} is not a whole number of steps of "
            f"{step:g}{unit} from {times.min():g}. "
            "A model needs evenly spaced censuses; see interval=."
        )
    for row in np.flatnonzero(pd.DataFrame({"g": groups, "t": places}).duplicated())[:1]:
        raise ValueError(
            f"{time} = {times[row]:g} is repeated in row {frame.index[row]}. Remove the row, or "
            "name the column that tells series apart with replicate= (--replicate)."
        )
    counts = np.full((len(labels), places.max() + 1, len(chosen)), np.nan)
    counts[groups, places] = frame[chosen].to_numpy(dtype=float, na_value=np.nan)
    notes: list[Any] = [
        f"counts in {', '.join(map(str, chosen))}",
        f"time in {time}, in steps of {step:g}{unit}"
        if time
        else "no time column, so rows are consecutive steps",
        replicate and f"{len(labels)} series, told apart by {replicate}",
        (missing := np.isnan(counts).sum()) and f"{missing} missing values, kept as gaps",
    ]
    coords = {
        "replicate": labels,
        "time": times.min() + step * np.arange(counts.shape[1]),
        "class": chosen,
    }
    return xr.DataArray(counts, coords, attrs={"notes": "\n".join(filter(None, notes))})
