"""Checks arguments that may be traced. Values that are not traced get every check."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._checks import check_name, finite_array
from .._model.dynamics import Params
from .._model.model import Model, check_model
from .._model.values import as_mapping, check_shape


def is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def parameters(model: Model, params: Any) -> Params:
    """Every parameter in the caller's precision, with `params` laid over the defaults."""
    given = as_mapping(params)
    values = check_model(model).values({k: v for k, v in given.items() if not is_traced(v)})
    merged = {name: jnp.asarray(value, dtype=float) for name, value in values.items()}
    for name, value in given.items():
        check_name(name, merged, "parameter")
        merged[name] = jnp.asarray(value, dtype=float)
        check_shape(f"Parameter {name!r}", merged[name].shape, values[name].shape)
    return merged


def state_or_initial(model: Model, state: Any, what: str) -> Array:
    if state is None:
        state = model.initial
    array = jnp.atleast_1d(
        jnp.asarray(state if is_traced(state) else finite_array(state, what), dtype=float)
    )
    check_shape(what, array.shape, model.initial.shape)
    return array


def held_unless(ok: Array, params: Any) -> Any:
    """Where `ok` is false, no derivative passes; not even NaN, which would reach other cells."""
    return jax.tree.map(lambda x: jnp.where(ok, x, jax.lax.stop_gradient(x)), params)


def finite_derivatives_only(function: Callable[..., Array], *arguments: Any) -> Array:
    """`function(*arguments)`, with no derivative if any of its result is NaN or infinite."""
    guarded = jax.custom_jvp(function)

    @guarded.defjvp
    def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
        finite = jnp.all(jnp.isfinite(function(*jax.lax.stop_gradient(primals))))
        return jax.jvp(lambda *x: function(*held_unless(finite, x)), primals, tangents)

    return guarded(*arguments)
