"""A fit as a dataset, with its intervals and warnings."""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from .._common.checks import warn
from .._common.transforms import free_distribution
from .._common.variables import described
from .._engine.layout import coordinate
from .._engine.study import point_dataset
from . import errors
from .estimation import SAME_OPTIMUM, Estimate
from .scheme import unpacked
from .setting import Setting

PAIR = ("parameter", "other_parameter")
ROWS = ("replicate", "time", "column")
POOR = 1.0  # a miss in the log-likelihood that is worth one parameter in AIC


class Outcome(NamedTuple):
    """What each method says of its estimate."""

    log_likelihood: float
    unknowns: int
    freedom: float  # residual degrees of freedom; infinite where no variance was estimated
    covariance: np.ndarray  # of the parameters; NaN where there is no honest value
    predicted: np.ndarray
    residual: np.ndarray
    dispersion: np.ndarray
    variables: dict[str, Any]
    options: dict[str, Any]
    censuses: int | None = None  # if the covariance takes each as one unit


def _estimates(setting: Setting, found: Estimate, outcome: Outcome) -> dict[str, xr.Variable]:
    count = len(setting.labels)
    by_parameter = {
        "estimate": (found.values[:count], "estimate"),
        "standard_error": (np.sqrt(np.diag(outcome.covariance)), "standard error"),
        "range_low": (setting.low, "least value allowed"),
        "range_high": (setting.high, "greatest value allowed"),
        "at_bound": (found.at_bound[:count], "estimate sits at a bound"),
        "unidentified": (
            (found.unidentified | found.runs_away)[:count],
            "the data cannot settle it",
        ),
    }
    variables = {name: described("parameter", *pair) for name, pair in by_parameter.items()}
    return variables | {
        "covariance": described(PAIR, outcome.covariance, "covariance of the estimates")
    }


def _scores(setting: Setting, found: Estimate, outcome: Outcome) -> dict[str, xr.Variable]:
    data, kinds = setting.data, setting.scheme.errors
    jacobian = errors.by_column(errors.log_jacobian, kinds, data.counts, data.offset, xp=np)
    freedom = (
        max(outcome.censuses - len(setting.labels), 1) if outcome.censuses else outcome.freedom
    )
    scores = {
        "converged": (found.converged, "converged"),
        "log_likelihood": (outcome.log_likelihood, "log-likelihood of the counts"),
        "log_jacobian": (jacobian[data.used].sum(), "part of it due to transforming the counts"),
        "aic": (2 * outcome.unknowns - 2 * outcome.log_likelihood, "AIC"),
        "counts_used": (data.used.sum(), "counts that the likelihood covers"),
        "degrees_of_freedom": (float(freedom), "degrees of freedom of the intervals"),
        "clustered": (bool(outcome.censuses), "errors are clustered by census"),
    }
    return {name: described((), *pair) for name, pair in scores.items()}


def _forecast_times(setting: Setting, steps: int) -> dict[str, Any]:
    times = np.asarray(setting.seen.coords.get("time", np.arange(setting.seen.counts.shape[1])))
    ahead, interval = np.arange(1, steps + 1), times[1] - times[0] if len(times) > 1 else 1
    when = times[setting.seen.last_census, None] + interval * ahead
    return {"ahead": ahead, "forecast_time": (("replicate", "ahead"), when)}


