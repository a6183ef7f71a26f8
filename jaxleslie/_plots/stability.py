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
from . import maps, style, wording
from .regions import RegionName, name_region

FEWEST_TRACED = 6  # values along an axis
JUMP, LEAST_JUMP = 4, 0.01  # times the neighbours' change of state; and as a share of the state
HATCH = {"hatch": "////", "edgecolor": "0.55", "linewidth": 0}


def _line(ax: Axes, kind: str, x: Any, y: Any, colour: Any = "black") -> Line2D:
    look = {**style.KINDS[kind], "color": colour, "linewidth": 1.6, "markersize": 4}
    ax.plot(x, y, **{**look, "marker": look["marker"] if len(x) == 1 else ""})
    return Line2D([], [], **{**look, "marker": look["marker"] if len(x) == 1 else ""})


def _plot_verdicts(result: xr.Dataset, ax: Any, name: str, no: str) -> list[Axes]:
    """Yes, no, or the reason why neither applies."""
    result = maps.thinned(result, name, "status")
    codes = np.where(result.status == Status.OK, 100 + result[name], result.status)
    names = {code: wording.words(word) for code, word in meanings(result.status.attrs).items()}
    colours = status_colours(np.unique(result.status)) | {100: style.ORANGE, 101: style.PALE}
    colouring = maps.categorical(
        names | {100: no, 101: name}, dict.fromkeys(names, "white") | colours
    )
    verdict = xr.DataArray(codes, dims=result.status.dims, attrs={"long_name": "verdict"})
    panels = maps.draw_map(
        result.assign(verdict=verdict), "verdict", ax, colouring, _hatch_the_lost
    )
    for handle in getattr(panels[-1].get_legend(), "legend_handles", ()):
        if handle.get_label() == "cannot persist" and result.status.ndim > 1:
            handle.set(**HATCH)
    return panels


def status_colours(present: Any) -> dict[int, Any]:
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
        edges, is_ok = maps.edges(part), part.status.values == Status.OK
        name_region(panel, edges, is_ok & (part.spectral_radius.values < 1), "stable")
        name_region(panel, edges, is_ok & (part.spectral_radius.values > 1), "unstable")


def plot_stability_map(result: xr.Dataset, ax: Axes | None, contour: bool = True) -> list[Axes]:
    if "spectral_radius" not in result:
        return _plot_verdicts(result, ax, "stable", "unstable")
    shown = maps.thinned(result, "spectral_radius", "angle", "status", *["equilibrium"] * contour)
    return maps.draw_map(
        shown, "spectral_radius", ax, overlay=partial(overlay_verdicts, contour=contour)
    )


def _reasons(ax: Axes, part: xr.Dataset) -> list[Patch]:
    """Paint cells that have no verdict by their status, so that none passes for a result."""
    names, present = meanings(part.status.attrs), status_colours(np.unique(part.status))
    if not present:
        return []
    colouring = maps.categorical({code: names[code] for code in present}, present)
    failed = np.ma.masked_equal(part.status.values, Status.OK)
    edges = maps.edges(part)
    ax.pcolormesh(*edges, failed, cmap=colouring.cmap, norm=colouring.norm, rasterized=True)
    _hatch_the_lost(ax, part)
    handles = []
    for code, colour in present.items():
        name_region(ax, edges, part.status.values == code, text := wording.words(names[code]))
        look: Any = HATCH if code == Status.CANNOT_PERSIST else {"edgecolor": "0.55"}
        handles.append(Patch(facecolor=colour, label=text, **look))
    return handles


def _hatch_the_lost(ax: Axes, part: xr.Dataset) -> None:
    """Their grey is too like the stable side's blue, once printed without colour."""
    lost = part.status.values == Status.CANNOT_PERSIST
    if lost.ndim == 2 and lost.any():
        centres = maps.plane(part)
        x, y = (np.insert(maps.cell_edges(c)[[0, -1]], 1, c) for c in centres)
        shaded = ax.contourf(
            x, y, np.pad(lost, 1, "edge") * 1.0, [0.5, 2], colors="none", hatches=[HATCH["hatch"]]
        )
        shaded.set(edgecolor=HATCH["edgecolor"], linewidth=0, hatch_linewidth=0.5)


