"""From a fit back to a model, and from its uncertainty to the chance of stability."""

import json
import warnings
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._common.checks import check_count
from .._common.codes import Status
from .._common.transforms import free_distribution
from .._common.variables import described
from .._engine.execution import Options
from .._equilibria.solver import Branch
from .._model.model import Model, check_model
from .._stability.api import stability_map
from .._stability.sensitivity import entry_labels

NO_EQUILIBRIUM = (Status.CANNOT_PERSIST, Status.GROWS_WITHOUT_BOUND, Status.PARTLY_EXTINCT)


def fitted_model(model: Model, fit: xr.Dataset) -> Model:
    """The model with a fit's estimates, and its first state if that was estimated."""
    if not isinstance(fit, xr.Dataset) or fit.attrs.get("analysis") != "fit":
        raise TypeError("The second argument must be the dataset that jl.fit returned.")
    initial = fit.initial_state.values[0] if "initial_state" in fit else None
    return check_model(model).replace(json.loads(fit.attrs["parameters"]), initial=initial)


def _draw(fit: xr.Dataset, count: int, seed: int) -> np.ndarray:
    """Student's t on the free scale, where every draw is within the parameters' ranges."""
    if not fit.converged or fit.unidentified.any():
        raise ValueError(
            "This fit did not converge or has parameters that cannot be told apart, so its "
            "uncertainty is unknown. Mend the fit first."
        )
    if fit.at_bound.any():
        warnings.warn(
            "Parameters at a bound are held there, which understates the uncertainty.", stacklevel=3
        )
    transform, centre, covariance = free_distribution(fit)
    rng = np.random.default_rng(seed)
    freedom = float(fit.degrees_of_freedom)
    loose = ~fit.at_bound.values
    widths = np.sqrt(np.diag(covariance)[loose])
    correlation = covariance[np.ix_(loose, loose)] / np.outer(widths, widths)
    offsets = np.zeros((count, len(centre)))
    if loose.any():
        offsets[:, loose] = widths * rng.multivariate_normal(0 * widths, correlation, count)
    if np.isfinite(freedom):
        offsets /= np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom)
    return np.where(loose, transform.natural(centre + offsets), fit.estimate.values)


def stability_probability(
    model: Model,
    fit: xr.Dataset,
    grid: Mapping[str, Any] | None = None,
    *,
    draws: int = 4000,
    seed: int = 0,
    branch: Branch = "largest",
    **options: Unpack[Options],
) -> xr.Dataset:
    """The chance that the fitted population is stable, over the uncertainty in its parameters.

    Parameters are drawn from the fit's sampling distribution. A ``grid`` asks what would happen
    if some were set otherwise, such as a harvest. Gives ``probability`` with its Monte Carlo
    error, ``no_equilibrium`` (the chance of no positive one) and ``undecided`` (the share
    of draws with no verdict), and each draw's ``stable`` and ``status``.
    """
    model, draws = fitted_model(model, fit), check_count(draws, "draws", 2)
    values = _draw(fit, draws, check_count(seed, "seed", 0))
    labels, drawn = fit.parameter.values.tolist(), {}
    for name, shape in model.dynamics.shapes.items():
        if (entries := entry_labels({name: shape}))[0] in labels and name not in (grid or ()):
            columns = values[:, [labels.index(entry) for entry in entries]].reshape(draws, *shape)
            drawn[name] = xr.DataArray(
                columns, dims=("draw", *(f"{name}_{k}" for k in range(len(shape))))
            )
    if not drawn:
        raise ValueError(
            "The grid sets every fitted parameter, so nothing is uncertain. Use stability_map."
        )
    result = stability_map(
        model, {**(grid or {}), **drawn}, detail="verdict", branch=branch, **options
    )
    dims, status = result.stable.dims[:-1], result.status.values
    chance, failing = result.stable.values.mean(axis=-1), np.isin(status, NO_EQUILIBRIUM)
    return result.assign(
        probability=described(dims, chance, "probability of stability"),
        probability_error=described(
            dims, np.sqrt(chance * (1 - chance) / draws), "its Monte Carlo error"
        ),
        no_equilibrium=described(
            dims, failing.mean(axis=-1), "probability of no positive equilibrium"
        ),
        undecided=described(
            dims, (~failing & (status != Status.OK)).mean(axis=-1), "share with no verdict"
        ),
    ).assign_attrs(analysis="stability_probability", seed=seed)
