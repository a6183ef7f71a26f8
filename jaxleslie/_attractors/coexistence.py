"""Several starts in each cell, grouped by the attractor that they reach, and stable equilibria.

Each share is a Monte Carlo estimate of a basin, so it depends on how the starts are drawn. A cycle
or a chaotic attractor that no start reaches is missed.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._common.codes import Regime, Status
from .._engine.cells import Arrays, Cells
from .._equilibria.solver import Solver
from .._equilibria.spectra import MARGIN, jacobians
from .._model.dynamics import Dynamics
from .._numerics.stacks import sorted_eigenvalues
from .._orbits.batch import least_scale
from . import likeness
from .classification import APERIODIC, Attractor

DESCRIBED = ("regime", "period", "lyapunov", "mean", "minimum", "maximum", "state")
LEVELLING_STEPS = 8  # each divides a total that is too large by up to 4
EMPTY = 1e-50  # of its start: a count this small is zero that has yet to underflow


def random_starts(dynamics: Dynamics, initial: np.ndarray, count: int, seed: int) -> np.ndarray:
    """The initial state, then copies scaled by 1/100 to 10, each class by a further 1/10 to 10.

    A signed class is moved up or down instead, by 1/10 to 10 times its size.
    """
    rng, units = np.random.default_rng(seed), dynamics.units(initial)
    common, own = rng.uniform(-2, 1, (count, 1)), rng.uniform(-1, 1, (count, len(initial)))
    scaled = np.where(initial < 0, -1, 1) * units * 10 ** (common + own)
    moved = initial + rng.choice([-1, 1], own.shape) * units * 10**own
    return np.vstack([initial, np.where(dynamics.signed, moved, scaled)[1:]])


def _same_as(runs: Arrays, leader: Arrays) -> np.ndarray:
    """Which runs (cells, starts) reached the same attractor as each cell's leader (cells, 1)."""
    is_set = (runs["period"] > 0) | np.isin(runs["regime"], APERIODIC)
    alike = ~is_set | likeness.are_alike(runs, leader)
    return alike & (runs["regime"] == leader["regime"]) & (runs["period"] == leader["period"])


@dataclass(frozen=True)
class Coexistence:
    attractor: Attractor
    solver: Solver
    starts: np.ndarray
    floor: np.ndarray  # the least scale of each class
    max_attractors: int
    own_levels: bool  # of conserved totals; otherwise every start is moved to the model's

    @classmethod
    def of(
        cls, attractor: Attractor, solver: Solver, starts: np.ndarray, most: int, own_levels: bool
    ) -> Self:
        dynamics, initial = attractor.run.dynamics, solver.start.initial
        floor = np.maximum(least_scale(dynamics, initial), EMPTY * dynamics.units(initial))
        return cls(attractor, solver, starts, floor, most, own_levels)

    def __call__(self, cells: Cells) -> Arrays:
        count, every = len(self.starts), np.arange(len(cells))
        reached, solved = self._reached(cells), self._stable_equilibria(cells)
        # The equilibria follow the starts, so they lead a group only where no start reaches them.
        runs = {name: np.concatenate([reached[name], x], axis=1) for name, x in solved.items()}
        waiting = runs["regime"] != Regime.UNDETERMINED
        undetermined, columns = (~waiting[:, :count]).mean(axis=1), []
        for _ in range(self.max_attractors):
            leader = {name: x[every, waiting.argmax(axis=1)][:, None] for name, x in runs.items()}
            members = waiting & _same_as(runs, leader)
            waiting &= ~members
            columns.append(
                {name: leader[name][:, 0] for name in DESCRIBED}
                | {"share": members[:, :count].mean(axis=1), "found": members.any(axis=1)}
            )
        order = np.argsort([-column["share"] for column in columns], axis=0, kind="stable").T
        results = {
            name: np.stack([c[name] for c in columns], axis=1)[every[:, None], order]
            for name in columns[0]
        }
        found = results.pop("found")
        for name in DESCRIBED:
            results[name][~found] = {"regime": Regime.UNDETERMINED, "period": 0}.get(name, np.nan)
        status = np.select(
            [waiting.any(axis=1), undetermined > 0], [Status.TRUNCATED, Status.UNSETTLED], Status.OK
        )
        return results | {
            "attractors": found.sum(axis=1),
            "undetermined": undetermined,
            "status": status,
        }

    def _reached(self, cells: Cells) -> Arrays:
        """Where each start ends up: arrays of (cells, starts, ...)."""
        orbits = self.attractor.run.begin(cells.repeat(len(self.starts)))
        orbits.state = np.tile(self.starts, (len(cells), 1))
        if "initial" in orbits.dynamics.shapes:
            if not self.own_levels:
                pinned = replace(orbits, dynamics=self.solver.dynamics)
                pinned.advance(LEVELLING_STEPS)
                orbits.state = pinned.state
            orbits.cells = orbits.cells.varying("initial", orbits.state)
        runs = self.attractor.classify(orbits)
        # What a population that was left out could upset is no attractor of the whole model.
        runs["regime"][runs["status"] == Status.ON_REPELLER] = Regime.UNDETERMINED
        runs |= likeness.of_runs(orbits, runs, self.floor)
        return {name: x.reshape(len(cells), -1, *x.shape[1:]) for name, x in runs.items()}

    def _stable_equilibria(self, cells: Cells) -> Arrays:
        """As `_reached`, for the solver's roots. Those of no use are `undetermined`."""
        dynamics = self.solver.dynamics
        cells = cells.only(dynamics.shapes).in_float64()
        ends = self.solver.candidates(cells)[0]
        new = ~np.isnan(ends[..., 0])
        radius = np.full(new.shape, np.nan)
        if (rows := np.nonzero(new)[0]).size:
            matrices = jacobians(dynamics, cells.take(rows), ends[new])
            radius[new] = np.abs(sorted_eigenvalues(matrices)[:, 0])
        extinct = ~ends[..., ~dynamics.signed].any(axis=2) & ~dynamics.signed.all()
        regime = np.where(extinct, Regime.EXTINCT, Regime.EQUILIBRIUM)
        return {
            "regime": np.where(radius < 1 - MARGIN, regime, Regime.UNDETERMINED),
            "period": (~extinct).astype(int),
            "lyapunov": np.log(radius) / self.attractor.steps_per_map,
            **dict.fromkeys(("mean", "minimum", "maximum"), dynamics.total(ends)),
            "state": ends,
            **likeness.of_cycles(ends[:, :, None], self.floor),
        }
