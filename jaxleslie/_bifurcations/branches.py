"""Whole bifurcation diagrams and period-doubling cascades, built from continued branches.

Branches begin at seeds, and at the flips and transcritical points of other branches. One that is
joined to none, and that no seed lies on, is missed. The limit of a cascade is extrapolated with
the constant of Feigenbaum (1978), which holds only for a map with a smooth quadratic hump.
"""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._common.codes import Kind
from .continuation import ON_CYCLE, Branch, Point, is_on_cycle
from .cycles import ReturnMap

FEIGENBAUM_DELTA = 4.669201609102990
MAX_BRANCHES = 200  # more than a figure can show, so that a runaway search ends
MEETS = 1e-4  # of the bounds: a branch's own estimate of its end is well within this
MEETS_STATE = 1e-2  # of the size; near a flip the state is known to only half the digits
Seed = tuple[float, np.ndarray, int]  # parameter value, state, period
NEGATIVE = -1e-7  # of the size: a count below this is no rounding error
WORTH_SOLVING = 0.05  # of the size: a cycle this near a branch may lie on it, between two points
NEAR_DELTA = 0.2  # a last ratio within this share of δ shows a cascade that can be extrapolated


def _size(states: np.ndarray, otherwise: float) -> float:
    return float(np.abs(states).sum(axis=-1).max()) or otherwise


