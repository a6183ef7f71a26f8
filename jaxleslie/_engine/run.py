"""The one entry to the engine: an analysis over a grid gives a dataset."""

from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from .._common.names import savable
from .cells import Analysis
from .devices import describe
from .execution import Execution
from .grid import Grid
from .layout import Layout, provenance
from .memory import MemoryResult
from .workers import Job, Result, run_locally

ACCELERATOR_BATCH_FACTOR = 64  # a card needs some hundred thousand cells to be busy
MAX_BATCHES_PER_REMOTE_TASK = 16  # enough to hide the scheduler's cost of a task
TASKS_PER_REMOTE_THREAD = 16  # so that uneven ones even out


def run(
    analysis: Analysis, grid: Grid, execution: Execution, attrs: Mapping[str, Any]
) -> xr.Dataset:
    """`attrs` identify the model, in the result and when a stored sweep is resumed."""
    if execution.backend == "xla":
        execution.backends["xla"] = "it was asked for"
    is_local = execution.client is None
    device = describe(execution.devices) if is_local else f"dask: {execution.device or 'default'}"
    described = {**attrs, **provenance(analysis.name, grid.fixed, analysis.options)}
    described |= {"precision": execution.precision, "device": device}
    layout = Layout(analysis, grid, execution.dtype, described)
    threads, runner = execution.threads, run_locally
    is_accelerated = execution.hardware.is_accelerator
    if not is_local:
        from . import cluster  # Dask is optional

        threads, runner = cluster.worker_threads(execution.client), cluster.run_on_cluster
        is_accelerated = cluster.has_accelerators(execution)
    batch = analysis.batch * (ACCELERATOR_BATCH_FACTOR if is_accelerated else 1)
    job = Job(layout, batch)
    if not is_local:
        batches = grid.size // (TASKS_PER_REMOTE_THREAD * threads * batch)
        batch *= int(np.clip(batches, 1, MAX_BATCHES_PER_REMOTE_TASK))
    with ExitStack() as stack:
        result: Result
        if execution.store is not None:
            from .store.writing import open_store  # Zarr is slow to import

            hardware = replace(execution.hardware, dtype=execution.dtype)
            result = stack.enter_context(open_store(execution.store, job, hardware))
        else:
            # A small grid is still shared out among the threads, in whole tiles.
            tasks = threads * (1 if grid.size <= threads * analysis.cheap else 2)
            share = -(-grid.size // (tasks * analysis.tile)) * analysis.tile
            result = MemoryResult(layout, min(batch, share))
        finished = runner(job, result, execution)
        bar = tqdm(
            desc=analysis.name,
            total=grid.size,
            initial=result.cells_done,
            unit="cell",
            unit_scale=True,
            leave=False,
            delay=0 if execution.progress else 0.5,
            disable=None if execution.progress is None else not execution.progress,
        )
        stack.enter_context(bar)
        for count in stack.enter_context(closing(finished)):
            bar.update(count)
        dataset = result.finish()
    dataset.attrs |= execution.backends.attrs
    return savable(dataset)
