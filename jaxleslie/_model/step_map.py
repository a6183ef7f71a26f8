"""One cell's step and its Jacobian, in the cheapest form that the step's trace allows."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._compiler.program import Node
from .._compiler.scalarise import Flat, flatten
from .._numerics.control import when
from .._numerics.jacobians import Dense, Jacobian, LowRank, Operator, reordered
from .._numerics.linear import MAX_ELIMINATION
from . import large, structure
from .replay import replay
from .structure import Chains

Place = tuple[int, int]  # the number of a variable in the jaxpr, and of an entry in it
Function = TypeVar("Function", bound=Callable[..., Any])


class Structure:
    """Of a jaxpr from (state, …) to the next state. With no scalar form it counts as dense."""

    def __init__(self, traced: Any, signed: np.ndarray) -> None:
        self.traced, self.size, self.signed = traced, len(signed), signed
        self.populations = np.zeros((0, self.size), dtype=bool)  # none if there is but one
        self.meets = np.zeros(self.size, dtype=bool)
        self.is_hessenberg = self.chooses = False
        self.chains: Chains | None = None
        self.total_count = 0
        self.measure: Place | None = None  # of the one total through which density acts
        self.jitted: dict[Any, Callable[..., Any]] = {}
        self._places: dict[Any, np.ndarray] = {}  # which total each entry of a variable is, or −1
        # Of a large dense step: its matrices that the state leaves alone, and its `measure`.
        self.fixed, self.measured = list[Any](), list[Any]()
        self.flat = flatten(traced)
        if self.flat is not None:
            self._read(self.flat)
        self.is_large = self.chains is None and self.size > MAX_ELIMINATION
        if self.is_large:
            self._read_arrays()

    def _read_arrays(self) -> None:
        totals, self.fixed = large.totals(self.traced), large.fixed_matrices(self.traced)
        self._places = {
            v: np.full(v.aval.shape, k) for k, names in enumerate(totals) for v in names
        }
        self.total_count = len(totals)
        if not self.signed.any():
            self.measured = large.one_measure(self.traced, totals)
        if self.measured:
            self.measure = (self.names.index(self.measured[0]), 0)

    def _read(self, flat: Flat) -> None:
        signed = self.signed
        program, state, following = flat.program, flat.inputs[0], flat.outputs[0]
        depends = structure.dependence(program, state, following)
        feeds, self.meets = structure.feeding(program, state, following, signed)
        if len(found := structure.populations(feeds, depends)) > 1:
            self.populations = found
        if not signed.any() and (total := structure.one_measure(program, state, following)):
            self.measure = self.places([total]).get(total)
        self.is_hessenberg = not np.tril(depends, -2).any()
        self.chooses = any(node.op in ("select", "max", "min") for node in program.root.nodes)
        reals = {v: nodes for v, nodes in flat.variables.items() if v.aval.dtype.kind == "f"}
        visible = {node for nodes in reals.values() for node in nodes.flat}
        if (totals := structure.shared_totals(program, state, following, visible)) is not None:
            self._cut_at(totals, reals)

    @property
    def names(self) -> list[Any]:
        jaxpr = self.traced.jaxpr
        return [*jaxpr.invars, *(name for equation in jaxpr.eqns for name in equation.outvars)]

    def places(self, nodes: Iterable[Node]) -> dict[Node, Place]:
        """Where the jaxpr first holds each. One inside a loop or a branch has no place."""
        wanted, found = set(nodes), dict[Node, Place]()
        for number, name in enumerate(self.names):
            for at, node in enumerate(
                np.ravel(self.flat.variables.get(name, []) if self.flat else [])
            ):
                if node in wanted:
                    found.setdefault(node, (number, at))
        return found

    def _cut_at(self, totals: list[Any], variables: dict[Any, np.ndarray]) -> None:
        numbers, self.total_count = {node: k for k, node in enumerate(totals)}, len(totals)
        for name, nodes in variables.items():
            if not numbers.keys().isdisjoint(nodes.flat):
                self._places[name] = np.reshape(
                    [numbers.get(n, -1) for n in nodes.flat], nodes.shape
                )

        # The derivative itself shows what is left, so a total that escaped the cut does no harm.
        def push(tangent: Array, state: Array, *rest: Array) -> Array:
            shifts = np.zeros(self.total_count, state.dtype)
            return jax.jvp(lambda n: self.opened(n, shifts, rest)[0], (state,), (tangent,))[1]

        avals = self.traced.in_avals
        if flat := flatten(jax.make_jaxpr(push)(avals[0], *avals)):
            chains = structure.chains(
                structure.dependence(flat.program, flat.inputs[0], flat.outputs[0])
            )
            if 0 < self.total_count + chains.dense.sum() <= structure.most_rank(self.size):
                self.chains = chains

    @property
    def is_simple(self) -> bool:
        """Whether one total crowds one population, so that one search finds every root."""
        return self.measure is not None and not len(self.populations)

    @property
    def is_kernel(self) -> bool:
        """Whether classes may feed many others, by shares that span many decades."""
        return self.chains is None and not self.is_hessenberg

    @property
    def rank(self) -> int:
        return self.total_count + int(self.chains.dense.sum()) if self.chains else self.size

    def run(self, state: Array, arguments: Any, variable: Any = lambda name, value: value) -> Array:
        """The next state. Any arguments after the jaxpr's own are its `fixed` matrices."""
        own = len(self.traced.in_avals) - 1
        known = dict(zip(self.fixed, arguments[own:], strict=False))
        return replay(
            self.traced,
            [state, *arguments[:own]],
            variable=lambda name, value: variable(name, known.get(name, value)),
        )[0]

    def opened(self, state: Array, shifts: Any, arguments: Any) -> tuple[Array, list[Array]]:
        """The next state and the totals. A total moves the rest only by its shift, which is 0."""
        totals: dict[int, Array] = {}

        def hold(name: Any, value: Array) -> Array:
            if (places := self._places.get(name)) is None:
                return value
            result = value
            for k in np.unique(places[places >= 0]).tolist():
                totals.setdefault(k, value[tuple(np.argwhere(places == k)[0].tolist())])
                held = lax.stop_gradient(value) + shifts[k].astype(value.dtype)
                result = held if (places == k).all() else lax.select(places == k, held, result)
            return result

        following = self.run(state, arguments, hold)
        return following, [totals[k].astype(state.dtype) for k in range(self.total_count)]


