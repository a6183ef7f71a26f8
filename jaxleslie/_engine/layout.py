"""The shape of a result: its variables, coordinates and attributes, before any is computed."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jaxlib
import numpy as np
import xarray as xr

from .._common.names import FORMAT_VERSION
from .._common.variables import labelled_array
from .._common.version import __version__
from .cells import Analysis, Arrays, Output
from .grid import Grid


def provenance(
    analysis: str, fixed: Mapping[str, Any], options: Mapping[str, Any]
) -> dict[str, Any]:
    """Attributes that netCDF and Zarr can both hold."""
    return {
        "analysis": analysis,
        **{
            name: int(value) if isinstance(value, bool) else value
            for name, value in options.items()
            if value is not None
        },
        "parameters": json.dumps({name: np.asarray(v).tolist() for name, v in fixed.items()}),
        "format_version": FORMAT_VERSION,
        "jaxleslie_version": __version__,
        "jax_version": jax.__version__,
        "jaxlib_version": jaxlib.__version__,
        "numpy_version": np.__version__,
    }


@dataclass(frozen=True)
class Layout:
    analysis: Analysis
    grid: Grid
    real: Any
    attrs: dict[str, Any]

    def __post_init__(self) -> None:
        outputs = self.analysis.outputs
        taken = {"finished", *outputs, *(dim for output in outputs.values() for dim in output.dims)}
        for name in taken & {*self.grid.sizes, *self.grid.coords}:
            raise ValueError(
                f"The grid's {name!r} clashes with a variable or dimension of the result. "
                "Give that parameter or dimension another name."
            )

    def own_shape(self, output: Output) -> tuple[int, ...]:
        return tuple(len(self.analysis.coords[dim]) for dim in output.dims)

    def dtype(self, output: Output) -> np.dtype:
        return np.dtype(self.real if output.dtype is float else output.dtype)

    def fill(self, output: Output) -> Any:
        if output.fill is not None:
            return output.fill
        return np.nan if self.dtype(output).kind == "f" else self.dtype(output).type(0)

    @property
    def bytes_per_cell(self) -> int:
        return sum(
            math.prod(self.own_shape(output)) * self.dtype(output).itemsize
            for output in self.analysis.outputs.values()
        )

    def allocate(self, count: int) -> Arrays:
        """Uninitialised room for the results of this many cells, one row each."""
        arrays = {}
        for name, output in self.analysis.outputs.items():
            own, dtype = self.own_shape(output), self.dtype(output)
            if output.cells_last:
                arrays[name] = np.moveaxis(np.empty((*own, count), dtype), -1, 0)
            else:
                arrays[name] = np.empty((count, *own), dtype)
        return arrays

    def variable_attrs(self, output: Output) -> dict[str, Any]:
        return {"long_name": output.long_name, **output.attrs}

    def dataset(self, flat: Arrays, tallies: Mapping[str, int]) -> xr.Dataset:
        """Label arrays that have one row for each cell; with none, the coordinates alone."""
        variables = {
            name: labelled_array(
                (*self.grid.sizes, *output.dims),
                flat[name].reshape(self.grid.shape + self.own_shape(output)),
                self.variable_attrs(output),
            )
            for name, output in self.analysis.outputs.items()
            if name in flat
        }
        used = {dim for output in self.analysis.outputs.values() for dim in output.dims}
        own = {
            dim: labels
            if isinstance(labels, xr.Variable)
            else labelled_array((dim,), coordinate(labels))
            for dim, labels in self.analysis.coords.items()
            if dim in used
        }
        swept = {
            name: c.copy(data=coordinate(c.values)) if c.dtype.kind == "U" else c
            for name, c in self.grid.coords.items()
        }
        return xr.Dataset(variables, {**swept, **own}, {**self.attrs, **tallies})


def coordinate(labels: Any) -> np.ndarray:
    """Text as objects, which both netCDF and Zarr store as portable variable-length strings."""
    if isinstance(labels, range):
        return np.arange(labels.start, labels.stop, labels.step)
    array = np.asarray(labels)
    return array.astype(object) if array.dtype.kind == "U" else array
