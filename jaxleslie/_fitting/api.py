"""Fits a model to counts, and carries the uncertainty on to its stability."""

import json
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal, Unpack

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from .._common.checks import check_count, check_number, warn
from .._common.codes import Status
from .._common.variables import described
from .._engine.execution import Options
from .._engine.host_kernel import on_host
from .._equilibria.search import Branch
from .._model.arguments import parameters, specialised
from .._model.indices import at_point
from .._model.model import Model, check_model
from .._model.values import as_mapping, check_shape, entry_labels
from .._stability.api import stability_map
from . import cautions, evaluation, procedure, report
from .counting_error import could_explain
from .setting import Setting, free_names
from .state_space import forecast as forecasts
from .state_space.maxima import choose
from .state_space.particles import USUAL
from .state_space.problem import Problem
from .state_space.report import outcome
from .uncertainty import draw_parameters

NO_EQUILIBRIUM = (Status.CANNOT_PERSIST, Status.GROWS_WITHOUT_BOUND, Status.PARTLY_EXTINCT)
STARTS = {"one_step": 64, "trajectory": 16, "state_space": 16}  # fewer where each costs more


def _only_for_state_space(method: str | None, **options: Any) -> None:
    for name, value in options.items():
        if value is not None and method != "state_space":
            raise ValueError(f"{name}= needs method='state_space' (--method state_space).")


def _check_enough_counts(setting: Setting, unknowns: int, first_states: int) -> None:
    if (counts := setting.data.used.sum()) <= unknowns:
        states = f", {first_states} of them the first state. Give that as initial=, or"
        raise ValueError(
            f"{counts} counts cannot settle {unknowns} unknowns"
            f"{states if first_states else '. Add data, or'} free fewer parameters."
        )


def _directly(setting: Setting, segment: int, dispersion: Any) -> procedure.Method:
    from . import direct  # its optimiser takes half a second to import

    problem = direct.Problem(setting, segment, dispersion)
    return procedure.Method(
        problem, partial(direct.choose, problem), partial(direct.outcome, problem)
    )


def _by_state_space(
    setting: Setting,
    process_sd: Any,
    dispersion: Any,
    level: float,
    steps: int | None,
    particles: int,
    rng: np.random.Generator,
) -> procedure.Method:
    problem = Problem(setting, process_sd, dispersion)
    return procedure.Method(
        problem,
        partial(choose, problem, rng=rng),
        partial(outcome, problem, level, forecasts.horizon(setting, steps), particles, rng),
    )


