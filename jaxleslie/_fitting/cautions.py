"""What a fit warns of."""

from typing import Any

import numpy as np

from .._common.checks import warn
from .estimation import Estimate
from .procedure import Fitted

DISTORTED = 0.5  # of the fall by 2 that marks an interval, whose width is then off by an eighth
NEXT_TO_NOTHING = 1e-40  # of a count
POOR = 1.0  # a miss in the log-likelihood that is worth one parameter in AIC
COUNTING_ERROR = (
    "Counting error could explain this density dependence: a random walk counted with error fits "
    "about as well. One step ahead, counts are taken as exact. Unless they are, use "
    "method='state_space' (--method state_space)."
)


def warn_of_noise(result: Any, fitted: Fitted, variances: int, signed: np.ndarray) -> None:
    """So many `variances` follow the parameters in the vector."""
    found, own = (
        fitted.found,
        slice(result.sizes["parameter"], result.sizes["parameter"] + variances),
    )
    if fitted.highest is not found:
        warn(
            f"The log-likelihood is {found.cost - fitted.highest.cost:.2f} higher where a noise is "
            "nil. That is no evidence against it, so this is the maximum that keeps it. For the "
            "other, set the noise to 0 with process_sd= or dispersion=."
        )
    if found.at_bound[own].any():
        warn(
            "The process noise or the counting error is estimated as nil, which short series often "
            "give by chance, so the bands may be too narrow. If either is known, give it as "
            "process_sd= or dispersion=."
        )
    if found.unidentified[own].any():
        warn(
            "The counts cannot tell the sizes of the noises apart. Share or fix some, with "
            "process_sd= and dispersion=."
        )
    unsigned = result.isel({"class": ~signed})
    if any((unsigned[name] < 0).any() for name in ("state", "forecast") if name in unsigned):
        warn(
            "Normal process noise takes a class below zero. For a count use process='lognormal'; "
            "otherwise declare the class signed."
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
    elif result.distortion > DISTORTED:
        warn(
            "The Laplace approximation is poor in shape: two standard errors from the estimates, "
            f"it is off by {float(result.distortion):.1f} against a particle filter. Standard "
            "errors and intervals may be wrong, as under chaos or with many zeros."
        )


def warn_of_flags(result: Any, found: Estimate) -> None:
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
    kinds, observed = np.array(result.error.split(", ")), result.observed.values
    allows_zero = np.isin(kinds, ["normal", "sqrt", *["lognormal"] * (result.offset > 0)])
    if (
        (result.predicted.values < NEXT_TO_NOTHING * observed) & (observed > 0) & ~allows_zero
    ).any():
        warn("The model predicts zero where a count is positive, so its likelihood is unsound.")
