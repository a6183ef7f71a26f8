"""Error distributions. `dispersion` is a standard deviation, or the negative binomial's size."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

GAUSSIAN = ("lognormal", "sqrt", "normal")
ERRORS = (*GAUSSIAN, "poisson", "negative_binomial")
TINY = 1e-100  # stands in for a mean of zero, whose logarithm and root have no slope
STIRLING_FROM = 1e3  # a size at which the series is exact, and log-gammas have lost three digits


def stabilised(error: str, values: Array, offset: Any) -> Array:
    """Counts on the scale where their errors are normal."""
    if error == "lognormal":
        return jnp.log(values + offset)
    return (
        jnp.where(values < 0, np.nan, jnp.sqrt(jnp.maximum(values, TINY)))
        if error == "sqrt"
        else values
    )


def log_jacobian(error: str, counts: Array, offset: Any) -> Array:
    """What turns a density on that scale into one of counts, so that errors can be compared."""
    if error == "lognormal":
        return -jnp.log(counts + offset)
    # The slope of the root is infinite at zero, which therefore stands for the interval to 1/2.
    return (
        -jnp.log(2 * jnp.sqrt(jnp.where(counts > 0, counts, 1 / 8)))
        if error == "sqrt"
        else 0 * counts
    )


def log_density(error: str, counts: Array, mean: Array, dispersion: Array, offset: Any) -> Array:
    if error in GAUSSIAN:
        miss = (stabilised(error, counts, offset) - stabilised(error, mean, offset)) / dispersion
        return (
            log_jacobian(error, counts, offset)
            - miss**2 / 2
            - jnp.log(dispersion * np.sqrt(2 * np.pi))
        )
    mean = jnp.where(mean < 0, np.nan, jnp.maximum(mean, TINY))
    if error == "poisson":
        return counts * jnp.log(mean) - mean - gammaln(counts + 1)
    ways = _log_rising(counts, dispersion) - gammaln(counts + 1)
    return ways + counts * jnp.log(mean) - (counts + dispersion) * jnp.log1p(mean / dispersion)


def _log_rising(counts: Array, size: Array) -> Array:
    """ln[Γ(size + counts) / (Γ(size) size^counts)]; by Stirling where the terms would cancel."""
    exact = gammaln(size + counts) - gammaln(size) - counts * jnp.log(size)
    rest = (1 / (size + counts) - 1 / size) / 12
    series = (size + counts - 0.5) * jnp.log1p(counts / size) - counts + rest
    return jnp.where(size < STIRLING_FROM, exact, series)


def spread(error: str, mean: Array, dispersion: Array) -> Array:
    """The standard deviation on the stabilised scale."""
    if error in GAUSSIAN:
        return dispersion + 0 * mean
    return jnp.sqrt(jnp.maximum(mean if error == "poisson" else mean + mean**2 / dispersion, TINY))
