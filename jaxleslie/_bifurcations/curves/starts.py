"""From a bifurcation that was met along one parameter to the curve that passes through it."""

import numpy as np

from ..._common.codes import Kind
from ..continuation import ON_CYCLE
from ..small import eigenvalues
from ..space import NEAR_ONE, Point, Space
from .conditions import TRACE, Crossing, Curve, Flip, Fold, Invasion, NeimarkSacker, Null

Start = tuple[Curve, Point | None]


def present_classes(space: Space, point: Point, size: float) -> np.ndarray:
    """A class is empty if it is all but zero, and the cycle would keep it at zero exactly."""
    state, period = point.cycle[0], len(point.cycle)
    empty = space.step.counts & (np.abs(state) < ON_CYCLE * size * space.scale)
    state = np.where(state == 0, TRACE * space.scale, state)
    for _ in range(empty.sum()):
        kept = empty & space.step.stay_empty(np.where(empty, 0, state), period, point.values[-2:])
        if (kept == empty).all():
            break
        empty = kept
    return ~empty


def _crossing(curve: Crossing, state: np.ndarray, values: np.ndarray) -> Start:
    for across in np.eye(2):
        unknown = Null(np.zeros(0), np.zeros(0), np.zeros(0), across)
        if start := curve.begin(state, np.append(0, values), unknown):
            return curve, start
    return curve, None


def start_at(space: Space, point: Point, kind: Kind, value: complex, size: float) -> Start | None:
    """The curve, with its first point if Newton's method finds one. `value` is the multiplier.

    There is none if only negative numbers of the empty classes would feel the bifurcation.
    """
    present = present_classes(space, point, size)
    state, values = point.cycle[0] * present, point.values[-2:]
    given = (space, len(point.cycle), size, present)
    curve = {Kind.FLIP: Flip, Kind.NEIMARK_SACKER: NeimarkSacker}.get(kind, Fold)(*given)
    own = curve.within(space.step.matrix(curve.evaluated(state, None), curve.period, values))
    is_own = np.abs(eigenvalues(own) - value).min(initial=np.inf) < NEAR_ONE
    if not present.all() and (kind == Kind.TRANSCRITICAL or (kind == Kind.FOLD and not is_own)):
        invasion = Invasion(*given)
        if near := invasion.invaders(state, values):
            return invasion, invasion.begin(state, values, near)
    if not is_own:
        return None
    start = curve.begin(state, np.append([value.real] * curve.extras, values))
    if not isinstance(curve, Fold):
        return curve, start
    # Where branches cross, a fold's equations are singular, but may still improve the point.
    state, values = (start.cycle[0], start.values) if start else (state, values)
    if curve.is_pushed(state, values):
        return curve, start
    curve, start = _crossing(Crossing(*given), state, values)
    if start and present_classes(space, start, size).sum() < present.sum():
        return start_at(space, start, Kind.TRANSCRITICAL, value, size)
    return curve, start
