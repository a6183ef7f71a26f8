"""Bifurcation curves in a plane of two parameters, alone or over a map."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._common.codes import Criticality, Ending, Status, meanings
from .._common.ranges import spans_decades
from . import style, wording
from .labels import Labels

# The name beside a curve, and its colour.
CURVES = {
    "neimark_sacker": ("NS", "black"),
    "flip": ("flip", style.BLUE),
    "fold": ("fold", style.RED),
    "transcritical": ("transcritical", style.GREEN),
}
SPECIAL = {
    "cusp": "cusp",
    "generalized_flip": "GF",
    "chenciner": "CH",
    **{f"resonance_1_{k}": f"1:{k}" for k in range(1, 5)},
    "fold_flip": "fold–flip",
    "fold_neimark_sacker": "fold–NS",
    "flip_neimark_sacker": "flip–NS",
    "double_neimark_sacker": "NS–NS",
}
KEYS = {"GF": "generalized flip (GF)", "CH": "Chenciner (CH)", "1:": "resonance (1:k)"}
WIDTHS, THIN = (1.6, 1.1), 0.6  # of equilibria and of cycles; and where it bounds no stability
POINT: dict[str, Any] = {
    "marker": "o",
    "markerfacecolor": "white",
    "color": "black",
    "linestyle": "",
}
LOST: dict[str, Any] = {
    "marker": "X",
    "color": "black",
    "markeredgecolor": "white",
    "linestyle": "",
    "markersize": 8,
}
SHORTEST_NAMED = 15  # points on the page
FROM_THE_MIDDLE = 0.5 + np.array([0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6, -6]) / 14


def stretches(curve: xr.Dataset) -> Iterator[tuple[slice, bool, bool]]:
    """Runs of points, whether they are subcritical, and whether they bound stability.

    A special point is neutral in both respects, so each step takes after its other end.
    """
    signs, bounds = curve.criticality.values, curve.bounds_stability.values
    is_sub = signs == Criticality.SUBCRITICAL
    looks = np.column_stack([is_sub[1:] | is_sub[:-1], bounds[1:] & bounds[:-1]])
    changes = np.flatnonzero((looks[1:] != looks[:-1]).any(axis=1)) + 1
    for start, stop in pairwise([0, *changes, len(looks)] if len(looks) else []):
        yield slice(start, stop + 1), bool(looks[start, 0]), bool(looks[start, 1])


def _frame(panel: Axes, result: xr.Dataset) -> list[int]:
    """Label new axes, or check a map's. Gives the parameters' order on them."""
    names, shown = result.parameter.values.tolist(), [panel.xaxis.get_gid(), panel.yaxis.get_gid()]
    if panel.has_data() and all(shown):
        if set(shown) != set(names):
            raise ValueError(
                f"The curves are in {names[0]} and {names[1]}, but the axes show {shown[0]} and "
                f"{shown[1]}. Compute both over the same two parameters."
            )
        return [names.index(name) for name in shown]
    for which, name, pair in zip(
        "xy", names, np.reshape(result.attrs["bounds"], (2, 2)), strict=True
    ):
        style.set_axis(
            panel,
            which,
            xr.DataArray(pair, name=name, attrs={"long_name": wording.parameter(result, name)}),
        )
        panel.set(
            **{f"{which}scale": "log" if spans_decades(*pair) else "linear", f"{which}lim": pair}
        )
    return [0, 1]


def _with_period(name: str, period: Any) -> str:
    return name if period == 1 else f"{name} ({int(period)})"


def each_curve(result: xr.Dataset) -> Iterator[tuple[xr.Dataset, np.ndarray, str]]:
    """With its places, and its kind."""
    for index in range(result.sizes["curve"]):
        curve = result.isel(curve=index).dropna("point", subset=["angle"])
        yield curve, curve.value.values, meanings(result.kind.attrs)[int(curve.kind)]


def special_names(result: xr.Dataset) -> list[str]:
    kinds = meanings(result.special_kind.attrs)
    pairs = zip(result.special_kind.values, result.special_period.values, strict=True)
    return [_with_period(SPECIAL[kinds[kind]], period) for kind, period in pairs]


def _draw_curve(panel: Axes, curve: xr.Dataset, places: np.ndarray, kind: str) -> list[Line2D]:
    short, colour = CURVES[kind]
    text = str(style.KINDS[kind]["label"]) + (f" ({short})" if short != kind else "")
    handles = [Line2D([], [], color=colour, linewidth=WIDTHS[0], label=text)]
    for run, is_sub, bounds in stretches(curve):
        width = WIDTHS[bool(curve.period > 1)] if bounds else THIN
        look: Any = {
            "color": colour,
            "linewidth": width,
            "linestyle": style.DASHED if is_sub else "-",
        }
        panel.plot(*places[run].T, color="white", linewidth=width + 1.1, alpha=0.8, zorder=2)
        panel.plot(*places[run].T, **look, zorder=2.5)
        if is_sub:
            handles.append(Line2D([], [], color="0.4", linestyle=style.DASHED, label="subcritical"))
        if not bounds:
            handles.append(
                Line2D([], [], color="0.4", linewidth=width, label="unstable on both sides")
            )
    if curve.status != Status.OK:
        lost = places[[0, -1]][[Ending(end).is_lost for end in curve.ended_by.values]]
        handles += panel.plot(*lost.T, **LOST, zorder=4, label="lost here")
    return handles


def _is_within(places: np.ndarray, limits: Any) -> np.ndarray:
    low, high = np.sort(np.reshape(limits, (2, 2))).T
    return (np.abs(places - (low + high) / 2) <= (high - low) * (0.5 + 1e-9)).all(axis=-1)


def _name_curves(
    labels: Labels, curves: list[tuple[xr.Dataset, np.ndarray, str]], limits: Any
) -> None:
    """The shortest periods first, and on the part that bounds stability if that is long enough."""
    for curve, places, kind in sorted(
        curves, key=lambda n: (n[0].period, -n[0].bounds_stability.mean())
    ):
        is_shown, (short, colour) = _is_within(places, limits), CURVES[kind]
        bounding = places[is_shown & curve.bounds_stability.values]
        shown = bounding if 4 * len(bounding) > len(places) else places[is_shown]
        if len(shown) and labels.length(shown) > SHORTEST_NAMED:
            spots = shown[(FROM_THE_MIDDLE * len(shown)).astype(int)]
            labels.add(_with_period(short, curve.period), spots, color=colour)


def plot_curves(result: xr.Dataset, ax: Any) -> list[Axes]:
    (panel,), lone = style.new_axes(ax), [d for d in ("curve", "special") if d not in result.dims]
    for dim, own in (("curve", False), ("special", True)):
        if dim in lone:  # one was selected
            names = [name for name in result.data_vars if str(name).startswith("special") == own]
            result = result[names].expand_dims(dim).merge(result.drop_vars([*names, dim]))
    order = _frame(panel, result := result.compute())
    limits, handles, curves = panel.axis(), list[Line2D](), []
    if not result.sizes["curve"] and not panel.has_data():
        style.explain(panel, "no bifurcation within the bounds")
    for curve, places, kind in each_curve(result):
        curves.append((curve, places[:, order], kind))
        handles += _draw_curve(panel, *curves[-1])
    handles.sort(key=lambda handle: handle.get_color() == "0.4")
    shown = result.isel(special=_is_within(result.special_value.values[:, order], limits))
    places, is_main = shown.special_value.values[:, order], shown.special_bounds_stability.values
    shorts = special_names(shown)
    for place, size in zip(places, np.where(is_main, 5, 3.5), strict=True):
        panel.plot(*place, **POINT, markersize=size, clip_on=False, zorder=4)
    handles += [
        Line2D([], [], **POINT, markersize=5, label=KEYS[s[:2]]) for s in shorts if s[:2] in KEYS
    ]
    if (result.period > 1).any():
        handles.append(Line2D([], [], linestyle="", label="(k): of period k"))
    panel.axis(limits)
    style.legend(panel, handles, beside=ax is None, below=True)
    labels = Labels(panel)
    for k, short in enumerate(shorts):
        labels.add(short, places[[k]], must=is_main[k])
    labels.keep_clear(places)
    _name_curves(labels, curves, limits)
    return [panel]
