"""A model file's formulas, with their helpers, as JAX functions of the state and parameters."""

import graphlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._common.checks import check_number
from ._formula_syntax import Call, Formula, parse

MAX_SYMBOLS = 20_000  # numbers, names and operations in one file: seconds of tracing
TIME, TOTAL = "t", "total"


def _as_number(value: Any) -> Any:
    return value if isinstance(value, float) else jnp.asarray(value, float)


def _applied(call: Call, values: list[Any]) -> Any:
    """Helpers that are numbers are held to the same limit as numbers written out."""
    if not all(isinstance(value, float) for value in values):
        return call.operation.function(jnp, *values)
    with np.errstate(all="ignore"):
        result = float(call.operation.function(np, *map(np.float64, values)))
    if not np.isfinite(result):
        numbers = ", ".join(f"{value:g}" for value in values)
        raise ValueError(f"With the numbers in [helpers], an operation on {numbers} is not finite.")
    return result


def _value(formula: Formula, known: Mapping[str, Any]) -> Any:
    stack: list[Any] = []
    for item in formula:
        if isinstance(item, Call):
            values = stack[-item.count :]
            values = values if item.operation.takes_truth else list(map(_as_number, values))
            stack[-item.count :] = [_applied(item, values)]
        else:
            stack.append(known[item] if isinstance(item, str) else item)
    return stack[0]


def _names(formulas: Iterable[Formula]) -> set[str]:
    return {item for formula in formulas for item in formula if isinstance(item, str)}


class Formulas:
    """What the names in one file mean. `counted` says which classes `total` adds up."""

    def __init__(
        self,
        classes: Sequence[str],
        counted: Sequence[bool],
        parameters: Iterable[str],
        helpers: Mapping[str, Any],
    ) -> None:
        self.classes, self._counted, self._symbols = tuple(classes), tuple(counted), 0
        self._kinds = {TIME: "the time", TOTAL: "the total"}
        for kind, names in (
            ("a class", classes),
            ("a parameter", parameters),
            ("a helper", helpers),
        ):
            for name in names:
                if name in self._kinds:
                    raise ValueError(f"{name} is both {self._kinds[name]} and {kind}. Rename one.")
                self._kinds[name] = kind
        self.used: set[str] = set()
        self._helpers = {
            name: self.read(text, f"{name} in [helpers]") for name, text in helpers.items()
        }
        self._needs = {name: _names([formula]) for name, formula in self._helpers.items()}
        try:
            order = graphlib.TopologicalSorter(self._needs).static_order()
            self._order = [name for name in order if name in self._helpers]
        except graphlib.CycleError as error:
            circle = " needs ".join(error.args[1][::-1])
            raise ValueError(f"In [helpers], {circle:.200}. Break the circle.") from None

    def read(self, given: Any, place: str) -> Formula:
        if type(given) in (int, float):
            return (check_number(given, place),)
        if not isinstance(given, str):
            raise ValueError(
                f"{place} must be a number, or a formula in quotes, not {given!r:.40}."
            )
        formula = parse(given, self._kinds, place)
        self._symbols += len(formula)
        if self._symbols > MAX_SYMBOLS:
            raise ValueError(
                f"The formulas have over {MAX_SYMBOLS:,} numbers, names and operations, which is "
                "the limit. Write so large a model in Python."
            )
        return formula

    def needs(self, formulas: Iterable[Formula]) -> set[str]:
        """Every name that they use, through their helpers too."""
        found = _names(formulas)
        for name in reversed(self._order):
            found |= self._needs[name] if name in found else set()
        return found

    def varying(self, formulas: Iterable[Formula]) -> list[str]:
        """Those of their names that change along an orbit."""
        return sorted(self.needs(formulas) & {TIME, TOTAL, *self.classes})

    def function(self, formulas: Sequence[Formula]) -> Callable[..., Any]:
        """`function(n, p, t)` gives their values as a vector. Each helper is computed once."""
        needed = self.needs(formulas)
        self.used |= needed
        helpers = [(name, self._helpers[name]) for name in self._order if name in needed]
        classes = [(k, name) for k, name in enumerate(self.classes) if name in needed]
        counted = np.flatnonzero(self._counted) if TOTAL in needed else None
        constants = np.array(
            [one[0] if len(one) == 1 and isinstance(one[0], float) else 0.0 for one in formulas]
        )
        computed = [(k, one) for k, one in enumerate(formulas) if _names([one])]

        def values(n: Any, p: Any, t: Any = None) -> Any:
            known = {name: p[name] for name in needed if name in p} | {
                name: n[k] for k, name in classes
            }
            if counted is not None:
                known[TOTAL] = jnp.sum(n[counted])
            if t is not None:
                known[TIME] = jnp.asarray(t, float)
            for name, formula in helpers:
                known[name] = _value(formula, known)
            if not computed:
                return jnp.asarray(constants)
            found = jnp.stack([jnp.asarray(_value(one, known), float) for _, one in computed])
            if len(computed) == len(constants):
                return found
            return jnp.asarray(constants).at[np.array([k for k, _ in computed])].set(found)

        return values
