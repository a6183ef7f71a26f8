"""Traces a user's function once, and explains in plain words why it cannot be traced."""

import re
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._common.checks import unknown_name, warn
from .constants import trace_in
from .fingerprint import has_rounded_constants
from .origin import error_place

_NUMPY_CALL = (
    "passes a traced value to NumPy. Write `import jax.numpy as jnp`, and use jnp.exp, jnp.stack "
    "and so on in place of the np functions"
)
_PYTHON_BRANCH = (
    "uses a Python `if`, `while`, `min` or `max` on the state or a parameter. "
    "Use jnp.where(condition, a, b), jnp.minimum or jnp.maximum"
)
_PYTHON_NUMBER = (
    "needs a plain Python number (for float(), range(), the math module, or an assignment into a "
    "NumPy array) where it has a traced value. Use jax.numpy functions. A size must be a constant "
    "or a whole-number parameter"
)
_WANTS_INTEGER = re.compile(r"TracerInteger|`int` function|\b(int|arange)\(|jnp\.arange")
_ADVICE = {
    jax.errors.TracerArrayConversionError: _NUMPY_CALL,
    jax.errors.TracerBoolConversionError: _PYTHON_BRANCH,
    jax.errors.TracerIntegerConversionError: _PYTHON_NUMBER,
    jax.errors.ConcretizationTypeError: _PYTHON_NUMBER,
}


class NeedsJax(TypeError):
    """A traced value was taken for a NumPy array, a Python float or a truth value."""


def real_shape(shape: tuple[int, ...]) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, np.float64)


def function_name(function: Any, otherwise: str) -> str:
    return str(getattr(function, "__name__", otherwise)).replace("<lambda>", otherwise)


def trace(function: Callable[..., Any], *examples: Any, what: str, names: Any) -> tuple[Any, Any]:
    """The jaxpr and output shapes in float64. `names` are the parameters that exist."""
    try:
        traced, shapes = trace_in(np.float64, function, *examples)
    except KeyError as error:
        if error.args[0] in names:
            raise
        unknown = unknown_name(error.args[0], names, "parameter")
        raise ValueError(f"In {what}{error_place(error)}: {unknown}") from None
    except (TypeError, ValueError, IndexError) as error:
        for cause in (error, error.__cause__):
            for kind, advice in _ADVICE.items():
                if isinstance(cause, kind):
                    is_integer = _WANTS_INTEGER.search(
                        f"{kind} {cause!s:.400} {error_place(error)}"
                    )
                    raised = TypeError if is_integer else NeedsJax
                    raise raised(f"{what.capitalize()}{error_place(error)} {advice}.") from None
        if not (place := error_place(error)) and "positional argument" not in str(error):
            raise
        failed = TypeError if isinstance(error, TypeError) else ValueError
        raise failed(f"{what.capitalize()} failed{place}: {error}") from error
    if has_rounded_constants(traced):
        warn(
            f"{what.capitalize()} uses a float32 array, so its values are right to only 7 digits. "
            "Make constant arrays with np.array, not jnp.array."
        )
    return traced, shapes
