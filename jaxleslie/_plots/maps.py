"""One variable over a grid: a curve, a scatter or an image, with facets for further dimensions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, Normalize
from matplotlib.patches import Patch

from .._common.codes import meanings
from . import style


@dataclass(frozen=True)
class Colouring:
    """`names` label the values of a categorical map; `centre` is marked on a curve."""

    cmap: Colormap
    norm: Normalize
    names: dict[int, str] | None = None
    centre: float | None = None
    extend: str = "neither"


def categorical(names: dict[int, str], colours: dict[int, Any]) -> Colouring:
    values = sorted(names)
    edges = [*(value - 0.5 for value in values), values[-1] + 0.5]
    cmap = ListedColormap([colours[value] for value in values])
    return Colouring(cmap, BoundaryNorm(edges, len(values)), names)


def continuous(name: str) -> Colormap:
    return mpl.colormaps[name].with_extremes(bad=style.GREY)


def diverging(values: np.ndarray, centre: float) -> Colouring:
    """Each side is scaled for itself, and outliers do not wash out the rest."""
    finite = values[np.isfinite(values)]
    below, above = centre - finite[finite < centre], finite[finite > centre] - centre
    low, high = (np.quantile(side, 0.98) if side.size else None for side in (below, above))
    low, high = low or high or 1.0, high or low or 1.0
    norm = mpl.colors.TwoSlopeNorm(centre, centre - low, centre + high)
    return Colouring(continuous("RdBu_r"), norm, centre=centre, extend="both")


def default_colouring(variable: xr.DataArray) -> Colouring:
    if "flag_meanings" in variable.attrs or variable.dtype == bool:
        flags = {0: "no", 1: "yes"} if variable.dtype == bool else meanings(variable.attrs)
        present = [int(value) for value in np.unique(variable.values)]
        colours = {value: style.PALETTE[k % 8] for k, value in enumerate(present)}
        return categorical({value: style.words(flags[value]) for value in present}, colours)
    centre = {"spectral_radius": 1.0, "lyapunov": 0.0, "elasticity": 0.0}.get(str(variable.name))
    if centre is not None:
        return diverging(variable.values, centre)
    finite = variable.values[np.isfinite(variable.values)]
    limits = (finite.min(), finite.max()) if finite.size else (0, 1)
    return Colouring(continuous("viridis"), Normalize(*limits))


def thinned(result: xr.Dataset, *names: str) -> xr.Dataset:
    """Load these variables at no more than a figure's resolution, so a huge store stays on disk."""
    kept = result[[name for name in dict.fromkeys(names) if name in result]]
    dims = kept[names[0]].dims
    limit = style.MAX_PIXELS if len(dims) > 1 else 100 * style.MAX_PIXELS
    steps = {dim: slice(None, None, -(-kept.sizes[dim] // limit)) for dim in dims}
    kept = kept.isel(steps).compute()
    return (
        kept.squeeze([dim for dim in dims if kept.sizes[dim] == 1])
        if kept[names[0]].size > 1
        else kept
    )


def cell_edges(centres: np.ndarray) -> np.ndarray:
    if style.is_log_spaced(centres):
        return np.exp(cell_edges(np.log(centres) - np.log(centres).max())) * centres.max()
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def draw_map(
    result: xr.Dataset,
    name: str,
    ax: Axes | None,
    colouring: Colouring | None = None,
    overlay: Callable[[Axes, xr.Dataset], None] | None = None,
    bar: Axes | None = None,
) -> list[Axes]:
    """The two longest dimensions are x and y, in the grid's order; the rest are facets."""
    dims = style.grid_dims(result[name])
    if not dims:
        raise ValueError(
            "This result is one point, so there is nothing to draw. Sweep a parameter."
        )
    numeric = [d for d in dims if d not in result.coords or result[d].dtype.kind in "fiu"] or dims
    longest = sorted(numeric, key=lambda dim: -result.sizes[dim])[:2]
    plane = [dim for dim in dims if dim in longest]
    result = result.sortby([style.coordinates_along(result, dim)[0] for dim in plane])
    colouring = colouring or default_colouring(result[name])
    panels = []
    image: Any = None
    for panel, part in style.facets(result, [dim for dim in dims if dim not in plane], ax):
        along = [style.coordinates_along(part, dim) for dim in plane]
        colours: dict[str, Any] = {
            "cmap": colouring.cmap,
            "norm": colouring.norm,
            "rasterized": True,
        }
        if len(plane) == 2:
            if style.is_sideways(panel, along[0][0].name, along[1][0].name):
                along = along[::-1]
            x, y = along[0][0], along[1][0]
            part = part.transpose(*y.dims, *x.dims, ...)
            image = panel.pcolormesh(
                cell_edges(x.values), cell_edges(y.values), part[name].values, **colours
            )
        elif len(along[0]) > 1:
            x, y = along[0][:2]
            image = panel.scatter(x, y, c=part[name].values, s=12, linewidths=0, **colours)
        else:
            x, y = along[0][0], part[name]
            _curve(panel, x, y, colouring)
        style.set_axis(panel, "x", x)
        style.set_axis(panel, "y", y)
        if overlay is not None:
            overlay(panel, part)
        panels.append(panel)
    if image is not None:
        _key(panels, image, result[name], colouring, bar)
    return panels


def _curve(ax: Axes, x: xr.DataArray, y: xr.DataArray, colouring: Colouring) -> None:
    if colouring.names is None:
        ax.plot(x, y, color=style.BLUE)
        if colouring.centre is not None:
            ax.axhline(colouring.centre, color="black", linewidth=0.8)
        return
    present, rank = np.unique(y.values, return_inverse=True)
    ax.scatter(x, rank, c=y.values, cmap=colouring.cmap, norm=colouring.norm, s=14, marker="s")
    ax.set_yticks(range(len(present)), [colouring.names[int(v)] for v in present], **style.PLAIN)


def _key(
    panels: list[Axes], image: Any, variable: xr.DataArray, colouring: Colouring, place: Axes | None
) -> None:
    if colouring.names is not None:
        patches = [
            Patch(
                facecolor=image.to_rgba(value), edgecolor="grey", label=colouring.names[int(value)]
            )
            for value in np.unique(variable.values)
        ]
        style.legend(panels[-1], patches, beside=True)
        return
    bar = panels[0].figure.colorbar(image, place, panels, extend=colouring.extend, format="%.10g")
    bar.set_label(style.label(variable), **style.PLAIN)
    if colouring.centre is not None:
        low, high, centre = image.norm.vmin, image.norm.vmax, colouring.centre
        locator = mpl.ticker.MaxNLocator(3, steps=[1, 2, 5, 10])
        ticks = {*locator.tick_values(low, centre), centre, *locator.tick_values(centre, high)}
        bar.set_ticks(sorted({round(t, 12) for t in ticks if low <= t <= high}))


def plot_variable(result: xr.Dataset, ax: Axes | None, variable: str | None = None) -> list[Axes]:
    name = variable or str(next(name for name in result.data_vars if name != "finished"))
    return draw_map(thinned(result, name), name, ax)
