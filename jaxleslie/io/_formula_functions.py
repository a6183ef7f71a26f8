"""All that a formula can compute. Each operation takes NumPy or `jax.numpy` first."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

LARGEST_WHOLE_POWER = 64  # is multiplied out, which keeps its derivative at zero


class Operation(NamedTuple):
    function: Callable[..., Any]
    arguments: int | None  # None for two or more
    takes_truth: bool = False  # otherwise a comparison comes to it as 0 or 1


def _same(name: str, arguments: int = 1, takes_truth: bool = False) -> Operation:
    return Operation(lambda xp, *values: getattr(xp, name)(*values), arguments, takes_truth)


def _power(xp: Any, base: Any, exponent: Any) -> Any:
    is_whole = isinstance(exponent, float) and exponent.is_integer()
    return (
        base ** int(exponent)
        if is_whole and abs(exponent) <= LARGEST_WHOLE_POWER
        else xp.power(base, exponent)
    )


def _logistic(xp: Any, x: Any) -> Any:
    """Neither side overflows, so the derivative stays finite."""
    small = xp.exp(xp.where(x < 0, x, -x))
    return xp.where(x < 0, small, 1) / (1 + small)


_PLAIN = "exp expm1 log log1p log2 log10 sqrt abs sign floor ceil sin cos tan sinh cosh tanh"
FUNCTIONS = {name: _same(name) for name in _PLAIN.split()} | {
    "ln": _same("log"),
    "asin": _same("arcsin"),
    "acos": _same("arccos"),
    "atan": _same("arctan"),
    "logistic": Operation(_logistic, 1),
    "logit": Operation(lambda xp, x: xp.log(x) - xp.log1p(-x), 1),
    "pow": Operation(_power, 2),
    "mod": _same("mod", 2),
    "min": Operation(lambda xp, *values: reduce(xp.minimum, values), None),
    "max": Operation(lambda xp, *values: reduce(xp.maximum, values), None),
    "clip": _same("clip", 3),
    "where": _same("where", 3, takes_truth=True),
}
_MARKS = {
    "+": "add",
    "-": "subtract",
    "*": "multiply",
    "/": "divide",
    "==": "equal",
    "!=": "not_equal",
}
_MARKS |= {"<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal"}
OPERATORS = {mark: _same(name, 2) for mark, name in _MARKS.items()} | {
    "^": FUNCTIONS["pow"],
    "negative": _same("negative"),
    "and": _same("logical_and", 2, takes_truth=True),
    "or": _same("logical_or", 2, takes_truth=True),
    "not": _same("logical_not", takes_truth=True),
}
