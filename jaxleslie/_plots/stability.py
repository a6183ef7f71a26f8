"""Stability maps and boundaries."""

import itertools
from functools import partial
from typing import Any

import contourpy
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._common.codes import Kind, Status, meanings
from . import maps, style


def _line(ax: Axes, kind: str, x: Any, y: Any, colour: Any = "black") -> Line2D:
    look = {**style.KINDS[kind], "color": colour, "linewidth": 1.6, "markersize": 4}
    ax.plot(x, y, **{**look, "marker": look["marker"] if len(x) == 1 else ""})
    return Line2D([], [], **{**look, "marker": look["marker"] if len(x) == 1 else ""})


def _plot_verdicts(result: xr.Dataset, ax: Any, name: str, no: str) -> list[Axes]:
    """Yes, no, or the reason why neither applies."""
    result = maps.thinned(result, name, "status")
    codes = np.where(result.status == Status.OK, 100 + result[name], result.status)
    names = {code: style.words(word) for code, word in meanings(result.status.attrs).items()}
    colours = _status_colours(np.unique(result.status)) | {100: style.ORANGE, 101: style.PALE}
    colouring = maps.categorical(
        names | {100: no, 101: name}, dict.fromkeys(names, "white") | colours
    )
    verdict = xr.DataArray(codes, dims=result.status.dims, attrs={"long_name": "verdict"})
    return maps.draw_map(result.assign(verdict=verdict), "verdict", ax, colouring)


def _status_colours(present: Any) -> dict[int, Any]:
    usual = {
        Status.CANNOT_PERSIST: style.GREY,
        Status.MARGINAL: style.YELLOW,
        Status.NOT_COMPUTED: "white",
    }
    spare = itertools.cycle(["0.45", style.GREEN, style.PINK, "black"])
    return {int(c): usual.get(Status(c)) or next(spare) for c in present if c != Status.OK}


def plot_persistence(result: xr.Dataset, ax: Any) -> list[Axes]:
    return _plot_verdicts(result, ax, "persistent", "dies out")


def overlay_verdicts(panel: Axes, part: xr.Dataset, contour: bool = True) -> None:
    if part.spectral_radius.ndim == 2:
        traced = _trace_unit_radius(panel, part) if contour else []
        style.legend(panel, [*traced, *_reasons(panel, part)])


def plot_stability_map(result: xr.Dataset, ax: Axes | None, contour: bool = True) -> list[Axes]:
    if "spectral_radius" not in result:
        return _plot_verdicts(result, ax, "stable", "unstable")
    shown = maps.thinned(result, "spectral_radius", "angle", "status")
    return maps.draw_map(
        shown, "spectral_radius", ax, overlay=partial(overlay_verdicts, contour=contour)
    )


def _plane(part: xr.Dataset) -> list[np.ndarray]:
    dims = style.grid_dims(part.status)[::-1]
    return [style.coordinates_along(part, dim)[0].values for dim in dims]


def _reasons(ax: Axes, part: xr.Dataset) -> list[Patch]:
    """Paint cells that have no verdict by their status, so that none passes for a result."""
    names, present = meanings(part.status.attrs), _status_colours(np.unique(part.status))
    if not present:
        return []
    colouring = maps.categorical({code: names[code] for code in present}, present)
    failed = np.ma.masked_equal(part.status.values, Status.OK)
    edges = map(maps.cell_edges, _plane(part))
    ax.pcolormesh(*edges, failed, cmap=colouring.cmap, norm=colouring.norm, rasterized=True)
    return [Patch(facecolor=present[code], label=style.words(names[code])) for code in present]


def _corners(points: np.ndarray) -> np.ndarray:
    """The rows and columns of the four grid points around each (column, row)."""
    columns, rows = np.stack([np.floor(points.T), np.ceil(points.T)], axis=1).astype(int)
    return np.array([rows[[0, 0, 1, 1]], columns[[0, 1, 0, 1]]])


def _trace_unit_radius(ax: Axes, part: xr.Dataset) -> list[Line2D]:
    """The contour at radius 1, styled by the eigenvalue in the largest cell beside each point."""
    radius = np.where(part.status == Status.OK, part.spectral_radius, np.nan)
    (x, y), handles = _plane(part), list[Line2D]()
    if min(radius.shape) < 2:
        return handles
    for line in contourpy.contour_generator(z=np.ma.masked_invalid(radius)).lines(1.0):
        # Interpolation leaves a point on a cell's edge a rounding error to either side of it.
        points = np.round(np.asarray(line), 9)
        rows, columns = _corners(points)
        largest = np.nanargmax(radius[rows, columns], axis=0), np.arange(len(points))
        angle = part.angle.values[rows, columns][largest]
        kinds = np.select([angle > np.pi - 1e-6, angle < 1e-6], ["flip", "fold"], "neimark_sacker")
        starts = np.flatnonzero(kinds[1:] != kinds[:-1]) + 1
        for start, stop in zip([0, *starts], [*starts, len(kinds)], strict=True):
            column, row = points[start : stop + 1].T
            place = np.interp(column, range(len(x)), x), np.interp(row, range(len(y)), y)
            handles.append(_line(ax, kinds[start], *place))
    return handles


def _chains(part: xr.Dataset, position: np.ndarray) -> list[tuple[int, list[tuple[float, float]]]]:
    """Join crossings on neighbouring lines that are of one kind and each other's nearest."""
    chains: list[tuple[int, list[tuple[float, float]]]] = []
    ends: list[tuple[Any, float, list[tuple[float, float]]]] = []
    rows = (part[name].values for name in ("critical", "kind", "stable_below"))
    for place, values, kinds, sides in zip(position, *rows, strict=True):
        here = [((k, s), v) for v, k, s in zip(values, kinds, sides, strict=True) if k != Kind.NONE]
        following = []
        for key, value in here:
            near = min(
                (e for e in ends if e[0] == key), key=lambda e: abs(e[1] - value), default=None
            )
            if near and all(abs(near[1] - value) <= abs(near[1] - v) for k, v in here if k == key):
                points = near[2]
            else:
                chains.append((int(key[0]), points := []))
            points.append((place, value))
            following.append((key, value, points))
        ends = following
    return chains


def plot_boundary(result: xr.Dataset, ax: Axes | None) -> list[Axes]:
    result = result[["critical", "kind", "stable_below"]].compute()
    along, names = result.attrs["along"], meanings(result.kind.attrs)
    dims = sorted(style.grid_dims(result.critical, "crossing"), key=lambda dim: -result.sizes[dim])
    panels = []
    for panel, part in style.facets(result, dims[1:], ax):
        if dims:
            other = style.coordinates_along(part, dims[0])[0]
            part = part.sortby(other).transpose(dims[0], ...)
            other = other.sortby(other)
        else:
            part, other = part.expand_dims("line"), xr.DataArray([0.0], name=" ")
        sideways = not dims or style.is_sideways(panel, other.name, along)
        is_layer = panel.has_data()
        limits, handles = panel.axis(), []
        for kind, points in _chains(part, other.values):
            x, y = np.array(points).T[:: -1 if sideways else 1]
            handles.append(_line(panel, names[kind], x, y))
        if is_layer and (panel.collections or panel.images):
            panel.axis(limits)
        else:
            style.set_axis(panel, "y" if sideways else "x", other)
            style.set_axis(panel, "x" if sideways else "y", part.critical, along)
        if not dims and not is_layer:
            panel.yaxis.set_visible(False)
        if not handles and not is_layer:
            style.explain(panel, "stability does not change within the bounds")
        style.legend(panel, handles)
        panels.append(panel)
    return panels
