"""Rough fits, of each count from `tracking`'s state before it, for many candidates at once."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jax import lax

from .._common.transforms import Transform
from .._engine.host_kernel import over_cells
from .._numerics.stacks import solve_each
from . import units
from .scheme import Scheme, Shapes, unpacked
from .setting import Setting
from .tracking import first_guess, tracked

ROUGH_STEPS = 20
LONGEST_STEP, REACH = 1.5, 7  # on the free scale: of one step, and of them all
MOST_NUMBERS = 2**22  # in the states of one round of judging


class Rough(NamedTuple):
    """(candidates, rows, ...)"""

    state: np.ndarray
    predicted: np.ndarray  # from the row before
    expected: np.ndarray  # the counts of that


def _rough(static: tuple[Scheme, Shapes], values: Any, shared: Any) -> Any:
    (scheme, free), (fixed, rows, first_rows, shape, sums) = static, shared
    params = fixed | unpacked(free, values)[0]

    def after(state: Any, predicted: Any, row: Any) -> Any:
        return state, predicted, scheme.expected(predicted, params | row.drivers, sums)

    firsts = lax.map(partial(first_guess, scheme, params, shape=shape, sums=sums), first_rows)
    return tracked(scheme, params, rows, firsts, sums, after)


def rough(setting: Setting, candidates: np.ndarray) -> Rough:
    rows, data = setting.rows, setting.data
    if setting.seen.spawners is not None:
        states = np.tile(data.before[rows.replicate, rows.place], (len(candidates), 1))
        params = units.by_name(setting.free, np.repeat(candidates, len(rows.time), axis=0))
        params |= {name: np.tile(v, len(candidates)) for name, v in rows.drivers.items()}
        following = setting.probe(states, params).following
        found = (states, following, setting.probe(following, params).expected)
        return Rough(*(x.reshape(len(candidates), len(rows.time), -1) for x in found))
    shared = (setting.values, rows, setting.first_rows, setting.shape, data.sums)
    return Rough(*over_cells(_rough, (setting.scheme, setting.free), candidates, shared))


def _expected(setting: Setting, candidates: np.ndarray) -> np.ndarray:
    numbers = len(candidates) * len(setting.rows.time) * len(setting.shape)
    pieces = np.array_split(candidates, min(-(-numbers // MOST_NUMBERS), len(candidates)))
    return np.concatenate([rough(setting, piece).expected for piece in pieces])


def rough_misses(setting: Setting, candidates: np.ndarray) -> np.ndarray:
    """(candidates, rows, columns): in logarithms, or else in the column's standard deviations."""
    rows, expected = setting.rows, _expected(setting, candidates)
    least = np.where(setting.data.counts.min(axis=(0, 1)) > 0, 0, rows.target.min(axis=0))
    logs = np.log((expected + least) / (rows.target + least))
    plain = (expected - rows.target) / (rows.target.std(axis=0) + 1e-300)
    return np.where(rows.used, np.where(setting.scheme.positive_columns, logs, plain), 0)


def rough_misfits(misses: np.ndarray) -> np.ndarray:
    """Infinite where a prediction is impossible."""
    misfits = np.log(np.abs(misses).mean(axis=1) + 1e-300).mean(axis=1)
    return np.where(np.isnan(misfits), np.inf, misfits.round(9))


def refined(setting: Setting, drawn: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The distinct ends of rough least squares, by Levenberg and Marquardt from all at once."""
    transform, identity = Transform(setting.low, setting.high, size), np.eye(len(size))

    def misses(x: np.ndarray) -> np.ndarray:
        found = rough_misses(setting, transform.natural(x).reshape(-1, len(size)))
        return found.reshape(*x.shape[:-1], *found.shape[1:])

    def costs(misses: np.ndarray) -> np.ndarray:
        logs = np.log(np.mean(misses**2, axis=1) + 1e-300).mean(axis=1)
        return np.where(np.isnan(logs), np.inf, logs)

    first = x = transform.free(drawn)
    now, damping = misses(x), np.full((len(x), 1, 1), 0.1)
    for _ in range(ROUGH_STEPS):
        scale = np.sqrt(np.mean(now**2, axis=1, keepdims=True)) + 1e-150
        slopes = (misses(x[:, None] + 1e-6 * identity) - now[:, None]) / (1e-6 * scale[:, None])
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0).reshape(*x.shape, -1)
        normal = slopes @ slopes.mT
        normal += damping * identity * (normal + 1)
        move = solve_each(normal, (slopes @ (now / scale).reshape(len(x), -1, 1))[..., 0])
        move /= np.maximum(np.abs(move).max(axis=1, keepdims=True) / LONGEST_STEP, 1)
        later = misses(trial := np.clip(x - move, first - REACH, first + REACH))
        is_better = (costs(later) < costs(now))[:, None, None]
        x, now = np.where(is_better[..., 0], trial, x), np.where(is_better, later, now)
        damping = np.where(is_better, damping / 5, damping * 10)
    reached = costs(now)
    return transform.natural(x[np.unique(reached.round(2), return_index=True)[1]])
