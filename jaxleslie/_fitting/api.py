"""Fits a model to counts."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import jax
import numpy as np
import xarray as xr
from scipy import stats

from .._common.checks import check_count, check_number, finite_array
from .._common.transforms import free_distribution
from .._common.variables import described
from .._engine.devices import host_device
from .._engine.layout import coordinate
from .._engine.study import point_dataset
from .._model.indices import at_point
from .._model.model import Model, check_model
from .._numerics.precision import precision
from .._stability.sensitivity import entry_labels
from . import estimation
from .errors import GAUSSIAN
from .likelihood import Likelihood, choose_method, first_states, prepare
from .objective import Inputs, Objective
from .observations import read_observations
from .setup import first_nodes, free_names, starting_points

PAIR = ("parameter", "other_parameter")
ROWS = ("replicate", "time", "column")
MAX_GAP = 1e-2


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
    seen = read_observations(counts, model.classes, observed, spawners)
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
    others = np.hstack([np.full((starts, sizes), 0.1), guesses.reshape(starts, nodes.size)])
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
    variables = _variables(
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
    result = _with_intervals(
        result.assign_coords({k: coordinate(v) for k, v in coords.items()}), level
    )
    _warn(result)
    return result


def _variables(
    found: estimation.Estimate, inputs: Inputs, error: str, unknowns: int
) -> dict[str, xr.Variable]:
    local, count, used = found.local, len(found.covariance), inputs.data.used
    log_likelihood = -float(local.cost - inputs.stiffness * np.sum(local.gaps**2) / 2)
    unbiased = np.sqrt(used.sum() / found.freedom) if error in GAUSSIAN else 1
    freedom = max(used.any(axis=2).sum() - count, 1) if found.is_clustered else found.freedom
    begun = np.arange(used.shape[1]) >= inputs.data.first[:, None]
    shown = used if inputs.data.before.size else begun[..., None]
    variables = {
        "estimate": described("parameter", found.values[:count], "estimate"),
        "standard_error": described(
            "parameter", np.sqrt(np.diag(found.covariance)), "standard error"
        ),
        "covariance": described(PAIR, found.covariance, "covariance of the estimates"),
        "range_low": described("parameter", inputs.transform.low[:count], "least value allowed"),
        "range_high": described(
            "parameter", inputs.transform.high[:count], "greatest value allowed"
        ),
        "at_bound": described("parameter", found.at_bound, "estimate sits at a bound"),
        "unidentified": described("parameter", found.unidentified, "the data cannot settle it"),
        "converged": described((), found.converged, "converged"),
        "log_likelihood": described((), log_likelihood, "log-likelihood of the counts"),
        "log_jacobian": described(
            (), float(local.log_jacobian), "part of it due to transforming the counts"
        ),
        "aic": described((), 2 * unknowns - 2 * log_likelihood, "AIC"),
        "degrees_of_freedom": described((), float(freedom), "degrees of freedom of the intervals"),
        "clustered": described((), found.is_clustered, "errors are clustered by census"),
        "predicted": described(ROWS, np.where(shown, local.mean, np.nan), "predicted count"),
        "residual": described(
            ROWS, np.where(used, local.residuals / unbiased, np.nan), "standardised residual"
        ),
    }
    if error != "poisson":
        text = "standard deviation of the errors" if error in GAUSSIAN else "negative binomial size"
        variables["dispersion"] = described("column", local.dispersion * unbiased, text)
    return variables


def _with_intervals(result: xr.Dataset, level: float) -> xr.Dataset:
    """Wald intervals on the free scale, so that they stay within each parameter's range."""
    transform, centre, covariance = free_distribution(result)
    reach = stats.t.ppf((1 + level) / 2, float(result.degrees_of_freedom)) * np.sqrt(
        np.diag(covariance)
    )
    ends = {"lower": centre - reach, "upper": centre + reach}
    return result.assign(
        {
            k: described("parameter", transform.natural(x), f"{k} confidence limit")
            for k, x in ends.items()
        }
    )


def _warn(result: xr.Dataset) -> None:
    def warn(message: str) -> None:
        warnings.warn(message, stacklevel=4)

    def listed(flag: str) -> str:
        return ", ".join(result.parameter.values[result[flag].values])

    if not result.converged:
        warn(
            "The fit did not converge, so it has no standard errors. Try other starting values, "
            "more starts or fewer free parameters; a chaotic series needs method='one_step'."
        )
    if result.clustered:
        warn(
            "The errors within a census are correlated, as in good and bad years. Standard errors "
            "and intervals allow for that, but the likelihood, AIC and profiles do not."
        )
    if names := listed("at_bound"):
        warn(f"At a bound, so with no standard error: {names}. Use profile=True for a limit.")
    if names := listed("unidentified"):
        warn(f"The data cannot settle these apart: {names}. Fix one of them.")
    if result.error not in GAUSSIAN and ((result.predicted == 0) & (result.observed > 0)).any():
        warn("The model predicts zero where a count is positive, so its likelihood is unsound.")
