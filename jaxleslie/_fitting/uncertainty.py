"""Draws parameters from a fit's sampling distribution."""

import numpy as np
import xarray as xr

from .._common.checks import warn
from .._common.transforms import free_distribution


def draw_parameters(fit: xr.Dataset, count: int, seed: int) -> np.ndarray:
    """Student's t on the free scale, where every draw is within the parameters' ranges."""
    if not fit.converged or fit.unidentified.any():
        raise ValueError(
            "This fit did not converge or has parameters that cannot be told apart, so its "
            "uncertainty is unknown. Mend the fit first."
        )
    if fit.at_bound.any():
        warn("Parameters at a bound are held there, which understates the uncertainty.")
    transform, centre, covariance = free_distribution(fit)
    loose, freedom = ~fit.at_bound.values, float(fit.degrees_of_freedom)
    offsets = student(covariance, loose, freedom, count, np.random.default_rng(seed))
    return np.where(loose, transform.natural(centre + offsets), fit.estimate.values)


def student(
    covariance: np.ndarray, loose: np.ndarray, freedom: float, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Offsets from the estimates, which are zero but in the `loose` entries."""
    widths = np.sqrt(np.diag(covariance)[loose])
    correlation = covariance[np.ix_(loose, loose)] / np.outer(widths, widths)
    offsets = np.zeros((count, len(loose)))
    if loose.any():
        offsets[:, loose] = widths * rng.multivariate_normal(0 * widths, correlation, count)
    if np.isfinite(freedom):
        offsets /= np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom)
    return offsets
