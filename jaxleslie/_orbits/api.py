"""Time series and orbit diagrams over a grid."""

from collections.abc import Callable, Mapping
from typing import Any, Unpack

import jax.numpy as jnp
import numpy as np
import xarray as xr

from .._common.checks import check_count, check_name, check_steps
from .._engine.execution import Options
from .._engine.study import Study
from .._model.model import Model, check_model
from .._model.tracing import function_name
from .batch import Observable, initial_keys
from .series import OrbitDiagram, Run, orbit_diagram_analysis, time_series_analysis


class OrbitStudy(Study):
    """A study whose grid may also set the initial state: `initial`, or `initial_<class>`."""

    def __init__(
        self,
        model: Model,
        grid: Any,
        options: Mapping[str, Any],
        more: Mapping[str, Any] | None = None,
    ) -> None:
        keys = initial_keys(check_model(model).classes)
        extra = {"initial": model.initial, **{key: np.array(0.0) for key in keys}, **(more or {})}
        super().__init__(model, grid, options, extra)
        for key in set(keys) - set(grid or ()) - set(model.params):
            del self.grid.fixed[key]

    def plan(self, steps: int, transient: int, thin: int = 1, *, minimum: int = 1) -> Run:
        steps, transient = check_steps(steps, transient, minimum)
        thin = check_count(thin, "thin", 1, max(steps, 1))
        dynamics = self.model.over(self.grid.combinations, transient + steps).dynamics
        return Run(dynamics, self.model.classes, steps, transient, thin)


def time_series(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    steps: int = 200,
    transient: int = 0,
    thin: int = 1,
    reduce: bool = False,
    **options: Unpack[Options],
) -> xr.Dataset:
    """`trajectory` with labels, in every cell of a grid: ``state`` (…, time, class) and ``total``.

    The grid may also set the initial state, whole (``"initial"``) or by class
    (``"initial_adults"``). With ``reduce=True`` only each class's ``mean``, ``minimum``,
    ``maximum`` and ``final`` value are kept, in memory that does not grow with ``steps``.
    """
    study = OrbitStudy(model, grid, options)
    run = study.plan(steps, transient, thin, minimum=0)
    return study.run(time_series_analysis(run, reduce))


def _observable(study: Study, observable: Any) -> tuple[str, str, Observable]:
    """The variable's name, its label, and what to record."""
    model = study.model
    if not callable(observable):
        check_name(observable, ("total", *model.classes), "observable")
        if observable == "total":
            return "total", "total population", "total"
        return "observable", observable, model.classes.index(observable)

    def one_number(state: Any, params: Any) -> Any:
        value = jnp.asarray(observable(state, params), dtype=float)
        if value.size != 1:
            raise ValueError(f"The observable returns shape {value.shape}. Return one number.")
        return value.reshape(())

    label = function_name(observable, "observable")
    return "observable", label, model.observable(one_number, study.grid.combinations)


def orbit_diagram(
    model: Model,
    grid: Mapping[str, Any],
    *,
    steps: int = 500,
    transient: int = 2000,
    thin: int = 1,
    observable: str | Callable[..., Any] = "total",
    warm: str | None = None,
    lyapunov: bool = True,
    **options: Unpack[Options],
) -> xr.Dataset:
    """The ``steps`` values that follow the ``transient``, in every cell: ``total`` (…, time).

    Parameters
    ----------
    observable
        ``"total"``; or a class name or a function ``(n, p) -> number``, either of which gives the
        variable ``observable`` in place of ``total``.
    warm
        A parameter of the grid. It is stepped up through its values and down again, each run
        starting where the last ended, which shows hysteresis. Adds the dimension ``direction``.
    lyapunov
        Also give the Lyapunov exponent over the kept steps.
    """
    study = OrbitStudy(model, grid, options)
    name, label, recorded = _observable(study, observable)
    path, coordinate = None, None
    if warm is not None:
        coordinate = study.take_dimension(warm)
        path = (warm, coordinate.values)
    diagram = OrbitDiagram(study.plan(steps, transient, thin), name, recorded, lyapunov, path)
    digest = getattr(recorded, "fingerprint", None)
    return study.run(
        orbit_diagram_analysis(diagram, label, coordinate), warm=warm, observable_fingerprint=digest
    )
