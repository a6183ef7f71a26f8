"""How long orbits run, and from which starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr

from .._common.checks import check_count, check_name, check_steps
from .._engine import outputs
from .._engine.cells import Cells
from .._engine.study import Study
from .._model.dynamics import Dynamics
from .._model.model import Model, check_model
from .._model.tracing import function_name
from .batch import Observable, Orbits, initial_keys, split_initial

KEPT_PER_BATCH = 2**23  # numbers: 64 MB for each thread
CLASSES_PER_BATCH = 2**15  # over all its cells: enough to make Python's share small
CHEAP = 2**25  # cells × classes × steps, which take some tens of milliseconds
TILE = 64  # cells: whole vectors of any width


@dataclass(frozen=True)
class Run:
    """How long orbits run, and for which model."""

    dynamics: Dynamics
    classes: tuple[str, ...]
    steps: int
    transient: int
    thin: int = 1

    def begin(self, cells: Cells) -> Orbits:
        return Orbits(self.dynamics, *split_initial(cells, self.dynamics, self.classes))

    @property
    def options(self) -> dict[str, Any]:
        return {"steps": self.steps, "transient": self.transient}

    def batch(self, kept: int) -> int:
        """Cells in a batch, if each holds so many numbers."""
        most = max(CLASSES_PER_BATCH // len(self.classes), TILE)
        batch = int(np.clip(KEPT_PER_BATCH // kept, 1, most))
        return batch - batch % TILE if batch > TILE else batch

    def check_threshold(self, threshold: float) -> None:
        if threshold and self.dynamics.signed.all():
            raise ValueError(
                "Every class is signed, so no count can fall to `threshold`. Leave it out."
            )

    def times(self, first: int) -> range:
        return range(self.transient + first * self.thin, self.transient + self.steps + 1, self.thin)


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

    def run_orbits(
        self,
        name: str,
        run: Run,
        function: Any,
        variables: Any,
        kept: int,
        coords: Any,
        **options: Any,
    ) -> xr.Dataset:
        """`Study.run`, with a status and the lengths. `kept` is for `Run.batch`."""
        variables = {**variables, "status": variables.get("status", outputs.STATUS)}
        batch, options = run.batch(kept), run.options | options
        cheap = CHEAP // (len(run.classes) * max(run.steps + run.transient, 1))
        return self.run(
            name,
            function,
            variables,
            batch=batch,
            tile=TILE,
            cheap=cheap,
            coords=coords,
            options=options,
        )


def observable_of(study: Study, observable: Any) -> tuple[str, str, Observable]:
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
