"""The explorer in a matplotlib window: click, zoom, slide and switch."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.widgets import RadioButtons, Slider

from .._plots import maps, orbits, wording
from .._plots.point import draw_point
from .._plots.stability import overlay_verdicts
from .picture import SCALES, reading
from .subject import Subject
from .view import MAPS, View
from .worker import FEWEST_CELLS

MAX_SLIDERS = 8  # unless more are asked for: four rows under the map
DELAY_MS = 120  # a drag settles before anything is recomputed
ZOOM = 1.5
DRAG_PIXELS = 5  # a press that moves less is a click
KINDS = {"stability" if kind == "radius" else kind: kind for kind in MAPS}
ADVICE = "Click a point; zoom with the wheel or the toolbar"


class Explorer:
    """The open window. `result` is the map on show, and `point` the parameters last clicked."""

    def __init__(self, subject: Subject, show: bool) -> None:
        self._subject, self._view = subject, subject.home
        self.point = {axis.name: float(axis.values[axis.count // 2]) for axis in self._view.axes}
        self._pressed: Any = None
        self._lay_out()
        self._draw_map()
        self._draw_point()
        canvas = self.figure.canvas
        self._timer = canvas.new_timer(interval=DELAY_MS)
        self._timer.single_shot = True
        self._timer.add_callback(self.refresh)
        canvas.mpl_connect("button_press_event", self._on_press)
        # A lambda, unlike a method, is held strongly, so the window keeps its explorer alive.
        canvas.mpl_connect("button_release_event", lambda event: self._on_release(event))
        canvas.mpl_connect("scroll_event", self._on_scroll)
        self.switch.on_clicked(lambda _: self.refresh())
        for slider in self.sliders.values():
            slider.on_changed(lambda _: self._timer.start())
        self._remember_limits()
        # The other maps compile while the window is open, so that the switch need not wait.
        pool = ThreadPoolExecutor(1)
        pool.submit(subject.map, replace(self._view, kind="period").thinned(FEWEST_CELLS))
        pool.shutdown(wait=not show)
        if show:
            plt.show()

    def _lay_out(self) -> None:
        subject = self._subject
        names = [name for name in subject.sliders if name not in subject.model.whole]
        names = names if subject.chose_sliders else names[:MAX_SLIDERS]
        self.figure = plt.figure(figsize=(11.5, 7))
        if self.figure.canvas.manager:
            self.figure.canvas.manager.set_window_title(f"jaxleslie: {subject.model.name}")
        add, floor = self.figure.add_axes, 0.11 + 0.035 * max(-(-len(names) // 2), 3)
        self.map = add((0.06, floor, 0.43, 0.94 - floor))
        self._bar = add((0.5, floor, 0.012, 0.94 - floor))
        self.series = add((0.67, 0.62, 0.31, 0.32))
        self.portrait = add((0.67, floor + 0.03, 0.13, 0.48 - floor))
        self.eigenvalues = add((0.855, floor + 0.03, 0.13, 0.48 - floor))
        self.switch = RadioButtons(add((0.01, 0.01, 0.09, 0.13), frame_on=False), list(KINDS))
        self.sliders = {}
        for k, name in enumerate(names):
            place = (0.22 + 0.42 * (k % 2), floor - 0.12 - 0.035 * (k // 2), 0.25, 0.025)
            span, value = subject.spans[name], self._view.fixed[name]
            self.sliders[name] = Slider(
                add(place), subject.label(name), span.low, span.high, valinit=value, valfmt="%.4g"
            )
            self.sliders[name].label.update(wording.PLAIN)

    def _wanted(self) -> View:
        fixed = {**self._view.fixed, **{name: float(x.val) for name, x in self.sliders.items()}}
        view = replace(self._view, kind=KINDS[self.switch.value_selected], fixed=fixed)
        return self._subject.zoomed(view, self.map.get_xlim(), self.map.get_ylim())

    def _draw_map(self) -> None:
        view, subject = self._view, self._subject
        # At home the grid is the user's own, which need not be evenly spaced.
        self.result = subject.map(view, subject.given if view.axes == subject.home.axes else None)
        self.map.clear()
        self._bar.clear()
        self._bar.set_axes_locator(None)  # type: ignore[arg-type]  # or each bar is shorter
        self._bar.set_visible(view.kind in SCALES)
        if view.kind in SCALES:
            overlay = overlay_verdicts if view.kind == "radius" else None
            maps.draw_map(self.result, SCALES[view.kind], self.map, overlay=overlay, bar=self._bar)
        else:
            codes, colouring = orbits.categories(self.result, view.kind)
            maps.draw_map(self.result.assign(shown=codes), "shown", self.map, colouring)
        for which, axis in zip("xy", view.axes, strict=True):
            self.map.set(**{f"{which}scale": "log" if axis.is_log else "linear"})
        self._frame()
        self.map.set_title(ADVICE, fontsize="medium")
        self.map.format_coord = self._read  # type: ignore[method-assign]
        (self._marker,) = self.map.plot([], [], "o", color="white", markeredgecolor="black")
        for change in ("xlim_changed", "ylim_changed"):
            self.map.callbacks.connect(change, lambda _: self._timer.start())

    def _frame(self) -> None:
        x, y = self._view.axes
        self.map.set(xlim=(x.low, x.high), ylim=(y.low, y.high))

    def _read(self, x: float, y: float) -> str:
        wanted = zip(self._view.axes, (x, y), strict=True)
        nearest = {a.name: int(np.abs(self.result[a.name].values - v).argmin()) for a, v in wanted}
        return reading(self.result, nearest)

    def _draw_point(self) -> None:
        found = self._subject.point(self._view, self.point)
        draw_point(self.series, self.portrait, self.eigenvalues, found)
        title = ", ".join(f"{self._subject.label(k)}: {x:.6g}" for k, x in self.point.items())
        self.series.set_title(title, fontsize="medium", **wording.PLAIN)
        self._marker.set_data(*([value] for value in self.point.values()))
        self.figure.canvas.draw_idle()

    def refresh(self) -> None:
        """Recompute the visible region at full resolution, if anything has changed."""
        before = self._view
        try:
            if (view := self._wanted()) == before:
                return
            self._view = view
            self._draw_map()
        except ValueError as error:
            self._view = before
            self._frame()
            self.map.set_title(str(error), fontsize="small", wrap=True, **wording.PLAIN)
        self._draw_point()

    def _remember_limits(self) -> None:
        """The toolbar's Home goes to the first view that it was told of, and Back to the last."""
        if (toolbar := self.figure.canvas.toolbar) is not None:
            toolbar.push_current()

    def _on_press(self, event: Any) -> None:
        is_plain = (
            event.inaxes is self.map
            and event.button == 1
            and not self.figure.canvas.widgetlock.locked()
        )
        self._pressed = (event.x, event.y) if is_plain else None

    def _on_release(self, event: Any) -> None:
        self.refresh()
        if (
            self._pressed
            and event.inaxes is self.map
            and np.hypot(*np.subtract(self._pressed, (event.x, event.y))) < DRAG_PIXELS
        ):
            self.point = dict(
                zip(self.point, (float(event.xdata), float(event.ydata)), strict=True)
            )
            self._draw_point()

    def _on_scroll(self, event: Any) -> None:
        if event.inaxes is self.map:
            self._remember_limits()
            pointer = np.array([event.x, event.y])
            corners = pointer + (self.map.bbox.get_points() - pointer) / ZOOM**event.step
            xlim, ylim = self.map.transData.inverted().transform(corners).T
            self.map.set(xlim=xlim, ylim=ylim)
            self.figure.canvas.draw_idle()
