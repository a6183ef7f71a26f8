"""What a one-step or trajectory fit minimises, as a function of one vector, and its optimiser."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jax import Array, lax

from . import errors
from .data import Data
from .folding import Folding
from .likelihood import Likelihood
from .scheme import Shapes, unpacked
from .ties import Ties

MAX_STEPS = 1500  # of BFGS, line searches included; Newton's method takes over from there
EMPTY = 1e-6  # of the total: an empty class has no logarithm, so gaps are measured above this
FLAT = 1e-7  # a gradient for each count, at which to stop
STALLED, UNCHANGED = 1e-12, 1e-10  # a line search's step, and a change, that are rounding


class Inputs(NamedTuple):
    data: Data
    fixed: Any
    deviations: Ties
    sizes: Ties
    folding: Folding  # of the whole vector
    stiffness: Any  # the penalty on squared gaps between segments
    known: Any  # (replicates, 1, classes) if the first state is given, and otherwise empty
    units: Any  # by class: what the gaps of a signed class are measured in


@dataclass(frozen=True)
class Objective:
    """The vector holds the free parameters, any 1/size of the errors, and the segments' states."""

    likelihood: Likelihood
    free: Shapes
    nodes: tuple[int, int, int]

    def evaluate(self, values: Array, inputs: Inputs) -> tuple[Array, Array, Array]:
        """Expected counts, dispersions, and the gaps between segments."""
        (params, rest), sizes = unpacked(self.free, values), inputs.sizes
        nodes = jnp.hstack([inputs.known, rest[sizes.estimates :].reshape(self.nodes)])
        mean, ends = self.likelihood.predict(inputs.fixed | params, nodes, inputs.data)
        dispersion = jnp.where(
            sizes.is_estimated,
            1 / (sizes.members @ rest[: sizes.estimates] + errors.POISSON),
            self.likelihood.best_deviation(mean, inputs.data, inputs.deviations),
        )
        return mean, dispersion, self._gaps(ends[:, :-1], nodes[:, 1:], inputs.units).ravel()

    def _gaps(self, ends: Array, starts: Array, units: Array) -> Array:
        positive = np.array(self.likelihood.scheme.positive)[None, None]
        after, before = (jnp.where(positive, x, 0) for x in (ends, starts))
        floor = EMPTY * jnp.sum(before, axis=2, keepdims=True) + ~positive
        logs = jnp.log((after + floor) / (before + floor))
        return jnp.where(positive, logs, (ends - starts) / units[None, None])

    def cost(self, values: Array, inputs: Inputs) -> Array:
        mean, dispersion, gaps = self.evaluate(values, inputs)
        cost = inputs.stiffness * jnp.sum(gaps**2) / 2 - self.likelihood.total(
            mean, dispersion, inputs.data
        )
        return jnp.where(jnp.isfinite(cost), cost, np.inf)

    def free_cost(self, x: Array, inputs: Inputs) -> Array:
        return self.cost(inputs.folding.natural(x, jnp), inputs)


class _UntilFlat(optx.BFGS):
    """Stops on a small gradient too. Near rounding the line search can reject steps for ever,
    and all the starts wait for the slowest."""

    def terminate(self, fn: Any, y: Any, args: Any, options: Any, state: Any, tags: Any) -> Any:
        done, result = super().terminate(fn, y, args, options, state, tags)
        is_flat = ~state.first_step & ~(jnp.max(jnp.abs(state.f_info.grad)) >= FLAT)
        stalled = state.search_state.step_size < STALLED
        return done | is_flat | stalled, result


@partial(jax.jit, static_argnums=0)
def minimise(objective: Objective, starts: Array, inputs: Inputs) -> tuple[Array, Array]:
    """BFGS from every start at once. Gives the ends and their costs."""
    count = jnp.sum(inputs.data.used)

    def from_start(start: Array) -> tuple[Array, Array]:
        def cost(x: Array, _: None = None) -> Array:
            # Per count, the first step of BFGS is of a sensible length.
            return objective.free_cost(x, inputs) / count

        solver = cast(Any, _UntilFlat)(rtol=UNCHANGED, atol=UNCHANGED)
        end = optx.minimise(cost, solver, start, max_steps=MAX_STEPS, throw=False).value
        both = jnp.stack([end, start])
        costs = jax.vmap(cost)(both)
        return both[jnp.argmin(costs)], jnp.min(costs) * count

    return jax.vmap(from_start)(starts)


@partial(jax.jit, static_argnums=0)
def cost_and_gradient(objective: Objective, x: Array, inputs: Inputs) -> tuple[Array, Array]:
    return jax.value_and_grad(objective.free_cost)(x, inputs)


@partial(jax.jit, static_argnums=0)
def hessian(objective: Objective, x: Array, inputs: Inputs) -> Array:
    return jax.hessian(objective.free_cost)(x, inputs)


class Examined(NamedTuple):
    cost: Any
    gradient: Any
    design: Any  # designᵀ design is the expected information
    mean: Any
    dispersion: Any
    gaps: Any
    residuals: Any  # standardised


@partial(jax.jit, static_argnums=0)
def examine(objective: Objective, values: Array, inputs: Inputs) -> Examined:
    """Everything about one point, on the parameters' natural scale."""
    likelihood, data = objective.likelihood, inputs.data
    mean, dispersion, gaps = objective.evaluate(values, inputs)
    arguments = (jnp.where(data.used, mean, 1), dispersion[None, None])
    spread = lax.stop_gradient(
        errors.by_column(errors.spread, likelihood.scheme.errors, *arguments)
    )

    def standardised(point: Array) -> Array:
        expected, _, apart = objective.evaluate(point, inputs)
        return jnp.append(
            (likelihood.misses(expected, data) / spread).ravel(), jnp.sqrt(inputs.stiffness) * apart
        )

    cost, gradient = jax.value_and_grad(objective.cost)(values, inputs)
    residuals = likelihood.misses(mean, data) / spread
    design = jax.jacfwd(standardised)(values)
    return Examined(cost, gradient, design, mean, dispersion, gaps, residuals)