def fit(
    model: Model,
    counts: Any,
    free: str | Sequence[str],
    *,
    error: str | Sequence[str] | Mapping[str, str] = "lognormal",
    method: Literal["one_step", "trajectory", "state_space"] | None = None,
    process: Literal["lognormal", "normal"] | None = None,
    observed: Any = None,
    covariates: Any = None,
    spawners: Any = None,
    initial: Any = None,
    dispersion: Any = None,
    process_sd: Any = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    offset: float | None = None,
    segment: int = 10,
    starts: int | None = None,
    seed: int = 0,
    level: float = 0.95,
    profile: bool = False,
    forecast: int | None = None,
    particles: int | None = None,
) -> xr.Dataset:
    """Estimate the ``free`` parameters from counts by maximum likelihood.

    Parameters
    ----------
    counts
        (time, class) or (replicate, time, class), as an array, a list of arrays, a ``DataFrame``
        or xarray data. NaN is a gap.
    error
        ``"lognormal"``, ``"sqrt"``, ``"normal"``, ``"poisson"`` or ``"negative_binomial"``: one
        for all columns, a list, or a dict by column. Errors are independent.
    method
        ``"one_step"`` predicts each census from the one before, and is the default when every
        class is counted. ``"trajectory"`` estimates the first state and follows the model from
        it, by multiple shooting over pieces of ``segment`` steps. ``"state_space"`` allows for
        both process noise and counting error, and suits field surveys.
    process
        State space: the noise after each step, ``"lognormal"`` (the default) or ``"normal"``.
    observed
        What each column counts: a class, ``"total"``, a list of classes, a weight for each class,
        or a function of ``(n, p)``; in a list, or a dict by column. By default columns are matched
        to classes by name, or else in order. A function may read ``free`` parameters that the
        model lacks, such as a catchability.
    covariates
        A table with a time column. Its other columns set the parameters of their names, and the
        value at time t drives the step from t.
    spawners
        For stock–recruit pairs: the state from which each row of ``counts`` is predicted.
    initial
        The known first state, of all replicates or of each. A state-space fit also takes
        ``"free"`` (the default), ``"stationary"`` and ``"estimated"``.
    dispersion, process_sd
        The size of the errors by column, and of the process noise by class; each is estimated by
        default. Give ``"shared"``, a known number, or a list or dict of numbers and of labels to
        share by. A class with ``process_sd`` 0 moves without noise, as a lag does by default.
    ranges
        ``{name: (low, high)}``, within any that the model declares.
    offset
        Lognormal errors are normal in ln(count + offset). It is 0 unless there are zeros.
    starts, seed
        The model's own values are the first start, and the rest are found from the scale of the
        counts. There are 64 one step ahead, and otherwise 16.
    profile
        Add profile likelihoods, and the intervals at ``level`` that they give.
    forecast, particles
        State space: steps to forecast (10, or as far as the covariates go), and the size of the
        particle filters that check the likelihood (500). With 0 there is none.

    Returns
    -------
    ``estimate``, ``standard_error``, ``lower``, ``upper`` and ``covariance``; ``log_likelihood``
    and ``aic``; ``observed``, ``predicted``, standardised ``residual`` and ``dispersion``; and the
    flags ``converged``, ``start_converged``, ``at_bound`` and ``unidentified``. A flagged parameter
    has no standard error, and draws a warning. A state-space fit adds ``process_sd``, and ``state``
    and ``forecast`` with their limits. `fitted_model` makes a model of the result.
    """
    names = free_names(check_model(model), free)
    level, seed = check_number(level, "level", above=0, below=1), check_count(seed, "seed", 0)
    _only_for_state_space(
        method, process=process, process_sd=process_sd, forecast=forecast, particles=particles
    )
    steps = None if forecast is None else check_count(forecast, "forecast", 0, 10**4)
    particles = USUAL if particles is None else check_count(particles, "particles", 0, 10**6)
    setting = Setting(
        model,
        counts,
        names,
        method=method,
        error=error,
        process=process,
        observed=observed,
        spawners=spawners,
        covariates=covariates,
        initial=initial,
        offset=offset,
        further=forecasts.STEPS if steps is None else steps,
    )
    model.over(at_point(model.values()), setting.seen.counts.shape[1] - 1)
    setting.set_free(names, ranges)
    starts = check_count(STARTS[setting.method] if starts is None else starts, "starts", 1, 10**4)
    rng = np.random.default_rng(seed)
    if method == "state_space":
        course = _by_state_space(setting, process_sd, dispersion, level, steps, particles, rng)
    else:
        course = _directly(setting, segment, dispersion)
    _check_enough_counts(setting, course.problem.unknowns, course.problem.first_states)
    with on_host():
        fitted = procedure.run(course, starts, level if profile else None, rng)
        is_series = setting.method == "one_step" and spawners is None
        is_suspect = is_series and could_explain(setting, fitted.found, fitted.outcome.predicted)
        result = report.dataset(setting, fitted, level=level, seed=seed)
    cautions.warn_of_flags(result, fitted.found)
    if method == "state_space":
        cautions.warn_of_noise(
            result, fitted, course.problem.variances, ~np.array(setting.scheme.positive)
        )
    if is_suspect:
        warn(cautions.COUNTING_ERROR)
    return result


