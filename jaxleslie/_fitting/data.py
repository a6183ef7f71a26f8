"""Checks the counts against the method and the errors, and lays them out for the kernels."""

from typing import Any, NamedTuple, TypeVar, cast

import jax
import numpy as np

from .._common.checks import check_name, check_number, warn
from . import lags
from .covariates import Covariates
from .errors import GAUSSIAN
from .observations import Observations
from .scheme import Scheme

Table = TypeVar("Table")
METHODS = ("one_step", "trajectory", "state_space")
LEAST_COUNT = 0.01  # of a column's mean, in place of a zero, which has no logarithm


class Data(NamedTuple):
    counts: Any  # (replicates, times, columns), with a harmless 1 where `used` is false
    used: Any
    excused: Any  # used, but predicted from an earlier count that is missing; see `lags`
    before: Any  # one step ahead: the state from which each row is predicted
    sums: Any
    offset: Any
    first: Any  # the row at which each replicate begins
    drivers: Any  # covariates by name, (replicates, times)


class Rows(NamedTuple):
    """The replicates end to end, each from its first row to its last census."""

    replicate: Any
    place: Any  # among the times
    time: Any  # of the step from this row; in a last row, any that the model has
    begins: Any
    ends: Any
    counts: Any
    used: Any
    target: Any  # the counts with their gaps bridged, which only guide searches
    drivers: Any


def choose_method(seen: Observations, scheme: Scheme, method: str | None, initial: Any) -> str:
    if initial is not None and method == "one_step":
        raise ValueError(
            "One step ahead there is no initial state. Leave out initial=, or method=."
        )
    if isinstance(initial, str) and method != "state_space":
        raise ValueError(f"initial={initial!r} needs method='state_space'.")
    method = method if initial is None else method or "trajectory"
    is_paired = seen.spawners is not None
    if method is None:
        return "one_step" if is_paired or seen.sees_every_class else "trajectory"
    check_name(method, METHODS, "method")
    if method == "one_step" and not is_paired and lags.depth(seen, scheme) is None:
        raise ValueError(
            "Predicting one step ahead needs a count of every class, but for lags and others that "
            "earlier counts settle; a sum or a function will not do. "
            "Use method='state_space' or 'trajectory'."
        )
    if method != "one_step" and is_paired:
        raise ValueError("Stock–recruit pairs are no trajectory. Leave out method=, or spawners=.")
    return method


def _check_values(seen: Observations, scheme: Scheme) -> None:
    for error, column in zip(scheme.errors, np.moveaxis(seen.counts, 2, 0), strict=True):
        values = column[~np.isnan(column)]
        if error != "normal" and values.min() < 0:
            raise ValueError(
                f"The counts hold {values.min():g}, which only error='normal' allows. "
                "Mark gaps with NaN."
            )
        if error not in GAUSSIAN and (values % 1).any():
            raise ValueError(
                f"error={error!r} needs whole counts. "
                "For densities or indices, use 'lognormal' or 'sqrt'."
            )


def _offset(seen: Observations, scheme: Scheme, offset: float | None) -> float:
    logged = seen.counts[..., np.array(scheme.errors) == "lognormal"]
    values = logged[~np.isnan(logged)]
    is_barren = seen.spawners is not None and (seen.spawners == 0).all(axis=2).any()
    has_zeros = values.size and (values.min() == 0 or is_barren)
    if offset is not None:
        return check_number(offset, "offset", above=0 if has_zeros else -1e-300)
    if not has_zeros:
        return 0.0
    offset = float(values[values > 0].min()) / 2 if (values % 1).any() else 1.0
    warn(
        f"The counts hold zeros, so the errors are normal in ln(count + {offset:g}). "
        "Set offset=, or use error='sqrt' or 'negative_binomial', to choose otherwise."
    )
    return offset


def bridged(seen: Observations, scheme: Scheme) -> np.ndarray:
    """The counts with a line through each gap, and above zero where they must be."""
    counts, times = seen.counts.copy(), np.arange(seen.counts.shape[1])
    typical = np.nanmean(counts, axis=(0, 1))
    for series in counts:
        for column, usual in zip(series.T, typical, strict=True):
            known = ~np.isnan(column)
            column[:] = np.interp(times, times[known], column[known]) if known.any() else usual
    least = LEAST_COUNT * np.abs(typical) + 1e-100
    return np.where(scheme.positive_columns & (counts <= 0), least, counts)


def _drivers(
    covariates: Covariates, scheme: Scheme, stepping: np.ndarray, used: np.ndarray
) -> dict[str, np.ndarray]:
    """A value is needed where a step starts, and where a column that reads it has a count."""
    return {
        name: covariates.complete(
            name,
            (stepping & scheme.moves_by(name)) | (used & scheme.columns_of(name)).any(axis=2),
        )
        for name in covariates.values
    }


def prepare(
    seen: Observations, scheme: Scheme, method: str, offset: Any, covariates: Covariates, lead: int
) -> Data:
    """Each replicate begins `lead` rows before its first census."""
    used, first = ~np.isnan(seen.counts), seen.first_census - lead
    times = np.arange(used.shape[1])
    stepping = (times >= first[:, None]) & (times < seen.last_census[:, None])
    stepping &= used.any(axis=(1, 2))[:, None]
    excused, before = np.zeros_like(used), np.zeros((*used.shape[:2], 0))
    if seen.spawners is not None:
        used = used & ~np.isnan(seen.spawners).any(axis=2, keepdims=True)
        stepping = used.any(axis=2)
    elif method == "one_step":
        used, excused = lags.predictable(seen, scheme)
        stepping = np.roll(used.any(axis=2), -1, axis=1) if seen.sees_every_class else stepping
    for column in np.flatnonzero(~(used & ~excused).any(axis=(0, 1))):
        raise ValueError(
            f"Column {seen.columns[column]!r} has no count to fit. "
            + "One step ahead, a count needs a full census before it." * (method == "one_step")
        )
    _check_values(seen, scheme)
    if seen.spawners is not None:
        before = np.where(np.isnan(seen.spawners), np.nanmean(seen.spawners, (0, 1)), seen.spawners)
    elif method == "one_step":
        before = lags.counted_states(seen, bridged(seen, scheme))
    return Data(
        np.where(used, seen.counts, 1),
        used,
        excused,
        before,
        seen.sums,
        np.float64(_offset(seen, scheme, offset)),
        np.maximum(first, 0),
        _drivers(covariates, scheme, stepping, used),
    )


def rows_of(seen: Observations, scheme: Scheme, data: Data) -> Rows:
    times, last = np.arange(seen.counts.shape[1]), seen.last_census[:, None]
    has_counts = ~np.isnan(seen.counts).all(axis=(1, 2))
    inside = (times >= data.first[:, None]) & (times <= last) & has_counts[:, None]
    replicate, place = (x.astype(np.int32) for x in np.nonzero(inside))
    ends = (times == last)[inside]
    return Rows(
        replicate,
        place,
        np.maximum(place - ends, 0).astype(np.int32),
        (times == data.first[:, None])[inside],
        ends,
        data.counts[inside],
        data.used[inside],
        bridged(seen, scheme)[inside],
        {name: values[inside] for name, values in data.drivers.items()},
    )


def at_rows(rows: Table, index: Any) -> Table:
    return cast(Table, jax.tree.map(lambda field: field[index], rows))
