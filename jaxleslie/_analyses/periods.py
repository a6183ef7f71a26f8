"""Decides whether an orbit is on a cycle, or is converging to one, by Newton's method."""

from typing import NamedTuple

import numpy as np

from .matrices import solve_each, sorted_eigenvalues
from .orbit import Orbits, monodromy

NEWTON_STEPS = 8
NEUTRAL = 1e-9


class Cycles(NamedTuple):
    period: np.ndarray  # least period; 0 where none was found
    radius: np.ndarray  # largest multiplier's modulus, per step
    extinct: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    class_mean: np.ndarray
    miss: np.ndarray  # the closest return of the orbit, relative to the size of each class

    @property
    def repels(self) -> np.ndarray:
        return (self.period > 0) & (self.radius > 1 + NEUTRAL)


def _size(states: np.ndarray) -> np.ndarray:
    return np.abs(states).sum(axis=-1)


def _newton(orbits: Orbits, period: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, ...]:
    """A point on the cycle, its largest multiplier, and whether the orbit is bound for it."""
    start, identity = orbits.state, np.eye(orbits.state.shape[1])
    image, matrix = monodromy(orbits.dynamics, orbits.cells, start, period)
    exact = (np.abs(image - start) <= 1e-12 * np.abs(start)).all(axis=1)
    point, latest, converged = start.copy(), image.copy(), exact.copy()
    rows = np.flatnonzero(~exact)
    for _ in range(NEWTON_STEPS):
        units = scale[rows]
        scaled = (identity - matrix[rows]) * units[:, None] / units[:, :, None]
        step = solve_each(scaled, (latest[rows] - point[rows]) / units)
        length = np.abs(step).max(axis=1)
        point[rows] += step * units
        converged[rows] = length < 1e-10
        rows = rows[(length >= 1e-10) & (length < 10)]
        if not rows.size:
            break
        cells = orbits.cells.take(rows)
        latest[rows], matrix[rows] = monodromy(orbits.dynamics, cells, point[rows], period[rows])
    radius = np.full(len(start), np.nan)
    radius[converged] = np.abs(sorted_eigenvalues(matrix[converged])[:, 0])
    # The orbit is bound for the cycle if the linear map, which contracts, explains its motion.
    offset = start - point
    distance = np.abs(offset / scale).max(axis=1)
    remainder = np.abs((image - point - np.einsum("nij,nj->ni", matrix, offset)) / scale).max(
        axis=1
    )
    close = (_size(offset) <= 0.1 * _size(scale)) | (_size(point) <= 1e-9 * _size(start))
    drawn_in = (
        close & (radius < 1 - NEUTRAL) & (remainder <= 0.25 * (1 - radius) * distance + 1e-11)
    )
    return point, radius, exact | drawn_in


def _nearest_return(misses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of the closest returns, and how close the closest is."""
    nearest = misses.min(axis=1)
    return 1 + np.argmax(misses <= np.maximum(2 * nearest, 1e-10)[:, None], axis=1), nearest


def find_cycles(orbits: Orbits, max_period: int, chaotic: np.ndarray) -> Cycles:
    """Cycles of the orbits' present states. `chaotic` ones are tried only if they nearly return."""
    count, size = orbits.state.shape
    every = np.arange(count)
    found = Cycles(
        np.zeros(count, dtype=int),
        np.full(count, np.nan),
        np.zeros(count, dtype=bool),
        np.zeros(count),
        np.zeros(count),
        np.zeros((count, size)),
        np.zeros(count),
    )
    tail = orbits.branch(every).record("state", max_period)
    scale = np.maximum(np.abs(tail).max(axis=1), np.abs(orbits.state))
    scale = np.maximum(scale, 1e-100 * _size(scale)[:, None] + 1e-305)
    gaps = np.abs(tail - orbits.state[:, None])
    # Class by class a rare class counts in full; overall, one that is dying out does not count.
    by_class = _nearest_return((gaps / scale[:, None]).max(axis=2))
    overall = _nearest_return(_size(gaps) / (_size(orbits.state)[:, None] + 1e-305))
    found.miss[:] = by_class[1]
    at_rest = (np.ones(count, dtype=int), np.where(chaotic, np.inf, 0 * overall[1]))
    tried = np.zeros((count, max_period + 1), dtype=bool)
    for period, miss in (by_class, overall, at_rest):
        worthwhile = (miss < np.where(chaotic, 1e-4, 0.1)) & ~tried[every, period]
        rows = np.flatnonzero(worthwhile & (found.period == 0))
        tried[rows, period[rows]] = True
        rows = rows[np.argsort(period[rows], kind="stable")]  # a tile runs for its longest period
        point, radius, accepted = _newton(orbits.branch(rows), period[rows], scale[rows])
        rows, point = rows[accepted], point[accepted]
        found.radius[rows] = radius[accepted] ** (1 / period[rows])
        found.extinct[rows] = _size(point) <= 1e-9 * _size(orbits.state[rows])
        for length in np.unique(period[rows]):
            group = period[rows] == length
            _describe(found, rows[group], orbits.branch(rows[group], point[group]), length, scale)
    return found


def _describe(
    found: Cycles, rows: np.ndarray, orbits: Orbits, period: int, scale: np.ndarray
) -> None:
    point = orbits.state
    cycle = orbits.record("state", int(period)) * ~found.extinct[rows, None, None]
    returns = (np.abs(cycle - point[:, None]) <= 1e-7 * scale[rows, None]).all(axis=2)
    # A class near zero at two phases returns in appearance only, so the whole cycle must repeat.
    least = np.full(len(rows), period)
    for divisor in range(period // 2, 0, -1):
        if period % divisor == 0 and returns[:, divisor - 1].any():
            shifted = np.abs(cycle - np.roll(cycle, divisor, axis=1)) <= 1e-7 * scale[rows, None]
            least[shifted.all(axis=(1, 2))] = divisor
    totals = cycle.sum(axis=2)
    found.period[rows], found.class_mean[rows] = least, cycle.mean(axis=1)
    found.lowest[rows], found.highest[rows] = totals.min(axis=1), totals.max(axis=1)
