"""Pools the replicates of a simulation. A store holds the replicates alone."""

from typing import Any

import numpy as np
import xarray as xr

from ._codes import Status
from ._variables import coded, described


def pooled(result: xr.Dataset) -> xr.Dataset:
    with np.errstate(all="ignore"):
        return result.assign(_averages(result))


def _averages(result: xr.Dataset) -> dict[str, Any]:
    """Averages over all batches, weighted by steps lived, with ratio-estimator errors."""
    dims, count = result.replicate_status.dims[:-1], result.sizes["replicate"]
    each = result.replicate_status.values
    status = np.where(each.min(axis=-1) < 0, Status.NOT_COMPUTED, each.max(axis=-1))
    steps = result.batch_steps.values.reshape(*status.shape, -1)
    weights, units = steps / steps.sum(axis=-1, keepdims=True), (steps > 0).sum(axis=-1)
    weights[status != Status.OK] = np.nan

    def average(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = np.nan_to_num(values.reshape(*steps.shape, -1))
        mean = np.sum(weights[..., None] * values, axis=-2)
        scatter = np.sum((weights[..., None] * (values - mean[..., None, :])) ** 2, axis=-2)
        return mean, np.sqrt(scatter * (units / (units - 1))[..., None])

    means = result.batch_mean.values
    mean, mean_error = average(means)
    offset = means - mean[..., None, None, :]
    second = average(result.batch_covariance.values + offset[..., None] * offset[..., None, :])
    covariance, covariance_error = (x.reshape(*mean.shape, -1) for x in second)
    died = np.where(
        status == Status.OK, np.isfinite(result.extinction_time.values).mean(axis=-1), np.nan
    )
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
        "status": coded(dims, status, Status),
    }
