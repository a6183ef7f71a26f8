"""Maps a parameter's range onto the whole line: by log or logit where it has ends."""

from typing import Any, NamedTuple

import numpy as np

FARTHEST = 80  # on the free scale, where exp is still finite in float32


class Transform(NamedTuple):
    """Vectors, one entry for each parameter. `unit` scales those whose range has no end."""

    low: Any
    high: Any
    unit: Any

    def _ends(self, xp: Any) -> tuple[Any, ...]:
        has_low, has_high = xp.isfinite(self.low), xp.isfinite(self.high)
        return has_low, has_high, xp.where(has_low, self.low, 0), xp.where(has_high, self.high, 0)

    def natural(self, x: Any, xp: Any = np) -> Any:
        has_low, has_high, low, high = self._ends(xp)
        grown = xp.exp(xp.clip(xp.where(has_low | has_high, x, 0), -FARTHEST, FARTHEST))
        bounded = xp.where(has_high, low + (high - low) * grown / (1 + grown), low + grown)
        return xp.where(has_low, bounded, xp.where(has_high, high - 1 / grown, self.unit * x))

    def slope(self, value: np.ndarray) -> np.ndarray:
        """Of the natural value in the free one."""
        has_low, has_high, low, high = self._ends(np)
        width = np.where(has_low & has_high, high - low, 1)
        near = np.where(has_low, value - low, 1) * np.where(has_high, high - value, 1) / width
        return np.where(has_low | has_high, near, self.unit)

    def free(self, value: np.ndarray) -> np.ndarray:
        has_low, has_high, low, high = self._ends(np)
        with np.errstate(divide="ignore"):
            logs = np.log(np.where(has_low, value - low, 1)) - np.log(
                np.where(has_high, high - value, 1)
            )
        return np.where(has_low | has_high, logs, value / self.unit)


def free_distribution(fit: Any) -> tuple[Transform, np.ndarray, np.ndarray]:
    """A fit's transform, and its estimates and their covariance on the free scale."""
    estimate = fit.estimate.values
    transform = Transform(fit.range_low.values, fit.range_high.values, np.ones(len(estimate)))
    slope = transform.slope(estimate)
    with np.errstate(all="ignore"):
        return transform, transform.free(estimate), fit.covariance.values / np.outer(slope, slope)
