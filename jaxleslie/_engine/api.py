"""The engine, for a user's own function."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import xarray as xr

from .._model.tracing import function_name
from .._numerics.compiled import make_room
from .custom import custom_analysis, point_function
from .execution import Options, read_options
from .grid import build_grid
from .run import run


def sweep(
    function: Callable[[dict[str, Any]], Mapping[str, Any]],
    grid: Mapping[str, Any],
    *,
    dims: Mapping[str, Sequence[str]] | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Evaluate a pure JAX ``function(params) -> dict of arrays`` in every cell of a grid.

    ``params`` holds one number for each entry of the grid. ``dims`` names the axes of outputs
    that are arrays. A complex output ``x`` becomes ``x_real`` and ``x_imag``. The other options
    are those of `stability_map`.

    Examples
    --------
    >>> import jaxleslie as jl
    >>> jl.sweep(lambda p: {"area": p["x"] * p["y"]}, {"x": [1, 2, 3], "y": 2}).area.values
    array([2., 4., 6.])
    """
    execution, built = read_options(options), build_grid(grid)
    point = point_function(function, [*built.fixed, *built.swept])
    make_room(point.fingerprint)
    name = function_name(function, "function")
    attrs = {"model": name, "model_fingerprint": point.fingerprint}
    return run(custom_analysis(point, dims or {}), built, execution, attrs)
