"""Labelled variables."""

from typing import Any

import numpy as np
import xarray as xr

from .codes import Code


def labelled_array(dims: Any, values: Any, attrs: Any = None) -> xr.Variable:
    """Without xarray's checks, which import Dask's arrays and so delay a first sweep."""
    return xr.Variable(dims, np.asarray(values), attrs, fastpath=True)


def described(dims: Any, values: Any, long_name: str) -> xr.Variable:
    return labelled_array(dims, values, {"long_name": long_name})


def coded(dims: Any, values: Any, codes: type[Code]) -> xr.Variable:
    attrs = {"long_name": codes.__name__.lower(), **codes.flags()}
    return labelled_array(dims, np.asarray(values, dtype=np.int8), attrs)
