"""Follows a branch of cycles along one parameter by pseudo-arclength continuation.

A place on a branch is the vector (state / size, (value − low) / (high − low)).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._codes import Kind
from .cycles import ReturnMap, least_period
from .matrices import sorted_eigenvalues

MAX_STRIDE = 0.01
MIN_STRIDE = 1e-12
MAX_POINTS = 4000
ESCAPE = 1e6  # a branch that has grown by this factor is running off to infinity


@dataclass(frozen=True)
class Point:
    value: float
    cycle: np.ndarray  # (period, classes)
    multipliers: np.ndarray
    heading: np.ndarray  # the branch's direction, in the units of state and parameter
    kind: Kind = Kind.NONE

    @property
    def unstable(self) -> int:
        return int(np.sum(np.abs(self.multipliers) > 1))

    @property
    def radius(self) -> float:
        return float(np.abs(self.multipliers[0]))

    @property
    def critical(self) -> complex:
        return complex(self.multipliers[np.argmin(np.abs(np.abs(self.multipliers) - 1))])

    @property
    def place(self) -> np.ndarray:
        return np.append(self.cycle[0], self.value)


class Branch:
    """`size` is the largest state seen so far, by which steps are measured."""

    def __init__(
        self, step: ReturnMap, bounds: tuple[float, float], period: int, size: float
    ) -> None:
        self.step, self.bounds, self.period, self.size = step, bounds, period, size
        self.is_complete, self.is_closed = True, False

    @property
    def units(self) -> np.ndarray:
        return np.append(
            np.full(self.step.dynamics.size, self.size), self.bounds[1] - self.bounds[0]
        )

    def correct(self, place: np.ndarray, heading: np.ndarray) -> Point | None:
        """Newton's method within the plane through `place` that is normal to `heading`."""
        units, previous = self.units, np.inf
        normal, last = heading / units / np.linalg.norm(heading / units), np.eye(len(units))[-1]
        for _ in range(12):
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
            # Where branches cross, rounding stops the steps shrinking before they vanish.
            if previous < 1e-10 or (previous <= length < 1e-7):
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
        vector = vectors[:, np.argmin(np.abs(values + 1))].real
        heading = np.append(vector / np.linalg.norm(vector) * self.size, 0)
        for stride in MAX_STRIDE * 0.4 ** np.arange(16):
            point = self.correct(flip.place + stride * heading, heading)
            if (
                point
                and least_period(point.cycle) == self.period
                and np.abs(point.multipliers - 1).min() < 0.05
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
        straight = a @ b > 0.98 * np.linalg.norm(a) * np.linalg.norm(b)
        # Multipliers must move gently, or a step could hide two crossings that cancel.
        pair = (np.arcsinh(np.sort(p.multipliers.real)) for p in (point, following))
        return bool(straight and np.abs(np.subtract(*pair)).max() < 0.2)

    def _locate(self, before: Point, after: Point) -> Point:
        """Bisect to where the number of unstable multipliers changes, and name the change."""
        turns = before.heading[-1] * after.heading[-1] < 0
        chord = after.place - before.place
        for _ in range(45):
            middle = self.correct((before.place + after.place) / 2, chord)
            if middle is None:
                break
            before, after = (
                (middle, after) if middle.unstable == before.unstable else (before, middle)
            )
        critical = before.critical
        if abs(abs(critical) - 1) > 1e-3:
            kind = Kind.NONSMOOTH
        elif abs(critical - 1) < 1e-3 and abs(critical.imag) < 1e-6:
            kind = Kind.FOLD if turns else Kind.TRANSCRITICAL
        else:
            kind = Kind.FLIP if critical.imag == 0 else Kind.NEIMARK_SACKER
        return replace(before, kind=kind)

    def _rejoins_half_period(self, point: Point, following: Point) -> bool:
        if self.period % 2:
            return False
        a, b = (p.cycle[0] - p.cycle[self.period // 2] for p in (point, following))
        return bool(a @ b <= 0 and np.abs(b).max() < 4 * MAX_STRIDE * self.size)

    def follow(self, start: Point) -> Iterator[Point]:
        """Points after `start`, special ones among them, until the branch ends or leaves."""
        point, stride, travelled = start, MAX_STRIDE / 16, 0.0
        first_size = self.size
        for _ in range(MAX_POINTS):
            outward = point.heading[-1] * (point.value - np.mean(self.bounds)) > 0
            if outward and not self.bounds[0] < point.value < self.bounds[1]:
                return
            following = self._advance(point, stride)
            if following is None or not self._is_smooth(point, following):
                if (stride := stride / 2) < MIN_STRIDE:
                    break
                continue
            if self._rejoins_half_period(point, following):
                return
            if following.unstable != point.unstable:
                special = self._locate(point, following)
                # Zero's other bifurcations involve negative populations.
                if special.kind == Kind.TRANSCRITICAL or special.cycle.any():
                    yield special
                floor = -1e-9 * self.size
                if (
                    special.kind == Kind.TRANSCRITICAL
                    and point.cycle.min() >= floor > following.cycle.min()
                ):
                    return  # the rest of the branch is a negative population
            yield following
            travelled += stride
            home = np.column_stack([start.cycle, np.full(self.period, start.value)])
            gap = np.linalg.norm((home - following.place) / self.units, axis=1)
            if gap.min() < stride and travelled > 20 * stride and self._closes(start, following):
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
    return bool(np.abs(cycle - state).max(axis=1).min() < 1e-6 * size)
