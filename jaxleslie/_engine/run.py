"""The one entry to the engine: an analysis over a grid gives a dataset."""

from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import Any

import xarray as xr
from tqdm import tqdm

from .cells import Analysis
from .devices import describe
from .execution import Execution
from .grid import Grid
from .layout import Layout, provenance
from .memory import MemoryResult
from .workers import Job, run_locally

ACCELERATOR_BATCH_FACTOR = 64


def run(
    analysis: Analysis, grid: Grid, execution: Execution, attrs: Mapping[str, Any]
) -> xr.Dataset:
    """`attrs` identify the model, in the result and when a stored sweep is resumed."""
    described = {
        **attrs,
        **provenance(analysis.name, grid.fixed, analysis.options),
        "precision": execution.precision,
        "device": describe(execution.devices),
    }
    layout = Layout(analysis, grid, execution.dtype, described)
    batch = analysis.batch
    if execution.devices[0].platform != "cpu":
        batch *= ACCELERATOR_BATCH_FACTOR
    job = Job(layout, batch)
    with ExitStack() as stack:
        # A small grid is still shared out among the threads, in whole tiles.
        share = -(-grid.size // (2 * execution.threads * analysis.tile)) * analysis.tile
        result = MemoryResult(layout, min(batch, share))
        finished = run_locally(job, result, execution)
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
        return result.finish()
