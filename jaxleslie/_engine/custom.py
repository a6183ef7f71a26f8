"""A user's own function of the parameters, as an analysis."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._common.checks import check_name
from .._model.frozen import Frozen
from .._model.tracing import real_shape
from .._numerics.compiled import remembered
from .cell_kernel import LONG, CellKernel
from .cells import Analysis, Arrays, Cells, Output

# Longer code comes of large arrays, which XLA compiles far sooner and runs as well.
TUNING = LONG._replace(instructions=3000)
# Cells in a batch: enough to make Python's share small, with outputs that stay in the cache.
MAX_BATCH, NUMBERS_PER_BATCH = 2**14, 2**21
TILE = 256  # cells worth a thread, since the function's cost is unknown


def point_function(function: Callable[..., Any], names: Sequence[str]) -> Frozen:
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


def custom_analysis(function: Frozen, dims: Mapping[str, Sequence[str]]) -> Analysis:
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
