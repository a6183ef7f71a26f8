"""Fits a model to counts, and carries the uncertainty on to its stability."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from .._common.checks import check_count, check_number, finite_array
from .._common.codes import Status
from .._common.variables import described
from .._engine.devices import host_device
from .._engine.execution import Options
from .._engine.layout import coordinate
from .._engine.study import point_dataset
from .._equilibria.search import Branch
from .._model.arguments import parameters, specialised
from .._model.indices import at_point
from .._model.model import Model, check_model
from .._model.values import entry_labels
from .._numerics.precision import precision
from .._stability.api import stability_map
from . import estimation
from .errors import GAUSSIAN
from .likelihood import Likelihood, choose_method, first_states, prepare
from .objective import Inputs, Objective
from .observations import Observations, on_the_models_clock, read_observations
from .report import PAIR, ROWS, estimate_variables, warn_of_flags, with_intervals
from .setup import first_nodes, free_names, starting_points
from .uncertainty import draw_parameters

NO_EQUILIBRIUM = (Status.CANNOT_PERSIST, Status.GROWS_WITHOUT_BOUND, Status.PARTLY_EXTINCT)


MAX_GAP = 1e-2  # in ln n between segments; with more, they are no single trajectory
FIRST_INVERSE_SIZE = 0.1  # of the negative binomial: mild overdispersion


def _observations(model: Model, counts: Any, observed: Any, spawners: Any) -> Observations:
    if spawners is None:
        counts = on_the_models_clock(counts, model.period if model.time_dependent else 1)
    return read_observations(counts, model.classes, observed, spawners)


def fit(
    model: Model,
    counts: Any,
    free: str | Sequence[str],
    *,
    error: Literal["lognormal", "sqrt", "normal", "poisson", "negative_binomial"] = "lognormal",
    method: Literal["one_step", "trajectory"] | None = None,
    observed: Any = None,
    spawners: Any = None,
    initial: Any = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    offset: float | None = None,
    segment: int = 10,
    starts: int = 8,
    seed: int = 0,
    level: float = 0.95,
    profile: bool = False,
) -> xr.Dataset:
    """Estimate the ``free`` parameters from counts by maximum likelihood.

    Parameters
    ----------
    counts
        (time, class) or (replicate, time, class), as an array, a list of arrays, a ``DataFrame``
        or xarray data. NaN is a gap. Errors are independent, with one dispersion for each column.
    method
        ``"one_step"`` predicts each census from the one before, and is the default when every
        class is counted. ``"trajectory"`` estimates the first state and follows the model from
        it, by multiple shooting over pieces of ``segment`` steps.
    observed
        What each column counts: a class, ``"total"`` or a list of classes; in a list, or a dict
        by column. By default columns are matched to classes by name, or else in order.
    spawners
        For stock–recruit pairs: the state from which each row of ``counts`` is predicted.
    initial
        For a trajectory: the known state at the first census, of all replicates or of each. It
        is then not estimated, which suits many classes and a short series of totals.
    ranges
        ``{name: (low, high)}``, within any that the model declares.
    offset
        Lognormal errors are normal in ln(count + offset). It is 0 unless there are zeros.
    starts, seed
        The model's own values are the first start, and the rest are scattered about them.
    profile
        Add profile likelihoods, and the intervals at ``level`` that they give.

    Returns
    -------
    ``estimate``, ``standard_error``, ``lower``, ``upper`` and ``covariance``; ``log_likelihood``
    and ``aic``; ``observed``, ``predicted`` and standardised ``residual``; and the flags
    ``converged``, ``start_converged``, ``at_bound`` and ``unidentified``. A flagged parameter has
    no standard error, and draws a warning. `fitted_model` makes a model of the result.
    """
    names = free_names(check_model(model), free)
    level = check_number(level, "level", above=0, below=1)
    seen = _observations(model, counts, observed, spawners)
    model.over(at_point(model.values()), seen.counts.shape[1] - 1)
    chosen = choose_method(seen, method, initial)
    data, length = prepare(seen, error, chosen, offset, model.initial), None
    known = np.zeros((len(seen.counts), 0, len(model.classes)))
    if chosen == "trajectory":
        length = seen.counts.shape[1]
        if initial is None:
            length = min(check_count(segment, "segment"), length)
        else:
            known = first_states(finite_array(initial, "initial"), seen, model.shape, np)
    starts, seed = check_count(starts, "starts", 1, 10**4), check_count(seed, "seed", 0)
    guesses = np.zeros((starts, len(seen.counts), 0, len(model.classes)))
    if length and initial is None:
        guesses = first_nodes(model, seen, length, starts, seed)
    nodes, sizes = guesses[0], len(seen.columns) * (error == "negative_binomial")
    others = np.hstack(
        [np.full((starts, sizes), FIRST_INVERSE_SIZE), guesses.reshape(starts, nodes.size)]
    )
    transform, points = starting_points(model, names, ranges, others, seed)
    labels = entry_labels({name: model.dynamics.shapes[name] for name in names})
    unknowns = len(labels) + nodes[:, :1].size
    if data.used.sum() <= unknowns:
        states = f", {nodes[:, :1].size} of them the first state. Give that as initial=, or"
        raise ValueError(
            f"{data.used.sum()} counts cannot settle {unknowns} unknowns"
            f"{states if nodes.size else '. Add data, or'} free fewer parameters."
        )
    objective = Objective(Likelihood(model.dynamics, error, length), names, sizes, nodes.shape)
    inputs = Inputs(data, model.values(), transform, np.float64(estimation.STIFFENING[-1]), known)
    with (
        precision(np.float64),
        jax.default_device(host_device()),
        np.errstate(all="ignore"),
    ):
        best, costs, flags = estimation.search(objective, points, inputs)
        found = estimation.assess(objective, best, inputs, len(labels))
        profiled = estimation.profiles(objective, found, inputs, level) if profile else {}
    gap = float(np.abs(found.local.gaps).max(initial=0))
    if gap > MAX_GAP:
        found = found._replace(converged=False, covariance=found.covariance * np.nan)
    variables = estimate_variables(
        found, inputs, error, unknowns + len(seen.columns) * (error != "poisson")
    )
    variables["start_log_likelihood"] = described("start", -costs, "log-likelihood reached")
    variables["start_converged"] = described("start", flags, "start converged")
    fitted, rest = objective.parameters(found.values)
    if length:
        first = np.hstack([known, rest[sizes:].reshape(nodes.shape)])[:, 0]
        variables["initial_state"] = described(
            ("replicate", "class"), first, "state at the first census"
        )
        variables["segment_gap"] = described((), gap, "largest log gap between segments")
    if seen.spawners is not None:
        variables["spawners"] = described(("replicate", "time", "class"), seen.spawners, "spawners")
    for name, values in profiled.items():
        variables[f"profile_{name}"] = described(
            ("parameter", "point")[: np.ndim(values)], values, f"profile {name}"
        )
    variables["observed"] = described(ROWS, seen.counts, "count")
    columns = "; ".join(f"{a} = {b}" for a, b in zip(seen.columns, seen.meanings, strict=True))
    options = {
        "method": chosen,
        "error": error,
        "offset": float(data.offset),
        "level": level,
        "seed": seed,
        "segment": length,
        "columns": columns,
    }
    result = point_dataset("fit", variables, model, {**model.values(), **fitted}, **options)
    coords = {**dict.fromkeys(PAIR, labels), "column": seen.columns, **seen.coords}
    result = with_intervals(
        result.assign_coords({k: coordinate(v) for k, v in coords.items()}), level
    )
    warn_of_flags(result)
    return result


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
    seen = _observations(model, counts, observed, spawners)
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
