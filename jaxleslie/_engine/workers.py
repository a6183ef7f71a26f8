"""Runs ranges of cells on a pool of threads. Kernels and LAPACK release the interpreter's lock."""

import itertools
import threading
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import xarray as xr

from .abandoning import check_wanted
from .cells import Arrays, Cells, Flag, Hardware
from .execution import Execution
from .layout import Layout


@dataclass(frozen=True)
class Job:
    """All that a worker, here or on another machine, needs to compute any range of cells."""

    layout: Layout
    batch: int

    def compute(self, cells: range, hardware: Hardware, into: Arrays) -> dict[str, int]:
        """Fill `into`, which has a row for each of the cells, and return the tallies."""
        tallies = dict.fromkeys(self.layout.analysis.tallies, 0)
        for start in range(0, len(cells), self.batch):
            part = cells[start : start + self.batch]
            rows = {name: array[start : start + self.batch] for name, array in into.items()}
            results = self.fill(self.layout.grid.cells(part, hardware), rows)
            tallies = {name: count + int(results[name]) for name, count in tallies.items()}
        return tallies

    def fill(self, batch: Cells, rows: Arrays) -> Mapping[str, Any]:
        """Run the analysis on one batch, and return all that it does."""
        analysis = self.layout.analysis
        # A cell that fails says so in its status; NumPy's warnings would only repeat that.
        with np.errstate(all="ignore"):
            results = analysis.run(replace(batch.with_defaults(analysis.defaults), into=rows))
            for name, array in rows.items():
                if results[name] is not array:
                    array[...] = results[name]
        return results


class Result(Protocol):
    """Where a sweep's values go: memory, or a store."""

    cells_done: int

    def tasks(self) -> Iterator[range]: ...
    def room(self, cells: range) -> Arrays: ...
    def keep(self, cells: range, values: Arrays, tallies: Mapping[str, int]) -> None: ...
    def finish(self) -> xr.Dataset: ...


def run_locally(job: Job, result: Result, execution: Execution) -> Generator[int, None, None]:
    """Yield the size of each finished task. Few tasks are in flight at a time."""
    cancelled, own = Flag(), threading.local()
    devices = itertools.cycle(execution.devices)

    def claim_device() -> None:
        own.hardware = replace(
            execution.hardware, device=next(devices), dtype=execution.dtype, cancelled=cancelled
        )

    def work(cells: range) -> int:
        room = result.room(cells)
        result.keep(cells, room, job.compute(cells, own.hardware, room))
        return len(cells)

    pool = ThreadPoolExecutor(execution.threads, "jaxleslie", claim_device)
    waiting, running = result.tasks(), set[Future[int]]()
    try:
        while True:
            spare = 4 * execution.threads - len(running)
            running |= {pool.submit(work, cells) for cells in itertools.islice(waiting, spare)}
            if not running:
                return
            # The timeout lets Ctrl-C through on systems where waiting blocks signals.
            done, running = wait(running, timeout=0.05, return_when=FIRST_COMPLETED)
            check_wanted()
            yield from (future.result() for future in done)
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)