class Diagram:
    """Collects distinct branches. `is_complete` is false if any was not followed to its end.

    With `is_count`, a branch ends where a class that is not signed turns negative.
    """

    def __init__(
        self,
        step: ReturnMap,
        bounds: tuple[float, float],
        max_period: int,
        size: float,
        is_count: bool,
    ) -> None:
        self.step, self.bounds, self.max_period, self.size = step, bounds, max_period, size
        self.is_count = is_count
        self.branches: list[list[Point]] = []
        self.is_complete = True

    def _branch(self, period: int, cycle: np.ndarray) -> Branch:
        return Branch(self.step, self.bounds, period, _size(cycle, self.size), self.is_count)

    def _is_allowed(self, point: Point) -> bool:
        least = point.cycle[:, ~self.step.dynamics.signed].min(initial=0)
        return not self.is_count or least >= NEGATIVE * _size(point.cycle, self.size)

    def _follow(self, branch: Branch, start: Point) -> list[Point]:
        return list(itertools.takewhile(self._is_allowed, branch.follow(start)))

    def _is_known(self, value: float, cycle: np.ndarray) -> bool:
        size = _size(cycle, self.size)
        for points in (points for points in self.branches if len(points[0].cycle) == len(cycle)):
            values = np.array([point.value for point in points])
            for k in np.flatnonzero((values[:-1] - value) * (values[1:] - value) <= 0):
                a, b = points[k], points[k + 1]
                share = (value - a.value) / (b.value - a.value) if a.value != b.value else 0
                between = a.cycle[0] + share * (b.cycle[0] - a.cycle[0])
                gap = np.abs(cycle - between).max(axis=1).min()
                if gap <= 0.5 * np.abs(b.cycle[0] - a.cycle[0]).max() + ON_CYCLE * size:
                    return True
                if gap < WORTH_SOLVING * size:
                    found = self.step.solve(between, len(cycle), value)
                    if found is not None and is_on_cycle(found[0], cycle, size):
                        return True
        return False

    def add(self, value: float, state: np.ndarray, period: int) -> None:
        """Follow the cycle near `state` both ways, and then every cycle that is born from it."""
        if self._is_known(value, self.step.orbit(state, period, value)):
            return
        cycle = self.step.solve(state, period, value)
        if cycle is None or self.step.least_period(cycle) != period or self._is_known(value, cycle):
            return
        branch = self._branch(period, cycle)
        if (start := branch.start(cycle[0], value, 1)) is not None and self._is_allowed(start):
            forward, turned = self._follow(branch, start), replace(start, heading=-start.heading)
            backward = [] if branch.is_closed else self._follow(branch, turned)
            self._keep(branch, [*reversed(backward), start, *forward])

    def _keep(self, branch: Branch, points: list[Point]) -> None:
        self.is_complete &= branch.is_complete and len(self.branches) < MAX_BRANCHES
        if len(self.branches) >= MAX_BRANCHES:
            return
        self.branches.append(points)
        for point in [p for p in points if p.kind != Kind.NONE and not p.is_junction]:
            if point.kind == Kind.FLIP and 2 * branch.period <= self.max_period:
                if 2 * branch.period not in self._join(point):
                    doubled = self._branch(2 * branch.period, point.cycle)
                    self._sprout(doubled, point, doubled.leave_flip(point), Kind.NONE)
            elif point.kind == Kind.TRANSCRITICAL and branch.period == 1:
                for period, direction in branch.cohorts(point, self.max_period):
                    cohort = self._branch(period, point.cycle)
                    self._sprout(cohort, point, cohort.leave(point, direction), point.kind)

    def _sprout(self, branch: Branch, onset: Point, start: Point | None, kind: Kind) -> None:
        if start is None:
            self.is_complete = False
        elif self._is_allowed(start) and not self._is_known(start.value, start.cycle):
            cycle = np.tile(onset.cycle, (branch.period // len(onset.cycle), 1))
            root = replace(start, value=onset.value, cycle=cycle, kind=kind, is_junction=True)
            self._keep(branch, [root, start, *self._follow(branch, start)])

    def _join(self, special: Point) -> list[int]:
        """Put the branches that end at this point exactly on it. Gives their periods."""
        span, size = self.bounds[1] - self.bounds[0], _size(special.cycle, self.size)
        periods = []
        for points, at in itertools.product(self.branches, (0, -1)):
            end = points[at]
            repeats, left = divmod(len(end.cycle), len(special.cycle))
            is_same_kind = (end.kind == Kind.NONE) == (special.kind == Kind.FLIP)
            gaps = np.abs(special.cycle - end.cycle[0]).max(axis=1)
            is_near = abs(end.value - special.value) < MEETS * span
            is_near &= gaps.min() < MEETS_STATE * size
            if end.is_junction and is_same_kind and is_near and not left:
                cycle = np.tile(np.roll(special.cycle, -gaps.argmin(), axis=0), (repeats, 1))
                points[at] = replace(end, value=special.value, cycle=cycle * (end.cycle != 0))
                periods.append(len(end.cycle))
        return periods

    def add_all(self, seeds: Iterable[Seed]) -> None:
        for seed in sorted(seeds, key=lambda seed: seed[2]):
            self.add(*seed)
        for point in itertools.chain(*self.branches):
            if point.kind in (Kind.FLIP, Kind.TRANSCRITICAL) and not point.is_junction:
                self._join(point)


def cascade(
    step: ReturnMap, bounds: tuple[float, float], seed: Seed, direction: int, doublings: int
) -> tuple[list[Point], str]:
    """Successive flips of stable cycles from the seed onwards, and why the search ended."""
    value, state, period = seed
    branch = Branch(step, bounds, period, _size(state, 1.0))
    start, flips = branch.start(state, value, direction), list[Point]()
    while start is not None:
        for before, point in itertools.pairwise(itertools.chain([start], branch.follow(start))):
            if point.kind != Kind.NONE and not before.unstable:
                break
        else:
            return flips, "bounds" if branch.is_complete else "not_converged"
        if point.kind != Kind.FLIP:
            return flips, point.kind.name.lower()
        flips.append(point)
        if len(flips) == doublings:
            return flips, "doublings"
        branch = Branch(step, bounds, 2 * branch.period, branch.size)
        start = branch.leave_flip(point)
    return flips, "not_converged"


def accumulation(values: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Feigenbaum ratios; and the limit with its error, if the ratios are nearing his constant."""
    gaps, ratios = np.diff(values), np.full(len(values), np.nan)
    ratios[2:] = gaps[:-1] / gaps[1:]
    if len(values) < 3 or abs(ratios[-1] / FEIGENBAUM_DELTA - 1) > NEAR_DELTA:
        return ratios, np.nan, np.nan
    limits = values[1:] + gaps / (FEIGENBAUM_DELTA - 1)
    return ratios, float(limits[-1]), float(abs(limits[-1] - limits[-2]))
