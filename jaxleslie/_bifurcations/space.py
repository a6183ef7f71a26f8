"""The points of a path, and the space of states and parameters in which they are measured."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._common.codes import Kind
from .return_map import ReturnMap

NEGATIVE = -1e-7  # of the size: a count below this is no rounding error
WIDE = 10  # positive bounds in a greater ratio may be drawn on a logarithmic axis
NEAR_ONE = 1e-3  # a multiplier this near is critical at a point that has been located
REAL = 1e-6  # a double multiplier splits into a pair by about the root of its error


@dataclass(frozen=True)
class Point:
    values: np.ndarray
    cycle: np.ndarray  # (period, classes)
    multipliers: np.ndarray  # by falling modulus
    heading: np.ndarray  # the path's direction, in the units of state and values
    kind: Kind = Kind.NONE
    is_junction: bool = False  # the path ends here, on another
    null: Any = None  # what a condition carries from point to point

    @property
    def unstable(self) -> int:
        return int(np.sum(np.abs(self.multipliers) > 1))

    @property
    def radius(self) -> float:
        return float(np.abs(self.multipliers[0]))

    @property
    def critical(self) -> complex:
        return complex(self.multipliers[np.argmin(np.abs(np.abs(self.multipliers) - 1))])

    @property
    def is_neutral(self) -> bool:
        """Whether +1 is a multiplier, whatever others are on the unit circle with it."""
        is_real = np.abs(self.multipliers.imag) < REAL
        return bool((is_real & (np.abs(self.multipliers - 1) < NEAR_ONE)).any())

    @property
    def is_regular(self) -> bool:
        """Whether it solves a condition's own equations, as an estimated end does not."""
        return self.null is not None and not self.is_junction

    @cached_property
    def place(self) -> np.ndarray:
        return np.concatenate([self.cycle[0], self.values])

    @cached_property
    def spread(self) -> np.ndarray:
        return np.arcsinh(np.sort(self.multipliers.real))

    def turned(self) -> "Point":
        return replace(self, heading=-self.heading)


@dataclass(frozen=True)
class Space:
    """Where paths run: `bounds` is (parameters, 2), and `scale` the classes' relative sizes.

    With `is_count` a path ends wherever a count turns negative, and otherwise only on another.
    """

    step: ReturnMap
    bounds: np.ndarray
    scale: np.ndarray
    is_count: bool = False

    @cached_property
    def _axes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lower bounds, the widths, and the logarithm of their ratio where it is wide."""
        low, high = self.bounds.T
        is_wide = (low > 0) & (high > WIDE * low)
        return low, high - low, np.log(np.where(is_wide, high / low, np.nan))

    def spans(self, values: np.ndarray) -> np.ndarray:
        """The width of a figure in each parameter, on whichever kind of axis gives less."""
        low, width, decades = self._axes
        return np.fmin(width, np.maximum(values[-len(low) :], low) * decades)

    def size(self, cycle: np.ndarray) -> float:
        return float((np.abs(cycle) / self.scale).sum(axis=-1).max())

    def from_peak(self, cycle: np.ndarray) -> np.ndarray:
        """The cycle from its largest state on. Its smallest may be lost in the others' errors."""
        return np.roll(cycle, -np.argmax((np.abs(cycle) / self.scale).sum(axis=1)), axis=0)

    def admits(self, cycle: np.ndarray, size: float) -> bool:
        least = (cycle / self.scale)[:, self.step.counts].min(initial=0)
        return not self.is_count or least >= NEGATIVE * size
