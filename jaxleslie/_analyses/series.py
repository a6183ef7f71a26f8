"""Recorded orbits: time series, and orbit diagrams from independent or warm starts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._codes import Status
from .._engine.cells import Analysis, Arrays, Cells, Output
from .._model.dynamics import Dynamics
from .._numerics.tangents import generic_direction
from . import outputs
from .orbit import ALIGNMENT, ESCAPE, Observable, Orbits, split_initial

KEPT_PER_BATCH = 2**20
REDUCTIONS = {
    "mean": "mean",
    "minimum": "least value",
    "maximum": "greatest value",
    "final": "last value",
}


def _status(state: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(state).all(axis=1), Status.OK, Status.NOT_FINITE)


@dataclass(frozen=True)
class Run:
    """How long orbits run, and for which model."""

    dynamics: Dynamics
    classes: tuple[str, ...]
    steps: int
    transient: int
    tile: int
    thin: int = 1

    def begin(self, cells: Cells) -> Orbits:
        return Orbits(self.dynamics, *split_initial(cells, self.dynamics, self.classes), self.tile)

    def times(self, first: int) -> range:
        return range(self.transient + first * self.thin, self.transient + self.steps + 1, self.thin)

    def analysis(
        self, name: str, run: Any, variables: Any, kept: int, coords: Any, **options: Any
    ) -> Analysis:
        """`kept` is how many numbers a cell holds, which bounds the batch."""
        batch = int(np.clip(KEPT_PER_BATCH // kept, 1, 8 * self.tile))
        batch = max(batch, min(self.tile, 32 * KEPT_PER_BATCH // kept))
        batch -= batch % self.tile if batch > self.tile else 0
        options = {"steps": self.steps, "transient": self.transient, **options}
        variables = {**variables, "status": variables.get("status", outputs.STATUS)}
        return Analysis(
            name, run, variables, batch, self.tile, {"class": self.classes, **coords}, options
        )


@dataclass(frozen=True)
class TimeSeries:
    run: Run
    reduce: bool

    def __call__(self, cells: Cells) -> Arrays:
        run, orbits = self.run, self.run.begin(cells)
        orbits.advance(run.transient)
        first = orbits.state
        if not self.reduce:
            state = np.concatenate(
                [first[:, None], orbits.record("state", run.steps, run.thin)], axis=1
            )
            return {"state": state, "total": state.sum(axis=2), "status": _status(orbits.state)}
        total, low, high, last = first.astype(float), first, first, first
        for piece in orbits.samples("state", run.steps, run.thin):
            total, last = total + piece.sum(axis=1, dtype=float), piece[:, -1]
            low, high = np.minimum(low, piece.min(axis=1)), np.maximum(high, piece.max(axis=1))
        values = (total / len(run.times(0)), low, high, last)
        return dict(zip(REDUCTIONS, values, strict=True)) | {"status": _status(orbits.state)}


def time_series_analysis(run: Run, reduce: bool) -> Analysis:
    variables = {name: Output(text, ("class",)) for name, text in REDUCTIONS.items()}
    if not reduce:
        variables = {
            "state": Output("population", ("time", "class")),
            "total": Output("total population", ("time",)),
        }
    kept = len(run.classes) * (1 if reduce else len(run.times(0)))
    return run.analysis(
        "time_series",
        TimeSeries(run, reduce),
        variables,
        kept,
        {"time": run.times(0)},
        thin=run.thin,
    )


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
        run, initial_size = self.run, np.abs(orbits.state).sum(axis=1)
        aligning = min(run.transient, ALIGNMENT // 4) if self.lyapunov else 0
        orbits.advance(run.transient - aligning)
        if self.lyapunov:
            orbits.start_tangent()
            orbits.record(self.observable, aligning, max(aligning, 1))
            orbits.growth = 0.0
        values = orbits.record(
            self.observable, run.steps, run.thin, orbits.cells.into.get(self.name)
        )
        status = _status(orbits.state)
        exponent = np.where(status == Status.OK, orbits.growth / run.steps, np.nan)
        escaped = np.abs(orbits.state).sum(axis=1) > ESCAPE * np.maximum(initial_size, 1)
        status[escaped & (status == Status.OK)] = Status.GROWS_WITHOUT_BOUND
        return {self.name: values, "lyapunov": exponent, "status": status}

    def _up_and_down(self, orbits: Orbits, along: str, values: np.ndarray) -> Arrays:
        count, order = len(orbits.cells), np.argsort(values)
        cells, initial = orbits.cells.take(slice(None)), orbits.state
        # Exactly on an equilibrium, or at zero, an orbit would stay after that became unstable.
        nudge = generic_direction(initial.shape[1])
        state, results = initial, dict[str, np.ndarray]()
        for direction, places in enumerate((order, order[::-1])):
            for place in places:
                here = cells.varying(along, np.full(count, values[place]))
                orbits = Orbits(self.run.dynamics, here, state, self.run.tile)
                for name, array in self._record(orbits).items():
                    if name not in results:
                        results[name] = np.empty(
                            (count, 2, len(values), *array.shape[1:]), array.dtype
                        )
                    results[name][:, direction, place] = array
                state = orbits.state * (1 + 1e-5 * nudge) + 1e-9 * np.abs(initial)
                state = np.where(np.isfinite(state).all(axis=1, keepdims=True), state, initial)
        return results


def orbit_diagram_analysis(diagram: OrbitDiagram, label: str, warm: Any) -> Analysis:
    run, coords = diagram.run, dict[str, Any](time=diagram.run.times(1))
    dims: tuple[str, ...] = ()
    kept = len(coords["time"])
    if diagram.warm is not None:
        dims, kept = ("direction", diagram.warm[0]), 2 * kept * len(diagram.warm[1])
        coords |= {"direction": ["up", "down"], diagram.warm[0]: warm}
    variables = {diagram.name: Output(label, (*dims, "time"), cells_last=True)}
    if diagram.lyapunov:
        variables["lyapunov"] = Output("Lyapunov exponent", dims, attrs=outputs.PER_STEP)
    variables["status"] = outputs.coded("status", Status, Status.NOT_COMPUTED, dims)
    return run.analysis(
        "orbit_diagram", diagram, variables, kept, coords, thin=run.thin, observable=label
    )
