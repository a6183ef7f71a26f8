"""A model together with how it is observed: all that a fit's kernels are compiled for."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._common.checks import check_name
from .._compiler.scalarise import flatten
from .._model.dynamics import Dynamics, Params
from .._model.frozen import Frozen
from .._model.indices import at_point
from .._model.model import Model
from .._model.structure import dependence
from .._model.tracing import real_shape
from .._model.values import check_shape
from .._numerics.compiled import KERNELS_KEPT
from .errors import ERRORS
from .observations import Observations

Shapes = tuple[tuple[str, tuple[int, ...]], ...]


class Reading(NamedTuple):
    """Which outputs of a function depend on which classes, and on which parameters."""

    classes: np.ndarray  # (outputs, classes)
    params: dict[str, np.ndarray]  # (outputs,)
    copies: np.ndarray  # (outputs,): the class that it merely repeats, or −1


@lru_cache(KERNELS_KEPT)
def reading(function: Frozen, names: tuple[str, ...], outputs: int, size: int) -> Reading:
    """Where the function cannot be read, all depends on all."""
    if (flat := flatten(function.jaxprs[np.float64])) is None:
        every = np.ones((outputs, size), bool)
        return Reading(every, dict.fromkeys(names, every[:, 0]), np.full(outputs, -1))
    state, results = flat.inputs[0], flat.outputs[0]
    params: Any = {
        name: dependence(flat.program, np.ravel(nodes), results).any(axis=1)
        for name, nodes in zip(sorted(names), flat.inputs[1:], strict=False)
    }
    places = {node: k for k, node in enumerate(state)}
    copies = np.array([places.get(node, -1) for node in results])
    return Reading(dependence(flat.program, state, results), params, copies)


@dataclass(frozen=True)
class Scheme:
    dynamics: Dynamics
    errors: tuple[str, ...]  # by column
    function: Frozen | None  # of (n, p): the columns that are no weighted sums, and else zero
    extra: tuple[str, ...]  # parameters of that function, which the model lacks
    summed: tuple[tuple[bool, ...], ...]  # (columns, classes): where a weight is not zero
    positive: tuple[bool, ...]  # by class

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return self.dynamics.shapes | dict.fromkeys(self.extra, ())

    def step(self, state: Array, params: Params, time: Any) -> Array:
        return self.dynamics.step(state, {k: params[k] for k in self.dynamics.shapes}, time)

    def expected(self, state: Array, params: Params, sums: Any) -> Array:
        """The mean of each column. A class that a column ignores may be infinite."""
        summed = jnp.sum(jnp.where(np.array(self.summed), sums * state[None], 0), axis=1)
        return summed + self.function(state, params) if self.function else summed

    @cached_property
    def of_step(self) -> Reading:
        size = self.dynamics.size
        return reading(self.dynamics.step, tuple(self.dynamics.shapes), size, size)

    @cached_property
    def of_columns(self) -> Reading:
        summed = np.array(self.summed)
        if self.function is None:
            return Reading(summed, {}, np.full(len(summed), -1))
        found = reading(self.function, tuple(self.shapes), *summed.shape)
        is_sum: Any = summed.any(axis=1)
        return Reading(
            np.where(is_sum[:, None], summed, found.classes),
            {name: columns & ~is_sum for name, columns in found.params.items()},
            found.copies,
        )

    def moves_by(self, name: str) -> bool:
        return bool(np.any(self.of_step.params.get(name, False)))

    def columns_of(self, name: str) -> np.ndarray:
        return self.of_columns.params.get(name, np.zeros(len(self.errors), bool))

    @cached_property
    def positive_columns(self) -> np.ndarray:
        """Those whose mean cannot be negative."""
        summed = np.array(self.summed)
        adds_counts = summed.any(axis=1) & ~(summed & ~np.array(self.positive)).any(axis=1)
        return adds_counts | (np.array(self.errors) != "normal")

    @cached_property
    def indexed(self) -> np.ndarray:
        """The unsigned classes that a column sees through a parameter."""
        columns = sum(self.of_columns.params.values(), np.zeros(len(self.errors))) > 0
        return self.of_columns.classes[columns].any(axis=0) & ~self.dynamics.signed

    @cached_property
    def alone(self) -> np.ndarray:
        """(columns, classes): where a column counts that class and no other."""
        pattern = self.of_columns.classes
        return pattern & (pattern.sum(axis=1, keepdims=True) == 1)


def unpacked(shapes: Shapes, values: Any) -> tuple[Params, Any]:
    """The parameters that lead a vector, by name, and the rest of it."""
    params = {}
    for name, shape in shapes:
        size = int(np.prod(shape))
        params[name], values = values[:size].reshape(shape), values[size:]
    return params, values


def for_each(given: Any, names: Sequence[str], what: str, kind: str, default: Any) -> list[Any]:
    """An option given once, as a list, or as a dict by name."""
    if isinstance(given, Mapping):
        for name in given:
            check_name(name, names, f"{kind} in {what},")
        return [given.get(name, default) for name in names]
    if given is None or isinstance(given, str) or not np.iterable(given):
        return [default if given is None else given] * len(names)
    entries = list(given.ravel() if hasattr(given, "ravel") else given)
    entries = entries * len(names) if len(entries) == 1 else entries
    check_shape(what, (len(entries),), (len(names),))
    return entries


class _Watched(dict[str, Any]):
    """Parameters that note which are read."""

    def __init__(self, values: Mapping[str, Any], read: set[str]) -> None:
        super().__init__(values)
        self._read = read

    def __getitem__(self, name: str) -> Any:
        self._read.add(name)
        return super().__getitem__(name)


def _frozen(model: Model, seen: Observations, extra: set[str]) -> tuple[Frozen, set[str]]:
    """One function for all columns, and the parameters that it reads."""
    read: set[str] = set()
    sizes = {name: model.params[name] for name in model.whole}

    def expected(state: Array, params: Params) -> Array:
        columns = [jnp.zeros((), float)] * len(seen.columns)
        for places, function in seen.functions.items():
            result = function(state.reshape(model.shape), _Watched(params | sizes, read))
            if result is None or (values := jnp.asarray(result, float).ravel()).size != len(places):
                raise ValueError(
                    f"It must return {len(places)} number(s), one for each of its columns."
                )
            for place, value in zip(places, values, strict=True):
                columns[place] = value
        return jnp.stack(columns)

    state, params = model.dynamics.examples
    params |= dict.fromkeys(extra, real_shape(()))
    frozen = Frozen(expected, state, params, what="the function in observed", names=params)
    frozen.indices.check(at_point(model.values()), 1, ())
    return frozen, read


def scheme_of(
    model: Model,
    seen: Observations,
    error: Any,
    named: Collection[str],
    covariates: Collection[str],
    may_be_negative: bool,
) -> Scheme:
    """Those of the `named` parameters that the model lacks must be read by `observed`."""
    errors = tuple(for_each(error, seen.columns, "error", "column", "lognormal"))
    for name in errors:
        check_name(name, ERRORS, "error distribution")
    offered = {*named, *covariates} - set(model.params)
    function, read = _frozen(model, seen, offered) if seen.functions else (None, set())
    for name in named:
        check_name(name, [*model.params, *(read & offered)], "parameter")
    if function and offered - read:
        function = _frozen(model, seen, offered & read)[0]
    positive = ~model.dynamics.signed & (not may_be_negative)
    return Scheme(
        model.dynamics,
        errors,
        function,
        tuple(sorted(offered & read)),
        tuple(map(tuple, (seen.sums != 0).tolist())),
        tuple(positive.tolist()),
    )
