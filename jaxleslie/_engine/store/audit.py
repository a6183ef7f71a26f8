"""Recomputes some of a store's cells, where checksums or fingerprints cannot vouch for it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._common.codes import Status
from ..cells import Arrays, Cells, Hardware
from ..workers import Job

# A store of up to this many batches is checked in full, and a larger one in as many cells.
BATCHES = 16
FEWEST_IN_A_CHUNK = 8  # so that a chunk from another sweep cannot pass by luck
# Nudges to the parameters, of up to this many roundings, show how far rounding moves a result.
NUDGES, ROUNDINGS = 24, 32
VERDICTS = (Status.OK, Status.CANNOT_PERSIST, Status.GROWS_WITHOUT_BOUND, Status.PARTLY_EXTINCT)

Stored = Iterable[tuple[range, Arrays]]
SAME_DIGITS = 512  # roundings by which two kernels of one model may differ outright


def _rows(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)


def _with_edges(
    stored: Stored, shape: tuple[int, ...]
) -> Iterator[tuple[range, Arrays, np.ndarray]]:
    """Marks the cells with a verdict unlike a neighbour's, which a small change would flip."""
    strides = {math.prod(shape[axis + 1 :]) for axis in range(len(shape))}
    last: tuple[range, Arrays, np.ndarray] = (range(0), {}, np.zeros(0, bool))
    for cells, values in stored:
        edges = np.zeros(len(cells), bool)
        for name, array in values.items():
            if array.dtype.kind == "f":
                continue
            joined = last[0].stop == cells.start and name in last[1]
            rows = _rows(np.concatenate([last[1][name], array]) if joined else array)
            marks = np.zeros(len(rows), bool)
            for stride in strides:
                changes = (rows[stride:] != rows[:-stride]).any(axis=1)
                marks[stride:] |= changes
                marks[:-stride] |= changes
            edges |= marks[-len(cells) :]
            if joined:
                last[2][:] |= marks[: -len(cells)]
        if last[1]:
            yield last
        last = (cells, values, edges)
    if last[1]:
        yield last


