"""A fit as a dataset, with its intervals and warnings."""

import numpy as np
import xarray as xr
from scipy import stats

from .._common.checks import warn
from .._common.transforms import free_distribution
from .._common.variables import described
from . import estimation
from .errors import GAUSSIAN
from .objective import Inputs

PAIR = ("parameter", "other_parameter")


ROWS = ("replicate", "time", "column")


def estimate_variables(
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


def with_intervals(result: xr.Dataset, level: float) -> xr.Dataset:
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


def warn_of_flags(result: xr.Dataset) -> None:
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
