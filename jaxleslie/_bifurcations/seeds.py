"""Equilibria and cycles from which continuation can start."""

from collections.abc import Iterator, Mapping

import numpy as np

from .._attractors.classification import SEED_STEPS, SEED_TRANSIENT, Attractor
from .._engine.study import Study
from .._equilibria.solver import Solver
from .._model.model import Model
from .._orbits.study import OrbitStudy
from .return_map import ReturnMap

Seed = tuple[np.ndarray, np.ndarray, int]  # the parameters' values, a state, a period
SEED_ORBIT = 256  # steps, whose later half averages to somewhere near an equilibrium


def _values(grid: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*grid.values(), indexing="ij"), axis=-1).reshape(-1, len(grid))


def attracting_cycles(model: Model, grid: Mapping[str, np.ndarray], longest: int) -> list[Seed]:
    """One for each cell, with period 0 where the attractor is no cycle."""
    study = OrbitStudy(model, dict(grid), {})
    attractor = Attractor.of(study, "Continuation", SEED_STEPS, SEED_TRANSIENT, longest)
    found = attractor(study.all_cells())
    return list(zip(_values(grid), found["state"], found["period"].tolist(), strict=True))


def searched_equilibria(
    model: Model, grid: Mapping[str, np.ndarray]
) -> tuple[list[Seed], np.ndarray]:
    """Every root that the search finds, and each cell's status."""
    study = Study(model, dict(grid), {})
    ends, status = Solver.of(study, "Continuation", "largest").candidates(study.all_cells())
    cells, roots = np.nonzero(np.isfinite(ends).all(axis=2))
    return list(
        zip(_values(grid)[cells], ends[cells, roots], [1] * len(cells), strict=True)
    ), status


def lesser_equilibria(
    model: Model, step: ReturnMap, grid: Mapping[str, np.ndarray]
) -> Iterator[Seed]:
    """Guesses at those that lack a species. The search lets each in; an orbit does not."""
    masks = step.dynamics.form()[0].structure.populations
    signed, units = step.dynamics.signed, step.dynamics.units(model.initial)
    for values in _values(grid):
        for present in (*masks, *~masks):
            start = np.where(signed, model.initial, units * present)
            yield values, step.orbit(start, SEED_ORBIT, values)[SEED_ORBIT // 2 :].mean(axis=0), 1
