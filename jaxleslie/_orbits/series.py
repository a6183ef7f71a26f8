"""Recorded orbits: time series, and orbit diagrams from independent or warm starts."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._common.codes import Status
from .._engine.cells import Arrays, Cells
from .._numerics.tangents import generic_direction
from . import subspaces
from .batch import ALIGNMENT, ESCAPE, Observable, Orbits, put
from .exponents import Stretching
from .loops import Cell, Point, Watch
from .study import Run

REDUCTIONS = {
    "mean": "mean",
    "minimum": "least value",
    "maximum": "greatest value",
    "final": "last value",
}
# Exactly on an equilibrium, or at zero, a warm start would stay after that became unstable.
WARM_NUDGE, WARM_SEED = 1e-5, 1e-9  # of the state, and of the first start


def _status(state: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(state).all(axis=1), Status.OK, Status.NOT_FINITE)


@dataclass(frozen=True)
class _Reducing(Watch):
    """Carries the last of the samples, and tallies their sum, least and greatest."""

    def blank(self, state: Array) -> Any:
        return tuple(np.full(state.shape, x, state.dtype) for x in (0, np.inf, -np.inf))

    def merged(self, earlier: Any, later: Any) -> Any:
        ways = zip((np.add, np.minimum, np.maximum), earlier, later, strict=True)
        return tuple(way(a, b, dtype=float) for way, a, b in ways)

    def step(self, cell: Cell, time: Array, point: Point) -> Point:
        state, (summed, low, high) = cell.advance(point.state, time), point.tally

        def sampled() -> Any:
            return state, (summed + state, jnp.minimum(low, state), jnp.maximum(high, state))

        is_due = lax.rem(time + 1 - cell.span[0], cell.shared) == 0
        return Point(state, *lax.cond(is_due, sampled, lambda: point[1:]))


@dataclass(frozen=True)
class TimeSeries:
    run: Run
    reduce: bool

    def __call__(self, cells: Cells) -> Arrays:
        run, orbits = self.run, self.run.begin(cells)
        orbits.advance(run.transient)
        first = orbits.state
        if not self.reduce:
            state = cells.into["state"]
            state[:, 0] = first
            orbits.record("state", run.steps, run.thin, state[:, 1:])
            sizes = run.dynamics.total(state)
            return {"state": state, "total": sizes, "status": _status(orbits.state)}
        orbits.carried, watch = first, _Reducing()
        summed, *extremes = watch.merged(
            (first,) * 3, orbits.follow(watch, run.steps, shared=run.thin)
        )
        values = (summed / len(run.times(0)), *extremes, orbits.carried)
        return dict(zip(REDUCTIONS, values, strict=True)) | {"status": _status(orbits.state)}


@dataclass(frozen=True)
class OrbitDiagram:
    run: Run
    name: str
    observable: Observable
    lyapunov: bool
    warm: tuple[str, np.ndarray] | None

    def __call__(self, cells: Cells) -> Arrays:
        orbits = self.run.begin(cells)
        return self._record(orbits) if self.warm is None else self._up_and_down(orbits, *self.warm)

    def _record(self, orbits: Orbits) -> Arrays:
        """An orbit that moves in a repelling subspace starts again, just off it."""
        start = orbits.branch(slice(None))
        results, trapped = self._once(orbits)
        if (rows := np.flatnonzero(trapped)).size:
            state = subspaces.nudged(orbits.dynamics, start.state[rows], start.state[rows])
            again = start.branch(rows, state)
            put(results, rows, self._once(again)[0])
            orbits.state = orbits.state.copy()
            orbits.state[rows] = again.state
        return results

    def _once(self, orbits: Orbits) -> tuple[Arrays, np.ndarray]:
        run, start = self.run, orbits.state
        aligning = min(run.transient, ALIGNMENT // 4) if self.lyapunov else 0
        orbits.advance(run.transient - aligning)
        if self.lyapunov:
            orbits.aim_tangent(subspaces.absent(orbits, start))
            orbits.follow(Stretching(), aligning)
            orbits.aim_tangent(subspaces.absent(orbits, start))  # one that vanished began afresh
        values = orbits.record(
            self.observable, run.steps, run.thin, orbits.cells.into.get(self.name)
        )
        status = _status(orbits.state)
        exponent = np.where(status == Status.OK, orbits.growth / run.steps, np.nan)
        escaped = np.abs(orbits.state).sum(axis=1) > ESCAPE * np.maximum(
            np.abs(start).sum(axis=1), 1
        )
        status[escaped & (status == Status.OK)] = Status.GROWS_WITHOUT_BOUND
        fine, still = status == Status.OK, subspaces.is_still(orbits)
        gone = ~orbits.state[:, ~run.dynamics.signed].any(axis=1) & ~run.dynamics.signed.all()
        # Only an orbit that stretches can be repelled. Without its exponent, every resting orbit
        # would need a run of its own to tell, so only those with two equal classes get one.
        suspect = exponent > 0 if self.lyapunov else ~still | subspaces.has_twins(orbits)
        trapped = subspaces.is_trapped(orbits, fine & suspect & ~gone, run.steps)
        invaded = subspaces.can_be_invaded(orbits, fine, run.steps)
        status[trapped | invaded] = Status.ON_REPELLER
        status[invaded & (gone | subspaces.has_lost(orbits, start))] = Status.COLLAPSED
        return {self.name: values, "lyapunov": exponent, "status": status}, trapped & ~still

    def _up_and_down(self, orbits: Orbits, along: str, values: np.ndarray) -> Arrays:
        count, order = len(orbits.cells), np.argsort(values)
        cells, initial = orbits.cells.take(slice(None)), orbits.state
        nudge = generic_direction(initial.shape[1])
        state, results = initial, dict[str, np.ndarray]()
        for direction, places in enumerate((order, order[::-1])):
            for place in places:
                here = cells.varying(along, np.full(count, values[place]))
                orbits = Orbits(self.run.dynamics, here, state)
                for name, array in self._record(orbits).items():
                    if name not in results:
                        results[name] = np.empty(
                            (count, 2, len(values), *array.shape[1:]), array.dtype
                        )
                    results[name][:, direction, place] = array
                state = orbits.state * (1 + WARM_NUDGE * nudge) + WARM_SEED * np.abs(initial)
                state = np.where(np.isfinite(state).all(axis=1, keepdims=True), state, initial)
        return results
