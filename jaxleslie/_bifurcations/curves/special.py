"""Points of codimension two on a curve, each where a test changes sign between its points.

Two of one kind within a step cancel, and are missed. Tests use signs and multipliers alone, so no
unit enters.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._common.codes import Kind, Special
from ..continuation import STALLED
from ..space import NEAR_ONE, REAL, Point
from .coefficients import Coefficients, coefficients, own_multipliers, quarter_resonance
from .conditions import Curve, Fold

AT_ROOT = 1e-5  # of a test's values a step away, or of the circle: anything more is a jump
AT_END = 1e-10  # a test this small at the edge of the bounds has its root there
RESONANCES = {
    1.0: Special.RESONANCE_1_1,
    -1.0: Special.RESONANCE_1_2,
    -0.5: Special.RESONANCE_1_3,
    0.0: Special.RESONANCE_1_4,
}
VANISHING = {
    Kind.FOLD: Special.CUSP,
    Kind.FLIP: Special.GENERALIZED_FLIP,
    Kind.NEIMARK_SACKER: Special.CHENCINER,
}
MEETINGS = {
    (Kind.FOLD, Kind.FOLD): Special.RESONANCE_1_1,
    (Kind.FOLD, Kind.FLIP): Special.FOLD_FLIP,
    (Kind.FOLD, Kind.NEIMARK_SACKER): Special.FOLD_NEIMARK_SACKER,
    (Kind.FLIP, Kind.FLIP): Special.RESONANCE_1_2,
    (Kind.FLIP, Kind.NEIMARK_SACKER): Special.FLIP_NEIMARK_SACKER,
    (Kind.NEIMARK_SACKER, Kind.NEIMARK_SACKER): Special.DOUBLE_NEIMARK_SACKER,
}
Test = Callable[[Point], float]


@dataclass(frozen=True)
class Event:
    """It comes `after` that point of its curve. `kind` is None if it has no name here.

    Another curve passes through it if there is a `partner`: its kind and its multiplier.
    """

    after: int
    point: Point
    kind: Special | None
    partner: tuple[Kind, complex] | None = None
    alpha: complex = complex(np.nan, np.nan)


def roots(
    curve: Curve, points: Sequence[Point], values: np.ndarray, test: Test, floor: float = 0.0
) -> Iterator[tuple[int, Point]]:
    """Each root, and the point before it. A NaN among `values` is looked across, but not two."""
    known = np.flatnonzero(np.isfinite(values))
    sizes = np.abs(values[known])
    changes = ((values[known] > 0)[1:] != (values[known] > 0)[:-1]) & (np.diff(known) <= 2)
    for k in np.flatnonzero(changes & (np.maximum(sizes[1:], sizes[:-1]) > floor)):
        point = curve.root(points[known[k]], points[known[k + 1]], test)
        if abs(test(point)) <= AT_ROOT * max(sizes[k], sizes[k + 1]) + floor:
            yield int(known[k]), point
    for end, inner in ((0, 1), (-1, -2)) if floor and len(known) > 1 else ():
        if sizes[end] < AT_END and sizes[inner] > floor:
            yield int(known[end] + end), points[known[end]]


def at_angle(curve: Curve, points: Sequence[Point], cosine: float) -> Iterator[tuple[int, Point]]:
    def test(point: Point) -> float:
        return point.values[0] - cosine if point.is_regular else np.nan

    return roots(curve, points, np.array([test(point) for point in points]), test, AT_END)


def _resonances(curve: Curve, points: Sequence[Point]) -> Iterator[Event]:
    partners = {1.0: (Kind.FOLD, 1 + 0j), -1.0: (Kind.FLIP, -1 + 0j)}
    for cosine, kind in RESONANCES.items():
        for after, point in at_angle(curve, points, cosine):
            if kind == Special.RESONANCE_1_4:
                yield Event(after, point, kind, alpha=quarter_resonance(curve, point))
            else:
                yield Event(after, point, kind, partners.get(cosine))


def _meeting(curve: Curve, after: int, point: Point, value: complex) -> Event:
    """What it is called when this second multiplier reaches the circle."""
    other = (
        Kind.NEIMARK_SACKER
        if abs(value.imag) > REAL
        else Kind.FOLD
        if value.real > 0
        else Kind.FLIP
    )
    kind: Special | None = MEETINGS[min(curve.kind, other), max(curve.kind, other)]
    if other == curve.kind != Kind.NEIMARK_SACKER:
        shifted = curve.within(point.null.matrix) - curve.value * np.eye(len(curve.block))
        # Two multipliers that merely coincide, as in separate patches, make no resonance.
        if np.linalg.svd(shifted, compute_uv=False)[-2] < REAL:
            return Event(after, point, None)
        other, value = Kind.NEIMARK_SACKER, complex(curve.value)
    elif other == Kind.FOLD:
        fold = Fold(curve.space, curve.period, curve.size, curve.is_present)
        kind = kind if fold.is_pushed(point.cycle[0], point.values[-2:]) else None
    return Event(after, point, kind, (other, value))


def _meetings(curve: Curve, points: Sequence[Point], usable: np.ndarray) -> Iterator[Event]:
    def others(point: Point, stuck: int = 0) -> np.ndarray:
        values = curve.others(point, own_multipliers(curve, point))
        return (
            np.delete(values, np.argsort(np.abs(np.abs(values) - 1))[:stuck]) if stuck else values
        )

    def beyond(rank: int, point: Point) -> float:
        return float(abs(others(point, stuck)[rank])) - 1

    table = np.abs([others(points[k]) for k in usable]) - 1
    # A symmetry can keep further multipliers on the circle all along the curve.
    if stuck := int((np.abs(table) < STALLED).sum(axis=1).min()):
        table = np.abs([others(points[k], stuck) for k in usable]) - 1
    for rank, column in enumerate(table.T):
        values = np.full(len(points), np.nan)
        values[usable] = column
        if rank:  # the second of a pair crosses with the first
            twins = np.abs(column - table[:, rank - 1]) < np.finfo(float).eps
            values[usable[twins & np.roll(twins, 1) & np.roll(twins, -1)]] = np.nan
        for after, point in roots(curve, points, values, partial(beyond, rank), STALLED):
            yield _meeting(curve, after, point, complex(others(point, stuck)[rank]))


def events(curve: Curve, points: Sequence[Point], found: Coefficients) -> list[Event]:
    """In their order along the curve, each once."""
    usable = np.flatnonzero([point.is_regular for point in points])
    if curve.kind == Kind.TRANSCRITICAL or len(usable) < 2:
        return []
    listed = [*_meetings(curve, points, usable)]
    if curve.kind == Kind.NEIMARK_SACKER:
        listed = [*_resonances(curve, points), *listed]
    values = np.where(found.is_signed, found.test, np.nan)
    for after, point in roots(curve, points, values, lambda p: coefficients(curve, [p]).test[0]):
        # Where two curves of a kind merely cross, the test has a zero and the coefficient no pole.
        others = curve.others(point, own_multipliers(curve, point))
        if (
            not (np.abs(others - curve.value) < NEAR_ONE).any()
            and not (np.abs(others - 1) < NEAR_ONE).any()
        ):
            listed.append(Event(after, point, VANISHING[curve.kind]))
    distinct = list[Event]()
    for event in listed:
        if not any(e.kind == event.kind and curve.is_same(e.point, event.point) for e in distinct):
            distinct.append(event)

    def order(event: Event) -> tuple[int, float]:
        start = points[event.after].place
        return event.after, float(np.linalg.norm((event.point.place - start) / curve.units(start)))

    return sorted(distinct, key=order)
