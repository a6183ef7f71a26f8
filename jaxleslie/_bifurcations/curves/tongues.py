"""The edges of an Arnold tongue, from its root at a multiplier exp(2πi m/q) on the circle.

Near the root the tongue is too thin for a fold's own equations. But on a small ring about the
fixed point, each state lies on a q-cycle at one place in the plane, and that problem is regular.
Each edge is where det(A − I) changes sign round the ring. Rings grow until folds can be followed.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._common.codes import Ending
from ..continuation import Linear, Path
from ..space import Point
from .coefficients import critical
from .conditions import Curve

RADII = (1e-2, 2e-3, 4e-4)  # of the state's size: the first ring, or a smaller if that fails
LARGEST, GROWTH, LEAST_GROWTH = 2.0, 1.25, 1.001
PHASES = np.arange(13) / 8 + 0.05  # of 2π/q: over one turn, since a large ring is no longer round
# How far the multiplier of the phase departs from 1: beyond rounding, and enough to follow a fold.
VISIBLE, FOLLOWABLE = 1e-11, 1e-5


@dataclass
class Tongue:
    """`edges` run from the root. Without an `ending`, they can be followed on from their tips."""

    inside: Point | None = None  # a cycle of the last ring
    edges: list[list[Point]] = field(default_factory=list)
    ending: Ending | None = None


def _determinant(point: Point) -> float:
    return float(np.prod((point.multipliers - 1) / (1 + np.abs(point.multipliers))).real)


class Ring(Path):
    def __init__(self, curve: Curve, root: Point, turns: int, size: float) -> None:
        super().__init__(curve.space, curve.period * turns, size)
        at, self._rows, self.turns = critical(curve, [root]), curve.present, turns
        length = self.size / np.sum(np.abs(at.right[0]) / self.space.scale[self._rows])
        self.centre = np.append(root.cycle[0], root.values[-2:])
        self.free = np.append(self._rows, self.free[-2:])
        self._right, self._dual = np.zeros((2, len(self.centre)), dtype=complex)
        self._right[self._rows] = at.right[0] * length
        self._dual[self._rows] = 2 * at.dual[0] / length
        self.radius = 0.0

    def equations(self, place: np.ndarray, near: Any) -> Linear:
        found, offset = super().equations(place, near), self._dual @ (place - self.centre)
        residual = np.append(found.residual[self._rows], abs(offset) - self.radius)
        outwards = (self._dual * abs(offset) / offset).real
        return Linear(residual, np.vstack([found.jacobian[self._rows], outwards]), found.matrix)

    def around(self, radius: float, last: list[Point], last_radius: float) -> list[Point]:
        """The cycles at each phase, or none. Near the root the parameters move as radius²."""
        self.radius, ratio, points = radius, radius / last_radius, list[Point]()
        for k, phase in enumerate(2 * np.pi * PHASES / self.turns):
            turned = self._right * np.exp(1j * phase)
            offset = radius * turned.real
            if last:
                offset = (last[k].place - self.centre) * np.append(
                    np.full(self.step.size, ratio), [ratio**2] * 2
                )
            # The plane of one phase is normal to this in the path's own measure.
            heading = (self._dual * np.exp(-1j * phase)).imag * self.units(self.centre) ** 2
            place = self.centre + offset
            place -= (1j * turned).real * (self._dual @ offset * np.exp(-1j * phase)).imag
            point = self.correct(place, heading)
            if point is None or self.step.least_period(point.cycle) != self.period:
                return []
            points.append(point)
        return points

    def folds(self, points: list[Point]) -> list[Point]:
        """Where the determinant rises through zero, and where it falls; or none."""
        is_above = np.array([_determinant(point) > 0 for point in points])
        steps = sorted(np.flatnonzero(np.diff(is_above))[:2], key=lambda k: is_above[k])
        if len(steps) < 2:
            return []
        return [self.root(points[k], points[k + 1], _determinant) for k in steps]


def tongue(curve: Curve, root: Point, turns: int, size: float) -> Tongue:
    """It has no edges at a strong resonance that sends out no folds."""
    ring, growth = Ring(curve, root, turns, size), GROWTH
    radius, points = next(((r, x) for r in RADII if (x := ring.around(r, [], r))), (0, []))
    cycle = np.tile(root.cycle, (turns, 1))
    multipliers = root.multipliers**turns
    origin = Point(
        root.values[-2:], cycle, multipliers, np.zeros_like(ring.centre), is_junction=True
    )
    found = Tongue(None, [[origin], [origin]], Ending.NOT_CONVERGED)
    last, last_radius = list[Point](), radius
    while radius and radius < LARGEST and growth > LEAST_GROWTH:
        departure = max((np.abs(p.multipliers - 1).min() for p in points), default=0)
        tips = ring.folds(points) if departure > VISIBLE else points[:1] * 2
        if points and not tips and turns <= 4:
            return Tongue(points[0])
        is_outside = [ring.overshoot(tip.place) > 0 for tip in tips]
        if tips and not any(is_outside):
            last, last_radius, found.inside = points, radius, points[0]
            for edge, tip in zip(found.edges, tips, strict=True):
                edge.append(tip)
            if departure > FOLLOWABLE:
                return replace(found, ending=None)
        else:
            found.ending, growth = Ending.BOUNDS if tips else Ending.NOT_CONVERGED, np.sqrt(growth)
            if not last:
                break
        points = ring.around(radius := last_radius * growth, last, last_radius)
    return found if turns > 3 else Tongue(found.inside)
