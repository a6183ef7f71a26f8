"""One variable over a grid: a curve, a scatter or an image, with facets for further dimensions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import (
    BoundaryNorm,
    Colormap,
    LinearSegmentedColormap,
    ListedColormap,
    Normalize,
)
from matplotlib.patches import Patch

from .._common.codes import Status, meanings
from . import style, wording
from .regions import name_region

# Darker is larger throughout, with a step at 1, so that the two sides differ in grey too.
STABLE_SHADES, UNSTABLE_SHADES = ("#F7FBFF", "#8FC1E3"), ("#E07B1A", "#B3400F", "#6B1D12")
LEAST_SIDE = 0.1  # of the other side's span, so that a hair's breadth gets no scale of its own


@dataclass(frozen=True, eq=False)
class Colouring:
    """`names` label the values of a categorical map; `centre` is marked on a curve.

    `sides` name what lies below the centre and above it.
    """

    cmap: Colormap
    norm: Normalize
    names: dict[int, str] | None = None
    centre: float | None = None
    extend: str = "neither"
    sides: tuple[str, str] | None = None

    def hex(self, value: float) -> str:
        return mpl.colors.to_hex(cast(Any, self.cmap(self.norm(value))))

    def regions(self, values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        if self.names is not None:
            yield from ((self.names[int(code)], values == code) for code in np.unique(values))
        elif self.sides is not None and self.centre is not None:
            yield from zip(self.sides, (values < self.centre, values > self.centre), strict=True)


def categorical(names: dict[int, str], colours: dict[int, Any]) -> Colouring:
    values = sorted(names)
    edges = [*(value - 0.5 for value in values), values[-1] + 0.5]
    cmap = ListedColormap([colours[value] for value in values])
    return Colouring(cmap, BoundaryNorm(edges, len(values)), names)


def continuous(name: str) -> Colormap:
    return mpl.colormaps[name].with_extremes(bad=style.GREY)


def _two_sided(values: np.ndarray, centre: float) -> Normalize:
    """Each side is scaled for itself, and outliers do not wash out the rest."""
    finite = values[np.isfinite(values)]
    below, above = centre - finite[finite < centre], finite[finite > centre] - centre
    spans = np.array([np.quantile(side, 0.98) if side.size else 0 for side in (below, above)])
    low, high = np.maximum(spans, max(LEAST_SIDE * spans.max(), 1e-12 * centre) or 1.0)
    return mpl.colors.TwoSlopeNorm(centre, centre - low, centre + high)


def _about_one(radii: np.ndarray) -> Colouring:
    halves = [
        LinearSegmentedColormap.from_list("", shades)(np.linspace(0, 1, 128))
        for shades in (STABLE_SHADES, UNSTABLE_SHADES)
    ]
    cmap = ListedColormap(np.vstack(halves)).with_extremes(bad=style.GREY)
    return Colouring(cmap, _two_sided(radii, 1.0), centre=1.0, extend="both")


def _about_zero(values: np.ndarray) -> Colouring:
    cmap, norm = continuous("RdBu_r"), _two_sided(values, 0.0)
    return Colouring(cmap, norm, centre=0.0, extend="both", sides=("negative", "positive"))


def default_colouring(variable: xr.DataArray) -> Colouring:
    if "flag_meanings" in variable.attrs or variable.dtype == bool:
        flags = {0: "no", 1: "yes"} if variable.dtype == bool else meanings(variable.attrs)
        present = [int(value) for value in np.unique(variable.values)]
        colours = {value: style.PALETTE[k % 8] for k, value in enumerate(present)}
        return categorical({value: wording.words(flags[value]) for value in present}, colours)
    if variable.name == "spectral_radius":
        return _about_one(variable.values)
    if variable.name == "lyapunov" or str(variable.name).endswith("elasticity"):
        return _about_zero(variable.values)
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


def plane(part: xr.Dataset) -> list[np.ndarray]:
    """The x and y of a panel that `draw_map` hands to an overlay."""
    dims = style.grid_dims(part.status)[::-1]
    return [style.coordinates_along(part, dim)[0].values for dim in dims]


def edges(part: xr.Dataset) -> list[np.ndarray]:
    return [cell_edges(centres) for centres in plane(part)]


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
    drawn = [dim for dim in dims if dim in longest]
    result = result.sortby([style.coordinates_along(result, dim)[0] for dim in drawn])
    colouring = colouring or default_colouring(result[name])
    panels = []
    image: Any = None
    for panel, part in style.facets(result, [dim for dim in dims if dim not in drawn], ax):
        along = [style.coordinates_along(part, dim) for dim in drawn]
        colours: dict[str, Any] = {
            "cmap": colouring.cmap,
            "norm": colouring.norm,
            "rasterized": True,
        }
        if len(drawn) == 2:
            if style.is_sideways(panel, along[0][0].name, along[1][0].name):
                along = along[::-1]
            x, y = along[0][0], along[1][0]
            part = part.transpose(*y.dims, *x.dims, ...)
            sides = cell_edges(x.values), cell_edges(y.values)
            image = panel.pcolormesh(*sides, part[name].values, **colours)
            for text, inside in colouring.regions(part[name].values):
                name_region(panel, sides, inside, text)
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
    ax.set_yticks(range(len(present)), [colouring.names[int(v)] for v in present], **wording.PLAIN)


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
    bar = panels[0].figure.colorbar(image, place, panels, extend=colouring.extend, pad=0.03)
    text = wording.label(variable)
    bar.set_label(text, **wording.look(text))
    if colouring.centre is not None:
        bar.ax.set_yscale("linear")  # or each side would fill half the bar, whatever its span
        ticks = scale_ticks(colouring)
        bar.set_ticks(ticks, labels=[wording.number(tick, 13) for tick in ticks])


def scale_ticks(colouring: Colouring) -> list[float]:
    """Round values along a two-sided scale: its centre, and at least one on each side."""
    low, high, centre = np.array([colouring.norm.vmin, colouring.norm.vmax, colouring.centre])
    ticks = [centre, *mpl.ticker.MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high)]
    for span in (low - centre, high - centre):
        unit = 10 ** np.floor(np.log10(abs(span)))
        if not any(1e-9 < (tick - centre) / span <= 1 for tick in ticks):
            ticks.append(centre + np.trunc(span / unit) * unit)
    digits = 3 - int(np.floor(np.log10(high - low)))
    return sorted({round(float(tick), digits) + 0.0 for tick in ticks if low <= tick <= high})


def plot_variable(result: xr.Dataset, ax: Axes | None, variable: str | None = None) -> list[Axes]:
    name = variable or str(next(name for name in result.data_vars if name != "finished"))
    return draw_map(thinned(result, name, "status"), name, ax, overlay=partial(_name_gaps, name))


def _name_gaps(name: str, ax: Axes, part: xr.Dataset) -> None:
    """Say why cells are grey."""
    has_status = "status" in part and "flag_meanings" in part.status.attrs
    if not has_status or part[name].ndim != 2 or part.status.dims != part[name].dims:
        return
    is_gap, status = part[name].isnull().values, part.status.values
    reasons = meanings(part.status.attrs) | {Status.OK: "none"}
    texts = {
        code: wording.words(reasons.get(code, "left out")) for code in np.unique(status[is_gap])
    }
    for code, text in texts.items():
        name_region(ax, edges(part), is_gap & (status == code), text)
    if texts:
        style.legend(ax, [Patch(facecolor=style.GREY, label=" or ".join(texts.values()))])
