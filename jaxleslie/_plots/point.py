"""What happens at one point in parameter space."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._common.codes import Status
from . import style, wording
from .demography import unit_circle

STEPS_SHOWN = 150


def draw_point(
    over_time: Axes, portrait: Axes, circle: Axes, series: xr.Dataset, spectrum: xr.Dataset
) -> None:
    """From a `time_series`, and a `stability_map` with every eigenvalue, both of one cell."""
    for ax in (over_time, portrait, circle):
        ax.clear()
    # An orbit on its way to overflow is cut off where matplotlib could no longer scale it.
    total = np.where(np.abs(series.total.values) < 1e100, series.total.values, np.nan)
    resting = float(spectrum.equilibrium.sum(skipna=False))
    over_time.plot(total[:STEPS_SHOWN], color=style.BLUE, linewidth=1)
    over_time.axhline(resting, color=style.RED, linestyle="--", linewidth=0.8)
    over_time.set(xlabel="time", ylabel="total population")
    half = len(total) // 2
    portrait.plot(total[:half], total[1 : half + 1], ".", color=style.GREY, markersize=2)
    portrait.plot(total[half:-1], total[half + 1 :], ".", color=style.BLUE, markersize=3)
    portrait.plot(resting, resting, "+", color=style.RED)
    portrait.set(xlabel="N(t)", ylabel="N(t + 1)")
    portrait.set_title("phase portrait", fontsize="medium")
    unit_circle(circle)
    circle.plot(
        spectrum.eigenvalue_real, spectrum.eigenvalue_imag, "o", color=style.RED, markersize=4
    )
    radius = float(spectrum.spectral_radius)
    verdict = (
        wording.words(Status(int(spectrum.status)).name.lower())
        if np.isnan(radius)
        else f"radius {radius:.5g}"
    )
    circle.set_title(verdict, fontsize="medium")
    circle.set_ylabel("")
