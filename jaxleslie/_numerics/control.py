"""Control flow for functions of one cell."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from jax import Array, lax

from .._common.codes import Status

Result = TypeVar("Result")


def filled(value: Any, dtype: Any, shape: Any = ()) -> Array:
    """`jnp.full` as a constant, which takes no time to trace. It suits a loop's first values."""
    return cast(Array, np.full(shape, value, dtype))


def when(condition: Array, compute: Callable[[], Result], otherwise: Result) -> Result:
    """Like `lax.cond`, but under `vmap` too the work is skipped if no cell needs it."""

    def once(_: Any) -> tuple[Array, Result]:
        return filled(False, bool), compute()

    return lax.while_loop(lambda carry: carry[0], once, (condition, otherwise))[1]


def first_that_holds(*cases: tuple[Array, Status], otherwise: Any) -> Array:
    """The status of the first case whose condition is true."""
    status = filled(otherwise, np.int8) if isinstance(otherwise, Status) else otherwise
    for holds, code in reversed(cases):
        status = lax.select(holds, np.int8(code), status)
    return status


def entry(array: Array, index: Array, axis: int = 0) -> Array:
    """`array[index]`, without the code for a negative index."""
    return lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)


def with_entry(array: Array, index: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)
