"""A map evaluated for many cells at once. The cells lie along the last axis, one to a lane."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import structure
from .scalar_program import ScalarProgram, Unsupported

# Scalar code compiles class by class. With many, it pays only by skipping the zeros of a matrix.
ALWAYS_SCALAR_CLASSES = 12
MAX_SCALAR_CLASSES = 64
MAX_SCALAR_OPERATIONS = 8000
LEAST_SAVING = 3

Step = Callable[[Array, dict[str, Array], Array], Array]
Rows = Sequence[Array]


def over_lanes(function: Callable[..., Any], *arguments: Any) -> Any:
    """Apply a function of one cell to all. Arrays with one lane are shared by every cell."""
    lanes = max((leaf.shape[-1] for leaf in jax.tree.leaves(arguments)), default=1)
    axes = jax.tree.map(lambda leaf: -1 if leaf.shape[-1] == lanes else None, arguments)
    arguments = jax.tree.map(lambda x: x if x.shape[-1] == lanes else x[..., 0], arguments)
    return jax.vmap(function, axes, -1, axis_size=lanes)(*arguments)


def with_tangent(step: Step) -> Callable[[Array, Array, Array, Any], tuple[Array, Array]]:
    """`(state, tangent, time, params)` to the next state and tangent."""
    return lambda state, tangent, time, params: jax.jvp(
        lambda n: step(n, params, time), (state,), (tangent,)
    )


class Bands(NamedTuple):
    """A Leslie-shaped matrix: its first row, and the two bands below that, by row."""

    top: Array
    below: Array  # 1 in the first row
    diagonal: Array | None  # 0 in the first row; None if it is zero throughout


class TracedStep:
    """A step `(state, params, time) -> state` and its derivative, in scalar form if it has one."""

    def __init__(self, step: Step, size: int, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.step, self.push, self.size = step, with_tangent(step), size
        self.program = self._scalar_form(shapes)

    @cached_property
    def is_scalar(self) -> bool:
        """Whether to run the scalar form. Otherwise it only shows the sparsity."""
        program = self.program
        if program is None or program.operations > MAX_SCALAR_OPERATIONS:
            return False
        saves = program.array_operations > LEAST_SAVING * program.operations
        return self.size <= (MAX_SCALAR_CLASSES if saves else ALWAYS_SCALAR_CLASSES)

    @cached_property
    def pattern(self) -> np.ndarray:
        """The entries of the Jacobian that can be non-zero."""
        if self.program is None:
            return np.ones((self.size, self.size), dtype=bool)
        return structure.jacobian_pattern(self.program)

    @cached_property
    def populations(self) -> np.ndarray:
        """Masks (populations, classes) of separate species; none if there is but one."""
        none = np.zeros((0, self.size), dtype=bool)
        found = none if self.program is None else structure.populations(self.program, self.pattern)
        return found if len(found) > 1 else none

    @cached_property
    def is_leslie_shaped(self) -> bool:
        """Whether nothing lies outside the first row, the diagonal and the subdiagonal."""
        return not (np.tril(self.pattern, -2).any() or np.triu(self.pattern, 1)[1:].any())

    def nonzero_outputs(self, count: int) -> np.ndarray:
        """Which of the `count` values that the function returns can be non-zero."""
        if self.program is None:
            return np.ones(count, dtype=bool)
        return np.array(
            [self.program.nodes[number].constant != 0 for number in self.program.outputs[0]]
        )

    def _scalar_form(self, shapes: Mapping[str, tuple[int, ...]]) -> ScalarProgram | None:
        real = jnp.result_type(float)
        state, time = jax.ShapeDtypeStruct((self.size,), real), jax.ShapeDtypeStruct((), np.int32)
        params = {name: jax.ShapeDtypeStruct(shape, real) for name, shape in shapes.items()}
        try:
            return ScalarProgram(jax.make_jaxpr(self.push)(state, state, time, params))
        except Unsupported:
            return None


class LaneMap:
    """A step with its parameters bound.

    `split` turns a (classes, lanes) array into the fastest loop carry for this step: one vector
    for each class, or the array itself. `advance` and `push` take and return such rows.
    """

    def __init__(self, traced: TracedStep, params: Mapping[str, Array]) -> None:
        self.traced, self._params = traced, dict(params)
        self.size, self.is_scalar = traced.size, traced.is_scalar
        if self.is_scalar and (program := traced.program):
            known = {}
            for name, numbers in zip(sorted(params), program.inputs[3:], strict=True):
                value = params[name] if params[name].shape[-1] > 1 else params[name][..., 0]
                known.update({int(numbers[at]): value[at] for at in np.ndindex(numbers.shape)})
            # What depends on parameters alone is computed here, outside the caller's loops.
            self._known = program.evaluate(known, np.concatenate(program.outputs).tolist())

    def split(self, state: Any) -> Any:
        return tuple(state) if self.is_scalar else state

    def advance(self, state: Any, time: Any = 0) -> Any:
        if self.is_scalar:
            return self._evaluate(state, (), time)[0]
        return over_lanes(self.traced.step, state, self._params, self._clock(time))

    def push(self, state: Any, tangent: Any, time: Any = 0) -> tuple[Any, Any]:
        """The next state and tangent. A tangent's rows may be (directions, lanes)."""
        if self.is_scalar:
            return self._evaluate(state, tangent, time)
        push: Any = self.traced.push
        if tangent.ndim == 3:
            push = jax.vmap(push, (None, 1, None, None), (None, 1))
        return over_lanes(push, state, tangent, self._clock(time), self._params)

    def step(self, state: Array) -> Array:
        return join(self.advance(self.split(state)))

    def jacobian_rows(self, state: Array) -> tuple[Any, Any]:
        """The next state and the rows of `jacfwd`. XLA folds much of a constant basis away."""
        basis = np.eye(self.size, dtype=state.dtype)[:, :, None]
        return self.push(self.split(state), self.split(basis))

    def linearize(self, state: Array) -> tuple[Array, Array]:
        following, rows = self.jacobian_rows(state)
        return join(following), join(rows)

    def bands(self, state: Array) -> tuple[Array, Bands]:
        """The next state and a Leslie-shaped Jacobian, for the cost of a few steps."""
        index = np.arange(self.size)[:, None]
        is_even, first = index % 2 == 0, index == 0
        # Below the first row no row feels two even classes, or two odd ones.
        seeds = np.stack([is_even, ~is_even], axis=1).astype(state.dtype)
        following, pushed = map(join, self.push(self.split(state), self.split(seeds)))
        even, odd = pushed[:, 0], pushed[:, 1]
        diagonal = None
        if self.traced.pattern.diagonal()[1:].any():
            diagonal = jnp.where(first, 0, jnp.where(is_even, even, odd))
        below = jnp.where(first, 1, jnp.where(is_even, odd, even))
        return following, Bands(self._first_row(state, following), below, diagonal)

    def _first_row(self, state: Array, following: Array) -> Array:
        def forwards() -> Array:
            return self.jacobian_rows(state)[1][0]

        if self.is_scalar:
            return forwards()
        newborn = jax.grad(lambda n, p: self.traced.step(n, p, self._clock(0)[0])[0])
        row = over_lanes(newborn, state, self._params)
        # Reverse mode lets NaN through from the branch that a `where` does not take.
        is_spoilt = jnp.any(jnp.isnan(row) & jnp.isfinite(following[:1]))
        return lax.cond(is_spoilt, forwards, lambda: row)

    @staticmethod
    def _clock(time: Any) -> Array:
        return jnp.asarray(time, dtype=np.int32).reshape(1)

    def _evaluate(self, state: Rows, tangent: Rows, time: Any) -> tuple[Rows, Rows]:
        program = self.traced.program
        assert program is not None
        known = {**self._known, int(program.inputs[2]): jnp.asarray(time, dtype=np.int32)}
        known.update(zip(program.inputs[0].tolist(), state, strict=True))
        known.update(zip(program.inputs[1].tolist(), tangent, strict=False))
        targets: list[Any] = [
            program.outputs[0].tolist(),
            program.outputs[1].tolist() if tangent else [],
        ]
        values = program.evaluate(known, targets[0] + targets[1])
        shape = np.broadcast_shapes(state[0].shape, *(row.shape for row in tangent[:1]))
        return (
            tuple(jnp.broadcast_to(values[number], state[0].shape) for number in targets[0]),
            tuple(jnp.broadcast_to(values[number], shape) for number in targets[1]),
        )


def join(rows: Any) -> Array:
    """The inverse of `LaneMap.split`."""
    return jnp.stack(rows) if isinstance(rows, tuple) else rows
