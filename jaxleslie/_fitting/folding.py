"""Folds the whole line onto a parameter's range, so that a free optimiser keeps within it.

Far from a bound the map is exponential, as on a log scale. At the bound it is a parabola, as in
MINUIT (James & Roos 1975). So a bound that fits best is an ordinary minimum, and one that does not
is a ridge to roll off, where on a log scale both would be an endless plain.
"""

from typing import Any, NamedTuple

import numpy as np

KNEE = 0.01  # of a typical distance from the bound: nearer than this, the map is a parabola
NEAR = 1e-3  # of the parabola's reach: a value so near a bound may be on it
FARTHEST = 150  # where the exponential is cut off, long before it overflows


class Folding(NamedTuple):
    """Vectors, with an entry for each parameter. The fold is at `end`, and `sign` leads inwards."""

    low: Any
    high: Any
    end: Any
    sign: Any
    unit: Any

    @classmethod
    def of(cls, low: Any, high: Any, typical: np.ndarray, size: np.ndarray) -> "Folding":
        """`size` is a natural change in each, which serves where there is no end nearby."""
        from_low = np.isfinite(low) & (typical - low <= 3 * (high - typical))
        end = np.where(from_low, low, np.where(np.isfinite(high), high, 0))
        is_bounded = np.isfinite(low) | np.isfinite(high)
        distance = np.where(typical == end, size, np.abs(typical - end))
        unit = np.where(is_bounded, KNEE * np.minimum(distance, high - low), size)
        return cls(low, high, end, np.where(from_low | ~is_bounded, 1.0, -1.0), unit)

    def _kinds(self, xp: Any) -> tuple[Any, Any, Any]:
        has_low, has_high = xp.isfinite(self.low), xp.isfinite(self.high)
        width = xp.where(has_low & has_high, self.high - self.low, self.unit)
        return has_low | has_high, has_low & has_high, width

    def natural(self, x: Any, xp: Any = np) -> Any:
        is_bounded, has_both, width = self._kinds(xp)
        root = xp.sqrt(self.unit) * xp.sinh(xp.clip(x, -FARTHEST, FARTHEST) / 2)
        inward = xp.where(has_both, width * xp.sin(root / xp.sqrt(width)) ** 2, root**2)
        return xp.where(is_bounded, self.end + self.sign * inward, self.unit * x)

    @property
    def typical(self) -> np.ndarray:
        """For an entry with a bound."""
        return self.end + self.sign * self.unit / KNEE

    def margins(self) -> tuple[np.ndarray, np.ndarray]:
        """The reach of the parabola at the low end, and at the high one."""
        far = KNEE * np.where(np.isfinite(width := self.high - self.low), width, 0)
        return np.where(self.sign > 0, self.unit, far), np.where(self.sign < 0, self.unit, far)

    def start(self, values: np.ndarray) -> np.ndarray:
        """`free`, but never on a fold, where there is no slope to follow."""
        below, above = self.margins()
        x = self.free(values)
        inside = np.clip(values, self.low + below, self.high - above)
        on_fold = (
            np.minimum(values - self.low - KNEE * below, self.high - KNEE * above - values) < 0
        )
        return np.where(on_fold, self.free(inside), x)

    def with_slope(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`natural` and its derivative, by a complex step, which is exact."""
        found = self.natural(x + 1e-30j)
        return found.real, found.imag * 1e30

    def slope(self, x: np.ndarray) -> np.ndarray:
        return self.with_slope(x)[1]

    def free(self, values: np.ndarray) -> np.ndarray:
        is_bounded, has_both, width = self._kinds(np)
        inward = np.maximum(self.sign * (values - self.end), 0)
        turned = np.sqrt(width) * np.arcsin(np.sqrt(np.minimum(inward / width, 1)))
        root = np.where(has_both, turned, np.sqrt(inward))
        return np.where(is_bounded, 2 * np.arcsinh(root / np.sqrt(self.unit)), values / self.unit)
