"""Runs orbits for a batch of cells, in stretches that Ctrl-C and a GPU's watchdog can live with."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from jax import Array

from .._engine.cell_kernel import LONG, CellKernel
from .._engine.cells import Arrays, Cells
from .._model.dynamics import Dynamics, Params
from .._model.form import Form
from .._model.frozen import Frozen
from .._numerics.compiled import remembered
from .._numerics.tangents import generic_direction
from . import loops
from .exponents import Spectrum, Stretching
from .loops import Cell, Point, Watch, counted_sum

# Classes × steps of one cell in a call, by is_accelerator. A card needs many cells to a launch.
WORK_PER_CALL = {False: 2**16, True: 2**13}
SLOTS = (64, 512, 4096)  # samples in one call; each size is a kernel of its own
RECORDED_PER_CALL = 2**21  # numbers, which bounds the memory of a piece
ALIGNMENT = 256  # steps for a tangent to turn towards the fastest-growing direction
ESCAPE = 1e15  # an orbit that has grown by this factor is unbounded
STRETCHED = 12  # log growth of a tangent, over a run, that no bounded swing explains
SIGNED_SCALE = 0.01  # of its start: nearer zero, a signed class may be all rounding error
# What is recorded: the whole state, the total, the class with this index, or a user's function.
Observable = str | int | Frozen


def initial_keys(classes: tuple[str, ...]) -> list[str]:
    """The names by which a grid sets one class of the initial state."""
    return [f"initial_{name}" for name in classes]


def split_initial(
    cells: Cells, dynamics: Dynamics, classes: tuple[str, ...]
) -> tuple[Cells, np.ndarray]:
    """Cells that hold parameters alone, and the initial state of each."""
    values = cells.fixed | cells.swept
    state = np.array(np.broadcast_to(values["initial"], (len(cells), len(classes))))
    for index, key in enumerate(initial_keys(classes)):
        if key in values and key not in dynamics.shapes:
            state[:, index] = values[key]
    # A step that holds a conserved total takes its level from the start.
    return cells.varying("initial", state).only(dynamics.shapes), state


def least_scale(dynamics: Dynamics, start: np.ndarray) -> np.ndarray:
    """A count is judged by its own size, however small, but a signed class by no less than this."""
    return SIGNED_SCALE * dynamics.signed * dynamics.units(start)


def put(results: Arrays, rows: np.ndarray, part: Mapping[str, Any]) -> None:
    for name, values in part.items():
        results[name][rows] = values


def _cell(form: Form, params: Params, numbers: Array, *rest: Any) -> Cell:
    return Cell(lambda state, time: form.following(params, numbers, state, time), params, *rest)


@remembered
def _kernel_of(form: Form, function: Any) -> CellKernel:
    def run(params: Params, each: Any, shared: Any) -> Any:
        return function(_cell(form, params, shared[0]), *each, *shared[1])

    return CellKernel(run, LONG)


@remembered
def _watching_kernel(form: Form, watch: Watch, slots: int) -> CellKernel:
    def run(params: Params, each: Any, shared: Any) -> dict[str, Any]:
        (state, carried, given), (numbers, span, clock, common) = each, shared
        cell = _cell(form, params, numbers, span, given, common)
        point = Point(state, carried, watch.blank(state))
        if np.ndim(span[0]):
            point, tallies = loops.in_segments(watch, cell, point, *clock)
            return {"point": point._replace(tally=tallies)}
        if not slots:
            return {"point": loops.follow(watch, cell, point, *clock[:2])}
        point, values = loops.sample(watch, cell, point, clock[0], clock[1], clock[2], slots)
        return {"point": point, "values": values}

    return CellKernel(run, LONG)


@dataclass(frozen=True)
class Observing(Watch):
    observable: Observable
    counted: tuple[bool, ...]

    def observe(self, cell: Cell, point: Point) -> Array:
        if isinstance(self.observable, Frozen):
            return self.observable(point.state, cell.params)
        if isinstance(self.observable, int):
            return point.state[self.observable]
        return point.state if self.observable == "state" else counted_sum(self.counted, point.state)


@dataclass(frozen=True)
class _ObservingWithTangent(Observing, Stretching):
    pass


@dataclass
class Orbits:
    """The moving state of a batch of orbits. `growth` sums the tangent's log growth."""

    dynamics: Dynamics
    cells: Cells
    state: np.ndarray
    time: int = 0
    carried: Any = None  # a tangent, or whatever else a watch takes along
    growth: Any = 0.0

    @property
    def counted(self) -> tuple[bool, ...]:
        return tuple(self.dynamics.counted.tolist())

    def branch(self, rows: Any, state: np.ndarray | None = None) -> Self:
        """Some of these orbits, to be run on separately; from other states if given."""
        state = self.state[rows] if state is None else state
        return replace(self, cells=self.cells.take(rows), state=state, carried=None, growth=0.0)

    def in_float64(self) -> Self:
        exact = self.branch(slice(None), self.state.astype(float, copy=False))
        return replace(exact, cells=exact.cells.in_float64())

    def _stretches(
        self, steps: int, cost: int = 1, thin: int = 1, slots: int = 2**31
    ) -> Iterator[int]:
        """None goes past its last slot. How a sum is grouped never depends on the batch."""
        work, done = WORK_PER_CALL[self.cells.hardware.is_accelerator], 0
        longest = max(work // (self.dynamics.size * cost), 1)
        while done < steps:
            yield (count := min(longest, slots * thin - done % thin, steps - done))
            self.time, done = self.time + count, done + count

    def _call(
        self, watch: Watch, slots: int, given: Any, shared: Any, work: int, into: Any = None
    ) -> Any:
        form, numbers = self.dynamics.form(self.cells.hardware.dtype)
        each, kernel = (self.state, self.carried, given), _watching_kernel(form, watch, slots)
        found = kernel(self.cells, each, (numbers, *shared), into, work * form.size)
        self.state, self.carried, tally = found["point"]
        return tally, found.get("values")

    def follow(
        self, watch: Watch, steps: Any, given: Any = None, shared: Any = None, cost: int = 1
    ) -> Any:
        """Run on, and return the tally. A step takes `cost` times the usual.

        With an array of `steps`, `shared` and each cell's tally have a row for each segment.
        """
        ends = self.time + np.cumsum(steps).reshape(np.shape(steps))
        span, tally = (ends - steps, ends), None
        for count in self._stretches(int(np.sum(steps)), cost):
            found = self._call(watch, 0, given, (span, (self.time, count), shared), count * cost)
            tally = found[0] if tally is None else watch.merged(tally, found[0])
        return watch.blank(np.empty(self.dynamics.size)) if tally is None else tally

    def apply(self, function: Any, each: Any = (), shared: Any = (), steps: int = 1) -> Any:
        """`function(cell, state, *each, *shared)` for every orbit. It takes about so many steps."""
        form, numbers = self.dynamics.form(self.cells.hardware.dtype)
        kernel = _kernel_of(form, function)
        return kernel(self.cells, (self.state, *each), (numbers, shared), rounds=steps * form.size)

    def advance(self, steps: int) -> None:
        if self.dynamics.period != 1:
            self.follow(Watch(), steps)
            return
        for count in self._stretches(steps):
            self.state = self.apply(loops.skip_ahead, shared=(count,), steps=count)

    def aim_tangent(self, without: np.ndarray) -> None:
        """Start a tangent, or trim one. With no part in an absent population it gains none."""
        tangent = generic_direction(self.dynamics.size) if self.carried is None else self.carried
        self.carried = np.where(without & ~without.all(axis=1, keepdims=True), 0, tangent)

    def pieces(
        self, watch: Watch, steps: int, thin: int, slots: int, shared: Any = None, into: Any = None
    ) -> Iterator[tuple[Any, Any]]:
        """Each call's tally, and its observations (cells, times, ...), which fill `into` if any."""
        span, done = (self.time, self.time + steps), 0
        for count in self._stretches(steps, 1, thin, slots):
            complete = (self.time + count - span[0]) // thin - done
            room = None if into is None else into[:, done : done + complete]
            places = {"values": room} if complete == slots else None
            clock = (self.time, count, thin)
            tally, values = self._call(watch, slots, None, (span, clock, shared), count, places)
            if room is not None and values is not room:
                room[...] = values[:, :complete]
            done += complete
            yield tally, values[:, :complete]

    def slots(self, samples: int) -> int:
        """Enough for these many states, if that leaves a piece of bounded size."""
        fitting = [n for n in SLOTS if n * self.state.size <= RECORDED_PER_CALL] or SLOTS[:1]
        return next((n for n in fitting if n >= samples), fitting[-1])

    def samples(self, steps: int) -> Iterator[np.ndarray]:
        """The next states, in pieces of shape (cells, times, classes)."""
        return (values for _, values in self.pieces(Watch(), steps, 1, self.slots(steps)))

    def windows(self, steps: int) -> Iterator[np.ndarray]:
        """The states in pieces, each beginning with the last state of the one before."""
        last = self.state[:, None]
        for piece in self.samples(steps):
            yield np.concatenate([last, piece], axis=1)
            last = piece[:, -1:]

    def record(
        self, observable: Observable, steps: int, thin: int = 1, into: np.ndarray | None = None
    ) -> np.ndarray:
        """Every `thin`-th value of the next `steps`. With a tangent, its `growth` is summed."""
        samples, is_state = steps // thin, observable == "state"
        if into is None:
            shape = (samples, *self.state.shape[1:] * is_state, len(self.cells))
            into = np.moveaxis(np.empty(shape, self.cells.hardware.dtype), -1, 0)
        # A diagram's kernel is compiled for its length, and writes straight into the result.
        slots = self.slots(samples) if is_state else min(max(samples, 1), SLOTS[-1])
        watch = (Observing if self.carried is None else _ObservingWithTangent)(
            observable, self.counted
        )
        for growth, _ in self.pieces(Watch() if is_state else watch, steps, thin, slots, into=into):
            self.growth = self.growth + (0.0 if growth is None else growth.astype(float))
        return into

    def spectrum(self, steps: int) -> np.ndarray:
        """All Lyapunov exponents over the next `steps`, largest first."""
        size = self.dynamics.size
        generic = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
        self.carried = np.broadcast_to(generic.T, (len(self.cells), size, size))
        self.follow(Spectrum(), ALIGNMENT, cost=size * size)
        growth = self.follow(Spectrum(), steps, cost=size * size)
        return -np.sort(-growth / steps, axis=1)
