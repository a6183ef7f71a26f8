"""The log-likelihood of counts, for optimisers and samplers in other JAX libraries."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from .._model.arguments import parameters, specialised
from .._model.model import Model
from .errors import GAUSSIAN
from .likelihood import Likelihood, choose_method, first_states, prepare
from .observations import read_observations


def log_likelihood(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    counts: Any,
    error: str = "lognormal",
    dispersion: Any = None,
    method: str | None = None,
    observed: Any = None,
    spawners: Any = None,
    offset: float | None = None,
    initial: Any = None,
) -> Array:
    """The likelihood that `fit` maximises, with its constants. The counts must not be traced.

    ``dispersion`` is the errors' standard deviation, or the negative binomial's size: one number
    or one for each column. Left out, a standard deviation takes its best value. With
    ``method="trajectory"``, ``initial`` is the state at the first census, of all replicates or of
    each. The other arguments are those of `fit`.
    """
    values = parameters(model, params)
    seen = read_observations(counts, model.classes, observed, spawners)
    model = specialised(model, params, seen.counts.shape[1] - 1)
    method = choose_method(seen, method, initial)
    data = prepare(seen, error, method, offset, model.initial)
    data = data._replace(
        **{
            name: jnp.asarray(getattr(data, name), dtype=float)
            for name in ("counts", "before", "sums", "offset")
        }
    )
    likelihood = Likelihood(
        model.dynamics, error, None if method == "one_step" else seen.counts.shape[1]
    )
    start = first_states(model.initial if initial is None else initial, seen, model.shape)
    mean = likelihood.predict(values, start, data)[0]
    if dispersion is None and error == "negative_binomial":
        raise ValueError("The negative binomial needs its size. Give it as dispersion=.")
    if dispersion is None:
        dispersion = likelihood.best_deviation(mean, data) if error in GAUSSIAN else 1
    return likelihood.total(
        mean, jnp.broadcast_to(jnp.asarray(dispersion, dtype=float), mean.shape[2:]), data
    )
