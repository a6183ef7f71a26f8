"""Pseudo-arclength continuation (Keller 1977) of cycles, and of conditions on them.

A place is a state followed by values: any further unknowns, then the parameters. Each step goes
along the tangent, and Newton's method comes back within the plane normal to it. At a sharp corner,
or on a cycle so unstable that Newton's method fails, the stride vanishes and the path is lost.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from .._common.codes import Ending, Kind
from .small import eigenvalues, solved
from .space import NEAR_ONE, Point, Space

MAX_STRIDE = 0.01  # a hundred points or more across a figure
MIN_STRIDE = 1e-12  # a step this short is rounding error, so the path is lost
MAX_POINTS = 4000  # forty times across the figure
ESCAPE = 1e6  # a path that has grown by this factor is running off to infinity
SHRUNK, SHRINKING = 0.01, 50  # a state this small beside its unit pulls it down, at this rate
END_STRIDE = 1e-5  # a step this short is straight to 1e-10; a shorter one meets rounding error
RARE = 1e-3  # of the path's size: a smaller class inherits the rounding error of the others
TOGETHER = 1e-2  # of the last step: classes this near zero reach it with the first that does
NOISE = 1e-9  # of a class's size: what Newton's method leaves in a class that is empty
CORRECTIONS, CONVERGED = 12, 1e-10  # Newton steps, and the length after which one more is the last
EXACT = 1e-13  # a step this short is not worth taking
STALLED = 1e-7  # where paths cross, rounding stops the steps shrinking at about this length
STRAIGHT = 0.98  # cosine of the turn allowed in one step: 11°
GENTLE = 0.2  # change in a multiplier's arcsinh; a larger could hide two crossings that cancel
NUDGES = (0, 1e-12, 1e-9, 1e-6, 1e-3)  # of a step, to get off a point where paths cross
ON_CYCLE = 1e-6  # of the size: two results of Newton's method that are the same point
JUMP = 1e-3  # in the Jacobian over so short a step, which only a kink explains
LEAST_LOOP = 4  # steps: a path that is back at its start sooner has not yet left it


class Linear(NamedTuple):
    """Equations at one place, with their Jacobian in it. `matrix` gives the multipliers."""

    residual: np.ndarray
    jacobian: np.ndarray
    matrix: np.ndarray
    null: Any = None


class Path:
    """Cycles of one period. `size` is the largest state of late, by which steps are measured.

    Only the `free` entries of a place move, and the path ends at `limits` on the parameters.
    """

    extras, state_unit = 0, 1.0  # further unknowns; sizes that count as the width of a figure

    def __init__(self, space: Space, period: int, size: float) -> None:
        self.space, self.step, self.period, self.size = space, space.step, period, size
        self.limits, self.longest = space.bounds, MAX_STRIDE
        self.free = np.arange(self.step.size + self.extras + len(space.bounds))
        self.ending, self.reached = Ending.BOUNDS, -1

    def equations(self, place: np.ndarray, near: Any) -> Linear:
        """The k-step map returns to the state."""
        count, scale = self.step.size, self.space.scale * self.size
        image, slopes = self.step.linearise(place[:count], self.period, place[count:])
        jacobian = (slopes - np.eye(*slopes.shape)) / scale[:, None]
        return Linear((image - place[:count]) / scale, jacobian, slopes[:, :count])

    def units(self, place: np.ndarray) -> np.ndarray:
        state = self.space.scale * (self.size * self.state_unit)
        return np.concatenate(
            [state, np.full(self.extras, self.state_unit), self.space.spans(place)]
        )

    def axis(self, parameter: int) -> np.ndarray:
        """The heading along one parameter."""
        count = len(self.space.bounds)
        return np.eye(self.step.size + self.extras + count)[parameter - count]

    def correct(self, place: np.ndarray, heading: np.ndarray, near: Any = None) -> Point | None:
        """Newton's method within the plane through `place` that is normal to `heading`."""
        free, previous, place = self.free, np.inf, place.copy()
        units = self.units(place)[free]
        system, right = np.zeros((len(free), len(free))), np.zeros((len(free), 2))
        normal, right[-1, 1] = heading[free] / units, 1
        system[-1] = normal / np.sqrt(normal @ normal)
        for done in range(CORRECTIONS):
            found = self.equations(place, near)
            system[:-1], right[:-1, 0] = found.jacobian[:, free] * units, found.residual
            change, tangent = solved(system, right).T
            if not ((length := np.abs(change).max()) < 0.5 and self.step.is_valid):
                return None
            is_stalled = previous <= length < STALLED and done > 2
            if length < EXACT or max(previous, length) < CONVERGED or is_stalled:
                heading = np.zeros(len(place))
                heading[free] = tangent / np.sqrt(tangent @ tangent) * units
                return self.point(place, heading, found)
            place[free] -= change * units
            previous, near = length, self.carried(near, found)
        return None

    def carried(self, near: Any, found: Linear) -> Any:
        """What the next round of Newton's method knows of the last."""
        return near

    def point(self, place: np.ndarray, heading: np.ndarray, found: Linear) -> Point | None:
        state, values = place[: self.step.size], place[self.step.size :]
        cycle = self.step.orbit(state, self.period, values[self.extras :])
        return Point(values, cycle, eigenvalues(found.matrix), heading, null=found.null)

    def _landed(self, point: Point, place: np.ndarray) -> Point | None:
        """Where the way from `point` to a place beyond the limits meets them."""
        count, way = len(self.limits), place - point.place
        edges = np.clip(place[-count:], *self.limits.T)
        shares = np.where(
            edges == place[-count:], np.inf, 1 + (edges - place[-count:]) / way[-count:]
        )
        first = int(np.argmin(shares))
        heading = self.axis(first) * np.sign(way[first - count])
        if found := self.correct(point.place + shares[first] * way, heading, point.null):
            found.values[first - count] = edges[first]
        return found

    def overshoot(self, place: np.ndarray) -> float:
        values = place[-len(self.limits) :]
        beyond = np.maximum(self.limits[:, 0] - values, values - self.limits[:, 1])
        return float((beyond / self.space.spans(values)).max())

    def _advance(self, point: Point, way: np.ndarray) -> tuple[Point | None, bool]:
        """The next point, and whether it is the last within the limits."""
        place = point.place + way
        if self.overshoot(place) <= MIN_STRIDE:
            following = self.correct(place, way, point.null)
            if following is None or self.overshoot(following.place) <= MIN_STRIDE:
                return following, False
            place = following.place
        following = self._landed(point, place)
        return (following if following and self.overshoot(following.place) <= NOISE else None), True

    def is_smooth(self, point: Point, following: Point, units: np.ndarray) -> bool:
        a, b = point.heading / units, following.heading / units
        is_straight = a @ b > STRAIGHT * np.sqrt((a @ a) * (b @ b))
        return bool(is_straight and np.abs(point.spread - following.spread).max() < GENTLE)

    def last(self, point: Point, following: Point) -> tuple[Point, Ending] | None:
        """The end, if the step passes through a shorter cycle and comes out on another phase."""
        scale = self.space.scale * self.size
        for shorter in range(1, self.period // 2 + 1):
            if self.period % shorter:
                continue
            later = np.arange(shorter, shorter + self.period) % self.period
            a, b = ((p.cycle - p.cycle[later]) / scale for p in (point, following))
            if np.vdot(a, b) >= 0 or np.abs(b[0]).max() >= 4 * self.longest * self.state_unit:
                continue
            share = np.vdot(a, a) / np.vdot(a, a - b)
            cycle = point.cycle + share * (following.cycle - point.cycle)
            # The path is a parabola here, so the values move half as far as along its tangent.
            moved, heading = (
                (cycle[0] - point.cycle[0]) / scale,
                point.heading[: len(scale)] / scale,
            )
            along = np.linalg.norm(moved) / np.linalg.norm(heading)
            values = point.values + 0.5 * along * point.heading[len(scale) :]
            cycle = np.resize(cycle.reshape(-1, shorter, len(scale)).mean(axis=0), cycle.shape)
            return replace(
                point, values=values, cycle=cycle, is_junction=True
            ), Ending.SHORTER_CYCLE
        return None

    def _emptied(self, point: Point, following: Point, peaks: np.ndarray) -> Point | None:
        """Where a count reaches zero, if the step takes one below. `peaks` are their sizes."""
        if following.cycle.min() >= 0:
            return None
        floor, counts = (
            -NOISE * np.maximum(peaks, RARE * self.size * self.space.scale),
            self.step.counts,
        )
        falls = (following.cycle < floor) & counts
        if not falls.any() or (point.cycle < floor)[:, counts].any():
            return None
        change = following.cycle - point.cycle
        share = max(float(np.min(-point.cycle[falls] / change[falls])), 0)
        cycle = point.cycle + share * change
        cycle[counts & (cycle < TOGETHER * np.abs(change) - floor)] = 0
        values = point.values + share * (following.values - point.values)
        at = cycle[0], self.period, values[self.extras :]
        end = replace(
            point, values=values, cycle=cycle, multipliers=self.step.multipliers(*at), null=None
        )
        is_junction = end.is_neutral and self.step.stay_empty(*at)[cycle[0] == 0].all()
        return replace(end, kind=Kind.TRANSCRITICAL, is_junction=True) if is_junction else end

    def walk(self, start: Point, goals: Sequence[Point] = ()) -> Iterator[Point]:
        """Points after `start`. It sets `ending`, and `reached` if it stops at one of `goals`."""
        point, stride, goals = start, self.longest / 16, [*goals, start]
        first_size, peaks, count = self.size, np.abs(start.cycle).max(axis=0), 0
        while count < MAX_POINTS:
            units = self.units(point.place)
            way = point.heading * (stride / np.linalg.norm(point.heading / units))
            following, is_last = self._advance(point, way)
            if following is None or not self.is_smooth(point, following, units):
                # A sharp turn is worth shorter steps than a kink or a limit of the model is.
                if (stride := stride / 2) < STALLED:
                    self.ending = self._why_lost(point, way * (STALLED / stride))
                    if stride < MIN_STRIDE or self.ending != Ending.NOT_CONVERGED:
                        return
                continue
            if (emptied := self._emptied(point, following, peaks)) and stride > END_STRIDE:
                stride /= 4
                continue
            end: tuple[Point, Ending] | None
            if emptied and (self.space.is_count or emptied.is_junction):
                end = emptied, Ending.EXTINCTION  # the rest is a negative population
            else:
                waiting = goals if count >= LEAST_LOOP else goals[:-1]
                end = self._goal(point, following, waiting) or self.last(point, following)
            if end or is_last:
                following, self.ending = end or (following, Ending.BOUNDS)
                if following.kind != point.kind or not self.is_same(point, following, MIN_STRIDE):
                    yield following
                return
            yield following
            self._resize(following, (following.place - point.place) / units)
            if self.size > ESCAPE * first_size and self._is_escaping(following):
                self.ending = Ending.UNBOUNDED
                return
            peaks, count = np.maximum(peaks, np.abs(following.cycle).max(axis=0)), count + 1
            point, stride = following, min(1.5 * stride, self.longest)
        self.ending = Ending.TRUNCATED

    def _resize(self, point: Point, move: np.ndarray) -> None:
        """A state that falls towards zero keeps its unit; one that falls by decades does not."""
        if (size := self.space.size(point.cycle)) > self.size:
            self.size = size
        elif 0 < size < SHRUNK * self.size:
            pace = np.exp(-SHRINKING * np.abs(move[-len(self.limits) :]).max())
            self.size = max(size / SHRUNK, self.size * pace)

    def _is_escaping(self, point: Point) -> bool:
        """Whether the state grows while the parameters stand all but still."""
        heading = np.abs(point.heading / self.units(point.place))
        return bool(heading[-len(self.limits) :].max() < NEAR_ONE * heading.max())

    def _why_lost(self, point: Point, way: np.ndarray) -> Ending:
        count, scale = self.step.size, self.space.scale
        here, there = (
            self.step.matrix(place[:count], self.period, place[count + self.extras :])
            * (scale / scale[:, None])
            for place in (point.place - way, point.place + way)
        )
        if self.overshoot(point.place + way) > 0:
            return Ending.BOUNDS
        if not self.step.is_valid:
            return Ending.INVALID_PARAMETERS
        if (self.step.counts & (point.cycle[0] > 0) & ((point.place + way)[:count] < 0)).any():
            return Ending.EXTINCTION
        is_kink = np.abs(there - here).max() > JUMP * max(np.abs(here).max(), 1)
        can_kink = self.step.dynamics.form()[0].structure.chooses
        return Ending.NONSMOOTH if is_kink and can_kink else Ending.NOT_CONVERGED

    def _goal(self, point: Point, following: Point, goals: Any) -> tuple[Point, Ending] | None:
        reach = 2 * self.longest * self.space.spans(point.values)
        for self.reached, goal in enumerate(goals):
            is_near = (np.abs(goal.values - point.values)[self.extras :] < reach).all()
            if is_near and (met := self.meeting([point, following], goal)):
                return met, Ending.CLOSED
        self.reached = -1
        return None

    def phases(self, point: Point) -> np.ndarray:
        """The point's place from each state of its cycle."""
        if len(point.cycle) == 1:
            return point.place[None]
        return np.hstack([point.cycle, np.tile(point.values, (len(point.cycle), 1))])

    def is_same(self, one: Point, other: Point, within: float = ON_CYCLE) -> bool:
        gaps = np.abs(self.phases(one) - other.place) / self.units(other.place)
        return bool(gaps.max(axis=1).min() < within)

    def meeting(self, points: Sequence[Point], target: Point) -> Point | None:
        """The target as a point of this stretch, if it lies on it and not merely beside it."""
        units = self.units(target.place)
        places, phases = np.array([p.place for p in points]) / units, self.phases(target) / units
        chords, offsets = places[1:] - places[:-1], phases[:, None] - places[:-1]
        squares = np.einsum("ij,ij->i", chords, chords) + MIN_STRIDE**2
        shares = np.einsum("kij,ij->ki", offsets, chords) / squares
        slack = ON_CYCLE / np.sqrt(squares)
        if not (is_beside := (shares > -slack) & (shares < 1 + slack)).any():
            return None
        gaps = np.linalg.norm(offsets - shares[..., None] * chords, axis=2)
        is_near = is_beside & (gaps < 0.25 * np.sqrt(squares) + ON_CYCLE)
        for phase, k in np.argwhere(is_near):
            guess = (places[k] + shares[phase, k] * chords[k]) * units
            found = self.correct(guess, chords[k] * units, points[k].null)
            if found and self.is_same(target, found):
                return found
        return None

    def root(self, before: Point, after: Point, test: Callable[[Point], float]) -> Point:
        """Where `test` changes sign between neighbours, by Brent's method; or else is least."""
        chord, points = after.place - before.place, {0.0: before, 1.0: after}
        tests = {share: test(point) for share, point in points.items()}

        def at(share: float) -> float:
            if share in tests:
                return tests[share]
            low, high = max(s for s in points if s < share), min(s for s in points if s > share)
            first, way = points[low], (points[high].place - points[low].place) / (high - low)
            for near in (share + sign * nudge for nudge in NUDGES for sign in (1, -1)):
                found = self.correct(first.place + (near - low) * way, chord, first.null)
                if found and np.isfinite(value := test(found)):
                    points[near], tests[near] = found, value
                    return value if near == share else 0.0
            return 0.0

        if tests[0.0] * tests[1.0] < 0:
            brentq(at, 0, 1, xtol=EXACT, disp=False)
        return points[min(tests, key=lambda share: abs(tests[share]))]
