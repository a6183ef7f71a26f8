"""A model with its numbers taken out, so that models of one form share their compiled kernels.

Zeros stay, since they are the model's structure; so do masks, and arrays of 0 and ±1 alone.
Equal constants, and equal rows of a matrix, stay equal, since they may be one shared total.
"""

from collections.abc import Mapping
from functools import cached_property, lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core

from .._numerics.compiled import KERNELS_KEPT
from .._numerics.precision import precision
from .fingerprint import fingerprint
from .frozen import Traced
from .replay import replay
from .step_map import StepMap, Structure

_INTO_PLACES = lax.ScatterDimensionNumbers((), (0,), (0,))


class _Numbers:
    """Collects the constants of some jaxprs into one vector, and then reads them from it."""

    def __init__(self) -> None:
        self.values: list[float] = []
        self._starts: dict[Any, int] = {}

    def _placed(self, value: Any, aval: Any, equation: Any) -> Any:
        """Where a constant's numbers start, its distinct rows, and which row goes where."""
        if getattr(aval.dtype, "kind", None) != "f":
            return None
        array = np.asarray(value, aval.dtype)
        is_square = equation and equation.primitive.name == "pow" and (array == 2).all()
        if is_square or ((array == 0) | (abs(array) == 1)).all():
            return None
        rows, seen = array.reshape(len(array) if array.ndim > 1 else 1, -1), dict[bytes, int]()
        firsts = [
            seen.setdefault(row.tobytes(), k) if row.any() else k for k, row in enumerate(rows)
        ]
        kept, which = np.unique(firsts, return_inverse=True)
        if (key := (array.shape, array.dtype, array.tobytes())) not in self._starts:
            self._starts[key] = len(self.values)
            self.values += rows[kept][rows[kept] != 0].tolist()
        return self._starts[key], rows[kept], which

    def collect(self, traced: Any) -> None:
        for name, value in zip(traced.jaxpr.constvars, traced.consts, strict=True):
            self._placed(value, name.aval, None)
        for equation in [*traced.jaxpr.eqns, None]:
            for name in equation.invars if equation else traced.jaxpr.outvars:
                if isinstance(name, core.Literal):
                    self._placed(name.val, name.aval, equation)
            if equation and equation.primitive.name == "jit":
                self.collect(equation.params["jaxpr"])

    def read(self, numbers: Array, value: Any, aval: Any, equation: Any) -> Any:
        if (placed := self._placed(value, aval, equation)) is None:
            return value
        start, rows, which = placed
        places = np.flatnonzero(rows).astype(np.int32)
        entries = lax.slice(numbers, [start], [start + len(places)]).astype(aval.dtype)
        if len(places) < rows.size:
            zeros = np.zeros(rows.size, aval.dtype)
            entries = lax.scatter(
                zeros, places[:, None], entries, _INTO_PLACES, unique_indices=True
            )
        if len(rows) < len(which):
            entries = jnp.take(entries.reshape(rows.shape), which.astype(np.int32), 0, mode="clip")
        return lax.reshape(entries, aval.shape)


class Form(Traced):
    """The step, closed form and validity test as jaxprs whose last argument is the numbers."""

    def __init__(self, jaxprs: Mapping[str, Any], names: list[str], signed: np.ndarray) -> None:
        self._jaxprs, self._names, self.signed = jaxprs, sorted(names), signed
        step = jaxprs["step"]
        self.size = step.in_avals[0].size

        def push(state: Array, *rest: Array) -> Any:
            return jax.jvp(lambda n: replay(step, [n, *rest]), (state,), (state,))

        # A custom rule can differ between equal functions, and shows only in the derivative.
        rules = jax.make_jaxpr(push)(*step.in_avals) if _has_custom_rule(step.jaxpr) else None
        self.fingerprint = fingerprint(list(jaxprs.items()), self._names, rules, signed)

    @cached_property
    def structure(self) -> Structure:
        with precision(self._jaxprs["step"].in_avals[0].dtype):
            return Structure(self._jaxprs["step"], self.signed)

    def step(self, params: Mapping[str, Any], numbers: Any) -> StepMap:
        return StepMap(
            self.structure, [*map(params.__getitem__, self._names), np.int32(0), numbers]
        )

    def following(
        self, params: Mapping[str, Array], numbers: Array, state: Array, time: Any
    ) -> Array:
        """The next state, for orbits, which need none of the structure."""
        arguments = [state, *map(params.get, self._names), time, numbers]
        return replay(self._jaxprs["step"], arguments)[0]

    def closed_form(self, params: Mapping[str, Array], numbers: Array) -> Array:
        return replay(self._jaxprs["closed_form"], [*map(params.get, self._names), numbers])[0]

    def is_valid(self, params: Mapping[str, Array], numbers: Array) -> Array:
        if "valid" not in self._jaxprs:
            return jnp.ones((), bool)
        return replay(self._jaxprs["valid"], [*map(params.get, self._names), numbers])[0]


def _has_custom_rule(jaxpr: Any) -> bool:
    here = any(equation.primitive.name.startswith("custom_") for equation in jaxpr.eqns)
    return here or any(map(_has_custom_rule, core.subjaxprs(jaxpr)))


@lru_cache(KERNELS_KEPT)
def _first_of_its_kind(form: Form) -> Form:
    return form


def separate(
    jaxprs: Mapping[str, Any], names: list[str], signed: np.ndarray, dtype: Any
) -> tuple[Form, np.ndarray]:
    """A form and its numbers. Call it in the precision in which the jaxprs were traced."""
    found = _Numbers()
    for traced in jaxprs.values():
        found.collect(traced)
    numbers = np.array(found.values, dtype)

    def lifted(traced: Any, *arguments: Array) -> list[Array]:
        return replay(traced, arguments[:-1], constant=partial(found.read, arguments[-1]))

    forms = {
        name: jax.make_jaxpr(partial(lifted, traced))(*traced.in_avals, numbers)
        for name, traced in jaxprs.items()
    }
    return _first_of_its_kind(Form(forms, names, signed)), numbers
