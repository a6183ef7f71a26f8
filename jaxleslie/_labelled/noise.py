"""Demographic and environmental noise: the Gaussian theory, and exact simulation."""

import warnings
from collections.abc import Mapping
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import lax

from .._analyses.equilibrium import Branch
from .._analyses.fluctuations import Fluctuations, fluctuations_analysis
from .._analyses.noise import Noise
from .._analyses.orbit import split_initial
from .._analyses.simulation import Simulation, simulation_analysis
from .._checks import check_count, check_number, check_steps, finite_array
from .._codes import Status
from .._engine.execution import Options
from .._model.model import Model
from .._projection import check_matrices
from .orbits import OrbitStudy
from .study import Study, coded, described
from .sweep import sweep

MIN_BATCHES = 32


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
    """
    sources, sizes = Noise.of(model, noise, demographic)
    study = OrbitStudy(model, grid, options, sizes)
    run, replicates = study.plan(steps, transient, thin), check_count(replicates, "replicates")
    if demographic:
        _check_whole(
            split_initial(
                study.grid.sample(4096, study.execution.hardware), run.dynamics, run.classes
            )[1]
        )
    study.add_dimension("replicate", replicates)
    batches = min(-(-MIN_BATCHES // replicates), run.steps)
    simulation = Simulation(
        sources,
        run,
        key_words(seed),
        replicates,
        batches,
        check_number(threshold, "threshold"),
        series,
    )
    result = study.run(simulation_analysis(simulation))
    with np.errstate(all="ignore"):
        return result.assign(_pooled(result)).assign_attrs(result.attrs)


def _check_whole(states: np.ndarray) -> None:
    if states.min() < 0 or states.max() > 2**53:
        raise ValueError(
            "The initial state must be counts from 0 to 2⁵³, since individuals are simulated."
        )
    if (states != np.round(states)).any():
        warnings.warn("The initial state was rounded to whole individuals.", stacklevel=3)


def _pooled(result: xr.Dataset) -> dict[str, Any]:
    """Averages over all batches, weighted by steps lived, with ratio-estimator errors."""
    dims, count = result.replicate_status.dims[:-1], result.sizes["replicate"]
    status = result.replicate_status.values.max(axis=-1)
    steps = result.batch_steps.values.reshape(*status.shape, -1)
    weights, units = steps / steps.sum(axis=-1, keepdims=True), (steps > 0).sum(axis=-1)
    weights[status != Status.OK] = np.nan

    def average(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = np.nan_to_num(values.reshape(*steps.shape, -1))
        mean = np.sum(weights[..., None] * values, axis=-2)
        scatter = np.sum((weights[..., None] * (values - mean[..., None, :])) ** 2, axis=-2)
        return mean, np.sqrt(scatter * (units / (units - 1))[..., None])

    means = result.batch_mean.values
    mean, mean_error = average(means)
    offset = means - mean[..., None, None, :]
    second = average(result.batch_covariance.values + offset[..., None] * offset[..., None, :])
    covariance, covariance_error = (x.reshape(*mean.shape, -1) for x in second)
    died = np.where(
        status == Status.OK, np.isfinite(result.extinction_time.values).mean(axis=-1), np.nan
    )
    pair = (*dims, "class", "other_class")
    return {
        "mean": described(pair[:-1], mean, "mean"),
        "mean_error": described(pair[:-1], mean_error, "standard error of the mean"),
        "covariance": described(pair, covariance, "covariance"),
        "covariance_error": described(pair, covariance_error, "standard error of the covariance"),
        "extinction_probability": described(dims, died, "extinction probability"),
        "extinction_probability_error": described(
            dims, np.sqrt(died * (1 - died) / count), "its standard error"
        ),
        "status": coded(dims, status, Status),
    }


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
