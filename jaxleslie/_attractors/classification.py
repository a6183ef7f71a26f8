"""Classifies where an orbit ends up. What the evidence does not settle is `undetermined`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.codes import Regime, Status
from .._engine import outputs
from .._engine.cells import Analysis, Arrays, Cells, Output
from .._orbits import subspaces
from .._orbits.batch import ALIGNMENT, Orbits, put
from .._orbits.exponents import bump
from .._orbits.loops import after
from .._orbits.series import Run
from .aperiodic import breakdown, judge
from .periods import Cycles, find_cycles, repels
from .returns import EXACT

ROTATION_STEPS = 4096
# An unsettled orbit runs on for these multiples of the lengths asked for. Near a resonance a
# closed curve takes that long to fill.
LONGER = (2, 8)
LONGEST = 2**18  # steps: no run is lengthened beyond this
SCOUTED = 512  # steps before the first look for a cycle
CREEPING = 1e-5  # an orbit that returns this closely may be creeping towards a cycle
APERIODIC = (Regime.QUASIPERIODIC, Regime.CHAOTIC)
REGIME = outputs.coded("long-run regime", Regime, Regime.UNDETERMINED)
VARIABLES = {
    "regime": REGIME,
    "period": Output("period; 0 if there is none", dtype=np.int32),
    "lyapunov": Output("Lyapunov exponent", attrs=outputs.PER_STEP),
    "lyapunov_error": Output("standard error of the Lyapunov exponent", attrs=outputs.PER_STEP),
    "mean": Output("mean total population"),
    "minimum": Output("least total population"),
    "maximum": Output("greatest total population"),
    "state": Output("a state on the attractor", ("class",)),
}


@dataclass(frozen=True)
class Attractor:
    run: Run
    max_period: int
    spectrum: bool = False
    rotation: bool = False
    steps_per_map: int = 1  # of a periodic model, whose period map is what runs here

    def __call__(self, cells: Cells) -> Arrays:
        return self.classify(self.run.begin(cells))

    def classify(self, orbits: Orbits) -> Arrays:
        """The variables, with the `point` of a cycle, the `steps` judged and who is `dying`."""
        run, start = self.run, orbits.state
        results = self._round(orbits.branch(slice(None)), start, run.transient, run.steps)
        for factor in LONGER:
            if not (rows := np.flatnonzero(results["unfinished"])).size:
                break
            state, trapped = results["state"][rows], results["trapped"][rows, None]
            state = np.where(trapped, subspaces.nudged(run.dynamics, state, start[rows]), state)
            transient, steps = (
                max(n, min(factor * n, LONGEST)) for n in (run.transient, run.steps)
            )
            longer = self._round(orbits.branch(rows, state), start[rows], transient, steps)
            put(results, rows, longer)
        orbits = orbits.branch(slice(None), results["state"])
        if self.rotation:
            steps = min(run.steps, ROTATION_STEPS)
            results["rotation"] = _rotation(orbits.in_float64(), steps, results)
        if self.spectrum:
            results["lyapunov_spectrum"] = orbits.spectrum(run.steps)
        for name in results:
            if name.startswith("lyapunov"):
                results[name] = results[name] / self.steps_per_map
        return results

    def _round(self, orbits: Orbits, start: np.ndarray, transient: int, steps: int) -> Arrays:
        """One run. An orbit that is seen early on to end on a cycle is spared the rest."""
        beginning, aligning = orbits.branch(slice(None)), min(transient, ALIGNMENT)
        orbits.advance(transient - aligning)
        # After a short transient, a copy is sent ahead: steps that measure nothing are cheap.
        scout = orbits.branch(slice(None))
        scout.advance(ahead := int(np.clip(SCOUTED - (transient - aligning), 0, aligning + steps)))
        cycles, left = find_cycles(scout, self.max_period, start), aligning + steps - ahead
        results = _periodic(cycles, scout, start) | {"steps": np.full(len(start), steps)}
        gap = np.abs(scout.state - cycles.point) / cycles.scale
        arrives = gap.max(axis=1) * cycles.inner_radius**left <= EXACT
        done = (cycles.period > 0) & (results["status"] == Status.OK) & arrives
        if (rows := np.flatnonzero(done)).size:
            phase = left % cycles.period[rows]  # where the whole run would end
            results["state"][rows] = scout.branch(rows, cycles.point[rows]).apply(after, (phase,))
        if (rows := np.flatnonzero(~done)).size:
            rest = self._whole_run(
                orbits.branch(rows), start[rows], cycles.scale[rows], aligning, steps
            )
            put(results, rows, rest)
        if (rows := np.flatnonzero(~np.isfinite(results["state"]).all(axis=1))).size:
            put(results, rows, breakdown(beginning.branch(rows), start[rows], transient + steps))
        results["period"] *= np.isin(results["regime"], (Regime.EQUILIBRIUM, Regime.CYCLE))
        return results

    def _whole_run(
        self, orbits: Orbits, start: np.ndarray, scale: np.ndarray, aligning: int, steps: int
    ) -> Arrays:
        judged, stretches = judge(orbits, start, scale, aligning, steps)
        cycles = find_cycles(orbits, self.max_period, start, stretches)
        results, aperiodic = _periodic(cycles, orbits, start), cycles.period == 0
        creeping = np.isin(judged["regime"], APERIODIC) & (cycles.miss < CREEPING)
        put(judged, creeping, _undetermined(Status.UNSETTLED) | {"unfinished": True})
        put(results, aperiodic, {name: values[aperiodic] for name, values in judged.items()})
        regime, status = results["regime"], results["status"]

        moving = np.isin(regime, APERIODIC)
        suspect = moving | ((cycles.period > 1) & repels(cycles.inner_radius))
        trapped = subspaces.is_trapped(orbits, suspect, steps)
        suspect = (moving | (aperiodic & (regime == Regime.EXTINCT))) & ~trapped
        invaded = subspaces.can_be_invaded(orbits, suspect, steps)
        lost = subspaces.has_lost(orbits, start)
        status[invaded] = np.where(moving & ~lost, Status.ON_REPELLER, Status.COLLAPSED)[invaded]
        regime[invaded & moving & lost] = Regime.UNDETERMINED
        again = {"unfinished": True, "trapped": True}
        put(results, trapped, _undetermined(Status.ON_REPELLER) | again)
        return results


def _undetermined(status: Status) -> dict[str, Any]:
    return {"regime": Regime.UNDETERMINED, "status": status}


def _periodic(cycles: Cycles, orbits: Orbits, start: np.ndarray) -> Arrays:
    """Every result, right for the orbits that have a cycle."""
    count, unstable = len(start), repels(cycles.radius)
    invaded, lost = unstable & ~repels(cycles.inner_radius), subspaces.has_lost(orbits, start)
    # A cycle that only a population left out of the start can upset is the answer sought.
    stands = invaded & ~lost & ~cycles.extinct
    return {
        "regime": np.select(
            [cycles.extinct, unstable & ~stands, cycles.period == 1],
            [Regime.EXTINCT, Regime.UNDETERMINED, Regime.EQUILIBRIUM],
            Regime.CYCLE,
        ),
        "status": np.select(
            [(unstable & cycles.extinct) | (invaded & lost), unstable],
            [Status.COLLAPSED, Status.ON_REPELLER],
            Status.OK,
        ),
        "period": cycles.period.copy(),
        "lyapunov": np.log(np.where(stands, cycles.inner_radius, cycles.radius)),
        "lyapunov_error": np.zeros(count),
        "mean": cycles.mean,
        "minimum": cycles.lowest,
        "maximum": cycles.highest,
        "state": orbits.state.copy(),
        "point": cycles.point,
        "dying": np.zeros(start.shape, dtype=bool),
        "unfinished": np.zeros(count, dtype=bool),
        "trapped": np.zeros(count, dtype=bool),
    }


def _rotation(orbits: Orbits, steps: int, results: Arrays) -> np.ndarray:
    """Turns per step about the mean, in the plane of the first two principal components."""
    rotation = np.where(results["period"] == 2, 0.5, np.nan)
    rows = np.flatnonzero((results["regime"] == Regime.QUASIPERIODIC) | (results["period"] > 2))
    if not rows.size or orbits.dynamics.size < 2:
        return rotation
    path = orbits.branch(rows).record("state", steps)
    path = path - path.mean(axis=1, keepdims=True)
    spread = path.std(axis=1, keepdims=True)
    path = path / np.where(spread > 0, spread, 1)
    variances, axes = np.linalg.eigh(path.swapaxes(1, 2) @ path)
    plane = path @ axes[:, :, -2:] / np.sqrt(variances[:, None, -2:])
    points = plane[..., 0] + 1j * plane[..., 1]
    turns = points[:, 1:] / points[:, :-1]
    typical = np.mean(turns / np.abs(turns), axis=1, keepdims=True)
    angles = np.angle(typical) + np.angle(turns / typical)
    weights = bump((np.arange(steps - 1) + 0.5) / (steps - 1))
    winding = np.abs((angles * weights).sum(axis=1) / weights.sum()) / (2 * np.pi)
    # Turns that scatter over half a circle mean that the orbit does not circle its mean.
    circles = (np.ptp(angles, axis=1) < np.pi) & (variances[:, -2] > 1e-9 * variances[:, -1])
    rotation[rows] = np.where(circles, np.minimum(winding, 1 - winding), np.nan)
    return rotation


def attractor_analysis(attractor: Attractor) -> Analysis:
    run, variables = attractor.run, dict(VARIABLES)
    if attractor.spectrum:
        variables["lyapunov_spectrum"] = Output(
            "Lyapunov exponent", ("mode",), attrs=outputs.PER_STEP
        )
    if attractor.rotation:
        variables["rotation"] = Output("rotation number")
    size = len(run.classes)
    kept = size * max(attractor.max_period, 4 * size, ROTATION_STEPS * attractor.rotation)
    return run.analysis(
        "attractor_map",
        attractor,
        variables,
        kept,
        {"mode": range(size)},
        max_period=attractor.max_period,
    )
