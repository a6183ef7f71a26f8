"""Launches a fused kernel on CUDA cards, in parts of bounded time and memory.

Its first launch on each card is held against the CPU's kernel. Both do the same IEEE operations
in the same order, so even chaotic orbits must agree.
"""

import math
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiler import entry, ptx
from .._compiler.kernel import FusedKernel, blank
from .._compiler.ptx import Placement
from . import cuda
from .cells import Cancelled, Cycled, Flag

CHECKED_CELLS = 32  # one vector on the CPU, which takes no time beside the launch
AGREEMENT = 64  # units in the last place, for a processor that has no fused multiply-add
ALIGNMENT = 256  # bytes, as the driver aligns its own allocations
MAX_ARENA_BYTES = 2**27  # of pinned memory, which the system cannot swap
FEWEST_CELLS = 1024  # a card takes no less time for fewer
# Work is cells × rounds. A launch begins small, and grows while it is quicker than this: far
# under the two seconds of a display's watchdog, and as long as Ctrl-C may wait.
SECONDS_PER_LAUNCH = 0.2
FIRST_WORK = 2**14
MOST_WORK = 2**31  # since cells that settle early say nothing of the next ones


class Mismatch(RuntimeError):
    pass


@dataclass
class _Loaded:
    module: cuda.Module
    work: int = FIRST_WORK
    arena_bytes: int = MAX_ARENA_BYTES
    checked_rounds: int = 0


def _placed(values: Any) -> tuple[np.ndarray, dict[str, int]]:
    """What to send for a varying input, with its cells last; and how a cell finds its part."""
    if not isinstance(values, Cycled):
        return np.moveaxis(values, 0, -1), {}
    # Only the axis's values that these cells meet, and numbers that fit 32 bits.
    first, phase = divmod(values.cells.start, values.dwell)
    length = min((phase + len(values) - 1) // values.dwell + 1, len(values.axis))
    met = values.axis[np.arange(first, first + length) % len(values.axis)]
    dwell = min(values.dwell, len(values))
    found = {"dwell": dwell, "length": length, "phase": max(dwell - (values.dwell - phase), 0)}
    return np.moveaxis(met, 0, -1), found


class CardKernel:
    """Raises `Unsupported` if the program is beyond a card."""

    def __init__(self, lowered: entry.Lowered, on_cpu: FusedKernel) -> None:
        self._text, self._on_cpu = ptx.for_card(lowered), on_cpu
        self._loaded: dict[cuda.Card, _Loaded] = {}
        self._lock = threading.Lock()

    def __call__(
        self,
        card: cuda.Card,
        count: int,
        varying: Sequence[Any],
        shared: Sequence[np.ndarray],
        into: Sequence[np.ndarray | None],
        cancelled: Flag,
        rounds: int,
    ) -> list[np.ndarray]:
        """As `FusedKernel`. A cell takes time in proportion to its `rounds`."""
        outputs = [
            x
            if x is not None and (x.shape, x.dtype) == ((count, *shape), dtype)
            else blank(count, shape, dtype)
            for x, (shape, dtype) in zip(into, self._on_cpu.outputs, strict=True)
        ]
        arrays = [x for x in (*varying, *outputs) if not isinstance(x, Cycled)]
        cell_bytes = sum(x.itemsize * math.prod(x.shape[1:]) for x in arrays)
        loaded, done, rounds = self._load(card), 0, max(rounds, 1)
        while done < count:
            if cancelled.is_set():
                raise Cancelled
            timely, fitting = loaded.work // rounds, loaded.arena_bytes // (2 * cell_bytes + 1)
            size = min(max(timely, FEWEST_CELLS), max(fitting, 1), count - done)
            rows = slice(done, done + size)
            part, results = [x[rows] for x in varying], [x[rows] for x in outputs]
            try:
                with card.workspace() as space:
                    seconds = _launch(space, loaded.module, size, part, shared, results)
            except cuda.DriverError as error:
                if not error.is_out_of_memory or size <= FEWEST_CELLS // 8:
                    raise
                loaded.arena_bytes = size * cell_bytes
                continue
            if seconds is None:
                found = self._on_cpu(size, [*map(np.asarray, part)], shared, stop=cancelled.raised)
                for array, values in zip(results, found, strict=True):
                    array[...] = values
            else:
                # A first launch of few rounds, or of none, has shown little of the kernel.
                if rounds > 4 * loaded.checked_rounds:
                    self._check(part, shared, results, cancelled)
                    loaded.checked_rounds = rounds
                if size >= timely or seconds > SECONDS_PER_LAUNCH:
                    growth = min(SECONDS_PER_LAUNCH / 2 / seconds, 8)
                    loaded.work = min(int(size * rounds * growth), MOST_WORK)
            done += size
        return outputs

    def _load(self, card: cuda.Card) -> _Loaded:
        with self._lock:
            if card not in self._loaded:
                module = cuda.Module(card, ptx.assembly(self._text, card.capability))
                self._loaded[card] = _Loaded(module)
            return self._loaded[card]

    def _check(self, varying: Any, shared: Any, results: list[np.ndarray], cancelled: Flag) -> None:
        rows = np.unique(np.linspace(0, len(results[0]) - 1, CHECKED_CELLS).astype(int))
        own = self._on_cpu(len(rows), [x[rows] for x in varying], shared, stop=cancelled.raised)
        for expected, found in zip(own, results, strict=True):
            slack = AGREEMENT * np.finfo(found.dtype).eps if found.dtype.kind == "f" else 0
            if not np.allclose(found[rows], expected, slack, 0, equal_nan=True):
                raise Mismatch("its first results differ from the CPU's")


def _launch(
    space: cuda.Workspace,
    module: cuda.Module,
    count: int,
    varying: Sequence[Any],
    shared: Sequence[np.ndarray],
    outputs: Sequence[np.ndarray],
) -> float | None:
    """Fill the outputs, and return the seconds that the card took; None if it could not."""
    sent = [*map(_placed, varying), *((x, {}) for x in shared)]
    arrays = [*sent, *((np.moveaxis(x, 0, -1), {}) for x in outputs)]
    header = np.zeros(1 + len(arrays) * len(Placement._fields), np.int64)
    ends = np.cumsum([-(-x.nbytes // ALIGNMENT) * ALIGNMENT for x, _ in [(header, 0), *arrays]])
    placements = [
        Placement(start, x.itemsize * x.shape[-1] if x.ndim else 0, **found)
        for start, (x, found) in zip(ends.tolist(), arrays, strict=False)
    ]
    header[1:] = np.ravel(placements)
    space.reserve(int(ends[-1]))

    def staged(start: int, like: np.ndarray) -> np.ndarray:
        return np.ndarray(like.shape, like.dtype, space.host, start)

    for start, (array, _) in zip([0, *ends], [(header, 0), *sent], strict=False):
        staged(start, array)[...] = array
    began, results = time.perf_counter(), slice(int(ends[len(sent)]), int(ends[-1]))
    space.run(module.function, count, results.start, [slice(0, header.itemsize), results])
    seconds = time.perf_counter() - began
    if staged(0, header)[0] == ptx.NEEDS_THE_HOST:
        return None
    for start, (array, _) in zip(ends[len(sent) :], arrays[len(sent) :], strict=False):
        array[...] = staged(start, array)
    return seconds
