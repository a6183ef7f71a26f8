"""The equilibrium and its Jacobian, with implicit derivatives of every order."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._analyses.equilibrium import (
    Branch,
    closed_form_lanes,
    log_target,
    positive_start,
    search_lanes,
    uses_closed_form,
)
from .._model.dynamics import Dynamics, Params
from .._model.model import Model
from .._numerics.fixed_point import class_units
from .arguments import held_unless, one_lane, parameters, state_or_initial


@jax.tree_util.register_pytree_node_class
class Locator:
    """Finds equilibria in lanes, without derivatives."""

    def __init__(self, dynamics: Dynamics, closed_form: bool, initial: Any, target: Any) -> None:
        self.dynamics, self.closed_form = dynamics, closed_form
        self.initial, self.target = initial, target

    @classmethod
    def of(cls, model: Model, branch: str, analysis: str) -> "Locator":
        dynamics, target = model.dynamics.autonomous(analysis), log_target(branch, model.initial)
        initial = jnp.asarray(positive_start(model.initial), dtype=float)
        return cls(dynamics, uses_closed_form(dynamics, branch), initial, target)

    def __call__(self, params: Params) -> tuple[Array, Array]:
        """States and statuses."""
        params = lax.stop_gradient(params)
        if self.closed_form:
            return closed_form_lanes(self.dynamics, params)
        initial, target = lax.stop_gradient((self.initial, self.target))
        return search_lanes(self.dynamics, params, initial, target)[:2]

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.initial, self.target), (self.dynamics, self.closed_form)

    @classmethod
    def tree_unflatten(cls, static: Any, leaves: Any) -> "Locator":
        return cls(*static, *leaves)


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
    scale = lax.stop_gradient(class_units(state))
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
    return locator(one_lane(params))[0][:, 0]


_linearised = jax.jit(linearised, static_argnums=0)


def solve(model: Model, params: Any, branch: str, analysis: str) -> tuple[Array, Array]:
    values = parameters(model, params)
    locator = Locator.of(model, branch, analysis)
    return _linearised(locator.dynamics, _locate(locator, lax.stop_gradient(values)), values)


def equilibrium(
    model: Model, params: Mapping[str, Any] | None = None, *, branch: Branch = "largest"
) -> Array:
    """The positive equilibrium, stable or not; NaN if none is found.

    Of several, ``branch`` picks the largest total, the smallest, or the nearest to that of the
    initial state. For a periodic model it is the state at phase zero. `stability_map` also says
    why there is none.
    """
    return solve(model, params, branch, "equilibrium")[0]


def jacobian(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    state: Any = None,
    branch: Branch = "largest",
) -> Array:
    """``jacfwd`` of the step, at the equilibrium or at ``state``.

    For a periodic model it is the Jacobian of the map over one period.
    """
    if state is None:
        return solve(model, params, branch, "jacobian")[1]
    values = parameters(model, params)
    step = model.dynamics.autonomous("jacobian").at
    return jax.jacfwd(step)(state_or_initial(model, state, "state"), values)
