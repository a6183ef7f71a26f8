"""Demographic and environmental noise: the Gaussian theory, and exact simulation."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from .._common.checks import check_count, check_number, check_steps, finite_array, warn
from .._common.pooling import MIN_BATCHES, pooled
from .._common.projection import check_matrices
from .._common.variables import described
from .._engine import outputs
from .._engine.api import sweep
from .._engine.cells import Output
from .._engine.execution import Options
from .._engine.study import Study
from .._equilibria.implicit import at_level, equilibrium_and_jacobian
from .._equilibria.search import Branch
from .._equilibria.solver import Solver
from .._model.arguments import specialised
from .._model.model import Model
from .._orbits.study import TILE, OrbitStudy, Run, observable_of
from .draws import key_words
from .fluctuations import Fluctuations, moments_if_stable
from .response import Response
from .simulation import Simulation
from .sources import Noise
from .stochastic_growth import mean_log_growth

PAIR = ("class", "other_class")
NUMBERS_PER_BATCH = 2**20  # in the results or the matrices of its cells: some megabytes
CHECKED_STARTS = 4096  # cells of a grid, spread over it
MAX_TILES_PER_BATCH = 64  # so that a simulation shows its progress


def fluctuations(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    noise: Mapping[str, Any] | None = None,
    demographic: bool = True,
    lags: int = 1,
    frequencies: Any = None,
    observable: str | Callable[..., Any] = "total",
    branch: Branch = "largest",
    **options: Unpack[Options],
) -> xr.Dataset:
    """The Gaussian approximation to noise about a stable equilibrium (Howard & Zia 2000).

    Gives the mean field ``equilibrium``, the corrected ``mean``, ``covariance``, ``correlation``,
    ``autocovariance`` up to ``lags``, and the one-step ``noise_covariance``. Beyond the stability
    boundary they are NaN, with the status ``unstable``. Near it, or in a small population, the
    numbers come with the status ``poor_approximation``. ``noise`` and ``demographic`` are those
    of `simulate`.

    With ``frequencies``, from 0 to ½ cycle a step, it gives each class's ``spectrum``, whose mean
    over that range is its variance; and its ``gain`` from each ``source`` in ``noise``, which is
    the relative change in the class for a unit of that noise. The same come for one ``observable``
    (``"total"``, a class or a function of (n, p)), with its value and ``observable_variance``.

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
    variables = {
        "equilibrium": replace(outputs.EQUILIBRIUM, long_name="mean field"),
        "mean": Output("mean, corrected to first order", ("class",)),
        "covariance": Output("covariance", PAIR),
        "correlation": Output("correlation", PAIR),
        "autocovariance": Output(
            "covariance of class at t + lag with other_class at t", ("lag", *PAIR)
        ),
        "noise_covariance": Output("covariance that one step adds", PAIR),
        "spectral_radius": outputs.RADIUS,
        "status": outputs.STATUS,
    }
    coords: dict[str, Any] = {"other_class": model.classes, "lag": range(lags + 1)}
    attrs, response = {**sources.options, "branch": branch}, None
    if frequencies is not None:
        _, label, observed = observable_of(study, observable)
        response = Response(sources, _frequencies(frequencies), observed)
        variables |= _response_outputs(label, bool(sources.environment))
        coords |= {"frequency": response.frequencies, "source": [k for k, _ in sources.environment]}
        attrs |= {
            "observable": label,
            "observable_fingerprint": getattr(observed, "fingerprint", None),
        }
    elif observable != "total":
        raise ValueError("observable= goes with frequencies=. Give those too.")
    work = max(len(model.classes), 6) ** 3 * (1 + len(coords.get("frequency", ())) // 16)
    return study.run(
        "fluctuations",
        Fluctuations(sources, Solver.of(study, "fluctuations", branch), lags, response),
        variables,
        batch=max(NUMBERS_PER_BATCH // work, 1),
        tile=TILE,
        coords=coords,
        options=attrs,
    )


def _frequencies(given: Any) -> np.ndarray:
    values = np.atleast_1d(finite_array(given, "frequencies"))
    if values.ndim != 1 or values.min() < 0 or values.max() > 0.5:
        raise ValueError(
            "frequencies must be a list of numbers from 0 to 0.5, in cycles a step. "
            "For a period of T steps, give 1 / T."
        )
    return values


def _response_outputs(label: str, has_sources: bool) -> dict[str, Output]:
    gains = {
        "gain": Output("relative change for a unit of noise", ("frequency", "source", "class")),
        "observable_gain": Output(f"gain of {label}", ("frequency", "source")),
    }
    return {
        "spectrum": Output("spectral density", ("frequency", "class")),
        "observable": Output(label),
        "observable_variance": Output(f"variance of {label}"),
        "observable_spectrum": Output(f"spectral density of {label}", ("frequency",)),
    } | (gains if has_sources else {})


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
        _check_whole(run, study)
    study.add_dimension("replicate", replicates)
    batches = min(2 * -(-MIN_BATCHES // (2 * replicates)), run.steps)
    key, threshold, size = key_words(seed), check_number(threshold, "threshold"), len(run.classes)
    run.check_threshold(threshold)
    variables = {
        "batch_steps": Output("steps of the batch that were lived", ("batch",), np.float64),
        "batch_mean": Output("mean over the batch", ("batch", "class"), np.float64),
        "batch_covariance": Output("covariance within the batch", ("batch", *PAIR), np.float64),
        "extinction_time": Output("extinction time", dtype=np.float64),
        "final": Output("last state", ("class",), np.float64),
        "replicate_status": outputs.STATUS,
    }
    if series:
        variables["state"] = Output("population", ("time", "class"), np.float64)
    kept = size * (batches * (size + 1) + series * len(run.times(0)))
    attrs = {"thin": run.thin, "threshold": threshold, "seed": key.tolist()}
    each = study.run(
        "simulate",
        Simulation(sources, run, key, replicates, batches, threshold, series),
        variables,
        batch=int(np.clip(NUMBERS_PER_BATCH // kept // TILE, 1, MAX_TILES_PER_BATCH)) * TILE,
        tile=TILE,
        coords={"other_class": run.classes, "batch": range(batches), "time": run.times(0)},
        options=run.options | attrs | sources.options,
    )
    return pooled(each)


def _check_whole(run: Run, study: Study) -> None:
    states = run.begin(study.grid.sample(CHECKED_STARTS, study.execution.hardware)).state
    if states.min() < 0 or states.max() > 2**53:
        raise ValueError(
            "The initial state must be counts from 0 to 2⁵³, since individuals are simulated."
        )
    if run.dynamics.signed.any():
        raise ValueError(
            "Demographic noise draws whole individuals, which a signed class is not. "
            "Pass demographic=False, with environmental noise."
        )
    if (states != np.round(states)).any():
        warn("The initial state was rounded to whole individuals.")


def stationary_moments(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    noise: Mapping[str, Any] | None = None,
    demographic: bool = True,
    branch: Branch = "largest",
) -> tuple[Array, Array]:
    """The corrected mean and the covariance of `fluctuations`; NaN without a stable equilibrium."""
    model = specialised(model, params)
    sources, sizes = Noise.of(model, noise, demographic)
    model.require_constant_rates("stationary_moments")
    levelled, values = at_level(model, params, "stationary_moments")
    found = equilibrium_and_jacobian(model, params, branch, "stationary_moments")
    values |= {name: jnp.asarray(size, dtype=float) for name, size in sizes.items()}
    return moments_if_stable(sources, levelled, *found, values)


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
    words, replicates = key_words(seed), check_count(replicates, "replicates", 2, 2**24)

    def one_history(params: Any) -> Any:  # stores know it by this name
        return {
            "replicate_rate": mean_log_growth(
                stack, chances, words, steps, transient, params["replicate"]
            )
        }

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
