"""The time that a model's functions are given."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .constants import trace_in
from .jaxprs import equations

CAN_OVERFLOW = ("mul", "integer_pow", "pow", "square", "shift_left")
SHORT_PERIOD = 2**7  # a product of four such times still fits 32 bits


def with_time(function: Callable[..., Any], timed: bool, period: int | None) -> Callable[..., Any]:
    """The user's function of (n, p) or (n, p, t), always as one of (n, p, t)."""
    if not timed:
        return lambda n, p, t: function(n, p)

    def at_time(n: Any, p: Any, t: jax.Array) -> Any:
        t = t % period if period else t
        # JAX divides 32-bit integers in float32. Widening only where that matters keeps the
        # fingerprints, by which stores are resumed, of all the models that were right without.
        if jnp.result_type(float) == np.float64 and _loses_digits(
            lambda t: function(n, p, t), period
        ):
            t = t.astype(np.int64)
        return function(n, p, t)

    return at_time


def _loses_digits(function: Callable[[Any], Any], period: int | None) -> bool:
    """Whether a 32-bit time might be rounded, or might overflow."""
    try:
        traced = trace_in(np.float64, function, jax.ShapeDtypeStruct((), np.int32))[0]
    except Exception:  # such as float32 from one branch of a `cond`, and float64 from the other
        return True
    for equation in equations(traced):
        if any(getattr(x.aval, "dtype", None) == np.int32 for x in equation.invars):
            made, name = [x.aval.dtype for x in equation.outvars], equation.primitive.name
            is_short = period is not None and name == "mul" and period < SHORT_PERIOD
            if np.float32 in made or (np.int32 in made and name in CAN_OVERFLOW and not is_short):
                return True
    return False
