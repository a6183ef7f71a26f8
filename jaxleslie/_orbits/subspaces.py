"""Orbits that stay in a repelling subspace only because arithmetic keeps them exactly in it.

Equal patches stay equal to the last bit, and an empty class stays empty. The first is an accident
of the start, and the orbit should leave. The second means that a population is absent.

The test is the transverse Lyapunov exponent (Ashwin, Buescu & Stewart 1996). Only flat subspaces
are seen: empty or constant classes, and fixed ratios.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._model.dynamics import Dynamics
from .._numerics.tangents import generic_direction
from .batch import ALIGNMENT, STRETCHED, Orbits
from .exponents import Transverse

TIED = 1e-6  # classes this near a fixed ratio are tied; float32's rounding is well within it
NUDGE = 1e-4  # far outside a tie, so that rounding does not put the orbit back
COMPARED_STATES = 4  # too many for two classes to keep their ratio by chance
LEAST_STEPS = 2048  # over fewer, a weak repulsion is lost in the tangent's swings
FORGOTTEN = -72.0  # log growth at which a departure is rounding error twice over


def _empty(orbits: Orbits) -> np.ndarray:
    return (orbits.state == 0) & ~orbits.dynamics.signed


def absent(orbits: Orbits, start: np.ndarray) -> np.ndarray:
    """The classes that are empty because the start left them out."""
    empty, left_out = _empty(orbits), (start == 0) & ~orbits.dynamics.signed
    # A missing cohort moves from class to class.
    return empty & (left_out | (empty.sum(axis=1) <= left_out.sum(axis=1))[:, None])


def has_lost(orbits: Orbits, start: np.ndarray) -> np.ndarray:
    """Whether a class that was there has become empty, as by underflow."""
    return (_empty(orbits) & ~absent(orbits, start)).any(axis=1)


def is_still(orbits: Orbits) -> np.ndarray:
    later = orbits.branch(slice(None))
    later.advance(1)
    return (np.abs(later.state - orbits.state) <= TIED * np.abs(orbits.state)).all(axis=1)


def has_twins(orbits: Orbits) -> np.ndarray:
    """Whether two classes are equal and not empty."""
    sizes = np.sort(np.abs(orbits.state), axis=1)
    return (np.diff(sizes, axis=1) < TIED * sizes[:, 1:]).any(axis=1)


def nudged(dynamics: Dynamics, state: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Each class moved by a different small share. Empty counts stay so, and shares under 1."""
    direction = generic_direction(dynamics.size) * dynamics.size
    size = np.where(dynamics.signed & (state == 0), dynamics.units(start), state)
    return (state - NUDGE * direction * size).astype(state.dtype)


def _repelled(orbits: Orbits, rows: np.ndarray, without: Any, subspace: Any, steps: int) -> Any:
    """For all the orbits, whether a tangent leaves the subspace. Only `rows` are tried."""
    steps, repelled = max(steps, LEAST_STEPS), np.zeros(len(orbits.cells), dtype=bool)
    if not rows.size:
        return repelled
    trial = orbits.branch(rows)
    trial.aim_tangent(without)
    going = trial.follow(Transverse(), ALIGNMENT, subspace) > FORGOTTEN
    if going.any():
        trial = replace(trial.branch(going), carried=trial.carried[going])
        growth = trial.follow(Transverse(), steps, tuple(part[going] for part in subspace))
        repelled[rows[going]] = growth > STRETCHED
    return repelled


def _untied(shape: tuple[int, ...], is_face: bool) -> tuple[np.ndarray, ...]:
    return np.zeros(shape, dtype=int), np.zeros(shape), np.full(shape[0], is_face)


def can_be_invaded(orbits: Orbits, suspect: np.ndarray, steps: int) -> np.ndarray:
    """Which of the `suspect` orbits have empty classes that would grow if they were not empty."""
    rows = np.flatnonzero(suspect & _empty(orbits).any(axis=1))
    empty = _empty(orbits)[rows]
    return _repelled(orbits, rows, ~empty, _untied(empty.shape, True), steps)


def _ties(orbits: Orbits) -> tuple[np.ndarray, np.ndarray]:
    """The class that each follows, and by what factor: itself by 1 if free, or by 0 if constant."""
    path = [orbits.state]
    for _ in range(COMPARED_STATES - 1):
        orbits.advance(1)
        path.append(orbits.state)
    states, weights = np.array(path, dtype=float), generic_direction(COMPARED_STATES)
    constant = np.ptp(states, axis=0) <= TIED * np.abs(states[0])
    mixed = np.tensordot(weights, states, 1)
    # Classes in a fixed ratio share this number, so sorting brings them together.
    shape = np.where(constant, np.nan, np.abs(mixed) / np.abs(states).sum(axis=0))
    order, places = np.argsort(shape, axis=1), np.arange(shape.shape[1])
    ranked = np.take_along_axis(states / mixed, order[None], axis=2)
    follows = (np.abs(np.diff(ranked, axis=2)) <= TIED * np.abs(ranked[..., 1:])).all(axis=0)
    first = np.maximum.accumulate(np.where(np.pad(follows, ((0, 0), (1, 0))), 0, places), axis=1)
    leader = np.empty_like(order)
    np.put_along_axis(leader, order, np.take_along_axis(order, first, axis=1), axis=1)
    return leader, np.where(constant, 0, mixed / np.take_along_axis(mixed, leader, axis=1))


def is_trapped(orbits: Orbits, suspect: np.ndarray, steps: int) -> np.ndarray:
    """Which of the `suspect` orbits have classes, constant or in a fixed ratio, that would part."""
    rows = np.flatnonzero(suspect & np.isfinite(orbits.state).all(axis=1))
    if not rows.size:
        return np.zeros(len(suspect), dtype=bool)
    (leader, factor), empty = _ties(orbits.branch(rows)), _empty(orbits)
    tied = ((leader != np.arange(leader.shape[1])) | (factor == 0)) & ~empty[rows]
    some = tied.any(axis=1)
    subspace = (leader[some], factor[some], np.zeros(some.sum(), dtype=bool))
    rows = np.flatnonzero(_repelled(orbits, rows[some], empty[rows[some]], subspace, steps))
    # A tie by chance bounds no invariant subspace, and can seem to repel where nothing grows.
    return _repelled(orbits, rows, empty[rows], _untied(empty[rows].shape, False), steps)
