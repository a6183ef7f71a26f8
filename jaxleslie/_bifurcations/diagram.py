"""Whole bifurcation diagrams and period-doubling cascades, built from continued branches.

Branches begin at seeds, and at the flips and transcritical points of other branches. One that is
joined to none, and that no seed lies on, is missed. The limit of a cascade is extrapolated with
the constant of Feigenbaum (1978), which holds only for a map with a smooth quadratic hump.
"""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._common.codes import Ending, Kind
from .branch import Branch
from .cycles import solve_cycle
from .seeds import Seed
from .space import Point, Space

FEIGENBAUM_DELTA = 4.669201609102990
MAX_BRANCHES = 200  # more than a figure can show, so that a runaway search ends
MEETS = 1e-4  # of the bounds: a branch's own estimate of its end is well within this
MEETS_STATE = 1e-2  # of the size; near a flip the state is known to only half the digits
NEAR_DELTA = 0.2  # a last ratio within this share of δ shows a cascade that can be extrapolated


class Diagram:
    """Collects distinct branches. `is_complete` is false if any was not followed to its end."""

    def __init__(self, space: Space, max_period: int, size: float) -> None:
        self.space, self.step, self.max_period, self.size = space, space.step, max_period, size
        self.branches: list[list[Point]] = []
        self.is_complete = True

    def _size(self, cycle: np.ndarray) -> float:
        return self.space.size(cycle) or self.size

    def _branch(self, period: int, cycle: np.ndarray) -> Branch:
        return Branch(self.space, period, self._size(cycle))

    def _is_allowed(self, point: Point) -> bool:
        return self.space.admits(point.cycle, self._size(point.cycle))

    def _follow(self, branch: Branch, start: Point) -> list[Point]:
        return list(itertools.takewhile(self._is_allowed, branch.follow(start)))

    def _is_known(self, point: Point) -> bool:
        branch = self._branch(len(point.cycle), point.cycle)
        alike = (points for points in self.branches if len(points[0].cycle) == branch.period)
        return any(branch.meeting(points, point) for points in alike)

    def add(self, values: np.ndarray, state: np.ndarray, period: int) -> None:
        """Follow the cycle near `state` both ways, and then every cycle that is born from it."""
        cycle = solve_cycle(self.step, state, period, values)
        if cycle is None or self.step.least_period(cycle) != period:
            return
        branch = self._branch(period, cycle)
        start = branch.start(cycle[0], values, 1)
        if start and self._is_allowed(start) and not self._is_known(start):
            forward = self._follow(branch, start)
            self.is_complete &= not branch.ending.is_lost
            backward = (
                [] if branch.ending == Ending.CLOSED else self._follow(branch, start.turned())
            )
            self._keep(branch, [*reversed(backward), start, *forward])

    def _keep(self, branch: Branch, points: list[Point]) -> None:
        self.is_complete &= not branch.ending.is_lost and len(self.branches) < MAX_BRANCHES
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
        elif self._is_allowed(start) and not self._is_known(start):
            cycle = np.tile(onset.cycle, (branch.period // len(onset.cycle), 1))
            root = replace(start, values=onset.values, cycle=cycle, kind=kind, is_junction=True)
            self._keep(branch, [root, start, *self._follow(branch, start)])

    def _join(self, special: Point) -> list[int]:
        """Put the branches that end at this point exactly on it. Gives their periods."""
        span, size = np.ptp(self.space.bounds), self._size(special.cycle)
        periods = []
        for points, at in itertools.product(self.branches, (0, -1)):
            end = points[at]
            repeats, left = divmod(len(end.cycle), len(special.cycle))
            is_same_kind = (end.kind == Kind.NONE) == (special.kind == Kind.FLIP)
            gaps = np.abs(special.cycle - end.cycle[0]).max(axis=1)
            is_near = abs(end.values[0] - special.values[0]) < MEETS * span
            is_near &= gaps.min() < MEETS_STATE * size
            if end.is_junction and is_same_kind and is_near and not left:
                cycle = np.tile(np.roll(special.cycle, -gaps.argmin(), axis=0), (repeats, 1))
                points[at] = replace(end, values=special.values, cycle=cycle * (end.cycle != 0))
                periods.append(len(end.cycle))
        return periods

    def add_all(self, seeds: Iterable[Seed]) -> None:
        for seed in sorted(seeds, key=lambda seed: seed[2]):
            self.add(*seed)
        for point in itertools.chain(*self.branches):
            if point.kind in (Kind.FLIP, Kind.TRANSCRITICAL) and not point.is_junction:
                self._join(point)


def cascade(space: Space, seed: Seed, direction: int, doublings: int) -> tuple[list[Point], str]:
    """Successive flips of stable cycles from the seed onwards, and why the search ended."""
    values, state, period = seed
    branch = Branch(space, period, space.size(state) or 1.0)
    start, flips = branch.start(state, values, direction), list[Point]()
    while start is not None:
        for before, point in itertools.pairwise(itertools.chain([start], branch.follow(start))):
            if point.kind != Kind.NONE and not before.unstable:
                break
        else:
            return flips, "not_converged" if branch.ending.is_lost else "bounds"
        if point.kind != Kind.FLIP:
            return flips, point.kind.name.lower()
        flips.append(point)
        if len(flips) == doublings:
            return flips, "doublings"
        branch = Branch(space, 2 * branch.period, branch.size)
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
