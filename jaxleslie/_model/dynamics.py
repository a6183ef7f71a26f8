"""The functions of a model without its values: the part that compiled kernels depend on."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics.precision import precision
from .fingerprint import fingerprint
from .form import Form, separate
from .frozen import Frozen, Traced
from .tracing import real_shape, trace

Params = dict[str, Array]
MAX_UNROLLED_PERIOD = 8  # a longer one is a loop, which compiles sooner but hides its structure
TIME = jax.ShapeDtypeStruct((), np.int32)


def as_state(result: Any, shape: tuple[int, ...], what: str) -> Array:
    """What a function returned, checked and made flat."""
    if result is None or isinstance(result, dict | str):
        raise TypeError(f"The {what} function must return an array, not {result!r:.60}.")
    state = jnp.asarray(result)
    if jnp.iscomplexobj(state):
        raise TypeError(f"The {what} function returns complex numbers. Return real ones.")
    if state.shape != shape and not (state.ndim == 0 and shape == (1,)):
        raise ValueError(
            f"The {what} function returns shape {state.shape}, but `initial` has shape {shape}. "
            "Return one value for each class, as in jnp.stack([...])."
        )
    return state.reshape(state.size).astype(float)


def _with_tangent(step: Callable[..., Array]) -> Callable[..., tuple[Array, Array]]:
    return lambda state, tangent, time, params: jax.jvp(
        lambda n: step(n, params, time), (state,), (tangent,)
    )


class Dynamics(Traced):
    """`period` is 1 if time plays no part, and None if the rates vary without repeating."""

    def __init__(
        self,
        step: Callable[[Array, Params, Array], Any],
        size: int,
        shapes: Mapping[str, tuple[int, ...]],
        *,
        period: int | None = 1,
        closed_form: Callable[[Params], Any] | None = None,
        valid: Callable[[Params], Any] | None = None,
        signed: Any = False,
    ) -> None:
        self.size, self.shapes, self.period = size, dict(shapes), period
        self.signed = np.full(size, signed, dtype=bool)
        self._forms: dict[Any, tuple[Form, np.ndarray]] = {}
        state, params = self.examples
        self.step = self.freeze(lambda *x: as_state(step(*x), (size,), "step"), "step")
        self.closed_form = closed_form and self.freeze(
            lambda p: as_state(closed_form(p), (size,), "equilibrium"), "equilibrium", params
        )
        self.valid = valid and self.freeze(
            lambda p: jnp.all(jnp.asarray(valid(p))), "valid", params
        )
        # The derivative counts too, since a custom rule can differ between equal functions.
        derivative = trace(
            _with_tangent(self.step.plain),
            state,
            state,
            TIME,
            params,
            what="the step function",
            names=shapes,
        )[0]
        parts = [part and part.fingerprint for part in (self.step, self.closed_form, self.valid)]
        marks = [self.signed] if self.signed.any() else []
        self.fingerprint = fingerprint(period, parts, derivative, *marks)

    @property
    def counted(self) -> np.ndarray:
        """The classes that make up the total: the counts, or all if none is a count."""
        return ~self.signed | self.signed.all()

    def total(self, states: np.ndarray) -> np.ndarray:
        """Of the counted classes, which lie along the last axis."""
        return (states if self.counted.all() else states[..., self.counted]).sum(axis=-1)

    def units(self, start: np.ndarray) -> np.ndarray:
        """The size of each class at the start. One at zero borrows from the least of its sort."""
        sizes = np.abs(start).astype(float)
        if sizes.all():
            return sizes
        for sort in (self.signed, ~self.signed):
            least = np.where(sort & (sizes > 0), sizes, np.inf).min(axis=-1, keepdims=True)
            sizes = np.where(sort & (sizes == 0), np.where(least < np.inf, least, 1), sizes)
        return sizes

    @property
    def examples(self) -> tuple[Any, dict[str, Any]]:
        """Stand-ins for a state and the parameters, to trace with."""
        return real_shape((self.size,)), {n: real_shape(s) for n, s in self.shapes.items()}

    def freeze(self, function: Callable[..., Any], what: str, *examples: Any) -> Frozen:
        """Trace a function of this model; by default one of (state, params, time)."""
        examples = examples or (*self.examples, TIME)
        return Frozen(function, *examples, what=f"the {what} function", names=self.shapes)

    def autonomous(self, analysis: str) -> "Dynamics":
        """The map over one whole period, to which equilibria and their stability belong."""
        if self.period is None:
            raise ValueError(
                f"{analysis} has no meaning for a model whose rates change with time and never "
                "repeat. If they do repeat, build the model with period=...; otherwise use "
                "trajectory, time_series, orbit_diagram or lyapunov."
            )
        return self if self.period == 1 else self._period_map

    @cached_property
    def _period_map(self) -> "Dynamics":
        times, step = np.arange(self.period or 1, dtype=np.int32), self.step

        def cycle(state: Array, params: Params, _: Array) -> Array:
            if len(times) > MAX_UNROLLED_PERIOD:
                return lax.scan(lambda n, time: (step(n, params, time), None), state, times)[0]
            for time in times:
                state = step(state, params, time)
            return state

        return Dynamics(
            cycle,
            self.size,
            self.shapes,
            closed_form=self.closed_form,
            valid=self.valid,
            signed=self.signed,
        )

    def iterated(self, count: int) -> "Dynamics":
        """So many steps of an autonomous map as one."""

        def steps(state: Array, params: Params, _: Array) -> Array:
            return lax.scan(lambda n, _: (self.at(n, params), None), state, length=count)[0]

        return Dynamics(steps, self.size, self.shapes, valid=self.valid, signed=self.signed)

    def at(self, state: Array, params: Params) -> Array:
        """One step at time zero."""
        return self.step(state, params, np.int32(0))

    def form(self, dtype: Any = np.float64) -> tuple[Form, np.ndarray]:
        """What kernels of one cell are compiled for, and the numbers to call them with."""
        if dtype not in self._forms:
            parts = {"step": self.step, "closed_form": self.closed_form, "valid": self.valid}
            jaxprs = {name: part.jaxprs[dtype] for name, part in parts.items() if part}
            with precision(dtype):
                self._forms[dtype] = separate(jaxprs, list(self.shapes), self.signed, dtype)
        return self._forms[dtype]

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_forms": {}}  # jaxprs do not pickle
