"""Runs a jaxpr again as JAX operations, with some of its values exchanged."""

from collections.abc import Callable, Sequence
from typing import Any

from jax.extend import core


def replay(
    traced: Any,
    arguments: Sequence[Any],
    *,
    constant: Callable[[Any, Any, Any], Any] = lambda value, aval, equation: value,
    variable: Callable[[Any, Any], Any] = lambda name, value: value,
) -> list[Any]:
    """Calls of `jit` are opened up. The hooks give what to use in place of each value."""
    values = {
        name: constant(value, name.aval, None)
        for name, value in zip(traced.jaxpr.constvars, traced.consts, strict=True)
    }

    def write(names: Sequence[Any], results: Sequence[Any]) -> None:
        values.update((n, variable(n, result)) for n, result in zip(names, results, strict=True))

    def read(names: Sequence[Any], equation: Any = None) -> list[Any]:
        return [
            constant(n.val, n.aval, equation) if isinstance(n, core.Literal) else values[n]
            for n in names
        ]

    write(traced.jaxpr.invars, arguments)
    for equation in traced.jaxpr.eqns:
        primitive, operands = equation.primitive, read(equation.invars, equation)
        if primitive.name == "jit":
            results = replay(equation.params["jaxpr"], operands, constant=constant)
        else:
            with equation.ctx.manager:
                results = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
        write(equation.outvars, results if primitive.multiple_results else [results])
    return read(traced.jaxpr.outvars)
