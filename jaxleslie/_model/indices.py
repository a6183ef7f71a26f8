"""Refuses an index out of range, which JAX would clamp or drop without a word.

An index is known if it follows from constants, the time and the parameters. One whose result a
known condition discards, as in `where(t < 10, table[t], 0)`, does no harm.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np

from .._compiler.program import BOOL, COMPARISONS, FOLDS, Node
from .index_survey import Index, IndexSurvey, has_indices, is_bulk

# For some names, the combinations of values that will be run: arrays with one row for each.
Settings = Callable[[Collection[str]], Mapping[str, np.ndarray]]
NUMBERS_AT_ONCE = 2**22  # bounds the memory of a check
TIME = None  # in place of a parameter's name
# On floats, with NaN for what is not known.
RULES: dict[str, Callable[..., Any]] = {
    **{op: rule for op, rule in FOLDS.items() if op not in ("and", "or", "xor", "not")},
    **{op: getattr(np, op) for op in ("cos", "sin", "tanh")},
    "div": np.divide,
    "pow": np.power,
    "convert": lambda x: x,
    "select": lambda c, x, y: np.where(c == 1, x, np.where(c == 0, y, np.nan)),
}
LOGIC: dict[str, Callable[..., Any]] = {
    "and": lambda x, y: np.where((x == 0) | (y == 0), 0, x * y),
    "or": lambda x, y: np.where((x == 1) | (y == 1), 1, x + y),
    "xor": lambda x, y: abs(x - y),
    "not": lambda x: 1 - x,
    "convert": lambda x: np.sign(abs(x)),
}


class OutOfRange(ValueError, IndexError):
    pass


def at_point(values: Mapping[str, np.ndarray]) -> Settings:
    return lambda names: {name: values[name][None] for name in names if name in values}


class Indices:
    """Of a function of a state, a dict of parameters and the time, or of some of those."""

    @np.errstate(all="ignore")
    def __init__(self, traced: Any, examples: Any, what: str) -> None:
        self._what, self._survey = what, (survey := IndexSurvey())
        self._outputs: list[Node] = []
        if not has_indices(traced):
            return
        arguments = []
        for example in examples:
            if isinstance(example, dict):
                arguments += [
                    survey.unknown(aval) if is_bulk(aval) else survey.inputs(aval, name)
                    for name, aval in sorted(example.items())
                ]
            else:
                is_time = example.dtype == np.int32
                arguments.append(
                    survey.inputs(example, TIME) if is_time else survey.unknown(example)
                )
        results: Any = survey.call(traced, arguments)
        self._outputs = survey.taints(results)

    @np.errstate(all="ignore")
    def check(self, settings: Settings, steps: int, whole: Collection[str] = ()) -> None:
        """For the times from 0 to `steps - 1`. It was traced for the values of `whole`."""
        for index in self._survey.certain:
            raise self._error(
                index, {k: x.item() for k, x in settings(whole).items() if x.size == 1}
            )
        if not self._outputs:
            return
        nodes = self._ancestors(self._outputs)
        tests = [node.args[0] for node in nodes if node.op in self._survey.indices]
        # The indices alone are quick to follow, and as a rule they all fit.
        alone = self._ancestors(tests)
        for inputs in _cases(alone, alone, settings, steps):
            values = _values(alone, inputs)
            if any(np.any(values[test] == 0) for test in tests):
                break
        else:
            return
        conditions = self._ancestors(node for node in nodes if node.dtype == BOOL)
        for inputs in _cases(nodes, conditions, settings, steps):
            blame = self._blame(nodes, _values(nodes, inputs))
            blame, *given = np.broadcast_arrays(blame, *inputs.values())
            for at in map(tuple, np.argwhere(np.atleast_2d(blame))[:1]):
                index = list(self._survey.indices.values())[np.atleast_2d(blame)[at] - 1]
                found = {key: x[at] for (key, _), x in zip(inputs, given, strict=True)}
                raise self._error(index, found)

    def _ancestors(self, nodes: Iterable[Node]) -> list[Node]:
        """With the nodes themselves, in an order in which they can be computed."""
        needed, ordered = set(nodes), self._survey.root.nodes
        for node in reversed(ordered):
            if node in needed:
                needed.update(node.args)
        return [node for node in needed if not node.args] + [
            node for node in ordered if node in needed and node.args
        ]

    def _blame(self, nodes: list[Node], values: dict[Node, Any]) -> Any:
        """The number, from 1, of an index that is out of range and reaches the result; or 0."""
        numbers = {op: k for k, op in enumerate(self._survey.indices, 1)}
        blame: dict[Node, Any] = {}
        for node in filter(self._survey.tainted.__contains__, nodes):
            parts, given = [blame.get(x, 0) for x in node.args], [values[x] for x in node.args]
            if node.op in numbers:
                parts.append(numbers[node.op] * (given[0] == 0))
            elif node.op == "select":
                parts[1:] = parts[1] * (given[0] != 0), parts[2] * (given[0] != 1)
            elif node.op in ("mul", "and"):  # a mask, unless it is itself in doubt
                parts = [parts[k] * ((given[1 - k] != 0) | (parts[1 - k] > 0)) for k in (0, 1)]
            blame[node] = reduce(np.maximum, parts)
        return reduce(np.maximum, [blame[node] for node in self._outputs])

    def _error(self, index: Index, found: Mapping[str | None, float]) -> OutOfRange:
        when = ", ".join(f"{name or 't'} = {value:g}" for name, value in found.items())
        fix = "Lengthen the table, shorten the run, or give period=" if found.get(TIME) else ""
        return OutOfRange(
            f"{self._what.capitalize()}{index.place} has an index out of range for an array of "
            f"shape {index.shape}{' at ' * bool(when)}{when}. "
            f"{fix or 'Indices run from 0 to the length less one'}. "
            "If it is meant, say so with a mode, as in x.at[i].get(mode='clip')."
        )


def _cases(
    nodes: list[Node], deciding: list[Node], settings: Settings, steps: int
) -> Iterator[dict[Any, np.ndarray]]:
    """The inputs among `deciding`, in pieces of shape (settings, times) that suit `nodes`."""
    keys = sorted((node.detail for node in deciding if node.op == "input"), key=str)
    given = settings({name for name, _ in keys if name is not TIME})
    columns = {
        (name, place): given[name].reshape(len(given[name]), -1)[:, [place]]
        for name, place in keys
        if name in given
    }
    is_timed, count = (TIME, 0) in keys, max(map(len, columns.values()), default=1)
    rows = min(count, room := max(NUMBERS_AT_ONCE // len(nodes), 256))
    for start in range(0, steps if is_timed else 1, room // rows):
        times = np.arange(start, min(start + room // rows, steps), dtype=float)[None]
        for row in range(0, count, rows):
            piece = {key: column[row : row + rows] for key, column in columns.items()}
            yield piece | ({(TIME, 0): times} if is_timed else {})


def _values(nodes: list[Node], inputs: Mapping[Any, np.ndarray]) -> dict[Node, Any]:
    values: dict[Node, Any] = {}
    for node in nodes:
        given = [values[arg] for arg in node.args]
        rule = (node.dtype == BOOL and LOGIC.get(node.op)) or RULES.get(node.op)
        value: Any = np.nan if node.value is None else node.value
        if node.op == "input":
            value = inputs.get(node.detail, np.nan)
        elif node.op == "lookup":
            value = node.detail[np.nan_to_num(given[0]).astype(int)] + 0 * given[0]
        elif node.op.startswith("index"):
            value = given[1]
        elif node.op in COMPARISONS:
            value = np.where(np.isnan(given[0] + given[1]), np.nan, COMPARISONS[node.op](*given))
        elif rule:
            value = rule(*given)
        value = np.asarray(value, float)
        values[node] = np.trunc(value) if node.dtype.kind in "iu" else value
    return values
