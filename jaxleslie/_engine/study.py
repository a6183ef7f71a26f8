"""What every labelled function does first: check the model, the grid and the options."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._common.checks import check_name, finite_array, warn
from .._common.codes import Status
from .._model.model import Model, check_along, check_model
from .._model.values import flattened
from .cells import Analysis, Arrays, Cells, Output
from .execution import read_options
from .grid import build_grid
from .layout import coordinate, provenance
from .memory import check_fits
from .run import run


def model_attrs(model: Model) -> dict[str, Any]:
    attrs = {
        "model": model.name,
        "model_fingerprint": model.dynamics.fingerprint,
        "initial": json.dumps(model.initial.tolist()),
    }
    for key, texts in (("labels", model.labels), ("mathtext", model.mathtext)):
        attrs |= {key: json.dumps(texts, default=str)} if texts else {}
    # Only where there are any, so that older stores still resume.
    attrs |= {"signed": json.dumps(model.signed)} if model.signed else {}
    attrs |= {} if model.sizes is None else {"class_sizes": json.dumps(model.sizes.tolist())}
    return attrs | ({"model_period": model.period} if model.period else {})


def point_dataset(
    analysis: str,
    variables: Mapping[str, Any],
    model: Model | None,
    values: Mapping[str, Any],
    **options: Any,
) -> xr.Dataset:
    """A result that is computed at one point, outside the engine."""
    attrs = {
        **(model_attrs(model) if model else {}),
        **provenance(analysis, values, options),
        "precision": "float64",
        "device": "cpu:0",
    }
    result = xr.Dataset(variables, attrs=attrs)
    if model is not None and "class" in result.dims:
        result.coords["class"] = coordinate(model.classes)
    return result


def warn_if_unsigned(status: Any) -> None:
    if np.any(status == np.int8(Status.NEEDS_SIGNED)):
        warn(
            "A class goes negative, and no positive equilibrium was found (status needs_signed). "
            "If it may be negative, as a trait or a logarithm may, build the model with "
            "signed=[its name]. If it is a count, keep it from doing so with jnp.maximum(..., 0)."
        )


def _flat_starts(starts: Any, shape: tuple[int, ...]) -> Any:
    """The grid's `initial`, with the axes of a shaped state as the one dimension `class`."""
    values = finite_array(starts, "The grid's 'initial'")
    if (flat := flattened(values, shape)) is values:
        return starts
    if not isinstance(starts, xr.DataArray):
        return flat
    outer = starts.dims[: flat.ndim - 1]
    coords = {key: coord for key, coord in starts.coords.items() if set(coord.dims) <= set(outer)}
    return xr.DataArray(flat, coords, (*outer, "class"))


class Study:
    """A model over a grid. `extra` names further quantities that the grid may set.

    `model` is traced for the grid's whole-number parameters, so take the dynamics from there.
    """

    def __init__(
        self,
        model: Model,
        grid: Any,
        options: Mapping[str, Any],
        extra: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        check_model(model)
        self.defaults: Arrays = {}  # what cells get besides the grid's values
        self.execution, self.notes = read_options(options), dict[str, str]()
        if "initial" in (extra or ()) and isinstance(grid, Mapping) and "initial" in grid:
            grid = {**grid, "initial": _flat_starts(grid["initial"], model.shape)}
        self.grid = build_grid(grid, {**(extra or {}), **model.values()})
        swept = {name: values for name, (_, values) in self.grid.swept.items()}
        for name, values in (self.grid.fixed | swept).items():
            model.check_range(name, values)
        self.model = model.over(self.grid.combinations)
        for name in swept.keys() & model.labels.keys():
            self.grid.coords[name].attrs["long_name"] = model.labels[name]

    def label(self, name: str) -> str:
        return self.model.labels.get(name, name)

    def release(self, along: str, bounds: Any) -> tuple[float, float]:
        """Take a parameter out of the grid for the analysis to vary, and check its bounds."""
        bounds = check_along(self.model, along, bounds)
        if along in self.grid.swept:
            raise ValueError(f"{along!r} is both in the grid and `along`. Take it out of the grid.")
        del self.grid.fixed[along]
        return bounds

    def check_fits(self, numbers_per_cell: float) -> None:
        """Refuse a hopeless size before any compiling is spent on it."""
        if self.execution.store is None:
            itemsize = np.dtype(self.execution.dtype).itemsize
            check_fits(self.grid.size, int(numbers_per_cell * itemsize))

    def take_dimension(self, name: str) -> xr.Variable:
        """Take a swept parameter out of the grid, for the analysis to step through itself."""
        own = [
            key
            for key, (dims, _) in self.grid.swept.items()
            if dims == (key,) and key in self.model.params
        ]
        check_name(name, own, "swept parameter")
        del self.grid.swept[name], self.grid.sizes[name]
        if any(name in dims for dims, _ in self.grid.swept.values()):
            raise ValueError(
                f"Other grid entries vary along {name!r}. Give them their own dimension."
            )
        return self.grid.coords.pop(name)

    def add_dimension(self, name: str, size: int) -> None:
        """A last dimension along which no parameter varies."""
        if name in self.grid.sizes or name in self.grid.coords:
            raise ValueError(
                f"The grid's {name!r} clashes with a dimension of the result. Rename it."
            )
        self.grid.sizes[name] = size

    def all_cells(self) -> Cells:
        cells = self.grid.cells(np.arange(self.grid.size), self.execution.hardware)
        return cells.with_defaults(self.defaults)

    def run(
        self,
        name: str,
        function: Callable[[Cells], Mapping[str, Any]],
        outputs: Mapping[str, Output],
        *,
        coords: Mapping[str, Any] | None = None,
        **rest: Any,
    ) -> xr.Dataset:
        """The arguments are those of `Analysis`. The dimension `class` needs no `coords`."""
        coords = {"class": self.model.classes, **(coords or {})}
        analysis = Analysis(name, function, outputs, coords=coords, defaults=self.defaults, **rest)
        result = run(analysis, self.grid, self.execution, model_attrs(self.model) | self.notes)
        if self.execution.store is None and "status" in result:
            warn_if_unsigned(result.status.values)
        return result
