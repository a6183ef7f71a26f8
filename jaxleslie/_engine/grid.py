"""A grid of parameter values. Cells are numbered in C order and made only when asked for."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import xarray as xr

from .._common.checks import check_name, finite_array
from .._common.variables import labelled_array
from .cells import Arrays, Cells, Cycled, Hardware

MAX_COMBINATIONS = 2**20  # of more, a sample is taken


@dataclass(frozen=True)
class Grid:
    sizes: dict[str, int]
    swept: dict[str, tuple[tuple[str, ...], np.ndarray]]  # grid dimensions first, then its own
    fixed: Arrays
    coords: dict[str, xr.Variable]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def cells(self, index: np.ndarray | range, hardware: Hardware) -> Cells:
        dwell = {dim: math.prod(self.shape[k + 1 :]) for k, dim in enumerate(self.sizes)}

        def along(dim: str, values: np.ndarray) -> Any:
            if isinstance(index, range):
                return Cycled(values, dwell[dim], index)
            return values[index // dwell[dim] % len(values)]

        swept = {
            name: along(dims[0], values)
            if len(dims) == 1
            else values[tuple(np.asarray(along(dim, np.arange(self.sizes[dim]))) for dim in dims)]
            for name, (dims, values) in self.swept.items()
        }
        if isinstance(index, range) and not hardware.is_accelerator:
            swept = {name: np.asarray(values) for name, values in swept.items()}
        return Cells(index, swept, self.fixed, hardware)

    def sample(self, count: int, hardware: Hardware) -> Cells:
        """Cells spread over the grid, the first and last among them; the same on every call."""
        if self.size <= count:
            return self.cells(np.arange(self.size), hardware)
        steps = np.arange(count)[:, None] * np.sqrt([2, 3, 5, 7, 11, 13, 17, 19] * len(self.sizes))
        places = (steps[:, : len(self.sizes)] % 1 * self.shape).astype(int)
        index = np.ravel_multi_index(tuple(places.T), self.shape)
        return self.cells(np.append(index[:-1], self.size - 1), hardware)

    def combinations(self, names: Collection[str]) -> Arrays:
        """The values that these parameters take together, each with one row for a combination."""
        swept = {name: self.swept[name] for name in names if name in self.swept}
        sizes = {dim: self.sizes[dim] for dims, _ in swept.values() for dim in dims}
        rows = Grid(sizes, swept, {}, {}).sample(MAX_COMBINATIONS, cast(Hardware, None)).swept
        if rows:
            table = np.hstack([values.reshape(len(values), -1) for values in rows.values()])
            firsts = np.unique(table, axis=0, return_index=True)[1]
            rows = {name: values[firsts] for name, values in rows.items()}
        count = max(map(len, rows.values()), default=1)
        fixed = {name: self.fixed[name] for name in names if name in self.fixed}
        return rows | {name: np.broadcast_to(x, (count, *x.shape)) for name, x in fixed.items()}


def build_grid(grid: Any, defaults: Arrays | None = None) -> Grid:
    """Read a user's grid. `defaults` gives the valid names, their shapes and unswept values."""
    if grid is None:
        grid = {}
    if not isinstance(grid, Mapping):
        raise TypeError(
            f"The grid must be a dict such as {{'r': np.linspace(1, 3, 200)}}, not {grid!r:.60}."
        )
    built = Grid({}, {}, dict(defaults or {}), {})
    for name, value in grid.items():
        if defaults is not None:
            check_name(name, defaults, "parameter")
        elif not isinstance(name, str):
            raise TypeError(f"The keys of a grid are parameter names, not {name!r}.")
        own_shape = () if defaults is None else defaults[name].shape
        values = finite_array(value, f"The grid's {name!r}")
        if values.shape == own_shape:
            built.fixed[name] = values
            continue
        outer = values.ndim - len(own_shape)
        labelled = isinstance(value, xr.DataArray)
        if values.shape[outer:] != own_shape or not (labelled or (outer == 1 and not own_shape)):
            raise ValueError(_wrong_shape(name, values.shape, own_shape))
        dims = tuple(map(str, value.dims)) if labelled else (name,)
        for dim, size in zip(dims[:outer], values.shape, strict=False):
            if built.sizes.setdefault(dim, size) != size:
                raise ValueError(
                    f"Dimension {dim!r} has {built.sizes[dim]} values in one grid entry and "
                    f"{size} in {name!r}. Give them one length, or different dimension names."
                )
        built.fixed.pop(name, None)
        built.swept[name] = (dims[:outer], values)
        if labelled:
            _adopt_coords(built, value, name)
        if name in dims and dims != (name,):
            raise ValueError(f"The grid's {name!r} has a dimension of the same name. Rename it.")
        own_dims = tuple(f"{name}_{dim}" if dim == "class" else dim for dim in dims[outer:])
        built.coords[name] = labelled_array((*dims[:outer], *own_dims), values)
    for name in built.sizes.keys() & built.fixed.keys():
        raise ValueError(
            f"The grid has a dimension {name!r} but leaves the parameter {name!r} fixed, so the "
            "result would be mislabelled. Sweep that parameter too, or rename the dimension."
        )
    return built


def _adopt_coords(built: Grid, array: xr.DataArray, name: str) -> None:
    for key, coord in array.coords.items():
        if key == name or not coord.dims or not set(coord.dims) <= built.sizes.keys():
            continue
        variable = xr.Variable(coord.dims, coord.values, coord.attrs)
        if not built.coords.setdefault(str(key), variable).equals(variable):
            raise ValueError(
                f"Grid entries disagree about the coordinate {key!r}. Align them first (xr.align)."
            )


def _wrong_shape(name: str, shape: tuple[int, ...], own_shape: tuple[int, ...]) -> str:
    if own_shape:
        return (
            f"The grid's {name!r} has shape {shape}, but that parameter has shape {own_shape}. "
            "Give that shape to fix it, or an xarray.DataArray that ends in it to sweep it."
        )
    return (
        f"The grid's {name!r} has shape {shape}. Give a number, a 1-D array, or an "
        "xarray.DataArray whose dimensions say how it broadcasts."
    )
