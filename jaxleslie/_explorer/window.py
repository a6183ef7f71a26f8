"""A window on a two-parameter map: click, zoom, slide and switch."""

from collections.abc import Mapping
from typing import Any, Unpack

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.backends import BackendFilter, backend_registry
from matplotlib.widgets import RadioButtons, Slider

from .._attractors.api import attractor_map
from .._common.checks import check_name
from .._engine.execution import Options
from .._engine.study import Study
from .._equilibria.search import Branch
from .._model.model import Model
from .._model.values import parameter_range
from .._orbits.api import time_series
from .._plots import maps, style, wording
from .._plots.orbits import period_map
from .._plots.point import draw_point
from .._plots.stability import overlay_verdicts
from .._stability.api import stability_map

MAX_SLIDERS = 8  # four rows under the map
SERIES_STEPS = 1000  # enough for a transient to pass
DELAY_MS = 120  # a drag settles before anything is recomputed
ZOOM = 1.5
FEWEST_VALUES = 6  # along an axis; with fewer, a map is too coarse to zoom in on
DRAG_PIXELS = 5  # a press that moves less is a click


def _slider_range(model: Model, name: str) -> tuple[float, float]:
    value, (low, high) = model.params[name], model.ranges.get(name, (-np.inf, np.inf))
    if np.isfinite(high - low):
        return low, high
    ends = sorted((0.1 * value, 3 * value)) if value else (-1, 1)
    return max(ends[0], low), min(ends[1], high)


