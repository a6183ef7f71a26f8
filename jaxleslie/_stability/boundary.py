"""Every change of stability along one parameter: a scan, bisection, and a label for each.

A window of stability narrower than the scan's spacing is missed. So is a jump between two stable
branches, which changes no verdict.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.codes import Kind, Status
from .._engine.cells import Arrays, Cells
from .._equilibria.solver import Solver
from .bracket import MAX_BISECTIONS, UNKNOWN, Bracket, is_on_circle
from .normal_form import at_equilibria
from .verdict import Stability

SCANNED_PER_BATCH = 2**20  # lines × points × classes: a fraction of a second
ASIDE = 1e-3  # of the scan's spacing: where the branch is looked at, to either side of a change
SAME_BRANCH = 1e-3  # in ln n across a change; even at a fold the state moves by only 10⁻⁸
NO_JUMP = 1e-6  # in the radius, or in ln n: more than rounding leaves across a smooth change
ESCAPING = 1.5  # growth of the total over that way aside, which only a pole explains


@dataclass(frozen=True)
class Boundary:
    solver: Solver
    method: str
    along: str
    scan: np.ndarray
    max_crossings: int

    @property
    def batch(self) -> int:
        return max(SCANNED_PER_BATCH // (len(self.scan) * max(self.solver.dynamics.size, 16)), 1)

    @property
    def tile(self) -> int:
        """Each of some 50 bisections is a call, which only many lines are worth."""
        return 64 if self.solver.dynamics.size <= 32 else 8

    def _at(self, cells: Cells, values: np.ndarray) -> Arrays:
        return Stability(self.solver, "radius", self.method)(cells.varying(self.along, values))

    def __call__(self, cells: Cells) -> Arrays:
        cells, points = cells.in_float64(), len(self.scan)
        scanned = self._at(cells.repeat(points), np.tile(self.scan, len(cells)))
        status, stable = (scanned[name].reshape(-1, points) for name in ("status", "stable"))
        unknown = np.isin(status, UNKNOWN)
        line, left, right = _changes(stable, ~unknown & (status != Status.MARGINAL))
        ends = np.where(stable[line, left], [left, right], [right, left])
        found = self._refine(cells.take(line), *self.scan[ends])

        line_status = np.where(
            unknown.any(axis=1), status[np.arange(len(cells)), unknown.argmax(axis=1)], Status.OK
        )
        line_status[(status == Status.NEEDS_SIGNED).any(axis=1)] = Status.NEEDS_SIGNED
        line_status[(status == Status.INVALID_PARAMETERS).all(axis=1)] = Status.INVALID_PARAMETERS
        line_status[(status == Status.MARGINAL).all(axis=1)] = Status.MARGINAL
        line_status[line[found.pop("failed")]] = Status.NOT_CONVERGED
        real = found["kind"] != Kind.NONE
        line = line[real]
        rank = np.arange(len(line)) - np.searchsorted(line, line)
        kept = rank < self.max_crossings
        line_status[line[~kept]] = Status.TRUNCATED
        results = {"status": line_status}
        for name, values in found.items():
            blank = {"f": np.nan, "i": -1, "b": False}[values.dtype.kind]
            table = np.full((len(cells), self.max_crossings, *values.shape[1:]), blank)
            table[line[kept], rank[kept]] = values[real][kept]
            results[name] = table
        return results

    def _refine(self, cells: Cells, inside: np.ndarray, outside: np.ndarray) -> Arrays:
        """Close in from a stable value and an unstable one, and name what happens between."""
        nearby, bracket = ASIDE * (inside - outside), Bracket(inside, outside, outside.copy())
        for _ in range(MAX_BISECTIONS):
            if not (rows := np.flatnonzero(bracket.is_open)).size:
                break
            part = Bracket(*(ends[rows] for ends in bracket))
            found = self._at(cells.take(rows), part.middle)
            for ends, new in zip(
                bracket, part.halved(found["spectral_radius"], found["status"]), strict=True
            ):
                ends[rows] = new
        outside = np.where(bracket.is_confirmed, bracket.certain, bracket.outside)
        places = (inside + nearby, inside, outside, outside - nearby)
        before, here, beyond, after = (self._at(cells, values) for values in places)
        kind, angle, state = _classify(self.solver, before, here, beyond, after)
        is_lost = self._is_no_fold(cells, outside, kind, here)
        kind[is_lost] = Kind.NONE
        smooth = np.flatnonzero((kind == Kind.FLIP) | (kind == Kind.NEIMARK_SACKER))
        coefficient, criticality = np.full(len(cells), np.nan), np.full(len(cells), -1)
        coefficient[smooth], criticality[smooth] = at_equilibria(
            self.solver.dynamics,
            cells.varying(self.along, inside).take(smooth),
            state[smooth],
            angle[smooth],
        )
        return {
            "critical": inside,
            "kind": kind,
            "angle": angle,
            "stable_below": nearby < 0,
            "equilibrium": state,
            "normal_form": coefficient,
            "criticality": criticality,
            "failed": (kind == Kind.NONE) & (is_lost | np.isin(beyond["status"], UNKNOWN)),
        }

    def _is_no_fold(self, cells: Cells, outside: Any, kind: Any, here: Arrays) -> np.ndarray:
        """A smooth step has a multiplier of 1 at a fold. Without one, a branch was merely lost."""
        suspect = (kind == Kind.FOLD) & ~is_on_circle(here["spectral_radius"])
        suspect &= not self.solver.dynamics.form()[0].structure.chooses
        if (rows := np.flatnonzero(suspect)).size:
            there = cells.varying(self.along, outside).take(rows)
            found = Stability(self.solver, "spectrum")(there)
            gaps = np.hypot(found["eigenvalue_real"] - 1, found["eigenvalue_imag"])
            suspect[rows] = ~is_on_circle(1 + gaps).any(axis=1)
        return suspect


def _changes(stable: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lines, and pairs of consecutive known points on them whose verdicts differ."""
    line, point = np.nonzero(known)
    verdict = stable[line, point]
    change = np.flatnonzero((line[1:] == line[:-1]) & (verdict[1:] != verdict[:-1]))
    return line[change], point[change], point[change + 1]


