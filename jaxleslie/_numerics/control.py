"""Control flow for functions of one cell."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array, lax

Result = TypeVar("Result")


def when(condition: Array, compute: Callable[[], Result], otherwise: Result) -> Result:
    """Like `lax.cond`, but under `vmap` too the work is skipped if no cell needs it."""

    def once(_: Any) -> tuple[Array, Result]:
        return jnp.zeros((), bool), compute()

    return lax.while_loop(lambda carry: carry[0], once, (condition, otherwise))[1]
