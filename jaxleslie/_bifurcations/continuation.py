"""Follows a branch of cycles along one parameter by pseudo-arclength continuation (Keller 1977).

A place on a branch is the vector (state / size, (value − low) / (high − low)). Each step goes along
the tangent, and Newton's method comes back within the plane normal to it. Special points are
bisected where the number of unstable multipliers changes. At a sharp corner, or on a cycle so
unstable that Newton's method fails, the stride vanishes and the branch is marked incomplete.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._common.codes import Kind
from .._numerics.stacks import sorted_eigenvalues
from .cycles import ReturnMap

MAX_STRIDE = 0.01  # a hundred points or more across a figure
MIN_STRIDE = 1e-12  # a step this short is rounding error, so the branch is lost
MAX_POINTS = 4000  # forty times across the figure
ESCAPE = 1e6  # a branch that has grown by this factor is running off to infinity
END_STRIDE = 1e-5  # a step this short is straight to 1e-10; a shorter one meets rounding error
NEAR_ONE = 1e-3  # a multiplier this near is critical at a point that bisection has located
RARE = 1e-3  # of the branch's size: a smaller class inherits the rounding error of the others
TOGETHER = 1e-2  # of the last step: classes this near zero reach it with the first that does
NOISE = 1e-9  # of a class's size: what Newton's method leaves in a class that is empty
CORRECTIONS, CONVERGED = 12, 1e-10  # Newton steps, and the length after which one more is the last
STALLED = 1e-7  # where branches cross, rounding stops the steps shrinking at about this length
STRAIGHT = 0.98  # cosine of the turn allowed in one step: 11°
GENTLE = 0.2  # change in a multiplier's arcsinh; a larger could hide two crossings that cancel
BISECTIONS = 45  # take the longest step down to rounding error
JUST_BORN = 0.05  # a new branch has a multiplier this near 1, unlike another that is met by chance
REAL = 1e-6  # a double multiplier splits into a pair by about the root of its error
ON_CYCLE = 1e-6  # of the size: two results of Newton's method that are the same point
LEAST_LOOP = 20  # strides: a branch that is back at its start sooner has not yet left it


@dataclass(frozen=True)
class Point:
    value: float
    cycle: np.ndarray  # (period, classes)
    multipliers: np.ndarray
    heading: np.ndarray  # the branch's direction, in the units of state and parameter
    kind: Kind = Kind.NONE
    is_junction: bool = False  # the branch ends here, on another

    @property
    def unstable(self) -> int:
        return int(np.sum(np.abs(self.multipliers) > 1))

    @property
    def beyond_one(self) -> int:
        return int(np.sum(self.multipliers.real > 1))

    @property
    def radius(self) -> float:
        return float(np.abs(self.multipliers[0]))

    @property
    def critical(self) -> complex:
        return complex(self.multipliers[np.argmin(np.abs(np.abs(self.multipliers) - 1))])

    @property
    def is_neutral(self) -> bool:
        """Whether +1 is a multiplier, whatever others are on the unit circle with it."""
        is_real = np.abs(self.multipliers.imag) < REAL
        return bool((is_real & (np.abs(self.multipliers - 1) < NEAR_ONE)).any())

    @property
    def place(self) -> np.ndarray:
        return np.append(self.cycle[0], self.value)


class Branch:
    """`size` is the largest state seen so far, by which steps are measured.

    With `is_count` it ends wherever a count turns negative, and otherwise only on another branch.
    """

    def __init__(
        self,
        step: ReturnMap,
        bounds: tuple[float, float],
        period: int,
        size: float,
        is_count: bool = False,
    ) -> None:
        self.step, self.bounds, self.period, self.size = step, bounds, period, size
        self.is_count, self.counts = is_count, ~step.dynamics.signed
        self.is_complete, self.is_closed = True, False

    def empty(self, point: Point) -> np.ndarray:
        return self.counts & (np.abs(point.cycle) <= NOISE * self.size).all(axis=0)

    def is_extinct(self, point: Point) -> bool:
        return bool(self.counts.any() and self.empty(point)[self.counts].all())

    @property
    def units(self) -> np.ndarray:
        return np.append(
            np.full(self.step.dynamics.size, self.size), self.bounds[1] - self.bounds[0]
        )

    def correct(self, place: np.ndarray, heading: np.ndarray) -> Point | None:
        """Newton's method within the plane through `place` that is normal to `heading`."""
        units, previous = self.units, np.inf
        normal, last = heading / units / np.linalg.norm(heading / units), np.eye(len(units))[-1]
        for _ in range(CORRECTIONS):
            image, matrix, slope = self.step.linearise(place[:-1], self.period, place[-1])
            system = np.column_stack([matrix - np.eye(len(image)), slope]) * units / self.size
            residual = np.append((place[:-1] - image) / self.size, 0)
            try:
                change, tangent = np.linalg.solve(
                    np.vstack([system, normal]), np.column_stack([residual, last])
                ).T
            except np.linalg.LinAlgError:
                return None
            length = np.abs(change).max()
            if previous < CONVERGED or (previous <= length < STALLED):
                cycle = self.step.orbit(place[:-1], self.period, place[-1])
                heading = tangent / np.linalg.norm(tangent) * units
                return Point(float(place[-1]), cycle, sorted_eigenvalues(matrix[None])[0], heading)
            if not length < 0.5:
                return None
            place, previous = place + change * units, length
        return None

    def start(self, state: np.ndarray, value: float, direction: int) -> Point | None:
        return self.correct(np.append(state, value), direction * np.eye(len(state) + 1)[-1])

    def leave_flip(self, flip: Point) -> Point | None:
        """The first point on this doubled branch, along the eigenvector for −1."""
        matrix = self.step.linearise(flip.cycle[0], self.period // 2, flip.value)[1]
        values, vectors = np.linalg.eig(matrix)
        return self.leave(flip, vectors[:, np.argmin(np.abs(values + 1))].real)

    def cohorts(self, onset: Point, longest: int) -> Iterator[tuple[int, np.ndarray]]:
        """The period and direction of each cycle that begins where empty classes start to grow.

        If these form k cohorts that never mix, k multipliers cross at once. Every divisor of k
        then has a cycle, in which evenly spaced cohorts are present.
        """
        empty, matrix = self.empty(onset), self.step.linearise(onset.cycle[0], 1, onset.value)[1]
        values, vectors = np.linalg.eig(matrix[np.ix_(empty, empty)])
        for period in range(2, min(longest, len(values)) + 1):
            roots = np.flatnonzero(np.abs(values**period - 1) < NEAR_ONE)
            if len(roots) == period and abs(values[roots].sum()) < period * NEAR_ONE:
                # The modes, all 1 in one class, add up in its cohorts and cancel in the rest.
                modes = vectors[:, roots]
                modes = modes / modes[np.argmax(np.abs(modes).min(axis=1))]
                direction, summed = np.zeros(len(empty)), modes.sum(axis=1).real
                direction[empty] = np.where(summed > NEAR_ONE * np.abs(modes[:, 0]), summed, 0)
                yield period, direction

    def leave(self, onset: Point, direction: np.ndarray) -> Point | None:
        """The first point on this branch, which sets out from `onset` in this direction."""
        heading = np.append(direction / np.linalg.norm(direction) * self.size, 0)
        for stride in MAX_STRIDE * 0.4 ** np.arange(16):
            point = self.correct(onset.place + stride * heading, heading)
            if (
                point
                and self.step.least_period(point.cycle) == self.period
                and np.abs(point.multipliers - 1).min() < JUST_BORN
            ):
                return point
        return None

    def _advance(self, point: Point, stride: float) -> Point | None:
        heading = point.heading / np.linalg.norm(point.heading / self.units)
        place, (low, high) = point.place + stride * heading, self.bounds
        if low <= place[-1] <= high:
            return self.correct(place, heading)
        edge = float(np.clip(place[-1], low, high))
        place = point.place + (edge - point.value) / heading[-1] * heading
        return self.start(place[:-1], edge, np.sign(heading[-1]))

    def _is_smooth(self, point: Point, following: Point) -> bool:
        a, b = (p.heading / self.units for p in (point, following))
        straight = a @ b > STRAIGHT * np.linalg.norm(a) * np.linalg.norm(b)
        pair = (np.arcsinh(np.sort(p.multipliers.real)) for p in (point, following))
        return bool(straight and np.abs(np.subtract(*pair)).max() < GENTLE)

    def _locate(self, before: Point, after: Point) -> Point:
        """Bisect to where the number of unstable multipliers changes, and name the change."""
        turns = before.heading[-1] * after.heading[-1] < 0
        chord = after.place - before.place
        # Several multipliers may cross at once, as at zero in a semelparous model.
        crosses_one = before.beyond_one != after.beyond_one
        for _ in range(BISECTIONS):
            middle = self.correct((before.place + after.place) / 2, chord)
            if middle is None:
                break
            before, after = (
                (middle, after) if middle.unstable == before.unstable else (before, middle)
            )
        critical = before.critical
        if abs(abs(critical) - 1) > NEAR_ONE:
            kind = Kind.NONSMOOTH
        elif before.is_neutral and (crosses_one or abs(critical - 1) < NEAR_ONE):
            kind = Kind.FOLD if turns else Kind.TRANSCRITICAL
        else:
            kind = Kind.FLIP if critical.imag == 0 else Kind.NEIMARK_SACKER
        return replace(before, kind=kind)

    def _rejoins_half_period(self, point: Point, following: Point) -> Point | None:
        """The flip, if the step passes through one and comes out on the cycle's other phase."""
        if self.period % 2:
            return None
        half = self.period // 2
        a, b = (p.cycle[0] - p.cycle[half] for p in (point, following))
        if a @ b > 0 or np.abs(b).max() >= 4 * MAX_STRIDE * self.size:
            return None
        share = a @ a / (a @ (a - b))
        cycle = point.cycle + share * (following.cycle - point.cycle)
        # The branch is a parabola here, so the value moves half as far as along its tangent.
        along = np.linalg.norm(cycle[0] - point.cycle[0]) / np.linalg.norm(point.heading[:-1])
        value = point.value + 0.5 * along * point.heading[-1]
        cycle = (cycle + np.roll(cycle, half, axis=0)) / 2
        return replace(point, value=float(value), cycle=cycle, is_junction=True)

    def _emptied(self, point: Point, following: Point, peaks: np.ndarray) -> Point | None:
        """Where a count reaches zero, if the step takes one below. `peaks` are their sizes."""
        floor = -NOISE * np.maximum(peaks, RARE * self.size)
        falls = (following.cycle < floor) & self.counts
        if not falls.any() or (point.cycle < floor)[:, self.counts].any():
            return None
        change = following.cycle - point.cycle
        share = max(float(np.min(-point.cycle[falls] / change[falls])), 0)
        cycle = point.cycle + share * change
        cycle[self.counts & (cycle < TOGETHER * np.abs(change) - floor)] = 0
        value = point.value + share * (following.value - point.value)
        multipliers = self.step.multipliers(cycle[0], self.period, value)
        end = Point(value, cycle, multipliers, point.heading)
        return replace(end, kind=Kind.TRANSCRITICAL, is_junction=True) if end.is_neutral else end

    def follow(self, start: Point) -> Iterator[Point]:
        """Points after `start`, special ones among them, until the branch ends or leaves."""
        point, stride, travelled = start, MAX_STRIDE / 16, 0.0
        first_size, peaks = self.size, np.abs(start.cycle).max(axis=0)
        for _ in range(MAX_POINTS):
            outward = point.heading[-1] * (point.value - np.mean(self.bounds)) > 0
            if outward and not self.bounds[0] < point.value < self.bounds[1]:
                return
            following = self._advance(point, stride)
            if following is None or not self._is_smooth(point, following):
                if (stride := stride / 2) < MIN_STRIDE:
                    break
                continue
            if (end := self._emptied(point, following, peaks)) is not None:
                if stride > END_STRIDE:
                    stride /= 4
                    continue
                if self.is_count or end.is_junction:
                    yield end
                    return  # the rest of the branch is a negative population
            if (end := self._rejoins_half_period(point, following)) is not None:
                yield end
                return
            if following.unstable != point.unstable:
                special = self._locate(point, following)
                # Zero's other bifurcations involve negative populations.
                if special.kind == Kind.TRANSCRITICAL or not self.is_extinct(special):
                    yield special
            peaks = np.maximum(peaks, np.abs(following.cycle).max(axis=0))
            yield following
            travelled += stride
            home = np.column_stack([start.cycle, np.full(self.period, start.value)])
            gap = np.linalg.norm((home - following.place) / self.units, axis=1)
            if (
                gap.min() < stride
                and travelled > LEAST_LOOP * stride
                and self._closes(start, following)
            ):
                self.is_closed = True
                return
            self.size = max(self.size, float(np.abs(following.cycle).sum(axis=1).max()))
            if self.size > ESCAPE * first_size:
                return
            point, stride = following, min(1.5 * stride, MAX_STRIDE)
        self.is_complete = False

    def _closes(self, start: Point, point: Point) -> bool:
        """Whether the branch has come round to its start, and is not just passing close by."""
        back = self.start(point.cycle[0], start.value, 1)
        same_way = point.heading[-1] * start.heading[-1] > 0
        return same_way and back is not None and is_on_cycle(back.cycle[0], start.cycle, self.size)


def is_on_cycle(state: np.ndarray, cycle: np.ndarray, size: float) -> bool:
    return bool(np.abs(cycle - state).max(axis=1).min() < ON_CYCLE * size)
