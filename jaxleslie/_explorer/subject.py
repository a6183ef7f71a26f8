"""The model under study, and every computation that a page or a window asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from .._attractors.api import attractor_map
from .._attractors.classification import MIN_STEPS
from .._bifurcations.api import bifurcation_curves
from .._common.checks import check_name, check_steps
from .._engine.study import Study
from .._equilibria.search import Branch
from .._equilibria.solver import Solver
from .._model.model import Model
from .._model.values import parameter_range
from .._orbits.api import orbit_diagram, time_series
from .._plots import wording
from .._plots.point import Point
from .._stability.api import stability_map
from .view import FEWEST_VALUES, Axis, View

SIDE = 300  # cells along an axis that the grid did not give
SERIES_STEPS = 1000  # enough for a transient to pass
ORBITS, ORBIT_STEPS = 400, 256  # of the diagram through a point
ANY = (-np.inf, np.inf)


@dataclass(frozen=True)
class Settings:
    steps: int = 1000
    transient: int = 1000
    branch: Branch = "largest"

    def of(self, analysis: str) -> dict[str, Any]:
        if analysis == "stability_map":
            return {"branch": self.branch}
        return {"steps": self.steps, "transient": self.transient}


class Subject:
    """`home` is the first view, and `spans` holds each number's range as an axis or a slider."""

    def __init__(
        self, model: Model, grid: Any, sliders: Any, settings: Settings, options: Mapping[str, Any]
    ) -> None:
        if options.get("store") is not None:
            raise ValueError("The explorer keeps no store. Leave it out, and save a view instead.")
        study = Study(model, grid, options)
        lengths = check_steps(settings.steps, settings.transient, MIN_STEPS)
        self.settings = Settings(*lengths, settings.branch)
        self.options: Any = {**options, "progress": False}
        Solver.of(study, "explore", settings.branch)  # it refuses what no map can be made of
        self.original, self.model = model, model.replace(study.grid.fixed)
        numbers = [name for name, value in model.params.items() if not np.ndim(value)]
        self.spans = {name: self._span(name) for name in numbers}
        self.given = {name: np.sort(values) for name, (_, values) in study.grid.swept.items()}
        names = list(self.given) or sorted(numbers, key=model.whole.__contains__)[:2]
        if (
            len(names) != 2
            or list(study.grid.sizes) != list(self.given)
            or not all(map(self._can_be_an_axis, self.given))
        ):
            raise ValueError(
                "Give the explorer exactly two parameters to sweep, with at least 6 values each."
            )
        for name, values in self.given.items():
            self.spans[name] = Axis.through(name, values, name in model.whole)
        others = [name for name in numbers if name not in names]
        for name, ends in (sliders or {}).items():
            check_name(name, others, "slider")
            model.check_range(name, ends := parameter_range(name, ends))
            self.spans[name] = self._span(name, ends)
        self.chose_sliders = sliders is not None
        self.sliders = list(sliders) if self.chose_sliders else others
        fixed = {name: float(self.model.params[name]) for name in others}
        self.home = View(self.spans[names[0]], self.spans[names[1]], fixed=fixed)

    def _can_be_an_axis(self, name: str) -> bool:
        values, least = self.given[name], 2 if name in self.model.whole else FEWEST_VALUES
        return name in self.spans and len(np.unique(values)) >= least

    def _span(self, name: str, ends: tuple[float, float] | None = None) -> Axis:
        value, (low, high) = self.model.params[name], self.allowed(name)
        if ends is None and np.isfinite(high - low):
            ends = (low, high)
        elif ends is None and name in self.model.whole:
            ends = (max(min(value, 1), low), min(value + 2, high))
        elif ends is None:
            least, most = sorted((0.1 * value, 3 * value)) if value else (-1, 1)
            ends = (max(float(f"{least:.12g}"), low), min(float(f"{most:.12g}"), high))
        elif not 0 < ends[1] - ends[0] < np.inf:
            raise ValueError(f"The slider of {name} needs finite ends, with low < high.")
        return Axis.through(name, np.linspace(*ends, SIDE), name in self.model.whole)

    def allowed(self, name: str) -> tuple[float, float]:
        return self.model.ranges.get(name, ANY)

    def label(self, name: str) -> str:
        return str(self.model.labels.get(name) or wording.symbol(name))

    def zoomed(self, view: View, xlim: Any, ylim: Any) -> View:
        def moved(axis: Axis, ends: Any) -> Axis:
            home = replace(self.spans[axis.name], count=axis.count, is_log=axis.is_log)
            is_home = sorted(ends) == [home.low, home.high] and not axis.is_whole
            return home if is_home else axis.between(ends, self.allowed(axis.name))

        x, y = map(moved, view.axes, (xlim, ylim))
        return replace(view, x=x, y=y)

    def at_home(self, view: View) -> View:
        return replace(view, x=self.spans[view.x.name], y=self.spans[view.y.name])

    def over(self, view: View, names: Sequence[str], point: Mapping[str, float]) -> View:
        """The plane of other parameters through this point."""
        known = self.spans | {axis.name: axis for axis in view.axes}
        fixed = {k: v for k, v in {**view.fixed, **point}.items() if k not in names}
        return replace(view, x=known[names[0]], y=known[names[1]], fixed=fixed)

    def map(self, view: View, grid: Mapping[str, Any] | None = None) -> xr.Dataset:
        analysis: Any = stability_map if view.analysis == "stability_map" else attractor_map
        own = self.settings.of(view.analysis)
        return analysis(self.model, view.grid | dict(grid or {}), **own, **self.options)

    def point(self, view: View, point: Mapping[str, float]) -> Point:
        values, own = {**view.fixed, **point}, self.settings.of("stability_map")
        return Point.of(
            time_series(self.model, values, steps=SERIES_STEPS, **self.options),
            stability_map(self.model, values, detail="spectrum", **own, **self.options),
        )

    def orbits(self, view: View, point: Mapping[str, float]) -> xr.Dataset:
        """Along x, through the point."""
        x = view.x if view.x.is_whole else replace(view.x, count=ORBITS)
        grid = {**view.fixed, **point, x.name: x.values}
        lengths: Any = {"steps": ORBIT_STEPS, "transient": self.settings.transient}
        return orbit_diagram(self.model, grid, lyapunov=False, **lengths, **self.options)

    def curves(self, view: View, periods: Sequence[int]) -> xr.Dataset:
        return bifurcation_curves(self.model, view.fixed, **view.plane, periods=periods)
