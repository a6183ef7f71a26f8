"""Matches spawners to their recruits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._common.checks import check_name
from .._tables.roles import TIME, named_column


def paired(spawners: Any, counts: Any) -> Any:
    """Spawners in the order of the recruits, if both carry the same labels."""
    if isinstance(spawners, xr.DataArray) and isinstance(counts, xr.DataArray):
        for dim in spawners.indexes.keys() & counts.indexes.keys():
            spawners = spawners.isel({dim: _order(spawners.indexes[dim], counts.indexes[dim])})
    elif all(isinstance(data, pd.Series | pd.DataFrame) for data in (spawners, counts)):
        spawners = spawners.iloc[_order(spawners.index, counts.index)]
    return spawners


def _order(labels: pd.Index, wanted: pd.Index) -> Any:
    """Labels that differ must do so by a lag, or be mere row numbers."""
    if len(labels) != len(wanted):
        return slice(None)
    if labels.is_unique and set(labels) == set(wanted):
        return labels.get_indexer(wanted)
    if is_numbered(labels) or is_numbered(wanted):
        return slice(None)
    is_numeric = labels.dtype.kind in "if" and wanted.dtype.kind in "if"
    lags = np.unique((wanted - labels).values.round(9)) if is_numeric else ()
    if len(lags) != 1 and not any(
        labels[k:].equals(wanted[: len(wanted) - k]) for k in range(len(labels))
    ):
        row = int(np.argmax(labels != wanted))
        raise ValueError(
            f"The spawners and the counts have different labels, first {labels[row]} and "
            f"{wanted[row]}. Take both from one table, with NaN for what is missing."
        )
    return slice(None)


def is_numbered(index: pd.Index) -> bool:
    return bool(index.name is None and index.equals(pd.RangeIndex(len(index))))


def by_time(pairs: Any, observed: Any = None) -> Any:
    """A table of pairs with any time column as its index, and only the columns `observed`."""
    if not isinstance(pairs, pd.DataFrame):
        return pairs
    pairs = pairs.rename(columns=str)
    if pairs.shape[1] > 1 and (time := named_column(list(pairs), None, TIME, "time")):
        pairs = pairs.set_index(time)
    for column in observed if isinstance(observed, Mapping) else ():
        check_name(column, pairs.columns, "column")
    return pairs[list(observed)] if isinstance(observed, Mapping) else pairs