def log_likelihood(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    counts: Any,
    error: str | Sequence[str] | Mapping[str, str] = "lognormal",
    dispersion: Any = None,
    method: str | None = None,
    process: str | None = None,
    process_sd: Any = None,
    observed: Any = None,
    covariates: Any = None,
    spawners: Any = None,
    offset: float | None = None,
    initial: Any = None,
    particles: int | None = None,
    seed: int = 0,
) -> Array:
    """The likelihood that `fit` maximises, with its constants. The counts must not be traced.

    ``dispersion`` is the errors' standard deviation, or the negative binomial's size: one number
    or one for each column. Left out, a standard deviation takes its best value. With
    ``method="trajectory"``, ``initial`` is the state at the first census, of all replicates or of
    each. The other arguments are those of `fit`.

    With ``method="state_space"``, give ``process_sd`` and ``dispersion``. The result is NaN where
    the likeliest states cannot be found. With ``particles`` it is a particle filter's estimate in
    place of the Laplace approximation, and nothing can be traced.
    """
    _only_for_state_space(method, process=process, process_sd=process_sd, particles=particles)
    given, known = as_mapping(params), check_model(model).params
    own = {name: value for name, value in given.items() if name in known}
    sized = specialised(model, own).replace({k: v for k, v in own.items() if k in model.whole})
    setting = Setting(
        sized,
        counts,
        list(given),
        method=method,
        error=error,
        process=process,
        observed=observed,
        spawners=spawners,
        covariates=covariates,
        initial=initial,
        offset=offset,
    )
    specialised(model, own, setting.seen.counts.shape[1] - 1)
    values = parameters(model, own)
    for name in setting.scheme.extra:
        values[name] = jnp.asarray(given.get(name, 1), float)
        check_shape(f"Parameter {name!r}", values[name].shape, ())
    if method != "state_space":
        return evaluation.direct(setting, values, dispersion)
    count, seed = check_count(particles or 0, "particles", 0, 10**6), check_count(seed, "seed", 0)
    return evaluation.state_space(setting, values, process_sd, dispersion, count, seed)


def fitted_model(model: Model, fit: xr.Dataset) -> Model:
    """The model with a fit's estimates, and its first state if that was estimated."""
    if not isinstance(fit, xr.Dataset) or fit.attrs.get("analysis") != "fit":
        raise TypeError("The second argument must be the dataset that jl.fit returned.")
    initial = fit.initial_state.values[0] if "initial_state" in fit else None
    return check_model(model).replace(json.loads(fit.attrs["parameters"]), initial=initial)


def stability_probability(
    model: Model,
    fit: xr.Dataset,
    grid: Mapping[str, Any] | None = None,
    *,
    draws: int = 4000,
    seed: int = 0,
    branch: Branch = "largest",
    **options: Unpack[Options],
) -> xr.Dataset:
    """The chance that the fitted population is stable, over the uncertainty in its parameters.

    Parameters are drawn from the fit's sampling distribution. A ``grid`` asks what would happen
    if some were set otherwise, such as a harvest. Gives ``probability`` with its Monte Carlo
    error, ``no_equilibrium`` (the chance of no positive one) and ``undecided`` (the share
    of draws with no verdict), and each draw's ``stable`` and ``status``.
    """
    model, draws = fitted_model(model, fit), check_count(draws, "draws", 2)
    for name, (low, high) in json.loads(fit.attrs.get("covariates", "{}")).items():
        if name not in (grid or ()) and not low <= model.params[name] <= high:
            warn(
                f"The covariate {name} is held at the model's own {model.params[name]:g}, though "
                f"it ran from {low:g} to {high:g} in the fit. Set it in the grid."
            )
    values = draw_parameters(fit, draws, check_count(seed, "seed", 0))
    labels, drawn = fit.parameter.values.tolist(), {}
    for name, shape in model.dynamics.shapes.items():
        if (entries := entry_labels({name: shape}))[0] in labels and name not in (grid or ()):
            columns = values[:, [labels.index(entry) for entry in entries]].reshape(draws, *shape)
            drawn[name] = xr.DataArray(
                columns, dims=("draw", *(f"{name}_{k}" for k in range(len(shape))))
            )
    if not drawn:
        raise ValueError(
            "The grid sets every fitted parameter, so nothing is uncertain. Use stability_map."
        )
    result = stability_map(
        model, {**(grid or {}), **drawn}, detail="verdict", branch=branch, **options
    )
    dims, status = result.stable.dims[:-1], result.status.values
    chance, failing = result.stable.values.mean(axis=-1), np.isin(status, NO_EQUILIBRIUM)
    return result.assign(
        probability=described(dims, chance, "probability of stability"),
        probability_error=described(
            dims, np.sqrt(chance * (1 - chance) / draws), "its Monte Carlo error"
        ),
        no_equilibrium=described(
            dims, failing.mean(axis=-1), "probability of no positive equilibrium"
        ),
        undecided=described(
            dims, (~failing & (status != Status.OK)).mean(axis=-1), "share with no verdict"
        ),
    ).assign_attrs(analysis="stability_probability", seed=seed)
