"""The whole search of a plane: the sweep, then the curves of each period in turn."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..._engine.study import warn_if_unsigned
from ..._model.model import Model
from ..return_map import ReturnMap
from ..seeds import attracting_cycles, lesser_equilibria, searched_equilibria
from ..space import Space
from . import search
from .atlas import Atlas
from .sweep import Sweep, nodes

SEARCHED, SAMPLED = 14, 5  # nodes along an axis for the thorough search, and for orbits and guesses
SCATTERED = 8  # guesses of either sign at each of those, for states that the search takes as counts


def _some(grid: dict[str, np.ndarray], count: int) -> dict[str, np.ndarray]:
    return {
        name: axis[np.unique(np.linspace(0, len(axis) - 1, count).round().astype(int))]
        for name, axis in grid.items()
    }


def _sweep(model: Model, step: ReturnMap, grid: dict[str, np.ndarray], has_zero: bool) -> Sweep:
    few, units = _some(grid, SAMPLED), step.dynamics.units(model.initial)
    places, zero = list(itertools.product(*few.values())), model.initial * ~step.counts
    # If nothing comes from nothing, the classes are counts though an overshoot takes them below.
    is_count = all(
        step.stays_positive(model.initial, at)
        or not step.linearise(zero, 1, at)[0][step.counts].any()
        for at in places
    )
    sweep = Sweep(step, list(grid.values()), units, is_count)
    is_simple = step.dynamics.form()[0].structure.is_simple
    seeds, status = searched_equilibria(model, grid if is_simple else _some(grid, SEARCHED))
    sweep.add(seeds)
    sweep.measure()
    sweep.add(lesser_equilibria(model, step, few), is_guess=True)
    if not is_count:
        guesses = np.random.default_rng(0).standard_cauchy((SCATTERED, step.size)) * sweep.scale
        sweep.add([(np.array(at), x, 1) for at in places for x in guesses], is_guess=True)
    if has_zero and step.counts.any():
        everywhere = sweep.values.reshape(-1, 2)
        sweep.add([(at, zero, 1) for at in everywhere], is_guess=True)
    sweep.spread()
    sweep.measure()
    if is_count:
        warn_if_unsigned(status)
    return sweep


def explored(
    model: Model,
    step: ReturnMap,
    bounds: np.ndarray,
    periods: Sequence[int],
    points: int,
    has_zero: bool,
) -> Atlas:
    grid = {name: nodes(pair, points) for name, pair in zip(step.along, bounds, strict=True)}
    sweep = _sweep(model, step, grid, has_zero)
    atlas = Atlas(Space(step, bounds, sweep.scale, sweep.is_count))
    search.of_equilibria(atlas, sweep)
    # A cycle is born from one whose period divides its own.
    needed = sorted({k for period in periods for k in range(2, period + 1) if period % k == 0})
    attracting = attracting_cycles(model, grid, needed[-1]) if needed else []
    for period in needed:
        search.of_cycles(atlas, period, attracting, (points, points))
    atlas.is_full |= sweep.is_crowded
    return atlas
