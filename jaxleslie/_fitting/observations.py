"""Brings counts, however they are held, to one array and says what each column observes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._common.checks import check_name, real_array
from .._model.tracing import function_name
from .._tables.counts import counts_from_frame
from .._tables.roles import REPLICATE, TIME, named_column
from .._tables.sources import check_cell_count
from .columns import entries_of, inferred, weights_of
from .pairs import by_time, is_numbered, paired

Expectation = Callable[[Any, Any], Any]


class Observations(NamedTuple):
    counts: np.ndarray  # (replicates, times, columns); NaN is a gap
    sums: np.ndarray  # (columns, classes): the weight of each class in each column
    functions: dict[tuple[int, ...], Expectation]  # of (n, p), by the columns that they give
    columns: list[str]
    meanings: list[str]
    coords: dict[str, Any]  # `time` keeps any unit and origin as attributes
    spawners: np.ndarray | None  # (replicates, times, classes), for stock–recruit pairs

    @property
    def first_census(self) -> np.ndarray:
        """The row at which each replicate begins."""
        return (~np.isnan(self.counts)).any(axis=2).argmax(axis=1)

    @property
    def last_census(self) -> np.ndarray:
        return self.counts.shape[1] - 1 - (~np.isnan(self.counts)).any(axis=2)[:, ::-1].argmax(1)

    @property
    def gives_classes(self) -> bool:
        """Whether each column is a known multiple of one class, and no two of the same."""
        has = self.sums != 0
        return bool((has.sum(axis=1) == 1).all() and (has.sum(axis=0) <= 1).all())

    @property
    def sees_every_class(self) -> bool:
        return self.gives_classes and len(self.sums) == self.sums.shape[1]


def _are_replicates(counts: Any) -> bool:
    """A list of tables, or of series that differ in length. Equal ones are the rows of a table."""
    if not (isinstance(counts, list | tuple) and counts):
        return False
    ranks = {np.ndim(one) for one in counts}
    return ranks == {2} or (ranks == {1} and len(set(map(len, counts))) > 1)


def _as_array(
    counts: Any, what: str, is_series: bool
) -> tuple[np.ndarray, list[str] | None, dict[str, Any]]:
    names, coords = None, dict[str, Any]()
    if isinstance(counts, xr.Dataset):
        counts = counts.state if "state" in counts else counts.to_dataarray("class")
    if isinstance(counts, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(counts)
        counts = (
            counts_from_frame(frame) if is_series else frame.to_numpy(dtype=float, na_value=np.nan)
        )
        if not (is_series or is_numbered(frame.index)) and frame.index.nlevels == 1:
            coords = {"pair": frame.index.values}
    if isinstance(counts, xr.DataArray):
        dims = list(map(str, counts.dims))
        for role, usual in (("time", TIME), ("replicate", REPLICATE[:1])):
            if role not in dims and (dim := named_column(dims, None, usual, role)):
                counts = counts.rename({dim: role})
        if "time" in counts.dims:
            others = [dim for dim in counts.dims if dim not in ("time", "replicate")]
            last = ["class"] if "class" in others else others[-1:]
            counts = counts.transpose(..., "time", *last)
            counts = counts if last else counts.expand_dims({"class": [str(counts.name)]}, -1)
            if is_series and "time" in counts.coords:
                counts = _evenly_spaced(counts)
        if counts.ndim > 1 and counts.dims[-1] in counts.coords:
            names = [str(name) for name in counts[counts.dims[-1]].values]
        coords = {
            dim: counts[dim].values
            for dim in ("replicate", "time")
            if dim in counts.dims and dim in counts.coords
        }
        if "time" in coords:
            coords["time"] = xr.Variable("time", coords["time"], clock_of(counts))
    elif _are_replicates(counts):
        counts = [np.reshape(one, (len(one), -1)) for one in counts]
        longest = max(map(len, counts))
        counts = [
            np.pad(real_array(one, what), ((0, longest - len(one)), (0, 0)), constant_values=np.nan)
            for one in counts
        ]
    array = real_array(counts, what)
    if not 1 <= array.ndim <= 3 or not array.size:
        raise ValueError(
            f"{what} must be (time, class) or (replicate, time, class), not shape {array.shape}."
        )
    array = array[:, None] if array.ndim == 1 else array
    if np.isinf(array).any():
        raise ValueError(f"{what} holds an infinite value. Mark a missing census with NaN.")
    return array.reshape(-1, *array.shape[-2:]), names, coords


def _evenly_spaced(counts: xr.DataArray) -> xr.DataArray:
    """In order of time, with a gap wherever a census was skipped."""
    places = counts_from_frame(
        pd.DataFrame({"time": counts.time.values, "row": np.arange(counts.sizes["time"])})
    )
    rows = places.values[0, :, 0]
    ordered = counts.isel(time=np.nan_to_num(rows).astype(int)).assign_coords(
        time=places.time.values
    )
    spaced = ordered.where(xr.DataArray(~np.isnan(rows), dims="time"))
    return spaced.assign_attrs(clock_of(places) | clock_of(counts))


def clock_of(table: xr.DataArray) -> dict[str, str]:
    return {key: table.attrs[key] for key in ("time_unit", "time_origin") if key in table.attrs}


def on_the_models_clock(counts: Any, period: int | None) -> Any:
    """A result's `state` is timed in model steps, which may be thinned or follow a transient.

    Gaps fill the steps between, and those since the `period` began.
    """
    states = counts.get("state") if isinstance(counts, xr.Dataset) else counts
    if not isinstance(states, xr.DataArray) or "time" not in states.indexes:
        return counts
    if states.name != "state" or "long_name" not in states.attrs:  # a user's own array
        return counts
    times = states.time.values
    if times.dtype.kind not in "if" or (times % 1).any() or len(set(times)) < len(times):
        return counts
    first, last = int(times.min()), int(times.max())
    start = first - first % period if period else 0
    check_cell_count((last - start) * states.size // len(times), "With its gaps, the series")
    return states.reindex(time=np.arange(start, last + 1))


def read_observations(
    counts: Any, classes: Sequence[str], observed: Any, spawners: Any, apart: Sequence[str] = ()
) -> Observations:
    """Columns named in `apart` are covariates that share the table."""
    named = None
    if spawners is not None:
        counts, spawners = by_time(counts, observed), by_time(spawners)
        if isinstance(counts, pd.DataFrame) and isinstance(observed, Mapping):
            named = list(observed)
        spawners = paired(spawners, counts)
    elif isinstance(counts, pd.DataFrame) and not isinstance(observed, Mapping):
        counts = counts.drop(columns=list(apart), errors="ignore")
    if isinstance(observed, Mapping) and isinstance(counts, pd.DataFrame) and spawners is None:
        counts = counts_from_frame(counts, list(observed))
    array, names, coords = _as_array(counts, "counts", spawners is None)
    names = named or names
    if names and not isinstance(observed, Mapping) and set(names) - set(apart):
        array = array[..., [name not in apart for name in names]]
        names = [name for name in names if name not in apart]
    whole = observed if callable(observed) else None
    if isinstance(observed, Mapping):
        for column in observed:
            check_name(column, names or (), "column")
        array = array[..., [(names or []).index(column) for column in observed]]
        names, observed = list(observed), list(observed.values())
    elif observed is not None:
        observed = entries_of(observed, array.shape[2], len(classes))
    if observed is None:
        observed = inferred(names, array, classes)
        if names and set(observed) > set(classes):  # their total is no further evidence
            kept = [k for k, meaning in enumerate(observed) if meaning in classes]
            array = array[..., kept]
            names, observed = [names[k] for k in kept], [observed[k] for k in kept]
    if len(observed) != array.shape[2]:
        raise ValueError(
            f"observed has {len(observed)} entries, but the counts have {array.shape[2]} columns."
        )
    sums, meanings = np.zeros((len(observed), len(classes))), []
    for row, entry in zip(sums, observed, strict=True):
        row[:], meaning = (
            (0, function_name(entry, "function")) if callable(entry) else weights_of(entry, classes)
        )
        meanings.append(meaning)
    functions: Any = (
        {tuple(range(len(observed))): whole}
        if whole
        else {(k,): entry for k, entry in enumerate(observed) if callable(entry)}
    )
    before = None
    if spawners is not None:
        before, _, own = _as_array(spawners, "spawners", False)
        if steps_from := [own[key] for key in ("time", "pair") if key in own]:
            coords["pair"] = steps_from[0]
    if before is not None and before.shape != (*array.shape[:2], len(classes)):
        raise ValueError(
            f"spawners must hold one state of {len(classes)} class(es) for each of the "
            f"{array.shape[1]} rows of counts."
        )
    if not names:
        names = (
            meanings
            if len(set(meanings)) == len(meanings)
            else [f"{meaning} {k + 1}" for k, meaning in enumerate(meanings)]
        )
    return Observations(array, sums, functions, names, meanings, coords, before)
