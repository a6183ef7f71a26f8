"""Colours, legends and axes that every figure shares."""

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from .wording import PLAIN, joined, label, look, setting

# Okabe and Ito's palette, which stays distinct under the common forms of colour blindness.
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, RED, YELLOW, GREY = "#56B4E9", "#D55E00", "#F0E442", "#C8C8C8"
PALE = "#DCEBF7"  # for a region that lines are drawn over
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, "black", YELLOW)
DASHED = (0, (3.5, 2))
DASHES = ("-", DASHED, ":", "-.")
MARKERS = "os^DvPX*"
KINDS: dict[str, dict[str, Any]] = {
    "neimark_sacker": {"label": "Neimark–Sacker", "linestyle": "-", "marker": "o"},
    "flip": {"label": "flip", "linestyle": "--", "marker": "s"},
    "fold": {"label": "fold", "linestyle": "-.", "marker": "D"},
    "transcritical": {"label": "transcritical", "linestyle": ":", "marker": "^"},
    "nonsmooth": {"label": "nonsmooth", "linestyle": (0, (5, 1, 1, 1, 1, 1)), "marker": "X"},
    "unbounded": {"label": "unbounded", "linestyle": (0, (1, 3)), "marker": "*"},
    # A map alone cannot tell a fold from an exchange of stability.
    "plus_one": {"label": "eigenvalue +1", "linestyle": "-.", "marker": "D"},
    "jump": {"label": "equilibrium jumps", "linestyle": (0, (1, 2)), "marker": "|"},
}
MAX_FACETS = 16  # four by four, which fill a page
MAX_PIXELS = 1200  # along a map's side; a larger grid is thinned
SINGLE = (5.2, 4.1)  # inches: shrunk to one column, its lettering is still over 6 points
PANEL = (3.5, 3.0)
NARROWEST_PANEL = 2.2
ROOM_BESIDE = 4.5  # a narrower figure has its legend below
_width: ContextVar[float | None] = ContextVar("width", default=None)


@contextmanager
def printed_at(width: float | None) -> Iterator[None]:
    """New figures are so many inches wide, with the lettering of a journal."""
    token = _width.set(width)
    try:
        with nullcontext() if width is None else plt.rc_context({"font.size": 8.5}):
            yield
    finally:
        _width.reset(token)


def marked(k: int, points: int) -> dict[str, Any]:
    """Marks that tell the k-th of several lines from the others in grey."""
    every = None if points <= 40 else (0.03 * k, 0.15)
    return {"marker": MARKERS[k % len(MARKERS)], "markersize": 3.5, "markevery": every}


def is_log_spaced(values: np.ndarray) -> bool:
    if (
        values.ndim != 1
        or len(values) < 3
        or values.dtype.kind not in "fiu"
        or not values.min() > 0
    ):
        return False
    steps = np.diff(np.log(values))
    return bool(np.allclose(steps, steps[0], rtol=0.02, atol=0) and np.ptp(np.log(values)) > 0.7)


def set_axis(ax: Axes, which: str, variable: xr.DataArray, name: Any = None) -> None:
    """Label an axis, and mark which parameter it shows so that later layers can line up."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_label_text(label(variable), **look(label(variable)))
    axis.set_gid(str(name or variable.name))
    if is_log_spaced(variable.values):
        ax.set(**{f"{which}scale": "log"})


def class_ticks(axis: Any, names: np.ndarray) -> None:
    shown = np.arange(0, len(names), -(-len(names) // 16))
    texts, slant = [str(name) for name in names[shown]], PLAIN
    if axis.axis_name == "x" and sum(map(len, texts)) > 24:
        slant = {**PLAIN, "rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(shown, texts, fontsize="small", **slant)


def few(handles: Sequence[Any]) -> Sequence[Any]:
    """With more entries than colours, a legend shows only the ends of the ramp."""
    return handles if len(handles) <= len(PALETTE) else [handles[0], handles[-1]]


def class_colours(count: int) -> Any:
    return PALETTE if count <= len(PALETTE) else plt.get_cmap("viridis")(np.linspace(0, 0.9, count))


def is_sideways(ax: Axes, x: Any, y: Any) -> bool:
    """Whether the axes already show these two parameters the other way round."""
    return ax.xaxis.get_gid() == str(y) or ax.yaxis.get_gid() == str(x)


def _has_an_image(ax: Axes) -> bool:
    return any(isinstance(artist, QuadMesh) for artist in ax.collections)


def _corner(ax: Axes) -> str:
    """Over an image, the corner with fewest lines: "best" would look at every pixel."""
    if not _has_an_image(ax):
        return "best"
    ax.autoscale_view()
    points = np.vstack([np.zeros((0, 2)), *(np.asarray(line.get_xydata()) for line in ax.lines)])
    x, y = (ax.transScale + ax.transLimits).transform(points).T
    crowding = {
        f"{level} {side}": int(np.sum((np.abs(x - across) < 0.35) & (np.abs(y - up) < 0.25)))
        for level, up in (("upper", 1), ("lower", 0))
        for side, across in (("left", 0), ("right", 1))
    }
    return min(crowding, key=lambda corner: crowding[corner])


def explain(ax: Axes, text: str) -> None:
    """Say why a panel is empty."""
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes, **PLAIN)


def legend(ax: Axes, handles: Sequence[Any], *, beside: bool = False, below: bool = False) -> None:
    """Add entries to the axes' legend, keeping those that are there."""
    present, figure = ax.get_legend(), ax.get_figure(root=True)
    assert figure is not None
    has_a_bar = _has_an_image(ax) and not beside
    if (beside or has_a_bar) and figure.get_figwidth() < ROOM_BESIDE:
        beside, below = False, True
    if below and present is not None and present.get_gid() == "beside":
        ax.add_artist(present).set_clip_on(False)
        present = None
    earlier = [] if present is None else [h for h in present.legend_handles if h is not None]
    entries = {handle.get_label(): handle for handle in (*earlier, *handles)}
    if entries:
        side = "beside" if beside else "below" if below else present.get_gid() if present else None
        place: dict[str, Any]
        if side == "beside":
            place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
        elif side == "below":
            under = offset_copy(ax.transAxes, figure, y=-28, units="points")
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under}
            columns = min(
                _columns(ax.bbox.width / figure.dpi + (-0.2 if has_a_bar else 0.4), entries), 3
            )
            place |= {"ncols": columns, "frameon": False, "columnspacing": 1}
        else:
            place = {"loc": _corner(ax)}
        drawn = ax.legend(
            entries.values(), map(str, entries), fontsize="small", framealpha=0.9, **place
        )
        drawn.set_gid(side)
        for text in drawn.get_texts():
            text.update(look(text.get_text()))