class Explorer:
    """The open window. `result` is the map on show, and `point` the parameters last clicked."""

    def __init__(
        self,
        model: Model,
        grid: Mapping[str, Any],
        sliders: Any,
        settings: Mapping[str, Any],
        options: Options,
    ) -> None:
        swept = Study(model, grid, options).grid
        if (
            len(swept.swept) != 2
            or list(swept.sizes) != list(swept.swept)
            or min(swept.shape) < FEWEST_VALUES
        ):
            raise ValueError(
                "Give the explorer exactly two parameters to sweep, with at least 6 values each."
            )
        self._model, self._settings, self._options = model.replace(swept.fixed), settings, options
        self._axes = {name: np.sort(values) for name, (_, values) in swept.swept.items()}
        self._is_log = [style.is_log_spaced(values) for values in self._axes.values()]
        others = [name for name, value in swept.fixed.items() if not value.ndim]
        others = [name for name in others if name not in model.whole]
        if sliders is None:
            sliders = {name: _slider_range(self._model, name) for name in others[:MAX_SLIDERS]}
        for name, ends in sliders.items():
            check_name(name, others, "slider")
            model.check_range(name, parameter_range(name, ends))
        self._lay_out(sliders)
        self.point = {name: float(values[len(values) // 2]) for name, values in self._axes.items()}
        self._shown: Any = None
        self._pressed: Any = None
        # The period map compiles now, on a few cells, so that the switch never has to wait.
        self._periods({name: values[:FEWEST_VALUES] for name, values in self._axes.items()})
        self._draw_map(self._axes)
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

    def _lay_out(self, sliders: Mapping[str, Any]) -> None:
        self.figure = plt.figure(figsize=(11.5, 7))
        if self.figure.canvas.manager:
            self.figure.canvas.manager.set_window_title(f"jaxleslie: {self._model.name}")
        add, floor = self.figure.add_axes, 0.11 + 0.035 * max(-(-len(sliders) // 2), 2)
        self.map = add((0.06, floor, 0.43, 0.94 - floor))
        self._bar = add((0.5, floor, 0.012, 0.94 - floor))
        self.series = add((0.67, 0.62, 0.31, 0.32))
        self.portrait = add((0.67, floor + 0.03, 0.13, 0.48 - floor))
        self.eigenvalues = add((0.855, floor + 0.03, 0.13, 0.48 - floor))
        self.switch = RadioButtons(
            add((0.01, 0.015, 0.09, 0.08), frame_on=False), ["stability", "period"]
        )
        self.sliders = {}
        for k, (name, (low, high)) in enumerate(sliders.items()):
            place = (0.22 + 0.42 * (k % 2), floor - 0.12 - 0.035 * (k // 2), 0.25, 0.025)
            text = self._model.labels.get(name, wording.symbol(name))
            self.sliders[name] = Slider(
                add(place), text, low, high, valinit=self._model.params[name], valfmt="%.4g"
            )
            self.sliders[name].label.update(wording.PLAIN)

    @property
    def _fixed(self) -> dict[str, float]:
        return {name: float(slider.val) for name, slider in self.sliders.items()}

    def _stability(self, grid: Mapping[str, Any], detail: Any = "radius") -> xr.Dataset:
        branch = self._settings["branch"]
        return stability_map(
            self._model, {**grid, **self._fixed}, detail=detail, branch=branch, **self._options
        )

    def _periods(self, grid: Mapping[str, Any]) -> xr.Dataset:
        lengths: Any = {name: self._settings[name] for name in ("steps", "transient")}
        return attractor_map(self._model, {**grid, **self._fixed}, **lengths, **self._options)

    def _view(self) -> Any:
        return self.map.get_xlim(), self.map.get_ylim(), self.switch.value_selected, self._fixed

    def _draw_map(self, grid: Mapping[str, np.ndarray]) -> None:
        is_stability = self.switch.value_selected == "stability"
        self.result = self._stability(grid) if is_stability else self._periods(grid)
        self.map.clear()
        self._bar.clear()
        self._bar.set_visible(is_stability)
        if is_stability:
            maps.draw_map(
                self.result, "spectral_radius", self.map, overlay=overlay_verdicts, bar=self._bar
            )
        else:
            shown, colouring = period_map(self.result)
            maps.draw_map(shown, "attractor", self.map, colouring)
        x, y = grid.values()
        scales = ["log" if is_log else "linear" for is_log in self._is_log]
        self.map.set(xscale=scales[0], yscale=scales[1], xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
        self.map.set_title("Click a point; zoom with the wheel or the toolbar", fontsize="medium")
        (self._marker,) = self.map.plot(
            *self.point.values(), "o", color="white", markeredgecolor="black"
        )
        for change in ("xlim_changed", "ylim_changed"):
            self.map.callbacks.connect(change, lambda _: self._timer.start())
        self._shown = self._view()

    def _draw_point(self) -> None:
        series = time_series(self._model, {**self.point, **self._fixed}, steps=SERIES_STEPS)
        draw_point(
            self.series,
            self.portrait,
            self.eigenvalues,
            series,
            self._stability(self.point, "spectrum"),
        )
        title = ", ".join(
            f"{wording.label(self.result[name])}: {value:.6g}" for name, value in self.point.items()
        )
        self.series.set_title(title, fontsize="medium", **wording.PLAIN)
        self._marker.set_data(*([value] for value in self.point.values()))
        self.figure.canvas.draw_idle()

    def refresh(self) -> None:
        """Recompute the visible region at full resolution, if anything has changed."""
        if self._view() == self._shown:
            return
        grid = {}
        for (name, values), ends, is_log in zip(
            self._axes.items(), self._view(), self._is_log, strict=False
        ):
            allowed = self._model.ranges.get(name, (-np.inf, np.inf))
            low, high = np.clip(sorted(ends), *allowed)
            low, high = (low, high) if high - low > 1e-12 * abs(high) else values[[0, -1]]
            grid[name] = np.clip(
                (np.geomspace if is_log else np.linspace)(low, high, len(values)), *allowed
            )
        self._draw_map(grid)
        self._draw_point()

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
                zip(self._axes, (float(event.xdata), float(event.ydata)), strict=True)
            )
            self._draw_point()

    def _on_scroll(self, event: Any) -> None:
        if event.inaxes is self.map:
            pointer = np.array([event.x, event.y])
            corners = pointer + (self.map.bbox.get_points() - pointer) / ZOOM**event.step
            xlim, ylim = self.map.transData.inverted().transform(corners).T
            self.map.set(xlim=xlim, ylim=ylim)
            self.figure.canvas.draw_idle()


def explore(
    model: Model,
    grid: Mapping[str, Any],
    *,
    sliders: Mapping[str, tuple[float, float]] | None = None,
    steps: int = 1000,
    transient: int = 1000,
    branch: Branch = "largest",
    show: bool = True,
    **options: Unpack[Options],
) -> Explorer:
    """Open a map of two parameters in a window.

    A click shows that point's time series, phase portrait and eigenvalues. Zooming recomputes the
    visible region with as many cells as the grid has. ``sliders`` gives the ranges of the other
    parameters, by default a tenth to three times their values. A switch changes to the period
    map, which runs for ``transient`` and ``steps``. With ``show=False`` the window is only built.
    """
    headless = backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)
    if show and ((backend := mpl.get_backend().lower()) in headless or "inline" in backend):
        raise OSError(
            "The explorer needs a window, and there is no display or no toolkit for one. "
            "On a desktop, install Tk (python3-tk) or PyQt6. Over SSH, connect with -X. "
            "In a notebook, install ipympl and run %matplotlib widget. "
            "Or save a figure: jaxleslie stability ... --plot map.png"
        )
    explorer = Explorer(
        model, grid, sliders, {"steps": steps, "transient": transient, "branch": branch}, options
    )
    if show:
        plt.show()
    return explorer
