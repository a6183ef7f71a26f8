"""Yield curves and maps, with reference points and the limit of stability."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._common.codes import Status
from . import maps, style, wording
from .labels import Labels
from .regions import name_region

MORTALITY = "fishing mortality $F$"
LINES = {
    "F_msy": "-",
    "F_crash": "-.",
    "F_01": ":",
    "F_spr": (0, (5, 1, 1, 1, 1, 1)),
    "F_max": style.DASHED,
}


def _names(result: xr.Dataset) -> dict[str, str]:
    share = rf"{100 * result.attrs['spr_share']:g}\%"
    marks = {"F_msy": "MSY", "F_crash": "crash", "F_01": "0.1", "F_spr": share, "F_max": "max"}
    return {name: wording.Math(rf"$F_\mathrm{{{mark}}}$") for name, mark in marks.items()}


def _is_unstable(result: xr.Dataset, prefix: str = "") -> xr.DataArray:
    return ~result[f"{prefix}stable"] & (result[f"{prefix}spectral_radius"] > 1)


def _yield_curve(result: xr.Dataset, panel: Axes) -> None:
    handles = []
    if "F" in result.dims:
        curve = result.sortby("F")
        unstable = _is_unstable(curve, "curve_").values
        reached = unstable | np.append(unstable[1:], False) | np.append(False, unstable[:-1])
        for text, kept, dashes in (("stable", ~unstable, "-"), ("unstable", reached, style.DASHED)):
            if (kept & (curve.curve_yield.values > 0)).any():
                values = np.where(kept, curve.curve_yield, np.nan)
                handles += panel.plot(
                    curve.F, values, color=style.BLUE, linestyle=dashes, label=f"{text} equilibrium"
                )
        panel.set_xlim(float(curve.F[0]), float(curve.F[-1]))
    places = {}
    for name, text in _names(result).items():
        point, F = result.sel(point=name), float(result[name])
        if np.isfinite(F) and ("F" not in result.dims or result.F.min() <= F <= result.F.max()):
            places[text] = np.array([[F, float(point["yield"])]])
            face = "white" if _is_unstable(point) else "black"
            panel.plot(
                *places[text].T,
                "o",
                color="black",
                markerfacecolor=face,
                markersize=5,
                clip_on=False,
                zorder=4,
            )
    panel.set(xlabel=MORTALITY, ylabel="equilibrium yield")
    panel.set_ylim(0, 1.08 * panel.get_ylim()[1])
    panel.xaxis.set_gid("F")
    style.legend(panel, handles)
    labels = Labels(panel)
    for texts, place in labels.grouped(places):
        labels.add(wording.joined(texts, ", "), place, must=True, card=False)


def _over_yield(panel: Axes, part: xr.Dataset) -> None:
    other = style.coordinates_along(part, str(part.F_msy.dims[0]))[0]
    order, limits = 1 if panel.xaxis.get_gid() == "F" else -1, panel.axis()
    handles: list[Any] = []
    for name in ("F_msy", "F_crash"):
        line = (part[name].values, other.values)[::order]
        panel.plot(*line, color="white", linewidth=2.8)
        handles += panel.plot(*line, color="black", linestyle=LINES[name], label=_names(part)[name])
    radius = part.curve_spectral_radius.where(part.curve_status == Status.OK)
    if (radius > 1).any() and min(radius.shape) > 1:
        plane = (part.F.values, other.values)[::order]
        panel.contour(*plane, radius.values, [1], colors=[style.RED], linewidths=2)
        shaded = panel.contourf(*plane, radius.values, [1, np.inf], colors="none", hatches=["//"])
        shaded.set(edgecolor=style.RED, linewidth=0)
        handles.append(
            Line2D(
                [], [], color=style.RED, linewidth=2, label="limit of stability (hatched: unstable)"
            )
        )
    if (lost := part.curve_status.values == Status.CANNOT_PERSIST).any():
        edges = [maps.cell_edges(x.values) for x in (part.F, other)][::order]
        name_region(panel, edges, lost, "cannot persist")
        handles.append(Patch(color=style.GREY, label="cannot persist"))
    panel.axis(limits)
    style.legend(panel, handles, below=True)


def plot_reference_points(result: xr.Dataset, ax: Any) -> list[Axes]:
    dims = style.grid_dims(result.F_msy)
    if not dims or ("F" in result.dims and result.F_msy.size <= 4):
        panels = []
        for panel, part in style.facets(result.compute(), dims, ax):
            _yield_curve(part, panel)
            panels.append(panel)
        return panels
    if "F" in result.dims:
        shown = maps.thinned(result, "curve_yield", "curve_spectral_radius", "curve_status", *LINES)
        shown["curve_yield"] = shown.curve_yield.where(shown.curve_status != Status.CANNOT_PERSIST)
        return maps.draw_map(shown.transpose("F", ...), "curve_yield", ax, overlay=_over_yield)
    if len(dims) > 1 or dims[0] not in result.coords:
        return _of_draws(result, ax) if len(dims) == 1 else maps.plot_variable(result, ax, "F_msy")
    (panel,), handles = style.new_axes(ax), list[Line2D]()
    for (name, text), colour in zip(_names(result).items(), style.PALETTE, strict=False):
        handles += panel.plot(
            result[dims[0]], result[name], color=colour, linestyle=LINES[name], label=text
        )
        if (unstable := _is_unstable(result.sel(point=name))).any():
            handles += panel.plot(
                result[dims[0]],
                result[name].where(unstable),
                color=style.GREY,
                linewidth=6,
                zorder=1,
                label="unstable",
            )
    style.set_axis(panel, "x", result[dims[0]])
    panel.set(ylabel=MORTALITY, yscale="log")
    style.legend(panel, handles, beside=True)
    return [panel]


def _of_draws(result: xr.Dataset, ax: Any) -> list[Axes]:
    (panel,), values = style.new_axes(ax), result.F_msy.values
    unstable, found = _is_unstable(result.sel(point="F_msy")).values, np.isfinite(values)
    texts = [
        f"{word} ({np.mean(kept):.1%})"
        for word, kept in (("stable", found & ~unstable), ("unstable", unstable))
    ]
    panel.hist(
        [values[found & ~unstable], values[unstable]],
        60,
        stacked=True,
        color=[style.BLUE, style.ORANGE],
        label=texts,
    )
    panel.set(xlabel=_names(result)["F_msy"], ylabel="draws")
    style.legend(panel, panel.get_legend_handles_labels()[0])
    return [panel]
