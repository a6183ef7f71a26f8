"""Runs ranges of cells on a Dask cluster, whose scheduler reruns the work of lost workers."""

import itertools
import pickle
import threading
from collections.abc import Generator
from functools import lru_cache
from typing import Any

import cloudpickle
from distributed import as_completed

from .._numerics.compiled import make_room
from .cells import Arrays, Hardware
from .devices import choose_devices
from .execution import Execution
from .workers import Job, Result

_LOADING = threading.Lock()


def worker_threads(client: Any) -> int:
    return max(sum(client.nthreads().values()), 1)


@lru_cache(4)
def _load(job: bytes) -> Job:
    make_room(hash(job))
    loaded: Job = pickle.loads(job)
    return loaded


def _compute(
    pickled: bytes, cells: range, device: Any, dtype: Any, tile: int | None
) -> tuple[Arrays, dict[str, int]]:
    with _LOADING:
        job = _load(pickled)
    values = job.layout.allocate(len(cells))
    return values, job.compute(cells, Hardware(choose_devices(device)[0], dtype, tile), values)


def run_on_cluster(job: Job, result: Result, execution: Execution) -> Generator[int, None, None]:
    """Yield the size of each finished task. Values return here, so no disk need be shared."""
    client = execution.client
    # Submitted, unlike scattered, data can be made again if the worker that held it dies.
    shipped = client.submit(bytes, cloudpickle.dumps(job), pure=False)
    waiting, running, finishing = result.tasks(), dict[Any, range](), as_completed(loop=client.loop)

    def submit() -> None:
        for cells in itertools.islice(waiting, max(3 * worker_threads(client) - len(running), 0)):
            arguments = (shipped, cells, execution.device, execution.dtype, execution.tile)
            running[future := client.submit(_compute, *arguments, pure=False)] = cells
            finishing.add(future)

    try:
        submit()
        for future in finishing:
            (values, tallies), cells = future.result(), running.pop(future)
            future.release()
            submit()
            result.keep(cells, values, tallies)
            yield len(cells)
    finally:
        client.cancel([*running, shipped])
