"""A digest of what a function computes: its traced operations and every constant in them."""

from collections.abc import Iterator
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from .._common.digest import digest


def _parts(item: Any) -> Iterator[Any]:
    """Text and arrays, in order, from a jaxpr or from a parameter of one of its operations."""
    if hasattr(item, "eqns"):
        jaxpr = getattr(item, "jaxpr", item)
        yield from _parts(list(getattr(item, "consts", ())))
        numbers: dict[Any, int] = {}

        def variables(group: Any) -> Iterator[Any]:
            for variable in group:
                yield str(variable.aval)
                if isinstance(variable, core.Literal):
                    yield np.asarray(variable.val, dtype=cast(Any, variable.aval).dtype)
                else:
                    yield str(numbers.setdefault(variable, len(numbers)))

        yield from variables([*jaxpr.constvars, *jaxpr.invars])
        for equation in jaxpr.eqns:
            yield equation.primitive.name
            yield from variables([*equation.invars, *equation.outvars])
            for name, value in sorted(equation.params.items()):
                # Derivative rules are closures with no stable text; callers trace a derivative.
                is_rule = (
                    equation.primitive.name.startswith(("custom_jvp", "custom_vjp"))
                    and "call" not in name
                )
                if name != "name" and not is_rule:
                    yield name
                    yield from _parts(value)
        yield from variables(jaxpr.outvars)
    elif hasattr(item, "random_bits"):  # a generator, whose functions print with their addresses
        yield item.name
    elif isinstance(item, list | tuple):
        for element in item:
            yield from _parts(element)
    elif isinstance(item, jax.core.Tracer):
        raise TypeError(
            "The function uses a value that an enclosing jit, vmap or grad is tracing. "
            "Build the model once outside, make that value a parameter, and pass it in `params`."
        )
    elif hasattr(item, "shape") and hasattr(item, "dtype"):
        is_key = jnp.issubdtype(item.dtype, jax.dtypes.prng_key)
        yield np.asanyarray(jax.random.key_data(item) if is_key else item)
    else:
        yield repr(item)


def fingerprint(*items: Any) -> str:
    """Equal for equal computations, whatever their functions and variables are called."""
    return digest(_parts(items))


def has_rounded_constants(traced: Any) -> bool:
    """Whether a float32 array that has probably lost digits is among the constants."""
    return any(
        part.dtype == np.float32 and bool((np.array(part).view(np.uint32) & 0xFF).any())
        for part in _parts(traced)
        if isinstance(part, np.ndarray)
    )
