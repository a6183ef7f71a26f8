"""Finds and closes in on a change of stability. It works on NumPy and JAX arrays alike."""

from typing import Any, NamedTuple

import numpy as np

from .._common.codes import Status
from .._common.ranges import spans_decades

MAX_BISECTIONS = 64  # more than a float has bits, for a change at or near zero
# By is_float32: how near 1 a radius must be for an eigenvalue to be crossing the circle; and the
# relative width of the band around a threshold in which the solver may fail.
NEAR_CIRCLE = {False: 1e-3, True: 3e-2}
FAILURES_SPAN = {False: 1e-10, True: 1e-4}
# Cells that say nothing about stability. The scan looks across them, and reports that it did.
UNKNOWN = (Status.NOT_CONVERGED, Status.CLOSED_FORM_MISMATCH, Status.NOT_FINITE)


def scan_values(bounds: tuple[float, float], points: int) -> np.ndarray:
    """Evenly spaced; and also evenly in the logarithm if the bounds span over two decades."""
    low, high = bounds
    even = np.linspace(low, high, points)
    return np.union1d(even, np.geomspace(low, high, points)) if spans_decades(low, high) else even


def is_on_circle(radius: Any) -> Any:
    return abs(radius - 1) < NEAR_CIRCLE[radius.dtype == np.float32]


class Bracket(NamedTuple):
    """A stable value of the parameter and another one.

    `certain` is the nearest value beyond them at which stability is known to be lost. It is
    `outside`, unless the solver failed there.
    """

    inside: Any
    outside: Any
    certain: Any

    @property
    def middle(self) -> Any:
        return (self.inside + self.outside) / 2

    @property
    def is_open(self) -> Any:
        return (self.middle != self.inside) & (self.middle != self.outside)

    @property
    def is_confirmed(self) -> Any:
        """The solver may fail within rounding of a threshold, and be sure again just past it."""
        span = FAILURES_SPAN[self.inside.dtype == np.float32] * abs(self.outside)
        return abs(self.certain - self.outside) <= span

    def halved(self, radius: Any, status: Any) -> "Bracket":
        """Given what was found at the middle. The radius is NaN where there is no equilibrium."""
        where, stable = self.inside.__array_namespace__().where, radius < 1
        is_silent = stable
        for code in (*UNKNOWN, Status.NEEDS_SIGNED):
            is_silent = is_silent | (status == code)
        return Bracket(
            where(stable, self.middle, self.inside),
            where(stable, self.outside, self.middle),
            where(is_silent, self.certain, self.middle),
        )
