"""How soon an orbit settles (Smouse & Weiss 1975), and whether it persists (Li 1988).

Both suit time-varying models too. Both judge a finite run, and so miss what happens only later.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._common.codes import Status
from .._engine import outputs
from .._engine.cells import Arrays, Cells, Output
from .loops import Cell, Point, Watch, counted_sum
from .study import Run

NEGLIGIBLE = 1e-15  # of the initial total: a population that sinks below it is not coming back
REMNANT = 1e-3  # of the initial total: with no threshold, a dying population is extinct below it
SLOW_FALL = 0.99  # over the last quarter, for a total that ends at its lowest
SIGNED_DROP = 0.1  # of its size: a steady fall from the start drops by more in its last quarter
NEVER = np.int32(2**31 - 1)
INDICES = {
    "rho": Output("growth index ρ(t) = N(t+1)/N(t) − 1", ("time",)),
    "phi": Output("angle φ(t) between n(t−1) and n(t)", ("time",), attrs=outputs.RADIANS),
    "separation": Output("angle between the two orbits", ("time",), attrs=outputs.RADIANS),
}
IN_TIME = 0.9  # of the run: an index that dips below only later has not shown that it stays


def _direction(state: Array) -> Array:
    state = state / jnp.max(abs(state))
    return state / jnp.sqrt(state @ state)


def _angle(a: Array, b: Array) -> Array:
    """Unlike arccos, this keeps its digits for small angles."""
    a, b = _direction(a), _direction(b)
    return 2 * jnp.arctan2(jnp.sqrt((a - b) @ (a - b)), jnp.sqrt((a + b) @ (a + b)))


@dataclass(frozen=True)
class _Converging(Watch):
    """Carries the other orbit, if there is one. Tallies the indices, and when each was last large.

    The step from t to t + 1 gives ρ(t), but the angles at t + 1.
    """

    counted: tuple[bool, ...]
    indices: int

    def blank(self, state: Array) -> Any:
        return np.zeros(self.indices, state.dtype), np.zeros(self.indices, np.int32)

    def merged(self, earlier: Any, later: Any) -> Any:
        return later[0], np.maximum(earlier[1], later[1])

    def step(self, cell: Cell, time: Array, point: Point) -> Point:
        state, other, counted = cell.advance(point.state, time), None, np.array(self.counted)
        before, after = point.state[counted], state[counted]
        values = [after.sum() / before.sum() - 1, _angle(before, after)]
        if point.carried is not None:
            other = cell.advance(point.carried, time)
            values.append(_angle(after, other[counted]))
        indices, times = jnp.stack(values), time + np.array([0, 1, 1], np.int32)[: self.indices]
        is_large = ~(abs(indices) < cell.shared) & (times < cell.span[1])
        return Point(state, other, (indices, jnp.where(is_large, times, point.tally[1])))

    def observe(self, cell: Cell, point: Point) -> Array:
        return point.tally[0]


@dataclass(frozen=True)
class Convergence:
    run: Run
    tolerance: float
    against: np.ndarray | None
    keep_indices: bool

    @property
    def names(self) -> list[str]:
        return list(INDICES)[: 2 if self.against is None else 3]

    def __call__(self, cells: Cells) -> Arrays:
        orbits, steps, kept = self.run.begin(cells), self.run.steps, {}
        watch = _Converging(orbits.counted, len(self.names))
        if self.against is not None:
            orbits.carried = np.broadcast_to(self.against, orbits.state.shape)
        if self.keep_indices:
            pieces = orbits.pieces(watch, steps + 1, 1, orbits.slots(steps + 1), self.tolerance)
            tallies, parts = zip(*pieces, strict=True)
            tally = reduce(watch.merged, tallies)
            rho, *angles = np.moveaxis(np.concatenate(parts, axis=1), -1, 0)
            kept = dict(zip(self.names, [rho[:, 1:], *(x[:, :-1] for x in angles)], strict=True))
        else:
            tally = orbits.follow(watch, steps + 1, shared=self.tolerance, cost=4)
        last_above = dict(zip(self.names, tally[1].T, strict=True))
        results = {
            f"span_{k}": np.where(t < IN_TIME * steps, t + 1, np.nan) for k, t in last_above.items()
        }
        unsettled = np.isnan(list(results.values())).any(axis=0)
        broken = ~np.isfinite(orbits.state).all(axis=1)
        results["status"] = np.select(
            [broken, unsettled], [Status.NOT_FINITE, Status.UNSETTLED], Status.OK
        )
        return results | kept


@dataclass(frozen=True)
class _Persisting(Watch):
    """Tallies the first time at the threshold, and the least of each class and of the total.

    And the last time above the level that it is given.
    """

    counted: tuple[bool, ...]

    def blank(self, state: Array) -> Any:
        return NEVER, np.full(len(state) + 1, np.inf, state.dtype), np.int32(0)

    def merged(self, earlier: Any, later: Any) -> Any:
        return *map(np.minimum, earlier[:2], later[:2]), np.maximum(earlier[2], later[2])

    def step(self, cell: Cell, time: Array, point: Point) -> Point:
        state, (first, lowest, last) = cell.advance(point.state, time), point.tally
        total = counted_sum(self.counted, jnp.maximum(state, 0))
        first = jnp.minimum(first, jnp.where(total <= cell.shared, time + 1, NEVER))
        values = jnp.append(state, counted_sum(self.counted, state))
        last = jnp.where(total > cell.given, time + 1, last)
        return Point(state, None, (first, jnp.minimum(lowest, values), last))


@dataclass(frozen=True)
class Persistence:
    run: Run
    threshold: float

    def __call__(self, cells: Cells) -> Arrays:
        orbits, steps = self.run.begin(cells), self.run.steps
        dynamics = self.run.dynamics
        threshold = -np.inf if dynamics.signed.all() else self.threshold
        first = np.where(dynamics.total(np.maximum(orbits.state, 0)) <= threshold, 0, NEVER)
        negligible = NEGLIGIBLE * dynamics.total(np.abs(orbits.state))[:, None]
        # Least values of each class and the total: in the first half, third quarter and last.
        lowest, watch = np.empty((3, len(cells), dynamics.size + 1)), _Persisting(orbits.counted)
        remnant = (REMNANT * dynamics.total(np.abs(orbits.state))).astype(orbits.state.dtype)
        last_above = np.zeros(len(cells))
        for low, end in zip(lowest, (steps // 2, 3 * steps // 4, steps), strict=True):
            time, low[...], last = orbits.follow(watch, end - orbits.time, remnant, threshold)
            first, last_above = np.minimum(first, time), np.maximum(last_above, last)
        extinction = np.where(first == NEVER, np.nan, first)
        late, alive = np.minimum(lowest[1], lowest[2]), np.isnan(extinction)
        broken = alive & ~np.isfinite(orbits.state).all(axis=1)
        present = (alive & ~broken)[:, None] & (late > 0)
        final = np.column_stack([orbits.state, dynamics.total(orbits.state)])
        still_falls = np.isclose(final, lowest[2], 1e-6, 0) & (lowest[2] < SLOW_FALL * lowest[1])
        sinking = (lowest[2] < 0.5 * lowest[1]) | still_falls
        unsettled = (present & sinking & (late > negligible))[:, -1]
        persists = present & ~sinking
        if dynamics.signed.all():
            # Zero means nothing here, but a log abundance that keeps falling is not safe.
            drop = (lowest[1] - lowest[2])[:, :-1]
            sinks = drop > np.maximum(np.log(2), SIGNED_DROP * np.abs(late[:, :-1]))
            unsettled = sinks.any(axis=1)
            persists = ~np.column_stack([sinks, sinks.any(axis=1)]) & ~broken[:, None]
        else:
            persists[:, :-1][:, dynamics.signed] = persists[:, -1:]  # a trait lives in its bearers
        if threshold == 0:
            # Numbers that only dwindle reach zero by underflow, at a time that means nothing.
            latest = np.where(unsettled, 3 * steps // 4, steps)  # a later dip may be a trough
            has_sunk = ~persists[:, -1] & ~broken & (last_above < latest)
            extinction = np.fmin(extinction, np.where(has_sunk, last_above + 1, np.nan))
        return {
            "extinction_time": extinction,
            "persistent": persists[:, -1],
            "class_persistent": persists[:, :-1],
            "minimum": late[:, :-1],
            "status": np.select(
                [broken, unsettled], [Status.NOT_FINITE, Status.UNSETTLED], Status.OK
            ),
        }
