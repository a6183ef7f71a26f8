"""One curve, followed to both its ends, with its coefficients and special points."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..._common.codes import Criticality, Ending, Kind, Special
from ..continuation import MIN_STRIDE, NOISE, RARE
from ..space import Point
from .coefficients import Coefficients, coefficients, unknown
from .conditions import Curve
from .special import VANISHING, Event, events

SHORT_OF_END = 1e-3  # of the last step to a resonance: the last place with a coefficient
# Where the coefficient has no pole, and still means what it does on either side.
SMOOTH = (Special.DOUBLE_NEIMARK_SACKER, Special.FLIP_NEIMARK_SACKER)


def _coefficients(curve: Curve, points: Sequence[Point]) -> Coefficients:
    """NaN at a junction, and at a point that was not found as one of this curve."""
    usable = [k for k, point in enumerate(points) if point.is_regular]
    table = unknown(len(points))
    for column, found in zip(table, coefficients(curve, [points[k] for k in usable]), strict=True):
        column[usable] = found
    return table


def _short_of(curve: Curve, end: Point, inner: Point) -> list[Point]:
    cosine = end.values[0] + SHORT_OF_END * (inner.values[0] - end.values[0])
    found = curve.root(inner, end, lambda point: point.values[0] - cosine)
    return [] if found is end or found is inner else [found]


@dataclass(eq=False)
class Trace:
    """The `events` are among its points, and each one's `after` is its own number there."""

    curve: Curve
    points: list[Point]
    endings: list[Ending]
    coefficients: Coefficients
    events: list[Event]
    visited: list[Point] = field(default_factory=list)  # where probes have crossed it

    @classmethod
    def of(cls, curve: Curve, points: list[Point], endings: list[Ending]) -> Self:
        for end in [points[k] for k in (0, -1) if endings[k] == Ending.EXTINCTION]:
            # Another curve crosses there, so the last points are too rough to give a sign.
            points = [p for p in points if p is end or not curve.is_same(p, end, RARE)]
        if endings[0] == Ending.RESONANCE and len(points) > 1:
            points[1:1] = _short_of(curve, points[0], points[1])
        if endings[1] == Ending.RESONANCE and len(points) > 1:
            points[-1:-1] = _short_of(curve, points[-1], points[-2])
        table = _coefficients(curve, points)
        listed = events(curve, points, table)
        rows, places = list(range(len(points))), list[int]()
        points = points + [event.point for event in listed]
        table = Coefficients(*map(np.append, table, _coefficients(curve, points[len(rows) :])))
        for row, event in enumerate(listed, len(rows)):
            at = rows.index(event.after + 1) if event.after + 1 in rows else len(rows)
            same = [
                k
                for k in rows[max(at - 1, 0) : at + 1]
                if curve.is_same(points[k], event.point, NOISE)
            ]
            rows[at:at] = [] if same else [row]
            places.append(row := same[0] if same else row)
            if curve.kind != Kind.FOLD:
                table.criticality[row] = Criticality.DEGENERATE
            if event.kind not in (*VANISHING.values(), *SMOOTH):
                table.value[row] = np.nan
        listed = [replace(e, after=rows.index(row)) for e, row in zip(listed, places, strict=True)]
        table = Coefficients(*(column[rows] for column in table))
        return cls(curve, [points[k] for k in rows], endings, table, listed)

    @property
    def values(self) -> np.ndarray:
        return np.array([point.values[-2:] for point in self.points])

    def holds(self, point: Point) -> bool:
        followed = [p for p in self.points if p.is_regular]
        is_end = any(self.curve.is_same(end, point) for end in followed[:1] + followed[-1:])
        return is_end or (len(followed) > 1 and self.curve.meeting(followed, point) is not None)

    def distances(self, values: np.ndarray) -> np.ndarray:
        """From a place in the plane to the step after each point, in widths of a figure."""
        offsets = (self.values - values) / self.curve.space.spans(values)
        chords = np.diff(offsets, axis=0, append=offsets[-1:])
        shares = -np.sum(offsets * chords, axis=1) / (np.sum(chords**2, axis=1) + MIN_STRIDE**2)
        return np.linalg.norm(offsets + np.clip(shares, 0, 1)[:, None] * chords, axis=1)
