"""The growth rate under a random sequence of matrices."""

from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import lax

from .._common.checks import check_count, check_steps, finite_array
from .._common.projection import check_matrices
from .._common.variables import described
from .._engine.api import sweep
from .._engine.execution import Options
from .api import key_words


def stochastic_growth_rate(
    matrices: Any,
    *,
    seed: Any,
    probabilities: Any = None,
    steps: int = 10_000,
    transient: int = 200,
    replicates: int = 64,
    **options: Unpack[Options],
) -> xr.Dataset:
    """The long-run growth when one of several matrices is drawn at random each step.

    ``probabilities`` weights the matrices, equally by default. As a square matrix it is a Markov
    chain: column j holds the chances of each environment after environment j. Gives
    ``log_growth_rate`` with its standard error, and ``growth_rate``.
    """
    stack = check_matrices(np.array(matrices, dtype=float))
    if stack.ndim != 3:
        raise ValueError(f"Give a list of matrices, not shape {stack.shape}.")
    count, (steps, transient) = len(stack), check_steps(steps, transient)
    chances = (
        np.full(count, 1 / count)
        if probabilities is None
        else finite_array(probabilities, "probabilities")
    )
    if (
        chances.shape not in ((count,), (count, count))
        or chances.min() < 0
        or not np.allclose(chances.sum(axis=0), 1)
    ):
        raise ValueError(
            f"probabilities must be {count} chances that sum to 1, or a matrix of such columns."
        )
    ladders = np.cumsum(np.broadcast_to(chances.T, (count, count)), axis=1)[:, :-1]
    words = key_words(seed)

    def one_history(p: dict[str, Any]) -> dict[str, Any]:
        key = jax.random.fold_in(
            jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32"),
            p["replicate"].astype(np.uint32),
        )

        def step(time: Any, carry: Any) -> Any:
            shares, last, total = carry
            draw = jax.random.uniform(jax.random.fold_in(key, time))
            chosen = jnp.sum(draw >= jnp.asarray(ladders, dtype=float)[last], dtype=np.int32)
            state = jnp.asarray(stack, dtype=float)[chosen] @ shares
            size = jnp.sum(state)
            return (
                state / jnp.where(size > 0, size, 1),
                chosen,
                total + jnp.where(time < transient, 0, jnp.log(size)),
            )

        first = (
            jnp.full(stack.shape[1], 1 / stack.shape[1]),
            jnp.zeros((), np.int32),
            jnp.zeros(()),
        )
        return {"replicate_rate": lax.fori_loop(0, transient + steps, step, first)[2] / steps}

    replicates = check_count(replicates, "replicates", 2, 2**24)
    spread: Options = {"tile": 32, **options}
    result = sweep(one_history, {"replicate": np.arange(replicates)}, **spread)
    rates = result.replicate_rate.values
    return result.assign(
        log_growth_rate=described((), rates.mean(), "log stochastic growth rate"),
        log_growth_rate_error=described(
            (), rates.std(ddof=1) / np.sqrt(replicates), "its standard error"
        ),
        growth_rate=described((), np.exp(rates.mean()), "stochastic growth rate"),
    ).assign_attrs(
        analysis="stochastic_growth_rate", model="matrices", steps=steps, seed=words.tolist()
    )
