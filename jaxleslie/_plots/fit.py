"""Diagnostics of a fit, its confidence region, and sensitivities."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import stats

from .._transforms import free_distribution
from . import maps, style

MAX_BARS = 24


def _region(ax: Axes, fit: xr.Dataset) -> None:
    """The joint region of the two parameters on the axes; an interval if only one was fitted."""
    labels = fit.parameter.values.tolist()
    names = (ax.xaxis.get_gid(), ax.yaxis.get_gid())
    places = [labels.index(name) for name in names if name in labels]
    if not places:
        raise ValueError(
            f"The axes show {names[0]} and {names[1]}, but the fit is of {', '.join(labels)}."
        )
    transform, centre, covariance = free_distribution(fit)
    covariance, level, limits = covariance[np.ix_(places, places)], fit.attrs["level"], ax.axis()
    look: dict[str, Any] = {"color": style.GREEN, "label": f"{level:.0%} confidence region"}
    handles: list[Any] = []
    if len(places) == 1:
        band, line = (ax.axvspan, ax.axvline) if names[0] in labels else (ax.axhspan, ax.axhline)
        handles.append(
            band(float(fit.lower[places[0]]), float(fit.upper[places[0]]), alpha=0.3, **look)
        )
        handles.append(line(float(fit.estimate[places[0]]), color=style.GREEN, label="estimate"))
    else:
        if np.isfinite(covariance).all():
            radius = np.sqrt(2 * stats.f.ppf(level, 2, min(float(fit.degrees_of_freedom), 1e9)))
            turn, points = np.linspace(0, 2 * np.pi, 200), np.tile(centre, (200, 1))
            points[:, places] += (
                radius * (np.linalg.cholesky(covariance) @ [np.cos(turn), np.sin(turn)]).T
            )
            handles += ax.plot(*transform.natural(points)[:, places].T, linewidth=2, **look)
        handles += ax.plot(
            *fit.estimate.values[places],
            "o",
            color=style.GREEN,
            markeredgecolor="white",
            label="estimate",
        )
    ax.axis(limits)
    style.legend(ax, handles)


def _series(ax: Axes, fit: xr.Dataset) -> None:
    is_pairs = "spawners" in fit
    for k in range(fit.sizes["replicate"]):
        one, colour = fit.isel(replicate=k), style.PALETTE[k % 8]
        x = one.spawners.sum("class", skipna=False).values if is_pairs else one.time.values
        ax.plot(x, one.observed, "o", color=colour, markersize=3)
        ax.plot(np.sort(x), one.predicted.values[np.argsort(x)], color=colour, linewidth=1)
    ax.set(xlabel="spawners" if is_pairs else "time", ylabel="count (points), predicted (line)")
    ax.set_title(str(fit["column"].item()), **style.PLAIN)


def plot_fit(fit: xr.Dataset, ax: Any) -> list[Axes]:
    given = [] if ax is None else list(np.ravel(np.asarray(ax, dtype=object)))
    if given and all(panel.has_data() for panel in given):
        for panel in given:
            _region(panel, fit)
        return given
    columns, profiles = fit.sizes["column"], fit.sizes["parameter"] * ("profile_value" in fit)
    panels = style.new_axes(ax, columns + 2 + profiles)
    for k in range(columns):
        _series(panels[k], fit.isel(column=k))
    against, quantiles = panels[columns : columns + 2]
    handles = [
        against.plot(
            fit.predicted[..., k].values.ravel(),
            fit.residual[..., k].values.ravel(),
            "o",
            markersize=3,
            color=style.PALETTE[k % 8],
            label=str(name),
        )[0]
        for k, name in enumerate(fit["column"].values)
    ]
    against.axhline(0, color="black", linewidth=0.8)
    against.set(xlabel="predicted", ylabel="standardised residual")
    style.legend(against, handles)
    residuals = np.sort(fit.residual.values[np.isfinite(fit.residual.values)])
    quantiles.plot(
        stats.norm.ppf((np.arange(len(residuals)) + 0.5) / len(residuals)),
        residuals,
        "o",
        markersize=3,
        color=style.BLUE,
    )
    quantiles.axline((0, 0), slope=1, color="black", linewidth=0.8)
    quantiles.set(xlabel="normal quantile", ylabel="standardised residual")
    for k, panel in enumerate(panels[columns + 2 :]):
        panel.plot(fit.profile_value[k], fit.profile_deviance[k], color=style.BLUE)
        panel.axhline(float(fit.profile_threshold), color="grey", linestyle=":")
        panel.set(ylabel="profile deviance", ylim=(-0.5, 4 * float(fit.profile_threshold)))
        panel.set_xlabel(style.symbol(fit.parameter.values[k]), **style.PLAIN)
    return panels


def plot_sensitivity(result: xr.Dataset, ax: Any) -> list[Axes]:
    """Elasticities: bars at one point, and otherwise a curve or map for each parameter."""
    result = result.isel(crossing=0) if "crossing" in result.dims else result
    name = "critical_elasticity" if "critical" in result else "radius_elasticity"
    strength: Any = abs(maps.thinned(result, name)[name].fillna(0))
    strength = strength.max(style.grid_dims(strength, "parameter")).values.ravel()
    strongest = np.sort(
        np.argsort(-strength)[: style.MAX_FACETS if result.status.ndim else MAX_BARS]
    )
    result = result.isel(
        parameter=[k for k in strongest if result.parameter[k] != result.attrs.get("along")]
    )
    if result.status.ndim:
        return maps.plot_variable(result, ax, name)
    bars = {style.label(result[name]): result[name]}
    if "equilibrium_elasticity" in result:
        shares = result.equilibrium / result.equilibrium.sum()
        bars["elasticity of the equilibrium total"] = (result.equilibrium_elasticity * shares).sum(
            "class"
        )
    panels = style.new_axes(ax, len(bars))
    for panel, (text, values) in zip(panels, bars.items(), strict=True):
        panel.barh(
            np.arange(len(values)), values, color=np.where(values > 0, style.RED, style.BLUE)
        )
        panel.set_yticks(
            np.arange(len(values)), list(map(style.symbol, result.parameter.values)), **style.PLAIN
        )
        panel.axvline(0, color="black", linewidth=0.8)
        panel.invert_yaxis()
        panel.set_xlabel(text, **style.PLAIN)
    return panels
