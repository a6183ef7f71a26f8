"""Error distributions. `dispersion` is a standard deviation, or the negative binomial's size."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

GAUSSIAN = ("lognormal", "sqrt", "normal")
ERRORS = (*GAUSSIAN, "poisson", "negative_binomial")
TINY = 1e-100  # stands in for a mean of zero, whose logarithm and root have no slope
INVERSE_SIZE = 0.1  # at which a fit of the negative binomial starts: mild overdispersion
POISSON = 1e-7  # the least 1/size, at which the negative binomial is Poisson's
STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
SHIFT = 8  # from which those terms leave 1e-14
STIRLING_FROM = 1e3  # a size at which the series is exact, and log-gammas have lost three digits


def stabilised(error: str, values: Any, offset: Any, xp: Any = jnp) -> Any:
    """Counts on the scale where their errors are normal."""
    if error == "lognormal":
        return xp.log(values + offset)
    return (
        xp.where(values < 0, np.nan, xp.sqrt(xp.maximum(values, TINY)))
        if error == "sqrt"
        else values
    )


def log_jacobian(error: str, counts: Any, offset: Any, xp: Any = jnp) -> Any:
    """What turns a density on that scale into one of counts, so that errors can be compared."""
    if error == "lognormal":
        return -xp.log(counts + offset)
    # The slope of the root is infinite at zero, which therefore stands for the interval to 1/2.
    return (
        -xp.log(2 * xp.sqrt(xp.where(counts > 0, counts, 1 / 8))) if error == "sqrt" else 0 * counts
    )


def log_constant(error: str, counts: Array, dispersion: Array, offset: Any) -> Array:
    """The terms of the log density that do not change with the mean."""
    if error in GAUSSIAN:
        return log_jacobian(error, counts, offset) - np.log(2 * np.pi) / 2
    return (0 if error == "poisson" else _log_rising(counts, dispersion)) - log_gamma(counts + 1)


def log_kernel(error: str, counts: Array, mean: Array, dispersion: Array, offset: Any) -> Array:
    """The other terms."""
    if error in GAUSSIAN:
        miss = (stabilised(error, counts, offset) - stabilised(error, mean, offset)) / dispersion
        return -(miss**2) / 2 - jnp.log(dispersion)
    mean = jnp.where(mean < 0, np.nan, jnp.maximum(mean, TINY))
    if error == "poisson":
        return counts * jnp.log(mean) - mean
    return counts * jnp.log(mean) - (counts + dispersion) * jnp.log1p(mean / dispersion)


def log_density(error: str, counts: Array, mean: Array, dispersion: Array, offset: Any) -> Array:
    constant = log_constant(error, counts, dispersion, offset)
    return constant + log_kernel(error, counts, mean, dispersion, offset)


def log_gamma(x: Any) -> Array:
    """For x > 0, by Stirling's series. JAX 0.12.1 cannot run its own in some CPU programs."""
    z, series = x + SHIFT, 0.0
    for coefficient in reversed(STIRLING):
        series = coefficient + series / z**2
    shifted = (z - 0.5) * jnp.log(z) - z + np.log(2 * np.pi) / 2 + series / z
    return shifted - sum(jnp.log(x + k) for k in range(SHIFT))


def _log_rising(counts: Array, size: Array) -> Array:
    """ln[Γ(size + counts) / (Γ(size) size^counts)]; by Stirling where the terms would cancel."""
    exact = log_gamma(size + counts) - log_gamma(size) - counts * jnp.log(size)
    rest = (1 / (size + counts) - 1 / size) / 12
    series = (size + counts - 0.5) * jnp.log1p(counts / size) - counts + rest
    return jnp.where(size < STIRLING_FROM, exact, series)


def spread(error: str, mean: Any, dispersion: Any, xp: Any = jnp) -> Any:
    """The standard deviation on the stabilised scale."""
    if error in GAUSSIAN:
        return dispersion + 0 * mean
    return xp.sqrt(xp.maximum(mean if error == "poisson" else mean + mean**2 / dispersion, TINY))


def by_column(
    function: Callable[..., Any], errors: Sequence[str], *arguments: Any, **xp: Any
) -> Any:
    """`function(error, *arguments)`, with columns along the last axis and an error for each."""
    if len(set(errors)) == 1:
        return function(errors[0], *arguments, **xp)
    columns = [
        function(error, *(x[..., k] if np.ndim(x) else x for x in arguments), **xp)
        for k, error in enumerate(errors)
    ]
    return xp.get("xp", jnp).stack(columns, axis=-1)
