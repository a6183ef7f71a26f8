"""The page's widgets. They turn what a user does into a `View`, and show the view in turn."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from bokeh.layouts import column, row
from bokeh.models import Checkbox, Div, RadioButtonGroup, Select, Slider, TextInput

from .._bifurcations.api import MAX_PERIOD
from .._common.checks import check_count
from .._common.ranges import parse_values
from .._plots.style import MAX_PIXELS
from .subject import Subject
from .view import FEWEST_VALUES, MAPS, Axis, View, typed

WIDTH = 270
NOTCHES = 1000  # of a slider
Change = Callable[[View], View]


def plain(text: str = "", **options: Any) -> Div:
    """Neither HTML nor TeX is read in it."""
    options["styles"] = {"overflow-wrap": "anywhere", **options.get("styles", {})}
    return Div(text=text, render_as_text=True, disable_math=True, **options)


class Controls:
    """`apply` gets a function of the view, which may raise. `choose` gets two parameters."""

    def __init__(
        self, subject: Subject, apply: Callable[[Change], None], choose: Callable[[list[str]], None]
    ) -> None:
        self._subject, self._apply, self._is_showing = subject, apply, False
        self.kind = RadioButtonGroup(labels=list(MAPS), active=0, width=WIDTH, name="kind")
        self._on(self.kind, "active", lambda k: apply(lambda v: replace(v, kind=list(MAPS)[k])))
        self._choices, self._ranges, rows = list[Select](), list[TextInput](), list[Any]()
        options: Any = [(name, subject.label(name)) for name in subject.spans]
        for which in "xy":
            self._choices.append(Select(options=options, width=100, name=which))
            self._ranges.append(TextInput(width=WIDTH - 132, name=f"{which} range"))
            self._on(self._choices[-1], "value", lambda _: choose(self._chosen()))
            self._on(self._ranges[-1], "value", self._range_reader(which))
            rows.append(
                row(plain(which, width=12, align="center"), self._choices[-1], self._ranges[-1])
            )
        self.curves = Checkbox(label="bifurcation curves", align="center", name="overlay")
        self.periods = TextInput(placeholder="of periods: 2,4", width=128, name="periods")
        for widget, attribute in ((self.curves, "active"), (self.periods, "value")):
            self._on(widget, attribute, lambda _: apply(lambda view: view))
        names = [*subject.sliders, *(axis.name for axis in subject.home.axes)]
        self._sliders = {name: self._slider(subject.spans[name]) for name in names}
        sliders = [parts[-1] for parts in self._sliders.values()]
        self.layout = column(self.kind, *rows, row(self.curves, self.periods), *sliders)
        self._shown = subject.home
        self.show(subject.home)

    def _on(self, widget: Any, attribute: str, act: Callable[[Any], None]) -> None:
        def changed(attr: str, old: Any, new: Any) -> None:
            if not self._is_showing:
                act(new)

        widget.on_change(attribute, changed)

    def _chosen(self) -> list[str]:
        """To choose the other axis's parameter swaps the two."""
        names = [str(choice.value) for choice in self._choices]
        return names if names[0] != names[1] else [self._shown.y.name, self._shown.x.name]

    def _range_reader(self, which: str) -> Callable[[str], None]:
        def changed(text: str, view: View) -> View:
            name, is_whole = (old := getattr(view, which)).name, old.is_whole
            values = np.atleast_1d(parse_values(name, text) if ":" in text else [])
            if not (2 if is_whole else FEWEST_VALUES) <= len(values) <= MAX_PIXELS:
                raise ValueError(
                    f"Write the range of {name} as low:high:count or low:high:count:log, "
                    f"with a count from {FEWEST_VALUES} to {MAX_PIXELS}."
                )
            self._subject.model.check_range(name, values)
            axis = Axis.through(name, values, is_whole)
            axis = axis.between((axis.low, axis.high), self._subject.allowed(name))
            axes: Any = {
                which: replace(axis, is_log=text.count(":") == 3 and "log" in text.lower())
            }
            return replace(view, **axes)

        return lambda text: self._apply(lambda view: changed(text, view))

    def _slider(self, span: Axis) -> tuple[Slider, TextInput, Any]:
        name, notches = span.name, span.count - 1 if span.is_whole else NOTCHES
        slider = Slider(
            start=0,
            end=notches,
            value=0,
            show_value=False,
            tooltips=False,
            width=WIDTH - 10,
            name=f"slide {name}",
        )
        box = TextInput(width=100, name=f"type {name}")

        def moved(view: View, value: Any) -> View:
            if np.ndim(value):
                raise ValueError(f"Give {name} one number, with a point for decimals.")
            self._subject.model.check_range(name, value)
            return replace(view, fixed={**view.fixed, name: float(value)})

        def at(notch: float) -> float:
            return float(np.clip(span.rounded(span.at(notch / notches)), span.low, span.high))

        self._on(slider, "value", lambda notch: self._apply(lambda view: moved(view, at(notch))))
        self._on(box, "value", lambda x: self._apply(lambda v: moved(v, parse_values(name, x))))
        label = plain(self._subject.label(name), width=WIDTH - 110, align="center")
        return slider, box, column(row(label, box), slider)

    def read_periods(self) -> tuple[int, ...] | None:
        """Of the curves that are wanted; None if none are."""
        if not self.curves.active:
            return None
        listed: Any = (
            parse_values("periods", self.periods.value) if self.periods.value.strip() else []
        )
        return tuple(
            check_count(k, "Each period", 1, MAX_PERIOD) for k in np.ravel(listed).tolist()
        )

    def show(self, view: View) -> None:
        self._is_showing, self._shown = True, view
        try:
            self.kind.active = list(MAPS).index(view.kind)
            for choice, box, axis in zip(self._choices, self._ranges, view.axes, strict=True):
                choice.value, box.value = axis.name, axis.setting
            for name, (slider, box, both) in self._sliders.items():
                both.visible = name in view.fixed
                if both.visible:
                    box.value = typed(view.fixed[name])
                    notch = slider.end * np.clip(
                        self._subject.spans[name].share(view.fixed[name]), 0, 1
                    )
                    if abs(notch - slider.value) > 0.75:  # or it would fight the dragging hand
                        slider.value = round(float(notch))
        finally:
            self._is_showing = False
