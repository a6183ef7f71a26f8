"""Proves from a step's form that it has one positive fixed point at most.

Suppose that f(n) = A n + b, where no entry of A or b is negative or rises with density. If density
is one weighted total x, a positive fixed point needs the radius of A(x) to be 1, or (I − A(x))⁻¹ b
to have the total x, and both fall with x. Or let all rows but one feel at most their own class.
Between two fixed points, only that row could hold a greatest ratio above 1 or a least below 1. So
one point lies above the other, and that row would decline there. Either way a regular fixed point
is the only one, and a population that declines when rare has none.

The proof follows signs and trends through the scalar program. It takes the signs of coefficients
from the default parameters, and each cell checks that its own have the same.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._compiler.program import FOLDS, Node
from .._model.step_map import Place, StepMap

# Rising functions, and the sign of each: always positive, that of its argument, or either.
RISING = {"exp": 1, "logistic": 1, "sqrt": 1, "expm1": 0, "log1p": 0, "tanh": 0, "log": None}
ON_NUMBERS: dict[str, Any] = {
    **FOLDS,
    "div": np.divide,
    "pow": np.power,
    "expm1": np.expm1,
    "log1p": np.log1p,
    "select": np.where,
    "convert": np.float64,
}


class _Known(NamedTuple):
    """What holds of a value for all non-negative states. None stands for unknown."""

    sign: int | None = None
    trend: int | None = None  # 0 if it is constant
    flow: int | None = None  # the sign with which it could be a row of A n + b
    total: Node | None = None  # of which it is an affine function
    felt: frozenset[Node] = frozenset()  # the totals in which it is not linear

    @property
    def measures(self) -> frozenset[Node]:
        return self.felt if self.total is None else frozenset({self.total})

    def signed(self, sign: int | None) -> "_Known":
        """Multiplied by a constant of this sign."""
        own, trend, flow = (None if x is None or sign is None else x * sign for x in self[:3])
        return self._replace(sign=own, trend=trend, flow=flow)


def _agreed(a: int | None, b: int | None) -> int | None:
    return b if a == 0 else a if b in (0, a) else None


def _bent(sign: int | None, trend: int | None, *parts: _Known) -> _Known:
    """A nonlinear function of the parts. One that shrinks with density can be a b."""
    felt = frozenset().union(*(part.measures for part in parts))
    return _Known(sign, trend, sign if sign and trend == -sign else None, None, felt)


def _sum(node: Node, a: _Known, b: _Known) -> _Known:
    sign, trend, flow = (_agreed(x, y) for x, y in zip(a[:3], b[:3], strict=True))
    if a.felt or b.felt:
        # Linear flows may be added to others without counting as a measure of density.
        if flow and (a.total or b.total):
            return _Known(sign, None, flow, None, a.felt | b.felt)
        return (
            _Known(sign, trend, flow, None, a.felt | b.felt) if flow else _bent(sign, trend, a, b)
        )
    totals = {a.total, b.total} - {None}
    return _Known(sign, trend, flow, totals.pop() if len(totals) == 1 else node)


def _product(a: _Known, b: _Known) -> _Known:
    for this, other in ((a, b), (b, a)):
        if this.trend == 0:
            return other.signed(this.sign)
    if not (a.sign and b.sign):
        return _Known()
    sign, (a, b) = a.sign * b.sign, (a.signed(a.sign), b.signed(b.sign))
    if a.trend and a.trend == b.trend:
        return _bent(1, a.trend, a, b).signed(sign)
    for this, other in ((a, b), (b, a)):
        if this.flow == 1 and other.trend == -1:
            return _Known(sign, None, sign, None, this.felt | other.measures)
    return _Known()


def _power(base: _Known, sign: int | None) -> _Known:
    if base.sign != 1 or not base.trend or not sign:
        return _Known()
    return _bent(1, base.trend * sign, base)


def _extreme(op: str, a: _Known, b: _Known) -> _Known:
    side = 1 if op == "max" else -1
    sign = side if side in (a.sign, b.sign) else _agreed(a.sign, b.sign)
    # A ceiling, as in a hockey stick, is x · min(1, K / x).
    is_ceiling = op == "min" and a.flow == b.flow == 1 and {a.trend, b.trend} == {0, 1}
    result = _bent(sign, _agreed(a.trend, b.trend), a, b)
    return result._replace(flow=1, trend=None) if is_ceiling and not a.felt | b.felt else result


def _rule(node: Node, *args: _Known) -> _Known:
    match node.op, args:
        case "add", (a, b):
            return _sum(node, a, b)
        case "sub", (a, b):
            return _sum(node, a, b.signed(-1))
        case "neg", (a,):
            return a.signed(-1)
        case "mul", (a, b):
            return _product(a, b)
        case "div", (a, b):
            inverse = b if b.trend == 0 else _power(b.signed(b.sign), -1).signed(b.sign)
            return _product(a, inverse)
        case "pow", (a, b) if b.trend == 0:
            return _power(a, b.sign)
        case "max" | "min", (a, b):
            return _extreme(node.op, a, b)
        case op, (a,) if op in RISING and a.trend:
            return _bent(a.sign if RISING[op] == 0 else RISING[op], a.trend, a)
    return _Known()


def _sign_matters(nodes: list[Node], outputs: np.ndarray) -> set[Node]:
    """All but the terms of exponents, of which only the trend does."""
    matters = set(outputs)
    for node in reversed(nodes):
        if node in matters or node.op not in ("add", "sub", "neg"):
            matters.update(node.args if node.op not in ("exp", "logistic") else ())
    return matters


class Proof(NamedTuple):
    totals: tuple[Place, ...]
    coefficients: tuple[Place, ...]  # in rising order
    signs: tuple[int, ...]

    def check(self, step: StepMap, state: Array) -> tuple[Array, Array]:
        """Whether it holds for this cell, and the weights of the classes in the density."""
        signs = np.array(self.signs, state.dtype)
        weights = abs(jax.jacrev(step.values)(state, self.totals))
        return jnp.all(step.values(state, self.coefficients) * signs >= 0), jnp.sum(weights, axis=0)


@np.errstate(all="ignore")
def prove(step: StepMap) -> Proof | None:
    """For coefficients with the signs that they have in this step, whose arguments are numbers."""
    structure, defaults = step.structure, step.arguments
    if (flat := structure.flat) is None or structure.signed.any():
        return None
    numbers = {
        node: value
        for nodes, values in zip(flat.inputs[1:], defaults, strict=True)
        for node, value in zip(nodes.flat, np.ravel(values), strict=True)
    }
    known = {node: _Known(1, 1, 1, node) for node in flat.inputs[0]}
    assumed, matters = dict[Node, int](), _sign_matters(flat.program.root.nodes, flat.outputs[0])

    def about(node: Node) -> _Known:
        if node in known or node not in matters:
            return known.get(node, _Known(trend=0))
        sign = -1 if np.signbit(numbers.get(node, node.value)) else 1
        if node.value is None:
            assumed[node] = sign
        return _Known(sign, 0, sign)

    for node in flat.program.root.nodes:
        if any(arg in known for arg in node.args):
            known[node] = _rule(node, *map(about, node.args))
        elif node.args:
            operands = [numbers.get(arg, arg.value) for arg in node.args]
            numbers[node] = ON_NUMBERS.get(node.op, lambda *_: np.nan)(*operands)
    rows = [about(node) for node in flat.outputs[0]]
    felt = frozenset().union(*(row.felt for row in rows))
    feeling_others = sum(
        bool(row.felt - {own}) for row, own in zip(rows, flat.inputs[0], strict=True)
    )
    if not felt or (len(felt) > 1 and feeling_others > 1) or any(row.flow != 1 for row in rows):
        return None
    places = structure.places([*felt, *assumed])
    if len(places) < len(felt) + len(assumed) or any(known[x].trend is None for x in felt):
        return None
    checked = sorted(assumed, key=places.__getitem__)
    return Proof(
        tuple(sorted(places[total] for total in felt)),
        tuple(places[node] for node in checked),
        tuple(assumed[node] for node in checked),
    )
