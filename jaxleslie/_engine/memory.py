"""Collects a sweep's result in memory."""

import threading
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from .._common.checks import check_memory
from .cells import Arrays
from .layout import Layout


def check_fits(cells: int, bytes_per_cell: int) -> None:
    check_memory(
        cells * bytes_per_cell,
        f"The result, with {cells:,} cells,",
        "Use a coarser grid or less output, or stream it to disk with store='result.zarr' (-o "
        "result.zarr on the command line).",
    )


class MemoryResult:
    def __init__(self, layout: Layout, cells_per_task: int) -> None:
        check_fits(layout.grid.size, layout.bytes_per_cell)
        self._layout, self._cells_per_task = layout, cells_per_task
        self._arrays = layout.allocate(layout.grid.size)
        self._tallies = dict.fromkeys(layout.analysis.tallies, 0)
        self._lock = threading.Lock()
        self.cells_done = 0

    def tasks(self) -> Iterator[range]:
        size, step = self._layout.grid.size, self._cells_per_task
        return (range(start, min(start + step, size)) for start in range(0, size, step))

    def room(self, cells: range) -> Arrays:
        return {name: array[cells.start : cells.stop] for name, array in self._arrays.items()}

    def keep(self, cells: range, values: Arrays, tallies: Mapping[str, int]) -> None:
        for name, array in self._arrays.items():
            # Values computed in `room` are in place already.
            if not np.may_share_memory(array, values[name]):
                array[cells.start : cells.stop] = values[name]
        with self._lock:
            for name in self._tallies:
                self._tallies[name] += tallies[name]

    def finish(self) -> xr.Dataset:
        return self._layout.dataset(self._arrays, self._tallies)