def _gaps(stored: Arrays, fresh: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """Relative differences: of each variable, and of each cell without regard to tiny ones."""
    gaps, sizes = [], []
    with np.errstate(all="ignore"):
        for name, values in stored.items():
            a, b = _rows(values), _rows(fresh[name])
            same = (a == b) | ((a != a) & (b != b))
            is_real = a.dtype.kind == "f"
            gap = np.abs(a - b) if is_real else np.inf
            gaps.append(np.where(same, 0, np.where(np.isnan(gap), np.inf, gap)).max(axis=1))
            sizes.append(np.where(np.isfinite(b) & is_real, np.abs(b), 0).max(axis=1))
        gap, size = np.array(gaps, float), np.maximum(np.array(sizes, float), 1e-300)
        # A standard error of 1e-17 is rounding error through and through.
        floor = np.minimum(size.max(axis=0), 1)
        return gap / size, (gap / np.maximum(size, floor)).max(axis=0)


def _take(values: Arrays, rows: np.ndarray) -> Arrays:
    return {name: array[rows] for name, array in values.items()}


@dataclass
class Findings:
    """Counts of the cells that were recomputed."""

    checked: int = 0
    confirmed: int = 0  # agree, in numbers or at an edge
    shifted: int = 0  # differ in the last digits, by more than rounding explains
    chaotic: int = 0  # differ, as any change of rounding makes them
    corrected: int = 0  # have another status
    differing: int = 0


class Audit:
    def __init__(self, job: Job, hardware: Hardware, chunks: int) -> None:
        self._job, self._hardware = job, hardware
        self._spread = max(BATCHES * job.batch // max(chunks, 1), FEWEST_IN_A_CHUNK)
        self._epsilon = float(np.finfo(hardware.dtype).eps)
        self._tight, self._loose = SAME_DIGITS * self._epsilon, 2 * math.sqrt(self._epsilon)
        self._random = np.random.default_rng(0)

    def _compute(self, cells: Cells) -> Arrays:
        values = self._job.layout.allocate(len(cells))
        self._job.fill(cells, values)
        return values

    def _pick(self, rows: np.ndarray, count: int) -> np.ndarray:
        return rows if len(rows) <= count else self._random.choice(rows, count, replace=False)

    def _samples(self, stored: Stored) -> Iterator[tuple[Cells, Arrays, np.ndarray]]:
        grid, batch = self._job.layout.grid, self._job.batch
        for cells, values, edges in _with_edges(stored, grid.shape):
            spread = self._pick(np.arange(len(cells)), self._spread)
            at_edges = self._pick(np.flatnonzero(edges), max(self._spread, len(cells) // 16))
            chosen = np.unique(np.concatenate([spread, at_edges, [0, len(cells) - 1]]))
            for rows in np.split(chosen, range(batch, len(chosen), batch)):
                sample = grid.cells(cells.start + rows, self._hardware)
                yield sample, _take(values, rows), edges[rows]

    def disagreeing(self, stored: Stored) -> Iterator[int]:
        """For a store that is known to be of this model: a cell of each sample that is off."""
        for cells, values, _ in self._samples(stored):
            gaps, overall = _gaps(values, fresh := self._compute(cells))
            # Another kernel rounds otherwise, which is no reason to replace a chaotic orbit.
            off = self._unexplained(
                cells, {k: fresh[k] for k in values}, gaps * (overall > self._loose)
            )
            yield from cells.numbers[off][:1].tolist()

    def _nudged(self, cells: Cells) -> Cells:
        def nudge(values: Arrays) -> Arrays:
            # Away from zero, so that a whole number still truncates to itself.
            return {
                name: np.asarray(x * (1 + self._epsilon * self._random.integers(1, ROUNDINGS)))
                if x.dtype.kind == "f"
                else x
                for name, x in values.items()
            }

        return replace(cells, swept=nudge(cells.swept), fixed=nudge(cells.fixed))

    def _unexplained(self, cells: Cells, fresh: Arrays, gaps: np.ndarray) -> np.ndarray:
        """Which cells differ by more than rounding could make them."""
        unexplained, chaotic = gaps > self._tight, np.zeros(len(cells), bool)
        for _ in range(NUDGES):
            if not len(rows := np.flatnonzero(unexplained.any(axis=0) & ~chaotic)):
                break
            nudged = self._compute(self._nudged(cells.take(rows)))
            moved, overall = _gaps(_take(fresh, rows), nudged)
            unexplained[:, rows] &= gaps[:, rows] > 4 * moved
            chaotic[rows] = overall > self._loose
        return np.asarray(unexplained.any(axis=0) & ~chaotic)

    def _restated(self, stored: Arrays, fresh: Arrays) -> np.ndarray:
        """The cells whose status a better solver may have put right."""
        layout = self._job.layout
        if "status" not in stored:
            return np.zeros(len(next(iter(stored.values()))), bool)
        before, now = _rows(stored["status"]), _rows(fresh["status"])
        changed = before != now
        if not any(layout.dtype(x).kind == "f" for x in layout.analysis.outputs.values()):
            # With no numbers to compare, a moved threshold is the only sign of another model.
            changed &= ~(np.isin(before, VERDICTS) & np.isin(now, VERDICTS))
        return np.asarray(changed.any(axis=1))

    def compare(self, stored: Stored) -> Findings:
        """For a store that may be of another model."""
        found = Findings()
        for cells, values, edges in self._samples(stored):
            computed = self._compute(cells)
            fresh = {name: computed[name] for name in values}
            gaps, overall = _gaps(values, fresh)
            unexplained = self._unexplained(cells, fresh, gaps)
            far, telling = overall > self._loose, edges.copy()
            for array in (_rows(x) for x in values.values() if x.dtype.kind == "f"):
                telling |= (np.isfinite(array) & (array != 0)).any(axis=1)
            restated = self._restated(values, fresh)
            found.checked += len(cells)
            found.confirmed += int(np.sum(telling & ~far & ~unexplained))
            found.shifted += int(np.sum(unexplained & ~far))
            found.chaotic += int(np.sum(far & ~unexplained))
            found.corrected += int(np.sum(unexplained & restated))
            found.differing += int(np.sum(unexplained & far & ~restated))
            if found.differing > max(found.chaotic, FEWEST_IN_A_CHUNK):
                break  # no need to go through the rest
        return found
