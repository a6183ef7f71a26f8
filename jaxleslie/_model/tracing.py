"""Traces a user's function once, and explains in plain words why it cannot be traced."""

import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._checks import unknown_name
from .._numerics.precision import precision
from .fingerprint import has_array_constants, has_rounded_constants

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
    "NumPy array) where it has a traced value. "
    "Use jax.numpy functions, and keep sizes out of the parameters"
)
_ADVICE = {
    jax.errors.TracerArrayConversionError: _NUMPY_CALL,
    jax.errors.TracerBoolConversionError: _PYTHON_BRANCH,
    jax.errors.TracerIntegerConversionError: _PYTHON_NUMBER,
    jax.errors.ConcretizationTypeError: _PYTHON_NUMBER,
}


def real_shape(shape: tuple[int, ...]) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, np.float64)


def function_name(function: Any, otherwise: str) -> str:
    return str(getattr(function, "__name__", otherwise)).replace("<lambda>", otherwise)


def _place(error: BaseException) -> str:
    """The innermost line of the user's own code on the way to the error."""
    libraries = [Path(jax.__file__).parent, Path(np.__file__).parent, Path(__file__).parents[1]]
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not any(Path(frame.filename).is_relative_to(library) for library in libraries):
            return f" ({Path(frame.filename).name}, line {frame.lineno}: {frame.line})"
    return ""


def trace_in(dtype: Any, function: Callable[..., Any], *examples: Any) -> tuple[Any, Any]:
    """The jaxpr, with its own copy of each constant array, and the output shapes.

    While any jaxpr holds a NumPy array, JAX reuses the precision that it was first given in,
    whatever is asked for later. So holders are cleared if need be, and none is left behind.
    """
    traced: Any
    other = np.float32 if dtype == np.float64 else np.float64
    for is_retry in (False, True):
        with precision(dtype):
            # A new function each time, or JAX would return what it traced before.
            traced, shapes = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*examples)
        if is_retry or not has_array_constants(traced, other):
            break
        traced = None
        jax.clear_caches()
    return _detached(traced), shapes


def _detached(item: Any) -> Any:
    """A jaxpr, or a parameter of one of its operations, with copies of its NumPy constants."""
    if type(item) is tuple:
        return tuple(map(_detached, item))
    if not hasattr(item, "eqns") or not has_array_constants(item):
        return item
    jaxpr = getattr(item, "jaxpr", item)
    equations = [
        e.replace(params={k: _detached(v) for k, v in e.params.items()}) for e in jaxpr.eqns
    ]
    jaxpr = jaxpr.replace(eqns=equations)
    if not hasattr(item, "consts"):
        return jaxpr
    return item.replace(
        jaxpr=jaxpr, consts=[np.array(c) if isinstance(c, np.ndarray) else c for c in item.consts]
    )


def trace(function: Callable[..., Any], *examples: Any, what: str, names: Any) -> tuple[Any, Any]:
    """The jaxpr and output shapes in float64. `names` are the parameters that exist."""
    try:
        traced, shapes = trace_in(np.float64, function, *examples)
    except KeyError as error:
        if error.args[0] in names:
            raise
        unknown = unknown_name(error.args[0], names, "parameter")
        raise ValueError(f"In {what}{_place(error)}: {unknown}") from None
    except (TypeError, ValueError, IndexError) as error:
        for cause in (error, error.__cause__):
            for kind, advice in _ADVICE.items():
                if isinstance(cause, kind):
                    raise TypeError(f"{what.capitalize()}{_place(error)} {advice}.") from None
        if not (place := _place(error)) and "positional argument" not in str(error):
            raise
        raised = TypeError if isinstance(error, TypeError) else ValueError
        raise raised(f"{what.capitalize()} failed{place}: {error}") from error
    if has_rounded_constants(traced):
        warnings.warn(
            f"{what.capitalize()} uses a float32 array, so its values are right to only 7 digits. "
            "Make constant arrays with np.array, not jnp.array, "
            "and write jnp.sin(1.0 * t) for jnp.sin(t).",
            stacklevel=2,
        )
    return traced, shapes
