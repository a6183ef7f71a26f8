"""The engine, for a user's own function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from .._common.checks import check_name
from .._model.frozen import Frozen
from .._model.tracing import function_name, real_shape
from .._numerics.compiled import make_room, remembered
from .cell_kernel import LONG, CellKernel
from .cells import Analysis, Arrays, Cells, Output
from .execution import Options, read_options
from .grid import build_grid
from .run import run

TILE = 256  # cells worth a thread, since the function's cost is unknown


# Longer code comes of large arrays, which XLA compiles far sooner and runs as well.
TUNING = LONG._replace(instructions=3000)


# Cells in a batch: enough to make Python's share small, with outputs that stay in the cache.
MAX_BATCH, NUMBERS_PER_BATCH = 2**14, 2**21


def _point_function(function: Callable[..., Any], names: Sequence[str]) -> Frozen:
    """`function(params) -> {name: array}`, with complex outputs split in two."""
    if not callable(function):
        raise TypeError(f"Expected a function of the parameters, not {function!r:.60}.")

    def arrays(params: Any) -> dict[str, jax.Array]:
        results = function(params)
        if not isinstance(results, Mapping) or {type(name) for name in results} != {str}:
            raise TypeError(
                "The swept function must return a dict of arrays, such as {'growth': ...}, "
                f"not {results!r:.60}."
            )
        split: dict[str, jax.Array] = {}
        for name, value in results.items():
            array = jnp.asarray(value)
            is_complex = jnp.iscomplexobj(array)
            parts = {"_real": array.real, "_imag": array.imag} if is_complex else {"": array}
            split |= {name + suffix: part for suffix, part in parts.items()}
        return split

    params = {name: real_shape(()) for name in names}
    return Frozen(arrays, params, what="the swept function", names=names)


@remembered
def _kernel(function: Frozen) -> CellKernel:
    return CellKernel(lambda params, *_: function(params), TUNING)


@dataclass(frozen=True)
class _Custom:
    function: Frozen

    def __call__(self, cells: Cells) -> Arrays:
        return _kernel(self.function)(cells, into=cells.into)


def _analysis(function: Frozen, dims: Mapping[str, Sequence[str]]) -> Analysis:
    for name in dims:
        check_name(name, function.outputs, "output")
    variables, coords = {}, dict[str, range]()
    for name, output in function.outputs.items():
        given = dims.get(name, [f"{name}_dim_{axis}" for axis in range(output.ndim)])
        names = (given,) if isinstance(given, str) else tuple(given)
        if len(names) != output.ndim:
            raise ValueError(f"dims gives {name!r} {names}, but it has {output.ndim} dimensions.")
        for dim, size in zip(names, output.shape, strict=True):
            if len(coords.setdefault(dim, range(size))) != size:
                raise ValueError(f"Dimension {dim!r} has two lengths. Give each its own name.")
        is_real = np.issubdtype(output.dtype, np.floating)
        variables[name] = Output(name, names, float if is_real else output.dtype)
    numbers = sum(output.size for output in function.outputs.values())
    batch = int(np.clip(NUMBERS_PER_BATCH // max(numbers, 1), 1, MAX_BATCH))
    return Analysis("sweep", _Custom(function), variables, batch, min(batch, TILE), coords)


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
    point = _point_function(function, [*built.fixed, *built.swept])
    make_room(point.fingerprint)
    name = function_name(function, "function")
    attrs = {"model": name, "model_fingerprint": point.fingerprint}
    return run(_analysis(point, dims or {}), built, execution, attrs)
