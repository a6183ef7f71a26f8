"""Labelled variables, for results that are put together outside the engine."""

from typing import Any

import numpy as np
import xarray as xr

from ._codes import Code


def described(dims: Any, values: Any, long_name: str) -> xr.Variable:
    return xr.Variable(dims, values, {"long_name": long_name})


def coded(dims: Any, values: Any, codes: type[Code]) -> xr.Variable:
    attrs = {"long_name": codes.__name__.lower(), **codes.flags()}
    return xr.Variable(dims, np.asarray(values, dtype=np.int8), attrs)
