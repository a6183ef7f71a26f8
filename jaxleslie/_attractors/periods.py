"""Decides whether an orbit is on a cycle, or is converging to one, by Newton's method.

The closest return suggests a period. A cycle counts if the state repeats, or if the cycle attracts
and its linear map explains the orbit's motion. A period above the limit is never found, nor a cycle
so nearly neutral that the orbit is still far from it.
"""

from typing import NamedTuple

import numpy as np

from .._numerics.stacks import sorted_eigenvalues
from .._orbits.batch import Orbits, least_scale
from .returns import EXACT, NEAR, NEWTON_STEPS, VANISHED, Refined, refine, returns, tour

NEUTRAL = 1e-9  # a radius this near 1 is on the circle, to the accuracy of Newton's point
CLOSE = 1e-4  # of a class's size: a return of a chaotic orbit that is worth a look
LINEAR = 1e-6  # slopes that agree this well at two states are those of one linear map
EXPLAINED = 0.25  # of a period's contraction: what the linear map may leave unexplained


class Cycles(NamedTuple):
    period: np.ndarray  # least period; 0 where none was found
    radius: np.ndarray  # largest multiplier's modulus, per step
    inner_radius: np.ndarray  # the same without the populations that are absent
    extinct: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    mean: np.ndarray
    point: np.ndarray  # exactly on the cycle, which the orbit may only be nearing
    miss: np.ndarray  # the closest return of the orbit, relative to the size of each class
    scale: np.ndarray  # those sizes


def repels(radius: np.ndarray) -> np.ndarray:
    return radius > 1 + NEUTRAL


def _radius(matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    radius = np.full(len(matrices), np.nan)
    radius[rows] = np.abs(sorted_eigenvalues(matrices[rows])[:, 0])
    return radius


def _refined(orbits: Orbits, period: np.ndarray, scale: np.ndarray, floor: np.ndarray) -> Refined:
    steps, counts = NEWTON_STEPS * orbits.dynamics.size * int(period.max()), ~orbits.dynamics.signed
    return orbits.apply(refine, (period, scale, floor), (counts,), steps)


def _confirm(
    orbits: Orbits, found: Cycles, rows: np.ndarray, period: np.ndarray, floor: np.ndarray
) -> None:
    """Enter in `found` those of the `rows` that are bound for a cycle of this period."""
    scale, dynamics = found.scale[rows], orbits.dynamics
    root = _refined(orbits.branch(rows), period, scale, floor[rows])
    radius = inner_radius = _radius(root.matrix, root.is_converged)
    if (on_face := root.empty.any(axis=1)).any():
        inner = np.where(root.empty[:, :, None] | root.empty[:, None], 0, root.matrix)
        inner_radius = np.where(on_face, _radius(inner, root.is_converged & on_face), radius)
    # The orbit is bound for the cycle if the linear map, which contracts, explains its motion.
    explained = root.remainder <= EXPLAINED * (1 - inner_radius) * root.distance + 10 * EXACT
    likely = root.is_exact | ((inner_radius < 1 - NEUTRAL) & explained)
    given = (root.point, np.where(likely, period, 0), scale)
    cycle = orbits.branch(rows).apply(tour, given, (dynamics.counted,), 5 * int(period.max()))
    kept = root.is_exact | ((cycle.period > 0) & cycle.is_near)
    rows, counts = rows[kept], ~dynamics.signed
    found.period[rows] = np.where(cycle.period, cycle.period, period)[kept]
    found.point[rows] = (root.point * ~cycle.vanished)[kept]
    found.radius[rows], found.inner_radius[rows] = (
        (x ** (1 / period))[kept] for x in (radius, inner_radius)
    )
    found.extinct[rows] = cycle.vanished[:, counts].all(axis=1)[kept] & counts.any()
    found.lowest[rows], found.highest[rows], found.mean[rows] = cycle.totals[kept].T


def find_cycles(
    orbits: Orbits, max_period: int, start: np.ndarray, chaotic: np.ndarray | None = None
) -> Cycles:
    """Cycles of the orbits' present states. A class that only rounding keeps is set to zero.

    `chaotic` orbits are tried only if they nearly return; without it, all orbits are.
    """
    floor = least_scale(orbits.dynamics, start)
    found = _cycles(orbits, max_period, floor, chaotic)
    residue = _residue(orbits, found, orbits.dynamics.units(start), floor)
    if (rows := np.flatnonzero(residue.any(axis=1))).size:
        orbits.state = np.where(residue, 0, orbits.state)
        again = _cycles(orbits.branch(rows), max_period, floor[rows], np.zeros(len(rows), bool))
        for whole, part in zip(found, again, strict=True):
            whole[rows] = part
    return found


def _residue(orbits: Orbits, cycles: Cycles, units: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The tiny counts that repeat only because the step has lost its digits.

    Its derivative has not. If that is the same as at zero, the count must grow or decline by it.
    """
    tiny = (cycles.point != 0) & (cycles.scale < VANISHED * units) & ~orbits.dynamics.signed
    if (rows := np.flatnonzero(tiny.any(axis=1))).size:
        point, own = cycles.point[rows], tiny[rows]
        given = (cycles.period[rows], cycles.scale[rows], floor[rows])
        here, at_zero = (
            _refined(orbits.branch(rows, state).in_float64(), *given)
            for state in (point, point * ~own)
        )
        expected, linear = (np.einsum("nij,nj->ni", x.matrix, point * own) for x in (here, at_zero))
        is_linear = (at_zero.point == 0) & np.isclose(expected, linear, LINEAR, 0)
        should_move = ~np.isclose(expected, point, LINEAR, 0)
        tiny[rows] &= ((is_linear | ~own).all(axis=1) & (should_move & own).any(axis=1))[:, None]
    return tiny


def _cycles(
    orbits: Orbits, max_period: int, floor: np.ndarray, chaotic: np.ndarray | None
) -> Cycles:
    orbits, count = orbits.in_float64(), len(orbits.cells)
    scale, *closest = orbits.apply(returns, (floor,), (max_period,), 3 * max_period)
    by_class, overall = zip(*(x.T for x in closest), strict=True)
    radius, inner_radius, lowest, highest, mean = np.full((5, count), np.nan)
    periods, extinct, points = np.zeros(count, int), np.zeros(count, bool), np.zeros(scale.shape)
    found = Cycles(
        periods, radius, inner_radius, extinct, lowest, highest, mean, points, by_class[1], scale
    )
    if chaotic is None:
        trials, reach = [by_class], np.full(count, CLOSE)
    else:
        at_rest = (np.ones(count, dtype=int), np.where(chaotic, np.inf, 0 * overall[1]))
        trials, reach = [by_class, overall, at_rest], np.where(chaotic, CLOSE, NEAR)
    tried = np.zeros((count, max_period + 1), dtype=bool)
    for period, miss in trials:
        rows = np.flatnonzero((miss < reach) & ~tried[np.arange(count), period] & (periods == 0))
        if not rows.size:
            continue
        tried[rows, period[rows]] = True
        rows = rows[np.argsort(period[rows], kind="stable")]  # a vector runs for its longest period
        _confirm(orbits, found, rows, period[rows], floor)
    return found
