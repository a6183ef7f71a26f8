"""The page's plots. A model's names reach them only as plain text."""

from functools import lru_cache
from html import escape
from typing import Any

import numpy as np
import xarray as xr
from bokeh.models import ColumnDataSource, PlainText, Range1d, WheelZoomTool
from bokeh.plotting import figure

from .._plots import curves, maps, orbits, style, wording
from .._plots.point import STEPS_SHOWN, Point
from .picture import Picture, packed
from .view import Axis, View

MAP_SIZE = (600, 520)
PANEL_SIZE = (290, 250)
NAME_SIZE = (0.15, 0.035)  # as shares of the map
SHADES = 64  # in the key's bar
DASHES = {False: "solid", True: "dashed"}


def _figure(size: tuple[int, int], x: str, y: str, **options: Any) -> Any:
    drawn = figure(
        width=size[0], height=size[1], **{"tools": "", "toolbar_location": None} | options
    )
    drawn.xaxis.axis_label, drawn.yaxis.axis_label = PlainText(x), PlainText(y)
    drawn.axis.axis_label_text_font_style = "normal"
    drawn.grid.visible = False
    return drawn


def _along(which: str, axis: Axis) -> dict[str, Any]:
    scale = "log" if axis.is_log else "linear"
    return {f"{which}_range": Range1d(axis.low, axis.high), f"{which}_axis_type": scale}


def _image(pixels: np.ndarray, x: tuple[float, float], y: tuple[float, float]) -> dict[str, Any]:
    return {"image": [pixels], "x": [x[0]], "y": [y[0]], "dw": [x[1] - x[0]], "dh": [y[1] - y[0]]}


def _no_image() -> dict[str, Any]:
    return _image(np.zeros((1, 1), np.uint32), (1, 2), (1, 2))


def _source(*columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns})


def _apart(marks: list[Any], view: View) -> list[Any]:
    """Without the names that would be written over earlier ones."""
    kept, taken = list[Any](), np.zeros((0, 2))
    for x, y, text in marks:
        place = [view.x.share(x), view.y.share(y)]
        if not (np.abs(taken - place) < NAME_SIZE).all(axis=1).any():
            kept, taken = [*kept, (x, y, text)], np.vstack([taken, place])
    return kept


