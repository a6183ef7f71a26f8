"""Trajectories and the largest Lyapunov exponent, with bounded memory in reverse mode."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._common.checks import check_count, check_steps
from .._model.arguments import finite_derivatives_only, parameters, specialised, state_or_initial
from .._model.dynamics import Dynamics, Params
from .._model.model import Model
from .._numerics.tangents import generic_direction, renormalise

MAX_PLAIN_SCAN = 256


def checkpointed_scan(body: Callable[[Any], tuple[Any, Any]], carry: Any, length: int) -> Any:
    """`lax.scan` for which reverse mode keeps about 2 √length steps and recomputes the rest."""

    def plain(start: Any, count: int) -> Any:
        return lax.scan(lambda value, _: body(value), start, length=count)

    if length <= MAX_PLAIN_SCAN:
        return plain(carry, length)
    inner = math.isqrt(length)
    block = jax.checkpoint(lambda value, _: plain(value, inner), prevent_cse=False)
    carry, blocks = lax.scan(block, carry, length=length // inner)
    carry, rest = plain(carry, length % inner)
    return carry, jax.tree.map(
        lambda a, b: jnp.concatenate([a.reshape(-1, *a.shape[2:]), b]), blocks, rest
    )


@partial(jax.jit, static_argnums=(0, 1, 2, 3, 4))
def _trajectory(
    dynamics: Dynamics,
    aloud: Any,
    steps: int,
    transient: int,
    thin: int,
    state: Array,
    params: Params,
) -> Array:
    def step(carry: tuple[Array, Array]) -> tuple[Any, None]:
        return ((aloud or dynamics.step)(carry[0], params, carry[1]), carry[1] + 1), None

    def sample(carry: tuple[Array, Array]) -> tuple[Any, Array]:
        carry = (step(carry) if thin == 1 else checkpointed_scan(step, carry, thin))[0]
        return carry, carry[0]

    start = checkpointed_scan(step, (state, jnp.zeros((), np.int32)), transient)[0]
    return jnp.concatenate([start[0][None], checkpointed_scan(sample, start, steps // thin)[1]])


def trajectory(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    steps: int,
    initial: Any = None,
    transient: int = 0,
    thin: int = 1,
) -> Array:
    """The state after ``transient`` steps and at every ``thin``-th of the next ``steps``.

    The shape is (steps // thin + 1, classes), whatever the shape of the model's own state. States
    are never clipped. Only this function shows a ``jax.debug.print`` in the step.

    >>> import jaxleslie as jl
    >>> halving = jl.Model(lambda n, p: p["s"] * n, {"s": 0.5}, initial=[8])
    >>> jl.trajectory(halving, steps=3)[:, 0].tolist()
    [8.0, 4.0, 2.0, 1.0]
    """
    values, counts = parameters(model, params), check_steps(steps, transient, 0)
    state = state_or_initial(model, initial, "initial")
    dynamics = specialised(model, params, sum(counts)).dynamics
    orbit = partial(_trajectory, dynamics, dynamics.step.aloud, *counts, check_count(thin, "thin"))
    return finite_derivatives_only(orbit, state, values)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _lyapunov(
    dynamics: Dynamics, steps: int, transient: int, state: Array, params: Params
) -> Array:
    def step(carry: tuple[Array, ...]) -> tuple[Any, None]:
        n, tangent, total, time = carry
        n, tangent = jax.jvp(lambda x: dynamics.step(x, params, time), (n,), (tangent,))
        tangent, growth = renormalise(tangent)
        return (n, tangent, total + jnp.where(time >= transient, growth, 0), time + 1), None

    tangent = jnp.asarray(generic_direction(len(state)), dtype=state.dtype)
    first = (state, tangent, jnp.zeros_like(state[0]), jnp.zeros((), np.int32))
    last, _, total, _ = checkpointed_scan(step, first, transient + steps)[0]
    return jnp.where(jnp.all(jnp.isfinite(last)), total / steps, np.nan)


def lyapunov(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    steps: int = 2000,
    transient: int = 2000,
    initial: Any = None,
) -> Array:
    """The largest Lyapunov exponent per step: mean log growth of a tangent over ``steps``.

    It is −∞ on a superstable orbit and NaN on one that overflows. Its derivative is of no use
    on a long chaotic orbit, where it grows exponentially with ``steps``.
    """
    values, counts = parameters(model, params), check_steps(steps, transient)
    state = state_or_initial(model, initial, "initial")
    dynamics = specialised(model, params, sum(counts)).dynamics
    return finite_derivatives_only(partial(_lyapunov, dynamics, *counts), state, values)
