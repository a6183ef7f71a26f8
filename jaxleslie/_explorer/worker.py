"""Computes in the background, and only what was last asked for."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import xarray as xr

from .._engine.abandoning import Abandoned, abandoned_once, check_wanted
from .subject import Subject
from .view import View

FRAME = 0.07  # seconds for the first picture of a view
FIRST_CELLS = 32 * 32  # until it is known what a cell costs
FEWEST_CELLS = 12 * 12
REFINEMENT = 8  # times the cells, from one picture to the next


class Latest:
    """A thread on which each job supersedes those before it."""

    def __init__(self, report: Callable[[Exception], None], pause: float = 0.0) -> None:
        """A job waits for `pause` seconds, so that a drag settles first."""
        self._pool, self._serial = ThreadPoolExecutor(1, "jaxleslie explorer"), 0
        self._report, self._pause = report, pause

    def submit(self, job: Callable[[], None], supersedes: bool = True) -> None:
        self._serial += supersedes
        self._pool.submit(self._run, job, self._serial, time.monotonic() + self._pause)

    def _run(self, job: Callable[[], None], serial: int, start: float) -> None:
        with suppress(Abandoned), abandoned_once(lambda: serial != self._serial):
            check_wanted()
            time.sleep(max(start - time.monotonic(), 0))
            try:
                check_wanted()
                job()
            except Exception as error:  # whatever a user's model raises, the page lives on
                check_wanted()
                self._report(error)

    def close(self) -> None:
        self._serial += 1
        self._pool.shutdown(wait=False, cancel_futures=True)


class Refiner:
    """A view's maps from coarse to fine. The first is as fine as can be had within a frame."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._costs: dict[str, deque[float]] = {}  # the last few, in seconds a cell
        self._finished: dict[str, tuple[View, xr.Dataset]] = {}

    def finished(self, view: View) -> xr.Dataset | None:
        """One sweep serves the maps of regime, period and exponent."""
        kept, result = self._finished.get(view.analysis, (None, None))
        return result if kept == replace(view, kind="radius") else None

    def maps(self, view: View) -> Iterator[tuple[View, xr.Dataset]]:
        if (result := self.finished(view)) is not None:
            yield view, result
            return
        costs = self._costs.setdefault(view.analysis, deque(maxlen=4))
        cells = max(FRAME / min(costs), FEWEST_CELLS) if costs else FIRST_CELLS
        # If the first could be dropped too, a slider that keeps moving would show nothing.
        with abandoned_once(lambda: False):
            part, result = self._timed(view.thinned(cells), costs)
        while part != view:
            yield part, result
            cells *= REFINEMENT
            part, result = self._timed(
                view.thinned(cells) if 2 * cells < view.cells else view, costs
            )
        self._finished[view.analysis] = (replace(view, kind="radius"), result)
        yield view, result

    def _timed(self, view: View, costs: deque[float]) -> tuple[View, xr.Dataset]:
        check_wanted()
        start, result = time.perf_counter(), self._subject.map(view)
        costs.append((time.perf_counter() - start) / view.cells)
        return view, result
