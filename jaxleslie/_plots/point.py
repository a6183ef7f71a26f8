"""What happens at one point in parameter space."""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._common.codes import Status
from . import style, wording
from .demography import unit_circle

STEPS_SHOWN = 150


class Point(NamedTuple):
    total: np.ndarray  # at each time
    resting: float  # the total at the equilibrium
    eigenvalues: np.ndarray
    verdict: str
    period: int  # of the rates: the equilibrium is that of so many steps

    @classmethod
    def of(cls, series: xr.Dataset, spectrum: xr.Dataset) -> Self:
        """From a `time_series`, and a `stability_map` with every eigenvalue, both of one cell."""
        # An orbit on its way to overflow is cut off where an axis could no longer scale it.
        total = np.where(np.abs(series.total.values) < 1e100, series.total.values, np.nan)
        verdict = wording.words(Status(int(spectrum.status)).name.lower())
        if spectrum.status == Status.OK:
            radius = wording.radius(float(spectrum.spectral_radius))
            verdict = f"{'stable' if spectrum.stable else 'unstable'}, radius {radius}"
        eigenvalues = spectrum.eigenvalue_real.values + 1j * spectrum.eigenvalue_imag.values
        resting = float(spectrum.equilibrium.values[style.counted(spectrum)].sum())
        period = int(series.attrs.get("model_period", 1))
        return cls(
            total, resting, eigenvalues, verdict + f", over {period} steps" * (period > 1), period
        )

    @property
    def portrait(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each total beside the next of its season, for each half of the run."""
        half = len(totals := self.total[:: self.period]) // 2
        return [(x[:-1], x[1:]) for x in (totals[: half + 1], totals[half:])]


def draw_point(over_time: Axes, portrait: Axes, circle: Axes, point: Point) -> None:
    for ax in (over_time, portrait, circle):
        ax.clear()
    over_time.plot(point.total[:STEPS_SHOWN], color=style.BLUE, linewidth=1)
    over_time.axhline(point.resting, color=style.RED, linestyle="--", linewidth=0.8)
    over_time.set(xlabel="time", ylabel="total population")
    for pairs, colour, size in zip(point.portrait, (style.GREY, style.BLUE), (2, 3), strict=True):
        portrait.plot(*pairs, ".", color=colour, markersize=size)
    portrait.plot(point.resting, point.resting, "+", color=style.RED)
    portrait.set(xlabel="N(t)", ylabel=f"N(t + {point.period})")
    portrait.set_title("phase portrait", fontsize="medium")
    unit_circle(circle)
    circle.plot(point.eigenvalues.real, point.eigenvalues.imag, "o", color=style.RED, markersize=4)
    circle.set_title(point.verdict.replace(", ", "\n"), fontsize="medium")
    circle.set_ylabel("")