def _corners(points: np.ndarray) -> np.ndarray:
    """The rows and columns of the four grid points around each (column, row)."""
    columns, rows = np.stack([np.floor(points.T), np.ceil(points.T)], axis=1).astype(int)
    return np.array([rows[[0, 0, 1, 1]], columns[[0, 1, 0, 1]]])


def _is_stepped(values: np.ndarray) -> bool:
    """Too few values to draw a line between, or the likes of an age at maturity."""
    is_counted = len(values) <= 2 * FEWEST_TRACED and np.array_equal(values, values.round())
    return len(values) < FEWEST_TRACED or (is_counted and bool((np.diff(values) == 1).all()))


def _is_a_jump(part: xr.Dataset, points: np.ndarray) -> np.ndarray:
    """Whether the state changes far more across each point than between the cells beside it."""
    states = part.equilibrium.values.reshape(*part.status.shape, -1)
    before, after = np.floor(points).astype(int), np.ceil(points).astype(int)
    line = [before + k * (after - before) for k in range(-1, 3)]
    found = [
        states[tuple(np.clip(x[:, ::-1], 0, np.subtract(states.shape[:2], 1)).T)] for x in line
    ]
    first, across, last = np.abs(np.diff(found, axis=0)).sum(axis=-1)
    is_large = across > LEAST_JUMP * np.abs(found[1]).sum(axis=-1)
    return is_large & (across > JUMP * np.fmax(first, last))


def _trace_unit_radius(ax: Axes, part: xr.Dataset) -> list[Line2D]:
    """The contour at radius 1, styled by the eigenvalue in the largest cell beside each point."""
    radius = np.where(part.status == Status.OK, part.spectral_radius, np.nan)
    (x, y), handles = maps.plane(part), list[Line2D]()
    swept = [part[dim].values for dim in part.status.dims if dim in part.coords]
    if min(radius.shape) < 2 or any(map(_is_stepped, swept)):
        return handles
    for line in contourpy.contour_generator(z=np.ma.masked_invalid(radius)).lines(1.0):
        # Interpolation leaves a point on a cell's edge a rounding error to either side of it.
        points = np.round(np.asarray(line), 9)
        rows, columns = _corners(points)
        largest = np.nanargmax(radius[rows, columns], axis=0), np.arange(len(points))
        angle = part.angle.values[rows, columns][largest]
        kinds = np.select(
            [angle > np.pi - 1e-6, angle < 1e-6], ["flip", "plus_one"], "neimark_sacker"
        )
        if "equilibrium" in part:
            kinds = np.where(_is_a_jump(part, points), "jump", kinds)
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


def _name_sides(ax: Axes, part: xr.Dataset, position: np.ndarray, sideways: bool) -> None:
    """Only along lines that have a crossing, and on which none may be missing."""
    ax.autoscale_view()
    low, high = np.clip(ax.get_xlim() if sideways else ax.get_ylim(), *part.attrs["bounds"])
    values = np.linspace(low, high, 200)
    critical, below = part.critical.values, part.stable_below.values
    passed = (critical[:, None] < values[:, None]).sum(axis=-1)
    is_stable = below[:, :1] ^ (passed % 2 == 1)
    is_known = (np.isfinite(critical[:, 0]) & (part.status.values == Status.OK))[:, None]
    edges = [maps.cell_edges(x) for x in (position, values)][:: -1 if sideways else 1]
    # The other side may have no equilibrium at all, so it is not called unstable.
    for text, inside in (("stable", is_stable & is_known), ("not stable", ~is_stable & is_known)):
        name_region(ax, edges, inside if sideways else inside.T, text)


def plot_boundary(result: xr.Dataset, ax: Axes | None) -> list[Axes]:
    result = result[
        ["critical", "kind", "stable_below", *["status"] * ("status" in result)]
    ].compute()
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
            for text in [text for text in panel.texts if isinstance(text, RegionName)]:
                text.remove()  # they were of another boundary
            style.set_axis(panel, "y" if sideways else "x", other)
            style.set_axis(panel, "x" if sideways else "y", part.critical, along)
        if dims and not is_layer and "status" in part:
            _name_sides(panel, part, other.values, sideways)
        if not dims and not is_layer:
            panel.yaxis.set_visible(False)
        if not handles and not is_layer:
            style.explain(panel, "stability does not change within the bounds")
        style.legend(panel, handles)
        panels.append(panel)
    return panels
