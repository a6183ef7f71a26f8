"""The rotation number: the mean turn in a step, in the plane of two principal components.

The turns are averaged with a smooth weight, as the moments are. It is NaN for an orbit that does
not circle its mean in that plane, as one on a strongly folded curve may not.
"""

import numpy as np

from .._common.codes import Regime
from .._engine.cells import Arrays
from .._orbits.batch import Orbits
from .._orbits.exponents import bump

# The smooth average has converged long before, and the path is kept in memory.
ROTATION_STEPS = 4096
ON_A_LINE = 1e-9  # a second variance under this share of the first leaves no plane to turn in


def rotation_number(orbits: Orbits, steps: int, results: Arrays) -> np.ndarray:
    """Turns per step about the mean, in the plane of the first two principal components."""
    rotation = np.where(results["period"] == 2, 0.5, np.nan)
    rows = np.flatnonzero((results["regime"] == Regime.QUASIPERIODIC) | (results["period"] > 2))
    if not rows.size or orbits.dynamics.size < 2:
        return rotation
    path = orbits.branch(rows).record("state", steps)
    path = path - path.mean(axis=1, keepdims=True)
    spread = path.std(axis=1, keepdims=True)
    path = path / np.where(spread > 0, spread, 1)
    variances, axes = np.linalg.eigh(path.swapaxes(1, 2) @ path)
    plane = path @ axes[:, :, -2:] / np.sqrt(variances[:, None, -2:])
    points = plane[..., 0] + 1j * plane[..., 1]
    turns = points[:, 1:] / points[:, :-1]
    typical = np.mean(turns / np.abs(turns), axis=1, keepdims=True)
    angles = np.angle(typical) + np.angle(turns / typical)
    weights = bump((np.arange(steps - 1) + 0.5) / (steps - 1))
    winding = np.abs((angles * weights).sum(axis=1) / weights.sum()) / (2 * np.pi)
    # Turns that scatter over half a circle mean that the orbit does not circle its mean.
    circles = (np.ptp(angles, axis=1) < np.pi) & (variances[:, -2] > ON_A_LINE * variances[:, -1])
    rotation[rows] = np.where(circles, np.minimum(winding, 1 - winding), np.nan)
    return rotation
