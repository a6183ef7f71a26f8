"""Decides whether an orbit is on a cycle, or is converging to one, by Newton's method."""

from typing import Any, NamedTuple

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
    """The first of the closest returns in (steps, cells), and how close the closest is."""
    nearest = misses.min(axis=0)
    return 1 + np.argmax(misses <= np.maximum(2 * nearest, 1e-10), axis=0), nearest


def _returns(orbits: Orbits, steps: int) -> tuple[np.ndarray, Any, Any]:
    """The size of each class over the next `steps`, and the nearest return by two measures.

    Class by class a rare class counts in full; overall, one that is dying out does not count.
    """
    # With the cells last, as they were recorded, NumPy's reductions run along whole rows.
    tail = orbits.branch(slice(None)).record("state", steps).transpose(1, 2, 0)
    state = np.ascontiguousarray(orbits.state.T)
    scale = np.maximum(np.maximum(tail.max(axis=0), -tail.min(axis=0)), np.abs(state))
    scale = np.maximum(scale, 1e-100 * scale.sum(axis=0) + 1e-305)
    gaps = np.abs(np.subtract(tail, state, out=tail), out=tail)
    overall = _nearest_return(gaps.sum(axis=1) / (np.abs(state).sum(axis=0) + 1e-305))
    return scale.T, _nearest_return(np.divide(gaps, scale, out=gaps).max(axis=1)), overall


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
    scale, by_class, overall = _returns(orbits, max_period)
    found.miss[:] = by_class[1]
    at_rest = (np.ones(count, dtype=int), np.where(chaotic, np.inf, 0 * overall[1]))
    tried, points = np.zeros((count, max_period + 1), dtype=bool), np.zeros((count, size))
    for period, miss in (by_class, overall, at_rest):
        worthwhile = (miss < np.where(chaotic, 1e-4, 0.1)) & ~tried[every, period]
        rows = np.flatnonzero(worthwhile & (found.period == 0))
        tried[rows, period[rows]] = True
        rows = rows[np.argsort(period[rows], kind="stable")]  # a tile runs for its longest period
        point, radius, accepted = _newton(orbits.branch(rows), period[rows], scale[rows])
        rows = rows[accepted]
        points[rows], found.period[rows] = point[accepted], period[rows]
        found.radius[rows] = radius[accepted] ** (1 / period[rows])
    rows = np.flatnonzero(found.period)
    rows = rows[np.argsort(found.period[rows], kind="stable")]
    found.extinct[rows] = _size(points[rows]) <= 1e-9 * _size(orbits.state[rows])
    lengths = found.period[rows]
    states = orbits.branch(rows, points[rows]).record("state", int(lengths.max(initial=0)))
    for length, first, members in zip(
        *np.unique(lengths, return_index=True, return_counts=True), strict=True
    ):
        group = slice(first, first + members)
        _describe(found, rows[group], states[group, :length], scale[rows[group], None])
    return found


def _describe(found: Cycles, rows: np.ndarray, cycle: np.ndarray, scale: np.ndarray) -> None:
    """Fill in the least period and the totals of cycles (rows, phases, classes) of one length."""
    cycle, length = cycle * ~found.extinct[rows, None, None], cycle.shape[1]
    # A class near zero at two phases returns in appearance only, so the whole cycle must repeat.
    for divisor in range(length // 2, 0, -1):
        if length % divisor == 0:
            repeats = np.abs(cycle[:, divisor:] - cycle[:, :-divisor]) <= 1e-7 * scale
            found.period[rows[repeats.all(axis=(1, 2))]] = divisor
    totals = cycle.sum(axis=2)
    found.class_mean[rows] = cycle.mean(axis=1)
    found.lowest[rows], found.highest[rows] = totals.min(axis=1), totals.max(axis=1)
