"""Tells attractors apart by averages over them, of every class in its own unit.

The `traits` (..., 5, classes) are each class's mean and standard deviation, and its correlation
with the next class now, a step later and a step earlier. Means part mirror images, correlations
part patches in and out of phase, and lagged ones part waves that travel opposite ways.

Two attractors that agree in all of these, within the errors of one run, are taken for one.
"""

import numpy as np

from .._engine.cells import Arrays
from .._orbits.batch import Orbits, put
from .classification import APERIODIC

SAME_CYCLE = 1e-5  # of a class's size: the error of Newton's method near a bifurcation
SAME_SPREAD = 0.02  # of a class's deviation: what a run of a few thousand steps can resolve
UNCORRELATED = 1e-4  # of its size: the correlations of a class that moves less fade to zero
STANDARD_ERRORS = 6  # so many that among thousands of comparisons none fails by chance
BATCHES = 16  # enough for the jackknife's error to be right within a fifth
LEAST_BATCH = 128  # steps; over fewer, the batches are far from independent


def _products(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Sums over the steps (..., times, classes) from `before` to `after`."""
    pairs = [(before, before), (before, np.roll(before, -1, axis=-1))]
    pairs += [(before, np.roll(after, -1, axis=-1)), (after, pairs[1][1])]
    sums = [np.einsum("...tc,...tc->...c", *pair) for pair in pairs]
    return np.stack([before.sum(axis=-2), *sums], axis=-2)


def _traits(averages: np.ndarray, origin: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """From the averaged `_products` of (state − origin) / unit."""
    mean = averages[..., :1, :]
    deviation = np.sqrt(np.maximum(averages[..., 1:2, :] - mean**2, 0))
    resolved = np.maximum(deviation, UNCORRELATED)
    cross = averages[..., 2:, :] - mean * np.roll(mean, -1, axis=-1)
    cross = cross / (resolved * np.roll(resolved, -1, axis=-1))
    return np.concatenate([origin + unit * mean, unit * deviation, cross], axis=-2)


def _least_gap(traits: np.ndarray, unit: np.ndarray, share: float) -> np.ndarray:
    size = SAME_CYCLE * unit + share * traits[..., 1:2, :]
    return np.concatenate([size, size, np.full_like(traits[..., 2:, :], SAME_SPREAD)], axis=-2)


def of_cycles(cycles: np.ndarray, floor: np.ndarray) -> Arrays:
    """The `traits` of cycles (..., phases, classes), and the `slack` in each."""
    origin = cycles.mean(axis=-2, keepdims=True)
    unit = np.maximum(np.abs(cycles).max(axis=-2, keepdims=True), floor)
    offsets = (cycles - origin) / unit
    averages = _products(offsets, np.roll(offsets, -1, axis=-2)) / cycles.shape[-2]
    traits = _traits(averages, origin, unit)
    return {"traits": traits, "slack": _least_gap(traits, unit, 0)}


def _of_aperiodic(orbits: Orbits, steps: int, dying: np.ndarray, floor: np.ndarray) -> Arrays:
    length, kept = max(steps // BATCHES, LEAST_BATCH), ~dying[:, None]
    first = orbits.record("state", LEAST_BATCH).astype(float) * kept
    origin = first.mean(axis=1, keepdims=True)
    unit = np.maximum(np.abs(first).max(axis=1, keepdims=True), floor)
    batches = []
    for _ in range(BATCHES):
        pieces = ((window * kept - origin) / unit for window in orbits.windows(length))
        batches.append(sum(_products(x[:, :-1], x[:, 1:]) for x in pieces) / length)
    averages = np.array(batches)
    traits = _traits(averages.mean(axis=0), origin, unit)
    # The jackknife, since the traits are not linear in the averages.
    without_each = _traits((averages.sum(axis=0) - averages) / (BATCHES - 1), origin, unit)
    error = without_each.std(axis=0) * np.sqrt(BATCHES - 1)
    least = _least_gap(traits, unit, SAME_SPREAD)
    return {"traits": traits, "slack": least + STANDARD_ERRORS * error}


def of_runs(orbits: Orbits, runs: Arrays, floor: np.ndarray) -> Arrays:
    """As `of_cycles`, for classified orbits. NaN for those with neither a period nor a spread."""
    shape = (len(orbits.cells), 5, orbits.dynamics.size)
    results = {name: np.full(shape, np.nan) for name in ("traits", "slack")}
    periods, aperiodic = runs["period"], np.isin(runs["regime"], APERIODIC)
    for period in np.unique(periods[periods > 0]).tolist():
        rows = np.flatnonzero(periods == period)
        cycles = orbits.branch(rows, runs["point"][rows]).in_float64().record("state", period)
        put(results, rows, of_cycles(cycles, floor))
    # An orbit that took longer to judge takes as long to cover its attractor.
    for steps in np.unique(runs["steps"][aperiodic]).tolist():
        rows = np.flatnonzero(aperiodic & (runs["steps"] == steps))
        ended = orbits.branch(rows, runs["state"][rows])
        put(results, rows, _of_aperiodic(ended, steps, runs["dying"][rows], floor))
    return results


def are_alike(one: Arrays, other: Arrays) -> np.ndarray:
    apart = np.abs(one["traits"] - other["traits"]) > np.hypot(one["slack"], other["slack"])
    return ~apart.any(axis=(-2, -1))
