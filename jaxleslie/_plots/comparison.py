"""Many matrices: how fast each grows, and how far it is from losing stability under crowding."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._common.codes import meanings
from . import style

MOST_NAMED = 16


def _ranked(panel: Axes, result: xr.Dataset) -> None:
    rows = result.dropna("matrix", subset=["growth_rate"]).sortby("growth_rate")
    panel.plot(
        rows.growth_rate, np.arange(rows.sizes["matrix"]), "o", color=style.BLUE, markersize=3
    )
    panel.axvline(1, color="grey", linewidth=0.8)
    panel.set(xlabel="growth rate λ", ylabel="matrices, by rank")
    if 0 < rows.sizes["matrix"] <= MOST_NAMED:
        style.class_ticks(panel.yaxis, rows.matrix.values)
        panel.set_ylabel("")


def plot_comparison(result: xr.Dataset, ax: Any) -> list[Axes]:
    panels = style.new_axes(ax, 1 + ("kind" in result))
    _ranked(panels[0], result)
    if "kind" not in result:
        return panels
    panel, handles = panels[1], []
    name, symbol = ("growth_rate", "λ") if result.on == "all" else ("net_reproductive_rate", "R₀")
    known = result.critical_reproductive_rate.notnull()
    for (code, kind), colour in zip(
        meanings(result.kind.attrs).items(), style.PALETTE, strict=False
    ):
        if (chosen := known & (result.kind == code)).any():
            look = style.KINDS.get(kind, {"label": "unstable from the start", "marker": "x"})
            now, edge = (
                np.log(result[key][chosen]) for key in (name, "critical_reproductive_rate")
            )
            handles += panel.plot(
                now, edge, look["marker"], color=colour, markersize=3, label=look["label"]
            )
    panel.set_yscale("symlog", linthresh=1, linscale=0.3)
    panel.set(xlabel=f"ln {symbol} as it stands", ylabel=f"ln {symbol} where stability is lost")
    if not handles:
        style.explain(panel, "no boundary was found")
    else:
        line = np.linspace(0, max(panel.get_xlim()[1], 0), 100)
        handles += panel.plot(
            line, line, color="grey", linewidth=0.8, label="below this, past the loss"
        )
    style.legend(panel, handles, beside=True)
    return panels
