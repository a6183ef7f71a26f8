"""Checks arguments that may be traced. Values that are not traced get every check."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._common.checks import check_name, finite_array
from .dynamics import Params
from .indices import at_point
from .model import Model, check_model
from .values import as_mapping, check_shape, check_state


def is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def specialised(model: Model, params: Any, steps: int = 1) -> Model:
    """The model traced for these whole-number parameters, and checked for so many steps."""
    given = as_mapping(params)
    traced = [name for name, value in given.items() if is_traced(value)]
    for name in set(traced) & set(check_model(model).whole):
        raise TypeError(
            f"{name} is used as a size or an index, so jit, vmap and grad cannot trace it. "
            "Keep it out of their arguments, and give it as a plain number."
        )
    values = model.values({k: v for k, v in given.items() if k not in traced})
    return model.over(at_point({k: v for k, v in values.items() if k not in traced}), steps)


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
    return check_state(what, array, model.shape)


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
