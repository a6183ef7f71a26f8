"""Whole bifurcation diagrams and period-doubling cascades, built from continued branches."""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._codes import Kind
from .continuation import Branch, Point, is_on_cycle
from .cycles import ReturnMap, least_period

FEIGENBAUM_DELTA = 4.669201609102990
MAX_BRANCHES = 200
Seed = tuple[float, np.ndarray, int]  # parameter value, state, period


def _size(states: np.ndarray, otherwise: float) -> float:
    return float(np.abs(states).sum(axis=-1).max()) or otherwise


class Diagram:
    """Collects distinct branches. `is_complete` is false if any was not followed to its end.

    With `is_count`, a branch ends where it turns negative.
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

    def _is_allowed(self, point: Point) -> bool:
        return not self.is_count or point.cycle.min() >= -1e-7 * _size(point.cycle, self.size)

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
                if gap <= 0.5 * np.abs(b.cycle[0] - a.cycle[0]).max() + 1e-6 * size:
                    return True
                if gap < 0.05 * size:
                    found = self.step.solve(between, len(cycle), value)
                    if found is not None and is_on_cycle(found[0], cycle, size):
                        return True
        return False

    def add(self, value: float, state: np.ndarray, period: int) -> None:
        """Follow the cycle near `state` both ways, and then every branch that doubles from it."""
        if self._is_known(value, self.step.orbit(state, period, value)):
            return
        cycle = self.step.solve(state, period, value)
        if cycle is None or least_period(cycle) != period or self._is_known(value, cycle):
            return
        branch = Branch(self.step, self.bounds, period, _size(cycle, self.size))
        if (start := branch.start(cycle[0], value, 1)) is not None and self._is_allowed(start):
            forward, turned = self._follow(branch, start), replace(start, heading=-start.heading)
            backward = [] if branch.is_closed else self._follow(branch, turned)
            self._keep(branch, [*reversed(backward), start, *forward])

    def _keep(self, branch: Branch, points: list[Point]) -> None:
        self.is_complete &= branch.is_complete and len(self.branches) < MAX_BRANCHES
        if len(self.branches) >= MAX_BRANCHES:
            return
        self.branches.append(points)
        if 2 * branch.period > self.max_period:
            return
        for flip in [p for p in points if p.kind == Kind.FLIP and p.cycle.any()]:
            if self._ends_at(flip):
                continue
            doubled = Branch(
                self.step, self.bounds, 2 * branch.period, _size(flip.cycle, self.size)
            )
            if (start := doubled.leave_flip(flip)) is None:
                self.is_complete = False
            elif self._is_allowed(start) and not self._is_known(start.value, start.cycle):
                root = replace(start, value=flip.value, cycle=np.tile(flip.cycle, (2, 1)))
                self._keep(doubled, [root, start, *self._follow(doubled, start)])

    def _ends_at(self, flip: Point) -> bool:
        """Whether a doubled branch from another flip already runs back into this one."""
        span, size = self.bounds[1] - self.bounds[0], _size(flip.cycle, self.size)
        for points in self.branches:
            last = points[-1]
            if (
                len(last.cycle) == 2 * len(flip.cycle)
                and abs(last.value - flip.value) < 0.01 * span
            ):
                gaps = np.abs(flip.cycle - last.cycle[0]).max(axis=1)
                split = np.abs(last.cycle[0] - last.cycle[len(flip.cycle)]).max()
                if (
                    max(gaps.min(), split) < 0.04 * size
                    and self.bounds[0] < last.value < self.bounds[1]
                ):
                    cycle = np.tile(np.roll(flip.cycle, -gaps.argmin(), axis=0), (2, 1))
                    points.append(replace(last, value=flip.value, cycle=cycle))
                    return True
        return False

    def add_all(self, seeds: Iterable[Seed]) -> None:
        for seed in sorted(seeds, key=lambda seed: seed[2]):
            self.add(*seed)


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
    if len(values) < 3 or abs(ratios[-1] / FEIGENBAUM_DELTA - 1) > 0.2:
        return ratios, np.nan, np.nan
    limits = values[1:] + gaps / (FEIGENBAUM_DELTA - 1)
    return ratios, float(limits[-1]), float(abs(limits[-1] - limits[-2]))
