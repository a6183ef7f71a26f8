"""Demographic and environmental noise: the Gaussian theory, and exact simulation."""

import warnings
from collections.abc import Mapping
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from .._common.checks import check_count, check_number
from .._common.pooling import MIN_BATCHES, pooled
from .._engine.execution import Options
from .._engine.study import Study
from .._equilibria.solver import Branch
from .._model.model import Model
from .._orbits.api import OrbitStudy
from .._orbits.batch import split_initial
from .fluctuations import Fluctuations, fluctuations_analysis
from .simulation import Simulation, simulation_analysis
from .sources import Noise


def key_words(seed: Any) -> np.ndarray:
    """The two words of a Threefry key, from a JAX key or a whole number."""
    if not np.ndim(seed) and not (
        isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key)
    ):
        return np.array([0, check_count(seed, "seed", 0, 2**32 - 1)], dtype=np.uint32)
    words = np.asarray(jax.random.key_data(seed))
    if words.shape != (2,):
        raise ValueError("seed must be a whole number, or one key from jax.random.key.")
    return words


def fluctuations(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    noise: Mapping[str, Any] | None = None,
    demographic: bool = True,
    lags: int = 1,
    branch: Branch = "largest",
    **options: Unpack[Options],
) -> xr.Dataset:
    """The Gaussian approximation to noise about a stable equilibrium (Howard & Zia 2000).

    Gives the mean field ``equilibrium``, the corrected ``mean``, ``covariance``, ``correlation``,
    ``autocovariance`` up to ``lags``, and the one-step ``noise_covariance``. Beyond the stability
    boundary they are NaN, with the status ``unstable``. Near it, or in a small population, the
    numbers come with the status ``poor_approximation``. ``noise`` and ``demographic`` are those
    of `simulate`.

    Examples
    --------
    >>> import jaxleslie as jl
    >>> jl.fluctuations(jl.models.howard_zia())["mean"].values.round(1).tolist()
    [156.8, 118.9]
    """
    sources, sizes = Noise.of(model, noise, demographic)
    model.require_constant_rates("fluctuations")
    study, lags = Study(model, grid, options, sizes), check_count(lags, "lags", 0, 10**5)
    sources = Noise.of(study.model, noise, demographic)[0]
    study.check_fits((lags + 4) * len(model.classes) ** 2)
    analysis = Fluctuations(sources, study.solver("fluctuations", branch), lags)
    return study.run(fluctuations_analysis(analysis, model.classes), branch=branch)


def simulate(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    seed: Any,
    steps: int = 1000,
    transient: int = 0,
    replicates: int = 100,
    noise: Mapping[str, Any] | None = None,
    demographic: bool = True,
    threshold: float = 0.0,
    series: bool = False,
    thin: int = 1,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Simulate whole individuals exactly, with replicates, in every cell of a grid.

    Parameters
    ----------
    seed
        A JAX key or a whole number. It fixes the result whatever the tiling, threads or devices.
    noise
        Environmental noise, drawn afresh each step: ``{name: sd}`` adds a normal deviate to a
        parameter; ``{name: ("lognormal", sd)}`` multiplies it, keeping its mean; and
        ``("logit", sd)`` suits a probability. The grid can sweep ``noise_<name>``.
    demographic
        If false, the state follows the model's step, and only the environment is random.
    threshold
        A population whose total falls to this is extinct, and is zero from then on.
    series
        Also keep every ``thin``-th ``state`` of each replicate.

    Returns
    -------
    ``mean`` and ``covariance`` over the steps lived after the transient, and
    ``extinction_probability``, each with a standard error (``…_error``); and for each replicate
    its ``extinction_time`` and ``final`` state. Errors come from the spread between replicates,
    or between long batches of them when there are under 32, so they allow for autocorrelation.
    ``drifting`` is true where the halves of the run differ, so that the moments are not
    stationary ones: raise ``transient``.
    """
    sources, sizes = Noise.of(model, noise, demographic)
    study = OrbitStudy(model, grid, options, sizes)
    sources = Noise.of(study.model, noise, demographic)[0]
    run, replicates = study.plan(steps, transient, thin), check_count(replicates, "replicates")
    if demographic:
        _check_whole(
            split_initial(
                study.grid.sample(4096, study.execution.hardware), run.dynamics, run.classes
            )[1]
        )
    study.add_dimension("replicate", replicates)
    batches = min(2 * -(-MIN_BATCHES // (2 * replicates)), run.steps)
    simulation = Simulation(
        sources,
        run,
        key_words(seed),
        replicates,
        batches,
        check_number(threshold, "threshold"),
        series,
    )
    return pooled(study.run(simulation_analysis(simulation)))


def _check_whole(states: np.ndarray) -> None:
    if states.min() < 0 or states.max() > 2**53:
        raise ValueError(
            "The initial state must be counts from 0 to 2⁵³, since individuals are simulated."
        )
    if (states != np.round(states)).any():
        warnings.warn("The initial state was rounded to whole individuals.", stacklevel=3)
