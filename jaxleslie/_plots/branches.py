"""Bifurcation diagrams and period-doubling cascades."""

from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._common.codes import Kind, meanings
from . import style, wording


def plot_bifurcation_diagram(result: xr.Dataset, ax: Any) -> list[Axes]:
    (panel,) = style.new_axes(ax)
    periods, names = np.unique(result.period.values).tolist(), meanings(result.kind.attrs)
    colours = dict(zip(periods, ("black", *style.PALETTE[:6] * len(periods)), strict=False))
    handles = [
        Line2D([], [], color=colours[k], label=f"period {k}" if k > 1 else "equilibrium")
        for k in periods
    ]
    handles.append(Line2D([], [], color="grey", linestyle="--", label="unstable"))
    for index in range(result.sizes["branch"]):
        branch = result.isel(branch=index).dropna("point", subset=["value"])
        period, kinds = int(branch.period), branch.kind.values
        value, total = branch.value.values, branch.total.values[:, :period]
        # A special point ends the stretch before it and begins the one after.
        ends = sorted({0, *np.flatnonzero(kinds != Kind.NONE), len(value) - 1})
        for start, stop in pairwise(ends):
            stable = branch.stable.values[start : stop + 1][kinds[start : stop + 1] == Kind.NONE]
            is_stable = stable.size and stable.mean() > 0.5
            look: Any = (
                {"linestyle": "-", "linewidth": 1.6}
                if is_stable
                else {"linestyle": "--", "linewidth": 0.7}
            )
            panel.plot(
                value[start : stop + 1], total[start : stop + 1], color=colours[period], **look
            )
        for at in np.flatnonzero(kinds != Kind.NONE):
            mark = {**style.KINDS[names[kinds[at]]], "linestyle": "", "markersize": 4}
            handles += panel.plot(
                [value[at]] * period,
                total[at],
                color="black",
                markerfacecolor="white",
                zorder=3,
                **mark,
            )
    style.set_axis(panel, "x", result.value, result.attrs["along"])
    panel.set_ylabel("total population")
    style.legend(panel, handles, beside=True)
    return [panel]


def plot_period_doubling(result: xr.Dataset, ax: Any) -> list[Axes]:
    """Over an orbit diagram, lines at the doublings; alone, the periods against the parameter."""
    (panel,) = style.new_axes(ax)
    handles = []
    if panel.has_data():
        for value in result.critical.values:
            handles.append(
                panel.axvline(value, color=style.BLUE, linewidth=0.6, label="period doubling")
            )
    elif not result.critical.size:
        style.explain(panel, f"no doubling; the search ended by: {wording.words(result.ended_by)}")
    else:
        panel.plot(
            result.critical, 2 * result.period, "o-", color=style.BLUE, drawstyle="steps-post"
        )
        panel.set_yscale("log", base=2)
        panel.set_ylabel("period after doubling")
        style.set_axis(panel, "x", result.critical, result.attrs["along"])
    if np.isfinite(limit := float(result.accumulation)):
        text = f"accumulation at {limit:.7g}"
        handles.append(
            panel.axvline(limit, color=style.RED, linestyle="--", linewidth=0.9, label=text)
        )
    style.legend(panel, handles)
    return [panel]
