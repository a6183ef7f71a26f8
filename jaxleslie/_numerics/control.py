"""Control flow for functions of one cell."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from jax import Array, lax

Result = TypeVar("Result")


def filled(value: Any, dtype: Any, shape: Any = ()) -> Array:
    """`jnp.full` as a constant, which takes no time to trace. It suits a loop's first values."""
    return cast(Array, np.full(shape, value, dtype))


def when(condition: Array, compute: Callable[[], Result], otherwise: Result) -> Result:
    """Like `lax.cond`, but under `vmap` too the work is skipped if no cell needs it."""

    def once(_: Any) -> tuple[Array, Result]:
        return filled(False, bool), compute()

    return lax.while_loop(lambda carry: carry[0], once, (condition, otherwise))[1]
