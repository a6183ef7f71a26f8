"""A fit as a dataset, with its intervals."""

import json
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from .._common.transforms import free_distribution
from .._common.variables import described
from .._engine.layout import coordinate
from .._engine.study import point_dataset
from . import errors
from .estimation import SAME_OPTIMUM, Estimate
from .procedure import Fitted, Outcome
from .scheme import unpacked
from .setting import Setting

PAIR = ("parameter", "other_parameter")
ROWS = ("replicate", "time", "column")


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


def dataset(setting: Setting, fitted: Fitted, **options: Any) -> xr.Dataset:
    found, _, outcome, costs, profiled = fitted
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
    estimated = setting.values | unpacked(setting.free, found.values)[0]
    own = {name: estimated[name] for name in setting.model.params}
    result = point_dataset("fit", variables, setting.model, own, **options)
    coords = {**dict.fromkeys(PAIR, setting.labels), "column": seen.columns, **seen.coords}
    result = result.assign_coords({k: coordinate(v) for k, v in coords.items() if k != "pair"})
    if "time" in seen.coords:
        result.time.attrs = getattr(seen.coords["time"], "attrs", {})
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
