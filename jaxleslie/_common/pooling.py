"""Pools the replicates of a simulation. A store holds the replicates alone."""

from typing import Any

import numpy as np
import xarray as xr

from .codes import Status
from .variables import coded, described

MIN_BATCHES = 32  # independent units, for a standard error that is right within an eighth
STANDARD_ERRORS, LEAST_DRIFT = 6, 0.01  # beyond chance in any grid, and large enough to matter


def pooled(result: xr.Dataset) -> xr.Dataset:
    with np.errstate(all="ignore"):
        return result.assign(_averages(result))


def _average(values: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over batches, weighted by the steps (…, replicate, batch) lived, with a ratio's error."""
    values = np.nan_to_num(values.reshape(*steps.shape, -1))
    weights = (steps / steps.sum(axis=(-2, -1), keepdims=True))[..., None]
    mean = np.sum(weights * values, axis=(-3, -2))
    misses = weights * (values - mean[..., None, None, :])
    if steps.shape[-2] >= MIN_BATCHES:  # whole replicates are independent, however short
        misses, steps = misses.sum(axis=-2, keepdims=True), steps.sum(axis=-1, keepdims=True)
    units = (steps > 0).sum(axis=(-2, -1))[..., None]
    return mean, np.sqrt(np.sum(misses**2, axis=(-3, -2)) * units / (units - 1))


def _drifts(means: np.ndarray, squares: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Whether a class's mean or variance differs between the halves of the run, beyond chance."""
    early = 2 * np.arange(steps.shape[-1]) < steps.shape[-1]
    values = np.concatenate([means, squares], axis=-1)
    (first, one), (second, other) = (_average(values, steps * half) for half in (early, ~early))
    gap = np.abs(first - second)
    return np.any(
        (gap > STANDARD_ERRORS * np.hypot(one, other)) & (gap > LEAST_DRIFT * np.abs(second)),
        axis=-1,
    )


def _averages(result: xr.Dataset) -> dict[str, Any]:
    dims, count = result.replicate_status.dims[:-1], result.sizes["replicate"]
    each = result.replicate_status.values
    status = np.where(each.min(axis=-1) < 0, Status.NOT_COMPUTED, each.max(axis=-1))
    steps = result.batch_steps.values
    weights = np.where((status == Status.OK)[..., None, None], steps, np.nan)
    means = result.batch_mean.values
    mean, mean_error = _average(means, weights)
    offset = means - mean[..., None, None, :]
    squares = result.batch_covariance.values + offset[..., None] * offset[..., None, :]
    covariance, covariance_error = (x.reshape(*mean.shape, -1) for x in _average(squares, weights))
    died = np.where(
        status == Status.OK, np.isfinite(result.extinction_time.values).mean(axis=-1), np.nan
    )
    drifts = _drifts(means, np.einsum("...ii->...i", squares), weights)
    pair = (*dims, "class", "other_class")
    return {
        "mean": described(pair[:-1], mean, "mean"),
        "mean_error": described(pair[:-1], mean_error, "standard error of the mean"),
        "covariance": described(pair, covariance, "covariance"),
        "covariance_error": described(pair, covariance_error, "standard error of the covariance"),
        "extinction_probability": described(dims, died, "extinction probability"),
        "extinction_probability_error": described(
            dims, np.sqrt(died * (1 - died) / count), "its standard error"
        ),
        "drifting": described(dims, drifts, "the halves of the run differ"),
        "status": coded(dims, status, Status),
    }
