"""Slopes of a cycle: each of its states is an equilibrium of the k-step map (Caswell 2008).

The cycle is the attractor that the model's start reaches, so an unstable one is not found.
"""

from dataclasses import dataclass

import numpy as np

from .._attractors.classification import Attractor
from .._common.codes import Status
from .._engine.cells import Arrays, Cells
from .._orbits.loops import after
from .slopes import Slopes


@dataclass(frozen=True)
class CycleSensitivity:
    attractor: Attractor
    slopes: Slopes  # of the k-step map
    period: int

    def _phases(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """The states from the largest total on, and the status."""
        orbits = self.attractor.run.begin(cells)
        found = self.attractor.classify(orbits)
        is_found = (found["period"] == self.period) & (found["status"] == Status.OK)
        states = [np.where(is_found[:, None], found["point"], np.nan)]
        for _ in range(1, self.period):
            states.append(
                orbits.branch(slice(None), states[-1]).apply(
                    after, (np.ones(len(cells), np.int32),)
                )
            )
        cycle = np.stack(states, axis=1)
        order = (
            self.slopes.dynamics.total(cycle).argmax(axis=1)[:, None] + np.arange(self.period)
        ) % self.period
        status = np.where(found["status"] == Status.OK, Status.NOT_CONVERGED, found["status"])
        return np.take_along_axis(cycle, order[..., None], 1), np.where(is_found, Status.OK, status)

    def __call__(self, cells: Cells) -> Arrays:
        cells = cells.in_float64()
        cycle, status = self._phases(cells)
        own = cells.only(self.slopes.dynamics.shapes)
        moved, of_radius, radius = self.slopes(
            own.repeat(self.period), cycle.reshape(-1, cycle.shape[2])
        )
        moved = np.moveaxis(moved.reshape(*cycle.shape, -1), 3, 1)
        values, of_radius, radius = (
            self.slopes.values(own),
            of_radius[:: self.period],
            radius[:: self.period],
        )
        mean, of_mean = (self.slopes.dynamics.total(x).mean(axis=-1) for x in (cycle, moved))
        is_tied = (status == Status.OK) & np.isnan(of_radius).all(axis=1)
        return {
            "state": cycle,
            "mean": mean,
            "spectral_radius": radius,
            "state_sensitivity": moved,
            "state_elasticity": moved * values[..., None, None] / cycle[:, None],
            "mean_sensitivity": of_mean,
            "mean_elasticity": of_mean * values / mean[:, None],
            "radius_sensitivity": of_radius,
            "radius_elasticity": of_radius * values / radius[:, None],
            "status": np.where(is_tied, Status.TIED_EIGENVALUES, status),
        }
