"""Sets parameters at each step from a table, matched to the counts by time and never by row."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._common.checks import unknown_name, warn
from .._model.model import Model
from .._tables.counts import counts_from_frame
from .._tables.headers import label_key
from .observations import Observations, clock_of

NAMED = 5  # missing times in a message
# How a date is named, by the unit of the counts' times. Two dates of one name are the same time.
CALENDAR = {
    "year": "%Y",
    "month": "%Y-%m",
    "week": "%G-W%V",
    "day": "%Y-%m-%d",
    "hour": "%Y-%m-%d %H:%M",
}


def read_covariates(table: Any, parameters: Collection[str]) -> xr.DataArray:
    """As (replicate, time, class), with a class for each column."""
    if isinstance(table, xr.DataArray) and table.dims == ("replicate", "time", "class"):
        return table
    if isinstance(table, xr.DataArray):
        table = table.to_dataset("class") if "class" in table.dims else table.to_dataframe()
    if isinstance(table, xr.Dataset):
        table = table.to_dataframe()
    if not isinstance(table, pd.DataFrame | pd.Series | Mapping):
        raise TypeError(
            "covariates must be a table with a time column, such as a DataFrame with the columns "
            f"year and catch, not {table!r:.40}."
        )
    frame = pd.DataFrame(table)
    numeric = [name for name in frame if name in parameters and frame[name].dtype.kind in "biuf"]
    found = counts_from_frame(frame, numeric, with_others=True)
    if "no time column" in found.notes and (
        (isinstance(frame.index, pd.RangeIndex) and not frame.index.start)
        or frame.index.dtype.kind != "i"
    ):
        raise ValueError(
            "The covariates have no time column, and are never matched to the counts by position. "
            "Add one called year or time."
        )
    # Text would otherwise pass for a remark, and its parameter stay constant.
    return found.assign_attrs(texts=[str(k) for k in frame if frame[k].dtype.kind not in "biuf"])


def _dates(times: np.ndarray, clock: Mapping[str, str]) -> pd.DatetimeIndex:
    origin, unit = pd.Timestamp(clock["time_origin"]), clock["time_unit"]
    if unit == "month":
        return pd.DatetimeIndex([origin + pd.DateOffset(months=round(time)) for time in times])
    return origin + pd.to_timedelta(times * (7 if unit == "week" else 1), "D").round("min")


def _names(times: np.ndarray, clock: Mapping[str, str], unit: str | None) -> list[str]:
    if "time_origin" not in clock:
        return [f"{time:.9g}" if times.dtype.kind in "if" else str(time) for time in times]
    if unit is None:
        raise ValueError("The covariates have dates, but the counts have none. Give both the same.")
    return list(_dates(times, clock).strftime(CALENDAR[unit]))


def _census_times(seen: Observations, further: int) -> tuple[list[str], str | None]:
    """The name of each row's time, and the unit in which dates are named."""
    time = seen.coords.get("pair", seen.coords.get("time", np.arange(seen.counts.shape[1])))
    times, clock = np.asarray(time), getattr(time, "attrs", {})
    unit = clock.get("time_unit")
    if seen.spawners is None and len(times) > 1:
        step = times[1] - times[0]
        times = np.append(times, times[-1] + step * np.arange(1, further + 1))
        unit = "year" if unit == "month" and not step % 12 else unit
        unit = "hour" if unit == "day" and step % 1 else unit
    return _names(times, clock, unit if "time_origin" in clock else None), (
        unit if "time_origin" in clock or unit == "year" else None
    )


def _series(table: xr.DataArray, seen: Observations) -> list[int]:
    """The table's series for each replicate."""
    theirs = [label_key(str(label)) for label in table.replicate.values]
    if theirs == ["1"] and "told apart" not in table.attrs.get("notes", ""):  # one for all
        return [0] * len(seen.counts)
    own = [str(label) for label in seen.coords.get("replicate", range(1, len(seen.counts) + 1))]
    if len(theirs) == 1 and own == ["1"]:
        return [0]
    for label in own:
        if label_key(label) not in theirs:
            raise unknown_name(label, table.replicate.values, "replicate in the covariates,")
    return [theirs.index(label_key(label)) for label in own]


class Covariates:
    """`values` are (replicates, times) by parameter, for `further` steps too, with NaN if none."""

    def __init__(
        self, table: xr.DataArray | None, seen: Observations, known: Mapping[str, Any], further: int
    ) -> None:
        self.values: dict[str, np.ndarray] = {}
        if table is None:
            return
        self._seen, (self._times, unit) = seen, _census_times(seen, further)
        rows = pd.Index(_names(table.time.values, clock_of(table), unit))
        for time in rows[rows.duplicated()][:1]:
            raise ValueError(f"The covariates have several rows for {time}. Sum or average them.")
        places, series = rows.get_indexer(self._times), _series(table, seen)
        span = np.arange(places[places >= 0].min(initial=len(rows)), places.max(initial=-1))
        skipped = np.setdiff1d(span, places) if seen.spawners is None else span[:0]
        for row in skipped[~np.isnan(table.values[:, skipped]).all(axis=(0, 2))][:1]:
            warn(
                f"The covariates have rows between the model's steps, such as {rows[row]}, which "
                "are not used. Sum or average them over each step if they matter."
            )
        for name in set(table.attrs.get("texts", ())) & set(known):
            raise ValueError(f"The covariate {name} holds text. Give numbers, and NaN for a gap.")
        for k, name in enumerate(map(str, table["class"].values)):
            if name in known:
                self.values[name] = np.where(places < 0, np.nan, table.values[series][:, places, k])
            elif name not in seen.columns:
                error = unknown_name(name, known, "parameter")
                raise ValueError(f"Each covariate sets the parameter of its name. {error}")
        if not self.values:
            raise ValueError(f"No covariate is named for a parameter: {', '.join(known)}.")

    def check(self, model: Model, others: Any) -> None:
        """`others` are the parameters that are fitted or given."""
        for name, values in self.values.items():
            if name in others:
                raise ValueError(f"{name} is a covariate, so it cannot be fitted or set as well.")
            if np.ndim(model.params.get(name, 0)):
                raise ValueError(f"A covariate sets one number, but {name} is an array.")
            model.require_continuous(name, "be a covariate")
            if np.isinf(values).any():
                raise ValueError(f"The covariate {name} holds an infinite value. Mend it.")
            if not np.isnan(values).all():
                model.check_range(name, values[~np.isnan(values)])

    def complete(self, name: str, needed: np.ndarray) -> np.ndarray:
        """For the rows of the counts. Where it is not `needed`, any of its values will do."""
        values = self.values[name][:, : needed.shape[1]]
        if (missing := needed & np.isnan(values)).any():
            replicate = int(missing.any(axis=1).argmax())
            times = [self._times[row] for row in np.flatnonzero(missing[replicate])]
            label = self._seen.coords.get("replicate", range(1, len(values) + 1))[replicate]
            is_timed = {"time", "pair"} & set(self._seen.coords)
            raise ValueError(
                f"The covariate {name} has no value for {', '.join(times[:NAMED])}"
                + (f" and {len(times) - NAMED} more times" if len(times) > NAMED else "")
                + (f" in replicate {label}" if len(values) > 1 else "")
                + (
                    ". Fill it in."
                    if is_timed
                    else ". The counts have no times of their own, so "
                    "these are 0, 1, 2, ...; give them a time column or index."
                )
            )
        return np.where(np.isnan(values), values[~np.isnan(values)][:1].sum(), values)
