"""One browser tab: holds its view, hands work to threads, and shows what is still wanted.

Everything here runs on the server's thread, but for the jobs, which only compute and `_post`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr
from bokeh import events
from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import CustomJS, Div

from .._plots import wording
from .._plots.point import Point
from .._plots.style import MAX_PIXELS
from . import charts, export
from .controls import Change, Controls, plain
from .picture import Picture, reading
from .saving import Saving
from .subject import Subject
from .view import View
from .worker import Latest, Refiner

SETTLE = 0.15  # seconds of rest before anything but the map is computed
RECEIPT = "requestAnimationFrame(() => { image.tags = [image.data.serial[0]] })"
FLOWING = {"sizing_mode": "stretch_width", "styles": {"flex-wrap": "wrap"}}
TEMPLATE = """
{% block preamble %}<link rel="icon" href="data:,">{% endblock %}
{% block postamble %}<style>body { padding: 8px; box-sizing: border-box }</style>{% endblock %}
"""


def _drawable(view: View) -> View:
    x, y = (replace(axis, count=min(axis.count, MAX_PIXELS)) for axis in view.axes)
    return replace(view, x=x, y=y)


class Page:
    def __init__(self, subject: Subject, source: export.Source, document: Document) -> None:
        self._subject, self._source, self._document = subject, source, document
        self._view = _drawable(subject.home)
        self._point = {axis.name: axis.rounded(axis.at(0.5)) for axis in self._view.axes}
        self._periods = export.NO_CURVES
        self._picture: Picture | None = None  # on show
        self._waiting: Picture | None = None  # until the browser has painted that
        self._scale: Any = None
        self._pointer: tuple[float, float] | None = None
        self._lines: dict[str, str] = {}
        self._busy, self._problems = set[str](), dict[str, str]()
        self._refiner = Refiner(subject)
        self._workers = {
            task: Latest(partial(self._post, self._fail, task), pause)
            for task, pause in {"map": 0, "point": SETTLE, "curves": SETTLE, "file": 0}.items()
        }
        self._lay_out()
        self._frame()

    def _lay_out(self) -> None:
        self._map, self._panels = charts.MapChart(), charts.PointCharts()
        self._controls = Controls(self._subject, self._apply, self._choose)
        self._saving, width = Saving(self._save), charts.MAP_SIZE[0]
        self._reading = plain(width=width, height=34, name="reading")
        self._heading = plain(width=2 * charts.PANEL_SIZE[0], height=34, name="heading")
        self._message = plain(width=270, styles={"color": "#A02000"}, name="message")
        self._progress = plain(width=270, height=20, styles={"color": "#666"}, name="progress")
        self._key = Div(width=width - 60, margin=(0, 0, 0, 55), disable_math=True, name="key")
        self._left, self._corner = column(), row()
        name = plain(self._subject.model.name, width=270, styles={"font-size": "17px"})
        panels = column(
            self._heading, row(self._panels.series, self._panels.portrait), self._corner
        )
        side = column(name, self._controls.layout, self._progress, self._message)
        document, image = self._document, self._map.image
        document.add_root(row(side, self._left, panels, self._saving.layout, **FLOWING))
        document.title, document.template = f"jaxleslie: {self._subject.model.name}", TEMPLATE
        image.js_on_change("data", CustomJS(args={"image": image}, code=RECEIPT))
        image.on_change("tags", lambda attr, old, new: self._paint())
        document.on_event(events.DocumentReady, self._on_connection)
        document.on_session_destroyed(lambda _: self.close())

    def _frame(self) -> None:
        """New figures, since a Bokeh axis cannot change its scale."""
        labels = [self._subject.label(axis.name) for axis in self._view.axes]
        self._map.show(None)
        self._picture = self._waiting = None
        self._figure = self._map.figure(self._view, labels)
        self._figure.on_event(events.RangesUpdate, self._on_zoom)
        self._figure.on_event(events.Reset, lambda _: self._apply(self._subject.at_home, True))
        self._figure.on_event(events.Tap, self._on_click)
        self._figure.on_event(events.MouseMove, lambda event: self._read((event.x, event.y)))
        self._figure.on_event(events.MouseLeave, lambda _: self._read(None))
        self._left.children = [self._reading, self._figure, self._key]
        self._corner.children = [self._panels.circle, self._panels.diagram(self._view.x, labels[0])]

    def close(self) -> None:
        for worker in self._workers.values():
            worker.close()

    # What the user does

    def _apply(self, change: Change, reframe: bool = False, is_zoom: bool = False) -> None:
        """A bad value leaves the view as it was, and says why."""
        before, periods = self._view, self._periods
        self._problems.pop("file", None)
        try:
            self._view = _drawable(change(before))
            self._periods = self._controls.read_periods()
            self._problems.pop("input", None)
        except (ValueError, TypeError) as error:
            self._problems["input"], reframe = str(error), is_zoom
        view = self._view
        self._controls.show(view)
        if reframe or (view.axes != before.axes and not is_zoom):
            self._frame()
        if (view.axes, view.kind) != (before.axes, before.kind):
            self._scale = None
        if view != before or self._picture is None:
            self._compute_map()
        has_moved = replace(view, kind=before.kind) != before
        if has_moved:
            self._compute_point()
        if has_moved or self._periods != periods:
            self._compute_curves()
        self._report()

    def _choose(self, names: list[str]) -> None:
        view = self._subject.over(self._view, names, self._point)
        self._point = {name: {**self._view.fixed, **self._point}[name] for name in names}
        self._apply(lambda _: view)

    def _on_zoom(self, event: Any) -> None:
        if event.model is self._figure:
            ends = (event.x0, event.x1), (event.y0, event.y1)
            self._apply(lambda view: self._subject.zoomed(view, *ends), is_zoom=True)

    def _on_click(self, event: Any) -> None:
        place = list(zip(self._view.axes, (event.x, event.y), strict=True))
        if all(value is not None and axis.cell(value) is not None for axis, value in place):
            self._point = {a.name: min(max(a.rounded(x), a.low), a.high) for a, x in place}
            self._compute_point()
            self._report()

    def _on_connection(self, _: Any) -> None:
        """No sooner, since a callback that is posted while the session is being set up is lost."""
        self._map.image.tags = [self._map.serial]
        self._compute_map()
        self._compute_point()
        self._report()

    def _read(self, pointer: Any) -> None:
        self._pointer, text = pointer, ""
        if pointer and None not in pointer and (picture := self._picture) is not None:
            place: Any = {
                a.name: a.cell(x) for a, x in zip(picture.view.axes, pointer, strict=True)
            }
            text = "" if None in place.values() else reading(picture.result, place)
        self._reading.text = text

    # What the threads do

    def _submit(self, task: str, job: Callable[[], None]) -> None:
        self._busy.add(task)
        self._problems.pop(task, None)
        self._workers[task].submit(job, supersedes=task != "file")

    def _post(self, show: Callable[..., None], *arguments: Any) -> None:
        def shown() -> None:
            show(*arguments)
            self._report()

        self._document.add_next_tick_callback(shown)

    def _compute_map(self) -> None:
        view, scale = self._view, self._scale

        def job() -> None:
            for part, result in self._refiner.maps(view):
                self._post(self._receive, view, Picture.of(part, result, scale))

        self._submit("map", job)

    def _compute_point(self) -> None:
        view, point = self._view, self._point
        self._map.mark(*(point[axis.name] for axis in view.axes))
        if self._heading.text:
            self._panels.clear()
            self._heading.text = ""

        def job() -> None:
            self._post(self._show_point, view, point, self._subject.point(view, point), None)
            self._post(self._show_point, view, point, None, self._subject.orbits(view, point))

        self._submit("point", job)

    def _compute_curves(self) -> None:
        view, periods = self._view, self._periods
        self._lines = self._map.lay_over(None, view)

        def job() -> None:
            found = None if periods is None else self._subject.curves(view, periods)
            self._post(self._show_curves, view, periods, found)

        self._submit("curves", job)

    def _save(self, suffix: str) -> None:
        subject, view, periods = self._subject, self._view, self._laid_over

        def content() -> bytes:
            if suffix == "py":
                return export.script(subject, self._source, view, periods).encode()
            result = subject.map(view) if (kept := self._refiner.finished(view)) is None else kept
            if suffix == "nc":
                return export.netcdf(result)
            layers = [] if periods is None else [subject.curves(view, periods)]
            return export.figure(view, result, layers, suffix)

        self._submit("file", lambda: self._post(self._send, suffix, content()))
        self._report()

    # What comes of it

    @property
    def _laid_over(self) -> export.Periods:
        """Curves that were refused are no part of the view."""
        return None if "curves" in self._problems and not self._lines else self._periods

    def _is_current(self, view: View) -> bool:
        return replace(view, kind=self._view.kind) == self._view

    def _receive(self, view: View, picture: Picture) -> None:
        """A map of a slider's last value but one is worth showing. One of other axes is not."""
        if (view.axes, view.kind) == (self._view.axes, self._view.kind):
            self._waiting = picture
            self._paint()

    def _paint(self) -> None:
        """One picture at a time, so that a slow link skips some and never lags behind."""
        is_free = self._map.image.tags == [self._map.serial]
        if is_free and (picture := self._waiting) is not None:
            self._picture, self._waiting = picture, None
            self._map.show(picture)
            self._read(self._pointer)
            if picture.view == self._view:
                self._scale = picture.scale
                self._busy.discard("map")
            self._report()

    def _show_point(
        self, view: View, place: dict[str, float], point: Point | None, orbits: xr.Dataset | None
    ) -> None:
        if self._is_current(view) and place == self._point:
            if point is not None:
                where = (wording.setting(self._subject.label(k), x, 15) for k, x in place.items())
                self._heading.text = f"{', '.join(where)}: {point.verdict}"
                self._panels.show(point)
            if orbits is not None:
                self._panels.show_orbits(orbits, view.x, place[view.x.name])
                self._busy.discard("point")

    def _show_curves(self, view: View, periods: Any, found: xr.Dataset | None) -> None:
        if self._is_current(view) and periods == self._periods:
            self._lines = self._map.lay_over(found, view)
            self._busy.discard("curves")
            if found is not None and "notes" in found.attrs:
                self._problems["curves"] = found.attrs["notes"]

    def _send(self, suffix: str, content: bytes) -> None:
        self._busy.discard("file")
        self._saving.send(suffix, content)

    def _fail(self, task: str, error: Exception) -> None:
        self._busy.discard(task)
        self._problems[task] = str(error) or type(error).__name__
        if task == "map":
            self._picture = self._waiting = None
            self._map.show(None)

    def _report(self) -> None:
        picture, notes = self._picture, list(self._problems.values())
        if self._busy.isdisjoint(("map", "point")):  # new text lays the whole page out again
            notes += [picture.cautions] if picture else []
            given = (self._subject, self._source, self._view, self._laid_over)
            self._saving.show(export.python(*given), export.commands(*given))
        self._key.text = "" if picture is None else charts.key(picture, self._lines)
        self._message.text = " ".join(dict.fromkeys(filter(None, notes)))
        self._progress.text = "Computing…" if self._busy else "Up to date"
