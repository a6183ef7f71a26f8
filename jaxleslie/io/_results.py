"""Saves a result as netCDF, or as tidy CSV, and opens one again."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._common.checks import check_memory, check_name
from .._common.codes import meanings
from .._common.names import check_version, for_netcdf, restored, savable
from .._common.paths import replacing
from .._engine.store.opened import trusted

FORMATS = (".nc", ".csv")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def save(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result as netCDF (``.nc``) or tidy CSV (``.csv``), through a temporary name.

    In CSV, codes are words and missing values are ``NA``. Text that a spreadsheet would run as a
    formula gets a leading apostrophe.
    """
    path = Path(path).expanduser()
    check_name(path.suffix.lower(), FORMATS, "file type")
    result = trusted(result)
    with replacing(path) as temporary:
        if path.suffix.lower() == ".nc":
            # The other engines refuse more names.
            for_netcdf(result).to_netcdf(temporary, engine="h5netcdf")
        else:
            _tidy(result).to_csv(temporary, index=False, na_rep="NA")


def read_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a netCDF file or a Zarr store lazily, with the names that the result had.

    Unlike xarray, it refuses a store with a missing or damaged chunk.
    """
    path = Path(path).expanduser().resolve()
    if path.is_dir():
        from .._engine.store.reading import open_checked  # Zarr is slow to import

        result = open_checked(path)
    elif not path.exists():
        raise ValueError(f"There is no file {path}. Check the path.")
    elif path.suffix.lower() == ".csv":
        raise ValueError(f"{path} is a table. Read it with pandas, or save the result as .nc.")
    else:
        result = xr.open_dataset(path)
    check_version(result.attrs, path)
    return savable(restored(result))


def _inert(value: Any) -> Any:
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value


def _table(result: xr.Dataset) -> pd.DataFrame:
    rows = int(np.prod(list(result.sizes.values()), dtype=float))
    check_memory(24 * rows * len(result.variables), f"A table of {rows:,} rows", "Save it as .nc.")
    if result.sizes:
        table = result.to_dataframe().reset_index()
    else:
        table = result.expand_dims("row").to_dataframe().reset_index(drop=True)
    for name, variable in result.data_vars.items():
        if "flag_meanings" in variable.attrs:
            table[name] = table[name].map(meanings(variable.attrs))
        elif variable.dtype == bool:
            table[name] = table[name].map({True: "TRUE", False: "FALSE"})
    return table


def _tidy(result: xr.Dataset) -> pd.DataFrame:
    """One row for each combination of dimensions that some variable has.

    Variables over unrelated dimensions get rows of their own, with NA in each other's columns.
    A fit is a table of its parameters.
    """
    if result.attrs.get("analysis") == "fit":
        result = result.drop_dims([dim for dim in result.dims if dim != "parameter"])
    shapes = {frozenset(variable.dims) for variable in result.data_vars.values()}
    widest = [dims for dims in shapes if not any(dims < other for other in shapes)]
    tables = [
        _table(result[[name for name, v in result.data_vars.items() if set(v.dims) <= dims]])
        for dims in sorted(widest, key=lambda dims: sorted(map(str, dims)))
    ]
    table = pd.concat(tables, ignore_index=True)
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            table[name] = table[name].map(_inert)
    return table.rename(columns=_inert)
