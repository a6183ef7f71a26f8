"""Trajectories and the largest Lyapunov exponent, with bounded memory in reverse mode.

States are recomputed from checkpoints (Griewank 1992, with two levels). Along a chaotic orbit the
derivatives are right, but grow exponentially.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.dynamics import Dynamics, Params
from .._numerics.tangents import generic_direction, renormalise

MAX_PLAIN_SCAN = 256  # steps, whose states cost less to keep than to recompute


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
def states_along(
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


@partial(jax.jit, static_argnums=(0, 1, 2))
def largest_exponent(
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
