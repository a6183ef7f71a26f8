"""A branch of cycles along one parameter, with its special points.

They are located where a multiplier's modulus passes 1, so two that cancel within a step are missed.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._common.codes import Kind
from .continuation import MAX_STRIDE, NOISE, STALLED, Path
from .small import eigenvalues
from .space import NEAR_ONE, Point, Space

HOVERING = 1e-9  # a modulus that stays this near 1 is on either side by rounding alone
JUST_BORN = 0.05  # a new branch has a multiplier this near 1, unlike another that is met by chance


def beyond_circle(rank: int, point: Point) -> float:
    return float(abs(point.multipliers[rank])) - 1


class Branch(Path):
    """Of the space's parameters, the one numbered `along` moves."""

    def __init__(self, space: Space, period: int, size: float, along: int = 0) -> None:
        super().__init__(space, period, size)
        self.along = along
        self.free = np.append(np.arange(self.step.size), self.step.size + along)

    def empty(self, point: Point) -> np.ndarray:
        floor = NOISE * self.size * self.space.scale
        return self.step.counts & (np.abs(point.cycle) <= floor).all(axis=0)

    def _is_felt(self, point: Point) -> bool:
        """Zero's bifurcations involve negative populations, but for its threshold and traits."""
        counts = self.step.counts
        if point.kind == Kind.TRANSCRITICAL or not (
            counts.any() and self.empty(point)[counts].all()
        ):
            return True
        traits = self.step.matrix(point.cycle[0], self.period, point.values)[
            np.ix_(~counts, ~counts)
        ]
        return bool((np.abs(eigenvalues(traits) - point.critical) < NEAR_ONE).any())

    def start(self, state: np.ndarray, values: np.ndarray, direction: int) -> Point | None:
        return self.correct(np.append(state, values), direction * self.axis(self.along))

    def mode(self, state: np.ndarray, period: int, values: np.ndarray, near: float) -> np.ndarray:
        """The eigenvector of the real multiplier nearest this."""
        multipliers, vectors = np.linalg.eig(self.step.matrix(state, period, values))
        return vectors[:, np.argmin(np.abs(multipliers - near))].real

    def leave_flip(self, flip: Point) -> Point | None:
        """The first point on this doubled branch."""
        return self.leave(flip, self.mode(flip.cycle[0], self.period // 2, flip.values, -1))

    def cohorts(self, onset: Point, longest: int) -> Iterator[tuple[int, np.ndarray]]:
        """The period and direction of each cycle that begins where empty classes start to grow.

        If these form k cohorts that never mix, k multipliers cross at once. Every divisor of k
        then has a cycle, in which evenly spaced cohorts are present.
        """
        empty, matrix = self.empty(onset), self.step.matrix(onset.cycle[0], 1, onset.values)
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
        direction = direction * self.size / np.linalg.norm(direction / self.space.scale)
        heading = np.append(direction, np.zeros(len(onset.values)))
        for stride in MAX_STRIDE * 0.4 ** np.arange(16):
            point = self.correct(onset.place + stride * heading, heading)
            if (
                point
                and self.step.least_period(point.cycle) == self.period
                and np.abs(point.multipliers - 1).min() < JUST_BORN
            ):
                return point
        return None

    def _special(self, before: Point, after: Point) -> list[Point]:
        """The points between at which multipliers cross, in order and named."""
        at, found = self.step.size + self.along, list[Point]()
        turns = before.heading[at] * after.heading[at] < 0
        # Several multipliers may cross at once, as at zero in a semelparous model.
        crosses_one = np.sum(before.multipliers.real > 1) != np.sum(after.multipliers.real > 1)
        for rank in range(*sorted([before.unstable, after.unstable])):
            if max(abs(beyond_circle(rank, point)) for point in (before, after)) < HOVERING:
                continue
            if found and (
                abs(beyond_circle(rank, found[-1])) < STALLED or found[-1].kind == Kind.NONSMOOTH
            ):
                continue
            point = self.root(before, after, partial(beyond_circle, rank))
            critical = point.multipliers[rank]
            if abs(abs(critical) - 1) > NEAR_ONE:
                kind = Kind.NONSMOOTH
            elif point.is_neutral and (crosses_one or abs(critical - 1) < NEAR_ONE):
                kind = Kind.FOLD if turns else Kind.TRANSCRITICAL
            else:
                kind = Kind.FLIP if critical.imag == 0 else Kind.NEIMARK_SACKER
            found.append(replace(point, kind=kind))
        found = list(filter(self._is_felt, found))
        return found if before.unstable < after.unstable else found[::-1]

    def follow(self, start: Point) -> Iterator[Point]:
        """Points after `start`, special ones among them, until the branch ends or leaves."""
        point = start
        for following in self.walk(start):
            if following.unstable != point.unstable and not following.is_junction:
                yield from self._special(point, following)
            yield (point := following)