def traced_once(function: Function) -> Function:
    """`jit` for a function of a `StepMap`, with a cache that is dropped along with the model."""

    @wraps(function)
    def call(step: "StepMap", *rest: Any) -> Any:
        own, may_form = step.structure, step.may_form
        if (key := (function, may_form)) not in own.jitted:
            own.jitted[key] = jax.jit(lambda given, *x: function(StepMap(own, given, may_form), *x))
        return own.jitted[key](step.arguments, *rest)

    return cast(Function, call)


@dataclass(frozen=True)
class StepMap:
    """A step with all its arguments but the state."""

    structure: Structure
    arguments: list[Any]
    may_form: bool = True  # a large Jacobian, for LAPACK, which keeps other threads waiting

    def for_iterating(self, state: Array, may_form: bool = True) -> "StepMap":
        """The same step, with the large arrays that do not depend on the state computed once."""
        if not self.structure.is_large:
            return self
        seen = dict[Any, Array]()
        self.structure.run(state, self.arguments, seen.setdefault)
        fixed = [seen[name] for name in self.structure.fixed]
        return StepMap(self.structure, [*self.arguments, *fixed], may_form)

    def by_kind(self, counts: Any, signed: Any) -> Any:
        """The first for the classes that are counts, and the second for the others."""
        mask = self.structure.signed
        return jnp.where(mask, signed, counts) if mask.any() else counts

    def total(self, state: Array) -> Array:
        """Of the classes that are counts."""
        return jnp.sum(self.by_kind(state, 0))

    @traced_once
    def __call__(self, state: Array) -> Array:
        return self.structure.run(state, self.arguments)

    @traced_once
    def push(self, state: Array, tangent: Array) -> tuple[Array, Array]:
        """The next state and tangent."""
        return jax.jvp(self, (state,), (tangent,))

    def values(self, state: Array, places: Iterable[Place]) -> Array:
        """What the step computes on its way, at these places in rising order."""
        seen, names, entries = dict[Any, Array](), self.structure.names, defaultdict(list)
        self.structure.run(state, self.arguments, seen.setdefault)
        for number, at in sorted(places):
            entries[number].append(at)
        parts = [
            jnp.take(jnp.ravel(seen[names[k]]), np.array(at), mode="clip")
            for k, at in entries.items()
        ]
        return jnp.concatenate([np.zeros(0, state.dtype), *parts], dtype=state.dtype)

    def columns(self, state: Array) -> Array:
        """The Jacobian transposed, by a loop that compiles quickly for any number of classes."""
        return _by_columns(self, state)

    def dense(self, state: Array) -> tuple[Array, Dense]:
        """The next state and `jacfwd`."""
        basis: Any = np.eye(len(state), dtype=state.dtype)
        following, matrix = jax.vmap(self.push, (None, 0), (None, 1))(state, basis)
        return following, Dense(matrix, self.structure.is_hessenberg)

    def operator(self, state: Array) -> tuple[Array, Operator]:
        """What acts through a total is differentiated once, and not again in every product."""
        shifts, opened = np.zeros(self.structure.total_count, state.dtype), self.structure.opened
        (following, _), push = jax.linearize(lambda n: opened(n, shifts, self.arguments), state)
        slopes = [
            jax.jvp(lambda s: opened(state, s, self.arguments), (shifts,), (way,))[1]
            for way in np.eye(len(shifts), dtype=state.dtype)
        ]

        def apply(vector: Array) -> Array:
            moved, felt = push(vector)
            for k in range(len(felt)):  # a total may depend on earlier ones
                felt[k] += sum(slopes[j][1][k] * felt[j] for j in range(k))
                moved += slopes[k][0] * felt[k]
            return moved

        return following, Operator(apply, self.may_form)

    def at_density_of(self, state: Array) -> Callable[[Array], Array]:
        """The step for any other state, with the one `measure` of density held as it is here."""
        structure, seen = self.structure, dict[Any, Array]()
        structure.run(state, self.arguments, seen.setdefault)
        held = {name: seen[name] for name in structure.measured}
        advance = partial(structure.run, arguments=self.arguments, variable=held.get)
        inflow, linear = jax.linearize(advance, jnp.zeros_like(state))
        return lambda shape: inflow + linear(shape)

    def linearize(self, state: Array) -> tuple[Array, Jacobian]:
        return self.operator(state) if self.structure.is_large else self._formed(state)

    @traced_once
    def _formed(self, state: Array) -> tuple[Array, Jacobian]:
        chains = self.structure.chains
        return self._low_rank(state, chains) if chains else self.dense(state)

    def _low_rank(self, state: Array, chains: Chains) -> tuple[Array, LowRank]:
        """No row of a chain feels two even places, or two odd, so two tangents give the bands."""
        size, count, dtype = len(state), self.structure.total_count, state.dtype
        order, dense = chains.order, np.flatnonzero(chains.dense).tolist()
        is_even, identity = np.argsort(order) % 2 == 0, np.eye(size + count, dtype=dtype)

        def split(point: Array) -> tuple[Array, Array]:
            following, totals = self.structure.opened(point[:size], point[size:], self.arguments)
            return following, jnp.stack([*totals, *(following[row] for row in dense)])

        point = jnp.concatenate([state, np.zeros(count, dtype)])
        seeds = np.vstack([np.pad([is_even, ~is_even], ((0, 0), (0, count))), identity[size:]])
        (following, sums), (pushed, slopes) = jax.vmap(
            lambda seed: jax.jvp(split, (point,), (seed,)), out_axes=(None, 0)
        )(seeds.astype(dtype))
        rows = jax.jacrev(lambda x: split(x)[1])(point)[:, :size]
        if self.structure.chooses:
            # Reverse mode lets NaN through from the branch that a `where` does not take.
            is_spoilt = jnp.any(jnp.isnan(rows) & jnp.isfinite(sums)[:, None])
            rows = when(is_spoilt, lambda: _by_columns(lambda x: split(x)[1], point)[:size].T, rows)
        for k in range(1, count):  # a total may depend on earlier ones
            rows = rows.at[k].add(slopes[2 : 2 + k, k] @ rows[:k])
        even, odd, zeros = pushed[0], pushed[1], np.zeros(size, dtype)
        diagonal = lax.select(chains.lingers, lax.select(is_even, even, odd), zeros)
        below = lax.select(chains.follows, lax.select(is_even, odd, even), zeros)
        columns = jnp.concatenate([pushed[2 : 2 + count].T, identity[:size, dense]], axis=1)
        return following, LowRank(
            reordered(diagonal, order) if chains.lingers.any() else None,
            reordered(below, order),
            reordered(columns, order),
            reordered(rows, order, axis=1),
            order,
        )


def _by_columns(function: Any, point: Array) -> Array:
    places = np.arange(len(point), dtype=np.int32)
    return lax.map(
        lambda k: jax.jvp(function, (point,), ((places == k).astype(point.dtype),))[1], places
    )
