"""What is on show: two axes, the kind of map, and the values of the other parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._plots.style import is_log_spaced

# The analysis behind each map, and the variable that it shows where that is not the usual figure.
MAPS: dict[str, tuple[str, str | None]] = {
    "radius": ("stability_map", None),
    "period": ("attractor_map", None),
    "regime": ("attractor_map", "regime"),
    "exponent": ("attractor_map", "lyapunov"),
}
FEWEST_VALUES = 6  # along an axis; with fewer, a map is too coarse to zoom in on
NARROWEST = 1e-12  # of an axis's values: any closer, and its cells would be the same numbers
DIGITS = 4  # of the span, to which a zoom or a slider is rounded, so that it can be typed again


@dataclass(frozen=True)
class Axis:
    name: str
    low: float
    high: float
    count: int
    is_log: bool = False
    is_whole: bool = False

    @classmethod
    def through(cls, name: str, values: np.ndarray, is_whole: bool = False) -> Self:
        """Evenly spaced between the ends of these values, in the logarithm if they are."""
        low, high = float(values.min()), float(values.max())
        if is_whole:
            return cls(name, low, high, int(high - low) + 1, is_whole=True)
        return cls(name, low, high, len(values), is_log_spaced(np.sort(values)))

    @property
    def values(self) -> np.ndarray:
        return (np.geomspace if self.is_log else np.linspace)(self.low, self.high, self.count)

    @property
    def setting(self) -> str:
        """As on the command line."""
        return f"{typed(self.low)}:{typed(self.high)}:{self.count}" + ":log" * self.is_log

    def at(self, share: float) -> float:
        """The value so far along, which may be beyond either end."""
        if self.is_log:
            return float(self.low * (self.high / self.low) ** share)
        return self.low + share * (self.high - self.low)

    def share(self, value: float) -> float:
        if self.is_log:
            return float(np.log(max(value, 1e-300) / self.low) / np.log(self.high / self.low))
        return (value - self.low) / (self.high - self.low)

    @property
    def edges(self) -> tuple[float, float]:
        """Of the first cell and the last."""
        return self.at(-0.5 / (self.count - 1)), self.at(1 + 0.5 / (self.count - 1))

    def cell(self, value: float) -> int | None:
        index = round(self.share(value) * (self.count - 1))
        return index if 0 <= index < self.count else None

    def rounded(self, value: float) -> float:
        if self.is_whole:
            return float(round(value))
        span = value * min(self.high / self.low - 1, 1) if self.is_log else self.high - self.low
        return round(float(value), DIGITS - 1 - int(np.floor(np.log10(span)))) + 0.0

    def between(self, ends: Any, allowed: tuple[float, float]) -> Self:
        """As much of another interval as the parameter allows."""
        low, high = map(float, np.clip(sorted(ends), *allowed))
        if self.is_whole and np.isfinite(high - low):
            low, high = round(low), round(high)
        if not NARROWEST * max(abs(low), abs(high)) < high - low < np.inf:
            is_outside = min(ends) < allowed[0] or max(ends) > allowed[1]
            fix = (
                "Keep it from {:g} to {:g}.".format(*allowed)
                if is_outside
                else "Zoom out, or reset."
            )
            raise ValueError(f"There is nothing to map for {self.name} there. {fix}")
        if self.is_whole:
            return replace(self, low=low, high=high, count=int(high - low) + 1)
        if (low, high) != (self.low, self.high):
            moved = replace(self, low=low, high=high)
            low, high = map(float, np.clip([moved.rounded(low), moved.rounded(high)], *allowed))
        return replace(self, low=low, high=high)

    def thinned(self, factor: float) -> Self:
        """A whole number keeps its values, since another set of them would be compiled afresh."""
        count = int(np.clip(self.count / factor, min(FEWEST_VALUES, self.count), self.count))
        return self if self.is_whole else replace(self, count=count)


@dataclass(frozen=True)
class View:
    x: Axis
    y: Axis
    kind: str = "radius"
    fixed: Mapping[str, float] = field(default_factory=dict)

    @property
    def axes(self) -> tuple[Axis, Axis]:
        return self.x, self.y

    @property
    def analysis(self) -> str:
        return MAPS[self.kind][0]

    @property
    def cells(self) -> int:
        return self.x.count * self.y.count

    @property
    def grid(self) -> dict[str, Any]:
        return {axis.name: axis.values for axis in self.axes} | dict(self.fixed)

    @property
    def plane(self) -> dict[str, Any]:
        """The axes, as `bifurcation_curves` takes them."""
        bounds = tuple((axis.low, axis.high) for axis in self.axes)
        return {"along": (self.x.name, self.y.name), "bounds": bounds}

    def thinned(self, cells: float) -> Self:
        """With about so many cells, if that is fewer."""
        factor = np.sqrt(self.cells / cells)
        return replace(self, x=self.x.thinned(factor), y=self.y.thinned(factor))


def typed(number: float) -> str:
    """The shortest text that gives this number back."""
    return repr(float(number)).removesuffix(".0")