def _classify(
    solver: Solver, before: Arrays, here: Arrays, beyond: Arrays, after: Arrays
) -> tuple[Any, Any, Any]:
    """From the last stable point, the first other one, and a point a little way to each side."""
    signed, counted = solver.dynamics.signed, solver.dynamics.counted

    def distance(one: Arrays, other: Arrays) -> np.ndarray:
        """The largest log ratio between two equilibria's classes; NaN if either is missing."""
        first, second = one["equilibrium"], other["equilibrium"]
        apart = np.arcsinh(first / solver.start.positive) - np.arcsinh(
            second / solver.start.positive
        )
        apart = np.where(signed, apart, np.log(first / second))
        return np.where(first == second, 0, np.abs(apart)).max(axis=1)

    def total(point: Arrays) -> np.ndarray:
        return np.abs(point["equilibrium"][:, counted]).sum(axis=1)

    continues = distance(here, beyond) < SAME_BRANCH
    # Rounding can put `beyond` on the very tip of a fold, but the branch goes no further.
    goes_on = distance(here, after) < 3 * distance(here, before) + NO_JUMP
    on_circle = is_on_circle(here["spectral_radius"])
    # A branch born at a fold can displace a stable one that is itself far from the circle.
    displaced = ~on_circle & ~continues & ~np.isnan(beyond["spectral_radius"])
    vanishes = distance(here, before) > 1
    escapes = ((after["status"] == Status.GROWS_WITHOUT_BOUND) | signed.all()) & on_circle
    escapes &= total(here) > ESCAPING * total(before)
    crosses = continues & (np.abs(here["spectral_radius"] - beyond["spectral_radius"]) < NO_JUMP)
    angle = here["angle"]
    cases = [
        (escapes, Kind.UNBOUNDED),
        (~on_circle & (beyond["status"] == Status.NEEDS_SIGNED), Kind.NONE),
        (on_circle & vanishes, Kind.TRANSCRITICAL),
        (displaced | (on_circle & (angle == 0) & ~goes_on), Kind.FOLD),
        (crosses & (angle == np.pi), Kind.FLIP),
        (crosses & (angle == 0), Kind.TRANSCRITICAL),
        (crosses, Kind.NEIMARK_SACKER),
        (continues, Kind.NONSMOOTH),
        (on_circle & (angle == 0), Kind.TRANSCRITICAL),
        (np.isin(beyond["status"], (*UNKNOWN, Status.INVALID_PARAMETERS)), Kind.NONE),
    ]
    kind = np.select([test for test, _ in cases], [kind for _, kind in cases], Kind.NONSMOOTH)
    angle = np.where(np.isin(kind, (Kind.FOLD, Kind.TRANSCRITICAL, Kind.UNBOUNDED)), 0.0, angle)
    state = np.where(displaced[:, None], beyond["equilibrium"], here["equilibrium"])
    state[escapes] = np.nan
    return kind, np.where(kind == Kind.NONSMOOTH, np.nan, angle), state