class MapChart:
    """Its data outlive its figure, which is made anew for other axes."""

    def __init__(self) -> None:
        self.image = ColumnDataSource(_no_image() | {"serial": [0]}, name="image")
        self._marker, self._special = _source("x", "y"), _source("x", "y", "text")
        self._curves = _source("xs", "ys", "colour", "width", "dashes")
        self._curves.name = "curves"

    def figure(self, view: View, labels: list[str]) -> Any:
        axes = _along("x", view.x) | _along("y", view.y)
        tools = {"tools": "pan,box_zoom,reset", "toolbar_location": "right", "name": "map"}
        drawn = _figure(MAP_SIZE, labels[0], labels[1], **axes, **tools)
        drawn.add_tools(wheel := WheelZoomTool(zoom_on_axis=True))
        drawn.toolbar.update(active_scroll=wheel, logo=None)
        drawn.image_rgba(source=self.image)
        drawn.multi_line(source=self._curves, line_color="white", line_width=4, line_alpha=0.8)
        look = {"line_color": "colour", "line_width": "width", "line_dash": "dashes"}
        drawn.multi_line(source=self._curves, **look)
        drawn.scatter(source=self._special, size=7, fill_color="white", line_color="black")
        card = {"background_fill_color": "white", "background_fill_alpha": 0.8}
        drawn.text(source=self._special, x_offset=7, text_font_size="12px", **card)
        drawn.scatter(
            source=self._marker,
            marker="circle_cross",
            size=13,
            fill_color="white",
            line_color="black",
        )
        return drawn

    def show(self, picture: Picture | None) -> None:
        data = _no_image()
        if picture is not None:
            data = _image(picture.pixels, picture.view.x.edges, picture.view.y.edges)
        self.image.data = data | {"serial": [self.serial + 1]}

    @property
    def serial(self) -> int:
        return int(self.image.data["serial"][0])

    def mark(self, x: float, y: float) -> None:
        if (place := {"x": [x], "y": [y]}) != self._marker.data:  # any change repaints the map
            self._marker.data = place

    def lay_over(self, found: xr.Dataset | None, view: View) -> dict[str, str]:
        """Gives the style of each kind of line that is drawn, as CSS."""
        lines, marks, key = list[Any](), list[Any](), {}
        for curve, places, kind in curves.each_curve(found) if found is not None else ():
            colour, text = curves.CURVES[kind][1], str(style.KINDS[kind]["label"])
            key[text] = f"2px solid {colour}"
            for run, is_sub, bounds in curves.stretches(curve):
                lines.append((*places[run].T, colour, 2.2 if bounds else 0.9, DASHES[is_sub]))
                key |= {"subcritical": "2px dashed grey"} if is_sub else {}
                key |= {} if bounds else {"unstable on both sides": "1px solid grey"}
            if curve.period > 1:
                marks.append((*places[len(places) // 2], f"period {int(curve.period)}"))
        if found is not None:
            special = zip(*found.special_value.values.T, curves.special_names(found), strict=True)
            marks = _apart([*special, *marks], view)
        for source, rows in ((self._curves, lines), (self._special, marks)):
            if rows or any(source.data.values()):
                source.data = {name: [row[k] for row in rows] for k, name in enumerate(source.data)}
        return key


class PointCharts:
    def __init__(self) -> None:
        self._early, self._late = _source("x", "y"), _source("x", "y")
        self._series, self._resting = _source("x", "y"), _source("x", "y")
        self._eigenvalues, self._through = _source("x", "y"), _source("x")
        self._orbits = ColumnDataSource(_no_image(), name="orbits")
        self._series.name, self._eigenvalues.name = "series", "eigenvalues"
        self._heights, self._reach = Range1d(0, 1), [Range1d(-1.2, 1.2) for _ in "xy"]
        self.series = _figure(PANEL_SIZE, "time", "total population")
        self.series.line(source=self._series, color=style.BLUE)
        self.series.hspan(source=self._resting, line_color=style.RED, line_dash="dashed")
        self.portrait = _figure(PANEL_SIZE, "N(t)", "N(t + 1)")
        self.portrait.scatter(source=self._early, size=2, color=style.GREY)
        self.portrait.scatter(source=self._late, size=3, color=style.BLUE)
        self.portrait.scatter(source=self._resting, marker="cross", size=12, color=style.RED)
        ranges = {"x_range": self._reach[0], "y_range": self._reach[1]}
        self.circle = _figure(PANEL_SIZE, "eigenvalues: real part", "imaginary part", **ranges)
        self.circle.update(frame_width=190, frame_height=190)
        turn = np.linspace(0, 2 * np.pi, 100)
        self.circle.line(np.cos(turn), np.sin(turn), color="grey")
        self.circle.scatter(source=self._eigenvalues, size=6, color=style.RED)
        for chart in (self.series, self.portrait, self.circle):
            chart.xaxis.ticker.desired_num_ticks = 4

    def diagram(self, axis: Axis, label: str) -> Any:
        self.across = _along("x", axis)
        drawn = _figure(PANEL_SIZE, label, "long-run total", **self.across, y_range=self._heights)
        drawn.image_rgba(source=self._orbits)
        drawn.vspan(source=self._through, line_color=style.RED)
        return drawn

    def clear(self) -> None:
        """So that no panel shows other parameters than the map does."""
        for source in (self._early, self._late, self._series, self._resting, self._eigenvalues):
            source.data = {"x": [], "y": []}
        self._orbits.data = _no_image()

    def show(self, point: Point) -> None:
        self._series.data = {"x": np.arange(STEPS_SHOWN), "y": point.total[:STEPS_SHOWN]}
        for source, pairs in zip((self._early, self._late), point.portrait, strict=True):
            source.data = dict(zip("xy", pairs, strict=True))
        self.portrait.yaxis.axis_label = f"N(t + {point.period})"
        self._resting.data = {name: np.array([point.resting]) for name in "xy"}
        self._eigenvalues.data = {
            "x": point.eigenvalues.real.copy(),
            "y": point.eigenvalues.imag.copy(),
        }
        reach = 1.2 * float(np.nanmax([1, *np.abs(point.eigenvalues)]))
        for shown in self._reach:
            shown.update(start=-reach, end=reach)

    def show_orbits(self, result: xr.Dataset, axis: Axis, through: float) -> None:
        limits = orbits.orbit_limits(result.total, result.status)
        ink = orbits.ink(result.total.values, limits, rows=PANEL_SIZE[1])
        pixels = packed(np.dstack([np.zeros((*ink.shape, 3)), 255 * ink]))
        edges = maps.cell_edges(result[axis.name].values)[[0, -1]]
        self._orbits.data, self._through.data = (
            _image(pixels, tuple(edges), limits),
            {"x": [through]},
        )
        self._heights.update(start=limits[0], end=limits[1])
        self.across["x_range"].update(start=axis.low, end=axis.high)


def key(picture: Picture, lines: dict[str, str]) -> str:
    """The colours' meanings, as HTML. None of its words is a user's."""
    boxes = {
        text: f"height:11px;border:1px solid #888;background:{c}"
        for text, c in picture.swatches.items()
    }
    boxes |= {text: f"height:4px;border-top:{line}" for text, line in lines.items()}
    entries = "".join(
        f'<span style="white-space:nowrap;margin-right:12px"><span style="display:inline-block;'
        f'width:16px;{look}"></span> {escape(text)}</span> '
        for text, look in boxes.items()
    )
    return entries if picture.scale is None else _bar(picture.scale, picture.view.kind) + entries


@lru_cache(4)
def _bar(scale: maps.Colouring, kind: str) -> str:
    low, high, centre = np.array([scale.norm.vmin, scale.norm.vmax, scale.centre])
    values = np.sort([*np.linspace(low, high, SHADES), centre - 1e-6 * (high - low), centre])
    stops = ",".join(f"{scale.hex(x)} {(x - low) / (high - low):.1%}" for x in values)
    ticks = "".join(
        f'<span style="position:absolute;top:13px;left:{(x - low) / (high - low):.1%};'
        f'transform:translateX(-50%)">{wording.number(x, 13)}</span>'
        for x in maps.scale_ticks(scale)
    )
    text = "spectral radius: stable below 1" if kind == "radius" else "Lyapunov exponent"
    look = "display:inline-block;position:relative;vertical-align:top;width:320px;height:12px"
    look += f";margin:0 16px 20px 0;background:linear-gradient(to right,{stops})"
    return f'<span style="{look}">{ticks}</span>{text}<br>'
