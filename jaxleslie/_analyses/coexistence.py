"""Several starts in each cell, grouped by the attractor that they reach."""

from dataclasses import dataclass, replace

import numpy as np

from .._codes import Regime, Status
from .._engine.cells import Analysis, Arrays, Cells, Output
from .attractor import VARIABLES, Attractor, attractor_analysis
from .equilibrium import positive_start

DESCRIBED = ("regime", "period", "lyapunov", "mean", "minimum", "maximum", "state")


def random_starts(initial: np.ndarray, count: int, seed: int) -> np.ndarray:
    """The initial state, then copies scaled by 1/100 to 10, each class by a further 1/10 to 10."""
    rng = np.random.default_rng(seed)
    decades = rng.uniform(-2, 1, (count, 1)) + rng.uniform(-1, 1, (count, len(initial)))
    starts = np.where(initial < 0, -1, 1) * positive_start(initial) * 10**decades
    return np.vstack([initial, starts[1:]])


def _same_as(runs: Arrays, leader: Arrays) -> np.ndarray:
    """Which runs (cells, starts) reached the same attractor as each cell's leader (cells, 1)."""
    spread = np.maximum(*(side["maximum"] - side["minimum"] for side in (runs, leader)))
    offset = {name: np.abs(runs[name] - leader[name]) for name in ("mean", "minimum", "maximum")}
    size = np.abs(leader["class_mean"]).sum(axis=2) + spread
    apart = np.abs(runs["class_mean"] - leader["class_mean"]).sum(axis=2) + offset["maximum"]
    alike = np.select(
        [runs["period"] > 0, np.isin(runs["regime"], (Regime.CHAOTIC, Regime.QUASIPERIODIC))],
        [apart <= 1e-6 * size, np.max(list(offset.values()), axis=0) <= 0.2 * spread],
        True,
    )
    return alike & (runs["regime"] == leader["regime"]) & (runs["period"] == leader["period"])


@dataclass(frozen=True)
class Coexistence:
    attractor: Attractor
    starts: np.ndarray
    max_attractors: int

    def __call__(self, cells: Cells) -> Arrays:
        count, every = len(self.starts), np.arange(len(cells))
        orbits = self.attractor.run.begin(cells.repeat(count))
        orbits.state = np.tile(self.starts, (len(cells), 1))
        flat = self.attractor.classify(orbits)
        runs = {name: x.reshape(len(cells), count, *x.shape[1:]) for name, x in flat.items()}
        waiting = runs["regime"] != Regime.UNDETERMINED
        undetermined, columns = (~waiting).mean(axis=1), []
        for _ in range(self.max_attractors):
            leader = {name: x[every, waiting.argmax(axis=1)][:, None] for name, x in runs.items()}
            members = waiting & _same_as(runs, leader)
            waiting &= ~members
            columns.append(
                {name: leader[name][:, 0] for name in DESCRIBED} | {"share": members.mean(axis=1)}
            )
        order = np.argsort([-column["share"] for column in columns], axis=0, kind="stable").T
        results = {
            name: np.stack([c[name] for c in columns], axis=1)[every[:, None], order]
            for name in columns[0]
        }
        absent = results["share"] == 0
        for name in DESCRIBED:
            results[name][absent] = {"regime": Regime.UNDETERMINED, "period": 0}.get(name, np.nan)
        status = np.select(
            [waiting.any(axis=1), undetermined > 0], [Status.TRUNCATED, Status.UNSETTLED], Status.OK
        )
        return results | {
            "attractors": (~absent).sum(axis=1),
            "undetermined": undetermined,
            "status": status,
        }


def coexistence_analysis(coexistence: Coexistence) -> Analysis:
    single, each = attractor_analysis(coexistence.attractor), ("attractor",)
    variables = {
        "attractors": Output("attractors found", dtype=np.int32),
        "share": Output("share of the starts", each),
        **{k: replace(VARIABLES[k], dims=(*each, *VARIABLES[k].dims)) for k in DESCRIBED},
        "undetermined": Output("share of the starts that did not settle"),
        "status": single.outputs["status"],
    }
    count = len(coexistence.starts)
    return Analysis(
        "attractors",
        coexistence,
        variables,
        max(single.batch // count, 1),
        max(single.tile // count, 1),
        {**single.coords, "attractor": range(coexistence.max_attractors)},
        {**single.options, "starts": count},
    )
