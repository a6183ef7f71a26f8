"""Runs ranges of cells on a pool of threads. XLA and LAPACK release the interpreter's lock."""

import itertools
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np

from .cells import Analysis, Hardware
from .execution import Execution
from .grid import Grid


@dataclass(frozen=True)
class Job:
    """All that a worker, here or on another machine, needs to compute any range of cells."""

    analysis: Analysis
    grid: Grid
    batch: int

    def compute(self, cells: range, hardware: Hardware) -> dict[str, Any]:
        parts = []
        for start in range(cells.start, cells.stop, self.batch):
            index = np.arange(start, min(start + self.batch, cells.stop))
            # A cell that fails says so in its status; NumPy's warnings would only repeat that.
            with np.errstate(all="ignore"):
                parts.append(self.analysis.run(self.grid.cells(index, hardware)))
        joined = {
            name: np.concatenate([part[name] for part in parts]) if parts[1:] else parts[0][name]
            for name in self.analysis.outputs
        }
        return joined | {name: sum(int(p[name]) for p in parts) for name in self.analysis.tallies}


def run_locally(
    job: Job, tasks: Iterable[range], execution: Execution, keep: Callable[[range, Any], Any]
) -> Generator[Any, None, None]:
    """Yield what `keep` returns for each finished task. Few tasks are in flight at a time."""
    cancelled, own = threading.Event(), threading.local()
    devices = itertools.cycle(execution.devices)

    def claim_device() -> None:
        own.hardware = Hardware(next(devices), execution.dtype, execution.tile, cancelled)

    def work(cells: range) -> Any:
        return keep(cells, job.compute(cells, own.hardware))

    pool = ThreadPoolExecutor(execution.threads, "jaxleslie", claim_device)
    waiting, running = iter(tasks), set[Future[Any]]()
    try:
        while True:
            room = 4 * execution.threads - len(running)
            running |= {pool.submit(work, cells) for cells in itertools.islice(waiting, room)}
            if not running:
                return
            # The timeout lets Ctrl-C through on systems where waiting blocks signals.
            done, running = wait(running, timeout=0.2, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)
