"""Starting values on the scale of the counts, whatever the model's defaults were written for.

The defaults are carried to every unit of the counts (`units`), and scattered about the best few.
Each is judged by a `rough` fit.
"""

from typing import Any, NamedTuple

import numpy as np

from .._common.transforms import Transform
from . import units
from .data import at_rows
from .rough import refined, rough, rough_misfits, rough_misses
from .scheme import unpacked
from .setting import Setting

UNITS = 10  # powers of ten that are tried, either side of the ratio of the counts to `initial`
LEVELS = np.log(10) * np.arange(
    -2, 6.1, 0.5
)  # of the state over `initial`, where an index hides it
FELT, FAINT = 0.5, 0.03  # of the most that predictions depend on the unit, in any unit
PLAUSIBLE = 1.1  # the model's own values, if their misses are at most three times as large
CENTRES = (0, 1, 0, 1, 2)  # in turn
SPREADS = (0.7, 1.4, 2.5)  # log deviations, in turn
RIVALS = 6  # drawn for each start: every other takes the best, and the rest any that is possible
ROUGH_STARTS = 54  # of rough fits, which find the narrow basin of a cycle
INSET, LIFT = 0.01, 0.1  # of the range or a natural change: from a bound, for all starts and some


class Starts(NamedTuple):
    values: np.ndarray  # (starts, entries): the model's own, the best rescaling of them, and others
    typical: np.ndarray  # the most plausible of those two
    size: np.ndarray  # a natural change in each entry


def _inside(setting: Setting, values: np.ndarray, size: Any) -> np.ndarray:
    low, high = setting.low, setting.high
    inset = INSET * np.minimum(high - low, size)
    return np.where(values <= low, low + inset, np.where(values >= high, high - inset, values))


def _rescaled(setting: Setting, own: np.ndarray, flow: units.Flow) -> np.ndarray:
    """The model's values in other units, with any catchability set for each level of the state."""
    probe, free, shape, scheme = setting.probe, setting.free, setting.shape, setting.scheme
    positive, state = np.array(scheme.positive), rough(setting, own[None]).state[0]
    ratios = np.log(state / shape)[:, positive] if positive.any() else state - shape
    observing = [name for name, _ in free if not scheme.moves_by(name)]
    columns = np.flatnonzero(sum((scheme.columns_of(name) for name in observing), np.zeros(1)))
    reach = UNITS * (2 if len(columns) else 1)  # an index adds a unit of its own
    middle = np.nan_to_num(np.nanmean(ratios), posinf=0, neginf=0)
    candidates = flow.moved(own, logs := middle + np.log(10) * np.arange(-reach, reach + 0.1, 0.5))
    if len(columns) and positive.any():
        levels = np.exp(np.add.outer(logs, LEVELS).ravel())[:, None]
        candidates = np.repeat(candidates, len(LEVELS), axis=0)
        mean = probe(
            np.where(positive, levels, 1) * shape, units.by_name(free, candidates)
        ).expected
        wanted = np.nan_to_num(np.log(setting.rows.target.mean(axis=0) / mean), posinf=0, neginf=0)
        for column in columns.tolist():
            of_column = units.of_column(probe, free, own, shape, column)
            candidates = of_column.moved(candidates, wanted[:, column])
    return candidates


def _centres(setting: Setting, own: np.ndarray) -> np.ndarray:
    """The model's own values if they are plausible, and rescalings at which crowding is felt.

    Poor defaults predict best with no crowding at all, on a plain that no optimiser would leave.
    """
    flow = units.of_state(setting.probe, setting.free, own, setting.shape)
    candidates = np.vstack([own, _inside(setting, _rescaled(setting, own, flow), np.abs(own))])
    misses, nudged = (
        rough_misses(setting, x) for x in (candidates, flow.moved(candidates, np.ones(1)))
    )
    misfits = rough_misfits(misses)
    felt = np.nan_to_num(np.abs(np.tanh(misses / 2) - np.tanh(nudged / 2))).mean(axis=(1, 2))
    felt = np.where(misfits < np.inf, felt, 0)
    order = np.argsort(misfits, kind="stable")  # so that a tie goes to the model's own values
    crowded = order[felt[order] >= FELT * felt.max()]
    if misfits[0] < misfits[crowded[0]] + PLAUSIBLE and felt[0] > FAINT * felt.max():
        return candidates[[0, crowded[0], 0]]
    return candidates[[crowded[0], crowded[:2][-1], order[0]]]


def _natural_change(setting: Setting, values: np.ndarray) -> np.ndarray:
    """That which moves a prediction by a factor of e, or failing that the value's own size."""
    rows = setting.rows
    picked = np.unique(np.linspace(0, len(rows.time) - 1, units.STATES).astype(int))
    states, drivers = rough(setting, values[None]).state[0, picked], at_rows(rows, picked).drivers
    found = setting.probe(states, drivers | unpacked(setting.free, values)[0])
    scales = np.hstack(
        [
            np.where(setting.scheme.positive, found.following, found.following.std(axis=0)),
            np.where(setting.scheme.positive_columns, found.expected, found.expected.std(axis=0)),
        ]
    )
    slopes = np.dstack(units.slopes(setting.probe, setting.free, values, states, drivers)) / scales
    steepest = np.sqrt(np.mean(np.nan_to_num(slopes, posinf=0, neginf=0) ** 2, axis=1)).max(axis=1)
    own = np.where(values != 0, np.abs(values), 1)
    return np.where((steepest > 1e-100) & (steepest < np.inf), 1 / steepest, own)


def _scattered(
    setting: Setting, centres: np.ndarray, size: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """(count, rivals, entries). With no bound, half keep their sign and half may lose it."""
    transform = Transform(setting.low, setting.high, size)
    centre = transform.free(centres[np.resize(CENTRES, count)])[:, None]
    shape = (count, RIVALS, len(size))
    jitter = rng.normal(size=shape) * np.resize(SPREADS, count)[:, None, None]
    is_unbounded = np.isinf(setting.low) & np.isinf(setting.high)
    by_factor = is_unbounded & (centre != 0) & (rng.random(shape) < 0.5)
    return transform.natural(
        np.where(by_factor, centre * np.exp(jitter), centre + jitter / (1 + is_unbounded))
    )


def starting_values(setting: Setting, count: int, rng: np.random.Generator) -> Starts:
    given = np.concatenate([np.ravel(setting.values[name]) for name, _ in setting.free])
    own = _inside(setting, given, np.maximum(np.abs(given), 1))
    centres = _centres(setting, own)
    size = _natural_change(setting, centres[0])
    # So near a bound that it does nothing, a value would not be scattered far enough to matter.
    inset = LIFT * np.minimum(size, setting.high - setting.low)
    centres[2] = np.clip(centres[2], setting.low + inset, setting.high - inset)
    values = [own, centres[int((centres[0] == own).all())]][:count]
    # One step ahead the optimiser is as quick as a rough fit, and has starts enough.
    if setting.method != "one_step" and count > 2:
        drawn = _scattered(setting, centres, size, ROUGH_STARTS // RIVALS, rng)
        values += list(refined(setting, drawn.reshape(-1, len(own)), size)[: count // 3])
    if left := count - len(values):
        drawn = _scattered(setting, centres, size, left, rng)
        judged = rough_misfits(rough_misses(setting, drawn.reshape(-1, len(own)))).reshape(
            drawn.shape[:2]
        )
        judged[1::2] = np.isinf(judged[1::2])
        values += list(drawn[np.arange(left), judged.argmin(axis=1)])
    return Starts(np.array(values), centres[0], size)