def make_room_below(figure: Figure) -> None:
    """Lengthen the figure by its legends, so that they take nothing from the panels."""
    keys = [key for ax in figure.axes if (key := ax.get_legend()) and key.get_gid() == "below"]
    tallest = max((key.get_window_extent().height for key in keys), default=0)
    figure.set_figheight(figure.get_figheight() + tallest / figure.dpi)


def shared_legend(ax: Axes, handles: Sequence[Any]) -> None:
    """One key for all the panels, beneath them."""
    figure = ax.get_figure(root=True)
    assert figure is not None
    texts = [str(handle.get_label()) for handle in handles]
    place: Any = {"loc": "outside lower center", "fontsize": "small", "frameon": False}
    drawn = figure.legend(handles, texts, ncols=_columns(figure.get_figwidth(), texts), **place)
    for text in drawn.get_texts():
        text.update(PLAIN)


def _columns(inches: float, texts: Iterable[Any]) -> int:
    letters = 72 * inches / (0.44 * plt.rcParams["font.size"])
    return max(int(letters // (max(len(str(text)) for text in texts) + 5)), 1)


def new_axes(ax: Axes | None, count: int = 1) -> list[Axes]:
    """The caller's axes, or a new figure with `count` panels."""
    if ax is not None:
        given = list(np.ravel(np.asarray(ax, dtype=object)))
        if len(given) != count:
            raise ValueError(
                f"This figure has {count} panel(s), but ax= gives {len(given)}. "
                "Pass that many axes, or select part of the result first with .sel or .isel."
            )
        return given
    columns, width = count if count <= 3 else int(np.ceil(np.sqrt(count))), _width.get()
    if width is not None:
        columns = int(np.clip(width // NARROWEST_PANEL, 1, columns))
    rows = -(-count // columns)
    size = SINGLE if count == 1 else (PANEL[0] * columns + 0.8, PANEL[1] * rows + 0.4)
    if width is not None:
        size = (width, 0.8 * rows * width / columns + 0.5 + 0.4 * (count > 1))
    figure = plt.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def stacked_axes(ax: Any, heights: Sequence[float]) -> list[Axes]:
    """Panels one above another that share x. Given one axes, only the first is drawn."""
    if ax is not None:
        return list(np.ravel(np.asarray(ax, dtype=object)))[: len(heights)]
    width = _width.get() or SINGLE[0]
    size = (width, width * (0.55 + 0.2 * len(heights)))
    figure = plt.figure(figsize=size, layout="constrained")
    return list(np.ravel(figure.subplots(len(heights), sharex=True, height_ratios=heights)))


def grid_dims(variable: xr.DataArray, *own: str) -> list[str]:
    return [str(dim) for dim in variable.dims if dim not in own]


def coordinates_along(result: xr.Dataset, dim: str) -> list[xr.DataArray]:
    """What to put on an axis for this dimension: itself, or the parameters swept along it."""
    numeric = [c for c in result.coords.values() if c.dims == (dim,) and c.dtype.kind in "fiu"]
    own = [c for c in numeric if c.name == dim]
    return own or numeric or [xr.DataArray(np.arange(result.sizes[dim]), dims=dim, name=dim)]


def facets(
    result: xr.Dataset, dims: Sequence[str], ax: Axes | None
) -> Iterator[tuple[Axes, xr.Dataset]]:
    """One titled panel for each combination of values along `dims`."""
    places = list(itertools.product(*(range(result.sizes[dim]) for dim in dims)))
    if len(places) > MAX_FACETS:
        raise ValueError(
            f"{len(places)} panels along {', '.join(dims)} are too many (at most {MAX_FACETS}). "
            f"Select some first, as in result.isel({dims[0]}=[0, -1])."
        )
    for panel, place in zip(new_axes(ax, len(places)), places, strict=True):
        titles = []
        for dim, index in zip(dims, place, strict=True):
            values = result[dim] if dim in result.coords else coordinates_along(result, dim)[0]
            value = values.values[index]
            titles.append(value if isinstance(value, str) else setting(label(values), value, 4))
        if titles:
            title = joined(titles, ", ")
            panel.set_title(title, fontsize="medium", **look(title))
        yield panel, result.isel(dict(zip(dims, place, strict=True)))


def signed(result: xr.Dataset) -> np.ndarray:
    return np.isin(result["class"], json.loads(result.attrs.get("signed", "[]")))


def sizes(result: xr.Dataset) -> np.ndarray | None:
    """Where the classes lie on a continuous scale, if they do and all are there."""
    found = np.array(json.loads(result.attrs.get("class_sizes", "[]")))
    return found if 0 < len(found) == result.sizes.get("class") else None


def counted(result: xr.Dataset) -> np.ndarray:
    """The classes that make up the total."""
    return ~signed(result) | signed(result).all()
