"""Classifies where an orbit ends up. What the evidence does not settle is `undetermined`.

A cycle is sought first (`periods`), then the orbit is judged as aperiodic (`aperiodic`), and last
it is tested for lying in a repelling subspace. What is left is run again for longer.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._common.checks import check_count
from .._common.codes import Regime, Status
from .._engine.cells import Arrays, Cells
from .._equilibria.conservation import levelled_study
from .._orbits import subspaces
from .._orbits.batch import ALIGNMENT, Orbits, put
from .._orbits.loops import after
from .._orbits.study import OrbitStudy, Run
from .aperiodic import MIN_STEPS, breakdown, judge
from .periods import Cycles, find_cycles, repels
from .returns import EXACT
from .rotation import ROTATION_STEPS, rotation_number

SEED_STEPS, SEED_TRANSIENT = 1000, 4000  # enough for cycles, which Newton's method finishes
# An unsettled orbit runs on for these multiples of the lengths asked for. Near a resonance a
# closed curve takes that long to fill.
LONGER = (2, 8)
LONGEST = 2**18  # steps: no run is lengthened beyond this
SCOUTED = 512  # steps before the first look for a cycle
CREEPING = 1e-5  # an orbit that returns this closely may be creeping towards a cycle
APERIODIC = (Regime.QUASIPERIODIC, Regime.CHAOTIC)


@dataclass(frozen=True)
class Attractor:
    run: Run
    max_period: int
    spectrum: bool = False
    rotation: bool = False
    steps_per_map: int = 1  # of a periodic model, whose period map is what runs here

    @classmethod
    def of(
        cls, study: OrbitStudy, analysis: str, steps: int, transient: int, max_period: int
    ) -> Self:
        run = study.plan(steps, transient, minimum=MIN_STEPS)
        run = replace(run, dynamics=levelled_study(study, analysis, is_pinned=False).dynamics)
        max_period = check_count(max_period, "max_period", 1, 2**16)
        return cls(run, max_period, steps_per_map=study.model.period or 1)

    @property
    def kept(self) -> int:
        """The most numbers that one cell holds at a time."""
        size = len(self.run.classes)
        return size * max(self.max_period, 4 * size, ROTATION_STEPS * self.rotation)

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
            results["rotation"] = rotation_number(orbits.in_float64(), steps, results)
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
