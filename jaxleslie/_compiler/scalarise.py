"""Rewrites a jaxpr of small arrays as a scalar program, one equation at a time."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from . import arithmetic, control, indexing
from .arrays import Arrays, Stored, Value, checked, each
from .program import INDEX, Unsupported

MAX_FLAT_LOOP = 8000  # nodes in one unrolled loop, which take a tenth of a second to build
CALLS = frozenset({"jit", "pjit", "closed_call", "custom_jvp_call", "checkpoint", "remat2"})
# In a flat program, equal nodes have equal derivatives too. These would break that.
OWN_DERIVATIVE = frozenset({"custom_jvp_call", "stop_gradient"})
ON_NODES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(arithmetic.REDUCTIONS, arithmetic.reduction),
    **dict.fromkeys(arithmetic.RUNNING, arithmetic.running),
    **dict.fromkeys(("argmax", "argmin"), arithmetic.place_of_extreme),
    "dot_general": arithmetic.dot,
    "masked_product": arithmetic.masked_product,
}
ON_VALUES: dict[str, Callable[..., Any]] = {
    "cond": control.cond,
    "scan": control.scan,
    "while": control.while_loop,
    "dynamic_slice": indexing.dynamic_slice,
    "gather": indexing.gather,
}
UPDATES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(indexing.SCATTERS, indexing.scatter),
    "dynamic_update_slice": indexing.dynamic_update_slice,
}


class Scalariser(Arrays):
    """A scan is unrolled if that takes at most `unrolling` nodes.

    A flat program has no loop or buffer, and takes both branches of a `cond`.
    """

    def __init__(self, unrolling: int, *, is_flat: bool = False) -> None:
        super().__init__()
        self.unrolling, self.is_flat = unrolling, is_flat

    def inputs(self, aval: Any, argument: Any = None) -> np.ndarray:
        dtype, places = checked(aval), np.arange(aval.size).reshape(aval.shape)
        return each(lambda place: self.input(dtype, (argument, place)), places)

    def load(self, buffer: Any, index: Any, offset: int) -> Any:
        if self.is_flat:
            raise Unsupported("it has a computed index")
        return super().load(buffer, index, offset)

    def literal(self, value: Any, aval: Any) -> Value:
        if isinstance(value, jax.core.Tracer):
            raise Unsupported("it closes over a traced value")
        return self.constants(value, checked(aval))

    def call(
        self,
        traced: Any,
        arguments: Sequence[Value],
        owned: frozenset[Any] = frozenset(),
        values: dict[Any, Any] | None = None,
    ) -> list[Value]:
        """The outputs of a jaxpr. Its last use of an `owned` buffer may overwrite it.

        `values` is filled with each of its variables.
        """
        jaxpr, values = getattr(traced, "jaxpr", traced), {} if values is None else values
        values.update(zip(jaxpr.invars, arguments, strict=True))
        for variable, value in zip(jaxpr.constvars, getattr(traced, "consts", ()), strict=True):
            values[variable] = self.literal(value, variable.aval)

        def read(variable: Any) -> Value:
            if isinstance(variable, core.Literal):
                return self.literal(variable.val, variable.aval)
            return values[variable]

        for number, equation in enumerate(jaxpr.eqns):
            operands = [read(variable) for variable in equation.invars]
            target = operands[0] if equation.primitive.name in UPDATES else None
            is_free = isinstance(target, Stored) and target.buffer in owned
            is_free = is_free and not _is_needed(operands[0], jaxpr, number, values)
            results = self.equation(equation, operands, is_free)
            if self.is_flat and equation.primitive.name in OWN_DERIVATIVE:
                results = [each(self.distinct, self.nodes(result)) for result in results]
            values.update(zip(equation.outvars, results, strict=True))
        return [read(variable) for variable in jaxpr.outvars]

    def equation(self, equation: Any, operands: list[Value], owned: bool = False) -> list[Value]:
        """An update may overwrite its first operand if that is `owned`."""
        name, params = equation.primitive.name, equation.params
        if name in UPDATES:
            if name == "scatter" and params.get("update_jaxpr"):
                raise Unsupported("it uses .at[].apply")
            return [UPDATES[name](self, equation, *operands, owned=owned)]
        if name in CALLS:
            return self.call(params.get("jaxpr") or params["call_jaxpr"], operands)
        if name == "call_hi_primitive":
            return self.call(_expanded(equation), operands)
        for variable in equation.outvars:
            checked(variable.aval)
        if name in ON_VALUES:
            result = ON_VALUES[name](self, equation, *operands)
            return result if equation.primitive.multiple_results else [result]
        result = self._on_nodes(equation, [self.nodes(operand) for operand in operands])
        results = result if equation.primitive.multiple_results else [result]
        return [np.asarray(result, dtype=object) for result in results]

    def _on_nodes(self, equation: Any, operands: list[np.ndarray]) -> Any:
        name = equation.primitive.name
        if name in indexing.REARRANGEMENTS:
            return indexing.REARRANGEMENTS[name](operands, equation.params)
        if name == "iota":
            aval = equation.outvars[0].aval
            return self.constants(np.indices(aval.shape)[equation.params["dimension"]], aval.dtype)
        if name in ("empty", "empty2"):  # what the derivative of a `cond` pads its branches with
            aval = equation.outvars[0].aval
            return self.constants(np.zeros(aval.shape), aval.dtype)
        if name == "platform_index":  # the branch for any platform, as in `jnp.diag`
            return self.constants(equation.params["platforms"].index(None), INDEX)
        if name in ON_NODES:
            return ON_NODES[name](self, equation, *operands)
        if operands and equation.outvars and (rule := arithmetic.elementwise(self, equation)):
            return each(rule, *operands)
        raise Unsupported(f"it uses the operation {name!r}")


def _expanded(equation: Any) -> Any:
    """Newer JAX keeps some functions, such as `searchsorted`, whole until it compiles them."""
    bind = jax.jit(lambda *values: equation.primitive.bind(*values, **equation.params))
    avals = [variable.aval for variable in (*equation.invars, *equation.outvars)]
    with jax.enable_x64(any(checked(aval).itemsize == 8 for aval in avals)):
        return bind.trace(*avals[: len(equation.invars)]).lojax.jaxpr  # type: ignore[attr-defined, unused-ignore]


def _is_needed(value: Value, jaxpr: Any, number: int, values: dict[Any, Value]) -> bool:
    """Whether anything reads this value, under any name, besides equation `number`'s target."""
    later = [variable for equation in jaxpr.eqns[number:] for variable in equation.invars][1:]
    return any(
        not isinstance(variable, core.Literal) and values.get(variable) is value
        for variable in (*later, *jaxpr.outvars)
    )


class Flat(NamedTuple):
    """A program with no loop, and the nodes of its jaxpr's arrays."""

    program: Scalariser
    inputs: list[np.ndarray]
    outputs: list[Any]
    variables: dict[Any, np.ndarray]


@np.errstate(all="ignore")
def flatten(traced: Any) -> Flat | None:
    """For reading a function's structure; None if it has no such form of a useful size."""
    program, variables = Scalariser(MAX_FLAT_LOOP, is_flat=True), dict[Any, Any]()
    try:
        inputs = [program.inputs(aval) for aval in traced.in_avals]
        outputs = [program.nodes(x) for x in program.call(traced, inputs, values=variables)]
    except Exception:  # `Unsupported`, or a primitive that a later JAX has changed
        return None
    return Flat(
        program, inputs, outputs, {v: x for v, x in variables.items() if not isinstance(x, Stored)}
    )
