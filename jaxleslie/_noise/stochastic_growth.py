"""The growth rate under a random sequence of matrices, by simulation (Tuljapurkar 1990).

The log of the total grows as a sum of one-step terms, whose mean converges as 1/√steps. A chain of
environments that mixes slowly needs a longer transient, and nothing here detects that.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def mean_log_growth(
    stack: np.ndarray,
    chances: np.ndarray,
    words: np.ndarray,
    steps: int,
    transient: int,
    replicate: Array,
) -> Any:
    count, size = stack.shape[:2]
    ladders = np.cumsum(np.broadcast_to(chances.T, (count, count)), axis=1)[:, :-1]
    key = jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")
    key = jax.random.fold_in(key, replicate.astype(np.uint32))

    def step(time: Any, carry: Any) -> Any:
        shares, last, summed = carry
        draw = jax.random.uniform(jax.random.fold_in(key, time))
        chosen = jnp.sum(draw >= jnp.asarray(ladders, dtype=float)[last], dtype=np.int32)
        state = jnp.asarray(stack, dtype=float)[chosen] @ shares
        total = jnp.sum(state)
        shares = state / jnp.where(total > 0, total, 1)
        return shares, chosen, summed + jnp.where(time < transient, 0, jnp.log(total))

    first = (jnp.full(size, 1 / size), jnp.zeros((), np.int32), jnp.zeros(()))
    return lax.fori_loop(0, transient + steps, step, first)[2] / steps