def dataset(
    setting: Setting,
    found: Estimate,
    outcome: Outcome,
    costs: np.ndarray,
    profiled: dict[str, Any],
    **options: Any,
) -> xr.Dataset:
    """`costs` are those that the starts reached."""
    seen, kinds = setting.seen, setting.scheme.errors
    reached = found.converged & (np.abs(costs - found.cost) <= SAME_OPTIMUM)
    variables = {
        **_estimates(setting, found, outcome),
        **_scores(setting, found, outcome),
        "observed": described(ROWS, seen.counts, "count"),
        "predicted": described(ROWS, outcome.predicted, "predicted count"),
        "residual": described(ROWS, outcome.residual, "standardised residual"),
        "start_log_likelihood": described("start", -costs, "log-likelihood reached"),
        "start_converged": described("start", reached, "start converged to the estimate"),
        **outcome.variables,
    }
    if set(kinds) != {"poisson"}:
        text = " or ".join(
            text
            for text, among in (
                ("standard deviation of the errors", errors.GAUSSIAN),
                ("negative binomial size", ["negative_binomial"]),
            )
            if set(kinds) & set(among)
        )
        values = np.where(np.array(kinds) == "poisson", np.nan, outcome.dispersion)
        variables["dispersion"] = described("column", values, text)
    for name, values in profiled.items():
        dims = ("parameter", "point")[: np.ndim(values)]
        variables[f"profile_{name}"] = described(dims, values, f"profile {name}")
    spans = {
        k: [v.min(), v.max()] for k, v in setting.rows.drivers.items() if setting.scheme.moves_by(k)
    }
    options |= {
        "method": setting.method,
        "error": kinds[0] if len(set(kinds)) == 1 else ", ".join(kinds),
        "offset": float(setting.data.offset),
        "columns": "; ".join(
            f"{a} = {b}" for a, b in zip(seen.columns, seen.meanings, strict=True)
        ),
        "covariates": json.dumps(spans) if spans else None,
        **outcome.options,
    }
    fitted = setting.values | unpacked(setting.free, found.values)[0]
    own = {name: fitted[name] for name in setting.model.params}
    result = point_dataset("fit", variables, setting.model, own, **options)
    coords = {**dict.fromkeys(PAIR, setting.labels), "column": seen.columns, **seen.coords}
    result = result.assign_coords({k: coordinate(v) for k, v in coords.items() if k != "pair"})
    if "ahead" in result.dims:
        result = result.assign_coords(_forecast_times(setting, result.sizes["ahead"]))
    return _with_intervals(result, options["level"])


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


def _warn_of_noise(result: xr.Dataset, found: Estimate, noises: int) -> None:
    """`noises` entries of the vector follow the parameters."""
    own = slice(result.sizes["parameter"], result.sizes["parameter"] + noises)
    if found.at_bound[own].any():
        warn(
            "The process noise or the counting error is estimated as nil, which short series often "
            "give by chance. If either is known, give it as process_sd= or dispersion=."
        )
    if found.unidentified[own].any():
        warn(
            "The counts cannot tell the sizes of the noises apart. Share or fix some, with "
            "process_sd= and dispersion=."
        )
    if "particle_error" not in result:
        return
    value, error = float(result.particle_log_likelihood), float(result.particle_error)
    if not error < POOR:
        warn(
            "The particle filter was too noisy to check the Laplace approximation, which may be "
            "poor. Raise particles=."
        )
    elif abs(value - result.log_likelihood) > POOR + 2 * error:
        warn(
            f"The Laplace approximation is poor: it gives a log-likelihood of "
            f"{float(result.log_likelihood):.2f}, and a particle filter {value:.2f} ± {error:.2f}. "
            "The estimates, intervals and AIC may be off, as under chaos or with many zeros."
        )


def warn_of_flags(result: xr.Dataset, found: Estimate, noises: int) -> None:
    def listed(flags: np.ndarray) -> str:
        return ", ".join(result.parameter.values[flags[: result.sizes["parameter"]]])

    if names := listed(found.runs_away):
        warn(
            f"The fit did not converge: the likelihood keeps rising as these run away: {names}. "
            "The counts suit a simpler model, such as one with no crowding. Fit that, or give "
            "ranges=."
        )
    elif not found.converged:
        warn(
            "The fit did not converge, so it has no standard errors. Try other starting values, "
            "more starts or fewer free parameters"
            + ("; a chaotic series needs another method." if result.method == "trajectory" else ".")
        )
    if result.clustered:
        warn(
            "The errors within a census are correlated, as in good and bad years. Standard errors "
            "and intervals allow for that, but the likelihood, AIC and profiles do not."
        )
    if names := listed(found.at_bound):
        warn(f"At a bound, so with no standard error: {names}. Use profile=True for a limit.")
    if names := listed(found.unidentified & ~found.runs_away):
        warn(f"The data cannot settle these apart: {names}. Fix one of them.")
    is_discrete = np.array([k not in errors.GAUSSIAN for k in result.error.split(", ")])
    if ((result.predicted == 0) & (result.observed > 0) & is_discrete).any():
        warn("The model predicts zero where a count is positive, so its likelihood is unsound.")
    if result.method == "state_space":
        _warn_of_noise(result, found, noises)
