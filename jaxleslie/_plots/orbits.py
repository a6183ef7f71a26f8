"""Time series, orbit diagrams and maps of attractors."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D

from .._common.codes import Regime, Status, meanings
from . import maps, style, wording

RASTER_ROWS = 700  # about one for each pixel of a printed panel
MAX_LISTED_PERIOD = 16  # one for each colour; longer ones share theirs
REGIMES: dict[int, tuple[str, Any]] = {
    Regime.EXTINCT: ("extinct", "0.55"),
    Regime.QUASIPERIODIC: ("quasiperiodic", "#F0DFA0"),
    Regime.CHAOTIC: ("chaotic", "black"),
    Regime.UNBOUNDED: ("unbounded", "#7A3B00"),
    Regime.UNDETERMINED: ("undetermined", "white"),
}
# Paul Tol's colour-blind-safe schemes, with unlike colours for periods that tend to touch.
PERIOD_COLOURS = [
    "#BBCCEE",
    "#4477AA",
    "#EE6677",
    "#228833",
    "#CCBB44",
    "#AA3377",
    "#66CCEE",
    "#EE7733",
    "#332288",
    "#44AA99",
    "#882255",
    "#999933",
    "#FFAABB",
    "#117733",
    "#DDCC77",
    "#99DDFF",
    "#8877CC",
]


def class_lines(ax: Axes, x: Any, values: xr.DataArray, signed: Any = False, **look: Any) -> None:
    """One line for each class; with many classes, a colour ramp and the ends in the legend.

    Beside counts, `signed` classes are dashed and have the right-hand axis.
    """
    names = values["class"].values
    colours, lines = style.class_colours(len(names)), list[Line2D]()
    apart = np.broadcast_to(signed, names.shape) & ~np.all(signed)
    top: Any = ax.twinx() if apart.any() else ax
    for k, name in enumerate(names):
        panel, own = (top, look | {"linestyle": "--"}) if apart[k] else (ax, look)
        own = own | style.marked(k, len(x)) if len(names) <= len(style.PALETTE) else own
        lines += panel.plot(x, values.isel({"class": k}), color=colours[k], label=str(name), **own)
    if apart.any():
        top.set_ylabel("signed classes (dashed)")
        top.spines["right"].set_visible(True)
    style.legend(top, style.few(lines), beside=top is ax)


def plot_time_series(result: xr.Dataset, ax: Any) -> list[Axes]:
    if "state" not in result:
        return maps.plot_variable(result, ax, "mean")
    along = "time" if "time" in result.dims else "phase"
    signed = style.signed(result)
    panels = []
    for panel, part in style.facets(result, style.grid_dims(result.state, along, "class"), ax):
        if (sizes := style.sizes(result)) is not None:
            numbers = part.state.transpose("class", along).values
            image = panel.pcolormesh(
                part[along], sizes, numbers, cmap="Blues", vmin=0, rasterized=True
            )
            panel.figure.colorbar(image, ax=panel, label="number in each class")
            panel.set(xlabel=along, ylabel="size")
            panels.append(panel)
            continue
        class_lines(panel, part[along], part.state, signed, linewidth=1.2)
        panel.set(xlabel=along, ylabel="state" if signed.all() else "population")
        if part.state.isnull().all():
            style.explain(panel, "none was found")
        panels.append(panel)
    return panels


def ink(
    values: np.ndarray, limits: tuple[float, float], group: int = 1, rows: int = RASTER_ROWS
) -> np.ndarray:
    """How dark each pixel is, by row and column. A column holds `group` orbits."""
    columns = -(-len(values) // group)
    counts = np.zeros((columns, rows))
    for column in range(columns):
        block = values[column * group : (column + 1) * group]
        levels = (block[np.isfinite(block)] - limits[0]) * (rows / (limits[1] - limits[0]))
        levels = levels[(levels >= 0) & (levels < rows)]
        counts[column] = np.bincount(levels.astype(int), minlength=rows)
    # Each column is scaled by its own typical count: cycles stay solid, and chaos shows texture.
    typical = counts.sum(axis=1, keepdims=True) / np.maximum(
        (counts > 0).sum(axis=1, keepdims=True), 1
    )
    thin = (counts > 0).sum(axis=1, keepdims=True) <= rows // 16
    dark = np.where(thin, counts > 0, np.minimum((counts / np.maximum(2.5 * typical, 1)) ** 0.7, 1))
    return np.maximum(dark, np.roll(dark, 1, axis=1) * thin).T


def _raster(
    ax: Axes, x: np.ndarray, values: np.ndarray, limits: tuple[float, float], colour: str
) -> None:
    """Counts in pixels, so that drawing costs the same for any number of points."""
    group = -(-len(x) // style.MAX_PIXELS)
    dark = ink(values, limits, group)
    image = np.dstack([np.broadcast_to(to_rgb(colour), (*dark.shape, 3)), dark])
    edges = maps.cell_edges(x)
    edges = np.append(edges[:-1:group], edges[-1])
    ax.pcolormesh(edges, np.linspace(*limits, RASTER_ROWS + 1), image, rasterized=True)


def orbit_limits(orbits: xr.DataArray, status: xr.DataArray) -> tuple[float, float]:
    """The range of the orbits, without those that are on their way to overflow."""
    values = orbits.where(status.isin([Status.OK, Status.ON_REPELLER, Status.COLLAPSED])).values
    rows = values.reshape(-1, values.shape[-1])
    low, high = rows.min(axis=1), rows.max(axis=1)
    size = np.maximum(np.abs(low), np.abs(high))
    rises = (rows[:, 1:] > rows[:, :-1]).all(axis=1) & (high > 2 * low) & (rows.shape[1] > 20)
    bounded = np.isfinite(size) & (~rises | rises.all())
    if not bounded.any():
        return 0.0, 1.0
    bounded &= size <= 1e4 * (np.quantile(size[bounded], 0.75) or np.inf)
    bottom, top = float(low[bounded].min()), float(high[bounded].max())
    margin = 0.03 * (top - bottom) or 0.5 * abs(top) or 0.5
    return bottom - margin, top + margin


def _draw_orbits(panels: list[Axes], result: xr.Dataset, name: str, dim: str) -> None:
    x = style.coordinates_along(result, dim)[0]
    result, x = result.sortby(x).transpose(..., dim, "time"), x.sortby(x)
    layers = {"": ("black", result)}
    if "direction" in result.dims:
        layers = {
            "swept up": ("black", result.sel(direction="up")),
            "swept down": (style.ORANGE, result.sel(direction="down")),
        }
    limits = orbit_limits(result[name], result.status)
    for colour, layer in layers.values():
        _raster(panels[0], x.values, layer[name].values, limits, colour)
        for panel in panels[1:]:
            panel.plot(x, layer.lyapunov, color=colour, linewidth=0.7)
    keys = [Line2D([], [], color=c, label=text) for text, (c, _) in layers.items() if text]
    style.legend(panels[0], keys)
    panels[0].set_ylabel(wording.label(result[name]), **wording.PLAIN)
    for panel in panels[1:]:
        finite = result.lyapunov.values[np.isfinite(result.lyapunov.values)]
        low, high = np.quantile(np.append(finite, 0), [0.03, 1])
        panel.axhline(0, color=style.GREY, linewidth=0.8, zorder=0)
        margin = 0.1 * (max(high, 0) - min(low, 0)) or 0.1
        panel.set(ylabel="Lyapunov\nexponent", ylim=(min(low, 0) - margin, max(high, 0) + margin))
    style.set_axis(panels[-1], "x", x)


def plot_orbit_diagram(result: xr.Dataset, ax: Any) -> list[Axes]:
    name = "total" if "total" in result else "observable"
    dims = sorted(
        style.grid_dims(result[name], "time", "direction"), key=lambda d: -result.sizes[d]
    )
    if not dims:
        raise ValueError(
            "An orbit diagram needs a swept parameter. For one orbit, use time_series."
        )
    stride = max(result[name].size // 10**8, 1)
    result = result.isel({dims[0]: slice(None, None, stride)}).compute()
    if dims[1:]:
        drawn = list(style.facets(result, dims[1:], ax))
        for panel, part in drawn:
            _draw_orbits([panel], part, name, dims[0])
        return [panel for panel, _ in drawn]
    panels = style.stacked_axes(ax, (3, 1) if "lyapunov" in result else (1,))
    _draw_orbits(panels, result, name, dims[0])
    return panels[:1]


def categories(result: xr.Dataset, kind: str) -> tuple[xr.DataArray, maps.Colouring]:
    """The regimes. With the kind "period", each period is a category of its own."""
    names = {k: f"period {k}" for k in range(2, MAX_LISTED_PERIOD + 1)}
    names |= {1: "equilibrium", MAX_LISTED_PERIOD + 1: "longer period"}
    period = np.minimum(result.period, MAX_LISTED_PERIOD + 1)
    if kind != "period":
        period, names[2] = np.minimum(period, 2), "cycle"
    codes = xr.where(period > 0, period, 100 + result.regime.astype(int))
    colours: dict[int, Any] = dict(enumerate(PERIOD_COLOURS, start=1))
    for regime, (name, colour) in REGIMES.items():
        names[100 + regime], colours[100 + regime] = name, colour
    codes.attrs = {"long_name": "attractor"}
    return codes, maps.categorical(names, colours)


def plot_attractor_map(result: xr.Dataset, ax: Any, kind: str = "period") -> list[Axes]:
    shown = maps.thinned(result, "regime", "period")
    codes, colouring = categories(shown, kind)
    return maps.draw_map(shown.assign(attractor=codes), "attractor", ax, colouring)


def _shares(result: xr.Dataset, ax: Any) -> list[Axes]:
    (panel,) = style.new_axes(ax)
    regimes, shares, texts = meanings(result.regime.attrs), [], []
    for k in range(int(result.attractors)):
        one = result.isel(attractor=k)
        kind = f"period {int(one.period)}" if one.period > 1 else regimes[int(one.regime)]
        shares.append(float(one.share))
        texts.append(f"{kind}\nmean total {float(one['mean']):.4g}")
    panel.barh(range(len(texts) + 1), [*shares, float(result.undetermined)], color=style.BLUE)
    panel.set_yticks(range(len(texts) + 1), [*texts, "undetermined"])
    panel.set(xlabel="share of the starts", xlim=(0, 1), ylim=(len(texts) + 0.5, -0.5))
    return [panel]


def plot_attractors(result: xr.Dataset, ax: Any) -> list[Axes]:
    if not result.attractors.ndim:
        return _shares(result, ax)
    shown = maps.thinned(result, "attractors")
    counts = [int(count) for count in np.unique(shown.attractors)]
    names = {count: f"{count} attractor" + "s" * (count != 1) for count in counts}
    names |= {0: "undetermined"} if 0 in names else {}
    colours = {
        count: "white" if not count else PERIOD_COLOURS[(count - 1) % 16] for count in counts
    }
    return maps.draw_map(shown, "attractors", ax, maps.categorical(names, colours))
