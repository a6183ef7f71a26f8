"""The quantity that a fit minimises, as a function of one free vector, and its optimiser."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jax import Array, lax

from .._common.transforms import Transform
from .._model.dynamics import Params
from . import errors
from .likelihood import Data, Likelihood

MAX_STEPS = 1500  # of BFGS, line searches included; Newton's method takes over from there
EMPTY = 1e-6  # of the total: an empty class has no logarithm, so gaps are measured above this
POISSON = 1e-7  # the least 1/size, at which the negative binomial is Poisson's
FLAT, CONVERGED = 1e-7, 1e-3  # gradients for each count: at which to stop, and that will do
STALLED, UNCHANGED = 1e-12, 1e-10  # a line search's step, and a change, that are rounding


class Inputs(NamedTuple):
    data: Data
    fixed: Any
    transform: Transform  # of the whole vector
    stiffness: Any  # the penalty on squared log gaps between segments
    known: Any  # (replicates, 1, classes) if the first state is given, and otherwise empty


@dataclass(frozen=True)
class Objective:
    """The vector holds the free parameters, any 1/size by column, and the segments' states."""

    likelihood: Likelihood
    free: tuple[str, ...]
    sizes: int
    nodes: tuple[int, int, int]

    def parameters(self, values: Any) -> tuple[Params, Any]:
        """The free parameters by name, and the rest of the vector."""
        params = {}
        for name in self.free:
            shape = self.likelihood.dynamics.shapes[name]
            size = int(np.prod(shape))
            params[name], values = values[:size].reshape(shape), values[size:]
        return params, values

    def evaluate(self, values: Array, inputs: Inputs) -> tuple[Array, Array, Array]:
        """Expected counts, dispersions, and the log gaps between segments."""
        params, rest = self.parameters(values)
        nodes = jnp.hstack([inputs.known, rest[self.sizes :].reshape(self.nodes)])
        mean, ends = self.likelihood.predict({**inputs.fixed, **params}, nodes, inputs.data)
        floor = EMPTY * jnp.sum(nodes[:, 1:], axis=2, keepdims=True)
        gaps = jnp.log((ends[:, :-1] + floor) / (nodes[:, 1:] + floor)).ravel()
        if self.likelihood.error in errors.GAUSSIAN:
            return mean, self.likelihood.best_deviation(mean, inputs.data), gaps
        return (
            mean,
            1 / (rest[: self.sizes] + POISSON) if self.sizes else jnp.ones(mean.shape[2]),
            gaps,
        )

    def cost(self, values: Array, inputs: Inputs) -> Array:
        mean, dispersion, gaps = self.evaluate(values, inputs)
        cost = inputs.stiffness * jnp.sum(gaps**2) / 2 - self.likelihood.total(
            mean, dispersion, inputs.data
        )
        return jnp.where(jnp.isfinite(cost), cost, np.inf)

    def free_cost(self, x: Array, inputs: Inputs) -> Array:
        return self.cost(inputs.transform.natural(x, jnp), inputs)


class _UntilFlat(optx.BFGS):
    """Stops on a small gradient too. Near rounding the line search can reject steps for ever,
    and all the starts wait for the slowest."""

    def terminate(self, fn: Any, y: Any, args: Any, options: Any, state: Any, tags: Any) -> Any:
        done, result = super().terminate(fn, y, args, options, state, tags)
        is_flat = ~state.first_step & (jnp.max(jnp.abs(state.f_info.grad)) < FLAT)
        stalled = state.search_state.step_size < STALLED
        return done | is_flat | stalled, result


@partial(jax.jit, static_argnums=0)
def minimise(
    objective: Objective, starts: Array, held: Array, inputs: Inputs
) -> tuple[Array, Array, Array]:
    """BFGS from every start at once. Gives the ends, their costs, and whether each converged."""
    count = jnp.sum(inputs.data.used)

    def from_start(start: Array, held: Array) -> tuple[Array, Array, Array]:
        def cost(x: Array, _: None = None) -> Array:
            # Per count, the first step of BFGS is of a sensible length.
            return objective.free_cost(jnp.where(held, start, x), inputs) / count

        solver = cast(Any, _UntilFlat)(rtol=UNCHANGED, atol=UNCHANGED)
        x = optx.minimise(cost, solver, start, max_steps=MAX_STEPS, throw=False).value
        x = jnp.where(held | ~(cost(x) <= cost(start)), start, x)
        value, gradient = jax.value_and_grad(cost)(x)
        return x, value * count, jnp.isfinite(value) & (jnp.max(jnp.abs(gradient)) < CONVERGED)

    return jax.vmap(from_start)(starts, held)


@partial(jax.jit, static_argnums=0)
def cost_and_gradient(objective: Objective, x: Array, inputs: Inputs) -> tuple[Array, Array]:
    return jax.value_and_grad(objective.free_cost)(x, inputs)


@partial(jax.jit, static_argnums=0)
def hessian(objective: Objective, x: Array, inputs: Inputs) -> Array:
    return jax.hessian(objective.free_cost)(x, inputs)


class Local(NamedTuple):
    cost: Any
    gradient: Any
    mean: Any
    dispersion: Any
    gaps: Any
    residuals: Any  # standardised
    design: Any  # designᵀ design is the expected information
    log_jacobian: Any


@partial(jax.jit, static_argnums=0)
def examine(objective: Objective, values: Array, inputs: Inputs) -> Local:
    """Everything about one point, on the parameters' natural scale."""
    likelihood, data = objective.likelihood, inputs.data
    mean, dispersion, gaps = objective.evaluate(values, inputs)
    spread = lax.stop_gradient(
        errors.spread(likelihood.error, jnp.where(data.used, mean, 1), dispersion[None, None])
    )

    def standardised(point: Array) -> Array:
        expected, _, apart = objective.evaluate(point, inputs)
        return jnp.append(
            (likelihood.misses(expected, data) / spread).ravel(), jnp.sqrt(inputs.stiffness) * apart
        )

    cost, gradient = jax.value_and_grad(objective.cost)(values, inputs)
    residuals = likelihood.misses(mean, data) / spread
    jacobian = jnp.sum(
        jnp.where(data.used, errors.log_jacobian(likelihood.error, data.counts, data.offset), 0)
    )
    return Local(
        cost,
        gradient,
        mean,
        dispersion,
        gaps,
        residuals,
        jax.jacfwd(standardised)(values),
        jacobian,
    )
