"""Makes a constant zero structural on every path: its product with anything, even NaN, is zero.

The compiler has that rule built in. Here it is written into the jaxpr, so that XLA follows it.
"""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._compiler.arrays import MAX_ARRAY_SIZE
from .._compiler.survey import Survey
from .jaxprs import opened, spliced, with_equations, with_inner
from .product import masked_product

PRODUCTS = ("mul", "div", "dot_general")
_value = np.frompyfunc(lambda node: np.nan if node.value is None else node.value, 1, 1)


class _Zeros(Survey):
    """`found` has the operands of each product, by its path, with NaN for what is not constant."""

    def __init__(self) -> None:
        super().__init__()
        self.found: dict[tuple[int, ...], list[np.ndarray]] = {}

    def follow(self, equation: Any, operands: list[Any]) -> Any:
        types = {variable.aval.dtype for variable in (*equation.invars, *equation.outvars)}
        is_small = all(operand.size <= MAX_ARRAY_SIZE for operand in operands)
        if equation.primitive.name in PRODUCTS and is_small and any(t.kind == "f" for t in types):
            values = [np.asarray(_value(operand), float) for operand in operands]
            # Branches of a `cond` may share a jaxpr, but then they share their operands too.
            self.found[tuple(map(id, self.path))] = values
        return super().follow(equation, operands)


@np.errstate(all="ignore")
def with_structural_zeros(traced: Any) -> Any:
    """Call it in the precision in which the jaxpr was traced."""
    survey = _Zeros()
    survey.call(traced, [survey.unknown(aval) for aval in traced.in_avals])

    def edited(inner: Any, path: tuple[int, ...]) -> Any:
        new = []
        for equation in opened(inner).eqns:
            here = (*path, id(equation))
            if here in survey.found and (masked := _masked(equation, *survey.found[here])):
                new += spliced(masked, equation.invars, equation.outvars)
            else:
                new.append(with_inner(equation, lambda x, here=here: edited(x, here)))  # type: ignore[misc]
        return with_equations(inner, new)

    return edited(traced, ())


def _masked(equation: Any, first: np.ndarray, second: np.ndarray) -> Callable[..., Any] | None:
    """The operation without its terms that are zero; None if none of those could be NaN."""
    name, aval = equation.primitive.name, equation.outvars[0].aval
    divisor = name == "div"
    risks = [
        (first == 0).any() and not np.isfinite(1 / second if divisor else second).all(),
        (second == 0).any() and not divisor and not np.isfinite(first).all(),
    ]
    if not any(risks):
        return None

    def arranged(x: Any, side: int, xp: Any) -> Any:
        if name != "dot_general":
            return xp.reshape(x, np.shape(x) or (1,) * aval.ndim)
        summed, batch = (axes[side] for axes in equation.params["dimension_numbers"])
        free = [axis for axis in range(x.ndim) if axis not in (*summed, *batch)]
        sizes = [math.prod(x.shape[axis] for axis in group) for group in (batch, free, summed)]
        sizes.insert(2 - side, 1)
        return xp.transpose(x, (*batch, *free, *summed)).reshape(sizes)

    keep: Any = np.True_
    for side, values in enumerate((first, second)):
        keep = keep & arranged(values != 0, side, np) if risks[side] else keep

    def masked(*operands: Any) -> Any:
        a, b = (arranged(jnp.asarray(x, aval.dtype), k, jnp) for k, x in enumerate(operands))
        if divisor:
            a, b = a / b, jnp.ones((1,) * aval.ndim, aval.dtype)
        axes = (-1,) if name == "dot_general" else ()
        return masked_product(a, b, keep, axes).reshape(aval.shape)

    return masked
