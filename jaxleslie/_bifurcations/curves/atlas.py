"""Collects the distinct curves of a plane, from probes along one parameter and from each other."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..._common.codes import Ending, Kind, Special
from ..branch import HOVERING, Branch
from ..continuation import ON_CYCLE
from ..space import Point, Space
from .conditions import Curve
from .starts import start_at
from .traces import Trace

MAX_CURVES = 200  # more than a figure can show, so that a runaway search ends
PROBE_STRIDE = 0.05  # nothing is drawn of a probe, and its multipliers still move gently
TOO_UNSTABLE = 1e4  # a probe turns back at this multiplier, whose square has cost half the digits
BESIDE = 1e-3  # of the plane: a start that failed this near a curve of its kind is on that curve
JOINS, JOINS_STATE = 2e-3, 2e-2  # of the plane and the state: how near an end comes to its source
# Points at which curves of longer cycles begin, and how many times longer.
SOURCES: dict[Special | None, int] = {
    Special.GENERALIZED_FLIP: 2,
    Special.RESONANCE_1_2: 2,
    Special.FOLD_FLIP: 2,
    Special.FLIP_NEIMARK_SACKER: 2,
    Special.RESONANCE_1_3: 3,
    Special.RESONANCE_1_4: 4,
}


class Atlas:
    """`gaps` holds a place for each reason why a change of stability has no curve."""

    def __init__(self, space: Space) -> None:
        self.space, self.traces, self.is_full = space, list[Trace](), False
        self.gaps: dict[Ending, np.ndarray] = {}
        self._failed: list[tuple[Curve, Point]] = []

    def size(self, cycle: np.ndarray) -> float:
        """Zero has no size of its own, nor has a signed state that passes through it."""
        size = self.space.size(cycle)
        return size if size > ON_CYCLE and self.space.step.counts.all() else max(size, 1.0)

    def alike(self, curve: Curve) -> list[Trace]:
        """Which classes are empty may differ with the phase of a cycle."""
        return [
            trace
            for trace in self.traces
            if (type(trace.curve), trace.curve.period) == (type(curve), curve.period)
            and (curve.period > 1 or (trace.curve.is_present == curve.is_present).all())
        ]

    def probe(self, branch: Branch, starts: Iterable[Point | None]) -> list[tuple[Ending, Point]]:
        """Follow a branch, and add the curves that it meets. Gives why and where it stopped."""
        branch.longest, ends, size = PROBE_STRIDE, [], branch.size
        for start in filter(None, starts):
            branch.size, branch.ending, point, neutral = size, Ending.TRUNCATED, start, 0
            for point in branch.follow(start):
                if point.kind == Kind.NONSMOOTH:
                    ends.append((Ending.NONSMOOTH, point))
                elif point.kind != Kind.NONE and not point.is_junction:
                    is_neutral = point.kind in (Kind.FOLD, Kind.TRANSCRITICAL)
                    self.add(point, point.kind, 1 if is_neutral else point.critical)
                # Within a continuum of cycles, as a biennial has, every point would be a fold.
                neutral = (neutral + 1) * (np.abs(point.multipliers - 1).min() < HOVERING)
                if branch.period > 1 and (point.radius > TOO_UNSTABLE or neutral > 2):
                    break
            if branch.ending == Ending.EXTINCTION:
                self.add(point, Kind.TRANSCRITICAL, 1, branch.size)
            ends.append((branch.ending, point))
        return ends

    def add(self, seed: Point, kind: Kind, value: complex, size: float | None = None) -> bool:
        """Follow the curve through this point, unless it is known. False if it has no length."""
        size, cycle = size or self.size(seed.cycle), self.space.from_peak(seed.cycle)
        is_wanted = self.space.admits(cycle, size) and not self.is_full
        if not is_wanted or self.space.step.least_period(cycle) != len(cycle):
            return True
        seed = replace(seed, cycle=cycle)
        if (begun := start_at(self.space, seed, kind, complex(value), size)) is None:
            return True
        curve, start = begun
        if start is None:
            self._failed.append((curve, seed))
        elif known := self._holder(curve, start):
            known.visited.append(start)
        elif curve.overshoot(start.place) < ON_CYCLE:
            forward, last = self.onwards(curve, start)
            backward, first = (
                ([], last) if last == Ending.CLOSED else self.onwards(curve, start.turned())
            )
            points = [*reversed(backward), start, *forward]
            # Two real multipliers that pass each other touch a resonance, and are never complex.
            if first == last == Ending.RESONANCE and all(curve.is_same(start, p) for p in points):
                return False
            self.keep(curve, points, [first, last])
        return True

    def onwards(
        self, curve: Curve, start: Point, goals: Sequence[Point] = ()
    ) -> tuple[list[Point], Ending]:
        size, points = curve.size, list(curve.walk(start, goals))
        curve.size, end = size, points[-1] if points else start
        # The equations are singular where a cycle is born, so the end is estimated, or lost.
        if (end.is_junction or curve.ending.is_lost) and (source := self._source(curve, end)):
            return [*points[: len(points) - end.is_junction], source], Ending.SHORTER_CYCLE
        return points, curve.ending

    def _holder(self, curve: Curve, point: Point) -> Trace | None:
        for trace in self.alike(curve):
            # Near its source a curve is not found by these equations, but is all but alone.
            is_rough = np.array([not p.is_regular for p in trace.points])
            gaps = trace.distances(point.values[-2:])[is_rough | np.append(is_rough[1:], False)]
            if trace.holds(point) or (gaps < BESIDE).any():
                return trace
        return None

    def keep(self, curve: Curve, points: list[Point], endings: list[Ending]) -> None:
        trace = Trace.of(curve, points, endings)
        for other in self.alike(curve):
            samples = [p for p in other.points if p.is_regular][:: max(len(other.points) // 4, 1)]
            if (
                any(end.is_lost for end in other.endings)
                and samples
                and all(map(trace.holds, samples))
            ):
                self.traces.remove(other)
        self.traces.append(trace)
        self.is_full |= len(self.traces) >= MAX_CURVES
        for k, event in enumerate(trace.events):
            if event.partner and not self.add(event.point, *event.partner):
                trace.events[k] = replace(event, kind=None)
        for end in (0, -1):
            if endings[end] == Ending.EXTINCTION:
                self.add(points[end], Kind.TRANSCRITICAL, 1, curve.size)
                self.add(points[end], curve.kind, np.exp(1j * curve.angle(points[end])), curve.size)

    def _source(self, curve: Curve, end: Point) -> Point | None:
        """The special point of a shorter cycle that this end has all but reached."""
        nearest, reach = None, 1.0
        for trace in self.traces:
            repeats = curve.period // trace.curve.period * (curve.period % trace.curve.period == 0)
            for point in (e.point for e in trace.events if SOURCES.get(e.kind) == repeats):
                gaps, apart = curve.gaps(end, point)
                if (distance := max(gaps.min() / JOINS_STATE, apart / JOINS)) < reach:
                    cycle = np.resize(np.roll(point.cycle, -gaps.argmin(), axis=0), end.cycle.shape)
                    multipliers, reach = point.multipliers**repeats, distance
                    extra = end.values[:-2]
                    if curve.kind == Kind.NEIMARK_SACKER:
                        gaps = np.abs(multipliers - np.exp(1j * curve.angle(end)))
                        extra = np.cos(np.angle(multipliers[[gaps.argmin()]]))
                    values = np.append(extra, point.values[-2:])
                    nearest = Point(values, cycle, multipliers, end.heading, is_junction=True)
        return nearest

    def finished(self) -> list[Trace]:
        """With a curve of one point for each bifurcation from which none could be followed."""
        shown = Counter[tuple[Kind, int]]()
        for curve, seed in self._failed:
            sort, values = (curve.kind, curve.period), seed.values[-2:]
            # Beside a pitchfork, a probe turns as it would at a fold.
            kinds = (curve.kind, Kind.TRANSCRITICAL if curve.kind == Kind.FOLD else curve.kind)
            alike = (
                t for t in self.traces if t.curve.kind in kinds and t.curve.period == curve.period
            )
            if shown[sort] < MAX_CURVES // 10 and all(
                t.distances(values).min() > BESIDE for t in alike
            ):
                extra = [seed.critical.real * (curve.kind == Kind.NEIMARK_SACKER)] * curve.extras
                point = replace(seed, values=np.append(extra, values), null=None)
                self.traces.append(Trace.of(curve, [point], [Ending.NOT_CONVERGED] * 2))
                shown[sort] += 1
        return self.traces
