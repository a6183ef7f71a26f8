"""The likelihoods at given values, as JAX functions in the caller's precision."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._engine.host_kernel import on_host
from .._model.arguments import is_traced
from .._model.dynamics import Params
from .likelihood import first_states
from .setting import Setting
from .state_space import particles
from .state_space.likelihood import Series, Space, Values, known_first, process_ties, space_of
from .state_space.smoothing import mode_at

NEWTON_STEPS = 2  # so that Hessians are exact too


def _real(tree: Any) -> Any:
    return jax.tree.map(
        lambda x: jnp.asarray(x, float if jnp.result_type(x).kind == "f" else None), tree
    )


def direct(setting: Setting, params: Params, dispersion: Any) -> Array:
    deviations, sizes = setting.dispersions(dispersion)
    if sizes.estimates:
        raise ValueError("The negative binomial needs its size. Give it as dispersion=.")
    seen, data, model = setting.seen, _real(setting.data), setting.model
    likelihood = setting.likelihood(None if setting.method == "one_step" else seen.counts.shape[1])
    initial = model.initial if setting.initial is None else setting.initial
    mean = likelihood.predict(params, first_states(initial, seen, model.shape), data)[0]
    return likelihood.total(mean, likelihood.best_deviation(mean, data, deviations), data)


@partial(jax.jit, static_argnums=0)
def _laplace(space: Space, values: Values, series: Series) -> Array:
    varying = space.varying(values, lax.stop_gradient(values), series, NEWTON_STEPS)
    return varying + space.constant(values.dispersion, series)


def state_space(
    setting: Setting, params: Params, process_sd: Any, dispersion: Any, count: int, seed: int
) -> Array:
    """By so many particles, or with none by the Laplace approximation."""
    space, series = space_of(setting, noise := process_ties(setting, process_sd))
    deviations, sizes = setting.dispersions(dispersion)
    for name, missing in (
        ("process_sd", noise.estimates),
        ("dispersion", deviations.estimates + sizes.estimates),
    ):
        if missing:
            raise ValueError(f"The state-space likelihood needs {name}=, with a number for each.")
    if space.first == "estimated":
        raise ValueError("Here nothing is estimated. Give initial= the fit's initial_state.")
    values = Values(
        params,
        noise.known,
        jnp.maximum(deviations.known, series.least_dispersion),
        known_first(setting, space),
    )
    if not count:
        return _laplace(space, _real(values), _real(series))
    if is_traced(values):
        raise TypeError(
            "A particle filter cannot be traced by jit, vmap or grad. Leave out particles=."
        )
    values = jax.tree.map(lambda x: np.asarray(x, np.float64), values)
    with on_host():
        mode, rng = mode_at(space, values, series), np.random.default_rng(seed)
        found = particles.log_likelihood(space, values, series, mode, count, rng)[0]
        found += float(space.constant(values.dispersion, series))
    return jnp.asarray(found, float)
