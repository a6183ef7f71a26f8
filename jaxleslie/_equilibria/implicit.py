"""The equilibrium and its Jacobian, with derivatives of every order.

The search is not differentiated. By the implicit function theorem, dn = (I − J)⁻¹ ∂f/∂θ dθ
(Caswell 2008), which is infinite at a fold.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.arguments import held_unless, parameters, specialised
from .._model.dynamics import Dynamics, Params
from .._model.form import Form
from .._model.model import Model
from .conservation import level_of
from .fixed_point import class_units
from .search import Start, start_of
from .solver import declared, searched, uses_closed_form


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Locator:
    """Finds one cell's equilibrium, without derivatives."""

    form: Form = field(metadata={"static": True})
    closed_form: bool = field(metadata={"static": True})
    numbers: Any
    start: Start

    @classmethod
    def of(cls, dynamics: Dynamics, initial: np.ndarray, branch: str) -> "Locator":
        real = jnp.result_type(float).type
        form, numbers = dynamics.form(real)
        start = Start(*(x.astype(real) for x in start_of(dynamics, initial, branch)))
        return cls(form, uses_closed_form(dynamics, branch), numbers, start)

    def __call__(self, params: Params) -> tuple[Array, Array]:
        """The state and its status."""
        if self.closed_form:
            found = declared(self.form, params, self.numbers)
        else:
            found = searched(self.form, params, self.numbers, self.start)
        return found["equilibrium"], found["status"]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _following_parameters(dynamics: Dynamics, state: Array, params: Params) -> Array:
    return state


@_following_parameters.defjvp
def _following_parameters_jvp(
    dynamics: Dynamics, primals: Any, tangents: Any
) -> tuple[Array, Array]:
    state, params = _following_parameters(dynamics, *primals), primals[1]
    pushed = jax.jvp(partial(dynamics.at, state), (params,), (tangents[1],))[1]
    matrix = jnp.eye(len(state), dtype=state.dtype) - jax.jacfwd(dynamics.at)(state, params)
    scale = lax.stop_gradient(class_units(state, dynamics.signed))
    return state, scale * jnp.linalg.solve(matrix * scale[None] / scale[:, None], pushed / scale)


def linearised(dynamics: Dynamics, state: Array, params: Params) -> tuple[Array, Array]:
    """A known equilibrium and its Jacobian as functions of the parameters; NaN stays NaN."""
    found = jnp.all(jnp.isfinite(state))
    params = held_unless(found, params)
    state = _following_parameters(dynamics, jnp.where(found, state, 1), params)
    matrix = jax.jacfwd(dynamics.at)(state, params)
    return jnp.where(found, state, np.nan), jnp.where(found, matrix, np.nan)


@jax.jit
def _locate(locator: Locator, params: Params) -> Array:
    return locator(params)[0]


_linearised = jax.jit(linearised, static_argnums=0)


def at_level(model: Model, params: Any, analysis: str) -> tuple[Dynamics, Params]:
    """The map whose equilibria are sought, and all that it takes."""
    values, level = parameters(model, params), level_of(specialised(model, params), analysis)
    return level.dynamics, values | {k: jnp.asarray(v, float) for k, v in level.params.items()}


def equilibrium_and_jacobian(
    model: Model, params: Any, branch: str, analysis: str
) -> tuple[Array, Array]:
    dynamics, values = at_level(model, params, analysis)
    locator = Locator.of(dynamics, model.initial, branch)
    return _linearised(dynamics, _locate(locator, lax.stop_gradient(values)), values)
