"""Diagnostics of a fit, and its confidence region."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy import stats

from .._common.transforms import free_distribution
from . import style

MAX_SERIES = 7  # one for each colour
MAX_STATES = 3  # panels of classes that are not counted
ENDS = ("", "_lower", "_upper")
BAND = 0.25  # its opacity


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


def _time_label(fit: xr.Dataset) -> str:
    unit, origin = (fit.time.attrs.get(key) for key in ("time_unit", "time_origin"))
    return f"{unit}s since {origin:.10}" if origin else unit or "time"


def _limits(fit: xr.Dataset, past: str, future: str) -> tuple[float, float]:
    """A forecast's band can grow without limit, and must not flatten the counts."""

    def span(*names: str) -> tuple[float, float]:
        values = np.concatenate([fit[name].values.ravel() for name in names if name in fit])
        return tuple(np.nanquantile(np.clip(values, -1e300, 1e300), [0, 1]))

    counts = ["observed"] * (past == "predicted")
    low, high = span(past, f"{past}_lower", f"{past}_upper", *counts)
    least, most = span(past, future, f"{future}_lower", f"{future}_upper")
    room = high - low or abs(high) or 1
    low, high = np.clip(least, low - room, low), np.clip(most, high, high + room)
    return low - (high - low) / 20, high + (high - low) / 20


def _smoothed(ax: Axes, fit: xr.Dataset, past: str, future: str) -> None:
    """Smoothed values and their forecast, each with its band."""
    if fit[past].isnull().all():
        return
    bottom, top = _limits(fit, past, future)

    def draw(times: Any, curves: Any, colour: Any, line: str, alpha: float) -> None:
        middle, low, high = np.clip(curves, 2 * bottom - top, 2 * top - bottom)
        ax.plot(times, middle, line, color=colour, linewidth=1)
        ax.fill_between(times, low, high, color=colour, alpha=alpha, linewidth=0)

    for k in range(fit.sizes["replicate"]):
        one, colour = fit.isel(replicate=k), style.PALETTE[k % 8]
        curves = np.array([one[past + end] for end in ENDS])
        draw(one.time.values, curves, colour, "-", BAND)
        if future in one and (known := np.flatnonzero(np.isfinite(curves[0]))).size:
            times = np.append(one.time.values[known[-1]], one.forecast_time)
            later = np.c_[curves[:, known[-1]], [one[future + end] for end in ENDS]]
            draw(times, later, colour, "--", BAND / 2)
    ax.set_ylim(bottom, top)


def _key(ax: Axes, fit: xr.Dataset) -> None:
    colour = style.PALETTE[0] if fit.sizes["replicate"] == 1 else "dimgrey"
    level = f"{fit.attrs['level']:.0%}"
    handles = [
        Line2D([], [], color=colour, marker="o", markersize=3, linestyle="", label="count"),
        Line2D([], [], color=colour, linewidth=1, label="smoothed"),
        *[Line2D([], [], color=colour, linewidth=1, linestyle="--", label="forecast")]
        * ("forecast" in fit),
        Patch(color=colour, alpha=BAND, linewidth=0, label=f"{level} interval"),
    ]
    style.legend(ax, handles)


def _series(ax: Axes, fit: xr.Dataset) -> None:
    is_pairs, is_smoothed = "spawners" in fit, "state" in fit
    for k in range(fit.sizes["replicate"]):
        one, colour = fit.isel(replicate=k), style.PALETTE[k % 8]
        x = one.spawners.sum("class", skipna=False).values if is_pairs else one.time.values
        ax.plot(x, one.observed, "o", color=colour, markersize=3)
        if not is_smoothed:
            ax.plot(np.sort(x), one.predicted.values[np.argsort(x)], color=colour, linewidth=1)
    label = "observed, and its mean" if is_smoothed else "observed (•), predicted (–)"
    ax.set(xlabel="spawners" if is_pairs else _time_label(fit), ylabel=label)
    ax.set_title(str(fit["column"].item()), **style.PLAIN)
    if is_smoothed:
        _smoothed(ax, fit, "predicted", "forecast_count")


def _state(ax: Axes, fit: xr.Dataset) -> None:
    _smoothed(ax, fit, "state", "forecast")
    ax.set(xlabel=_time_label(fit), ylabel="smoothed state")
    ax.set_title(str(fit["class"].item()), **style.PLAIN)


def _some(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _unseen(fit: xr.Dataset) -> np.ndarray:
    """Classes that no column's panel shows already."""
    if "state" not in fit:
        return np.arange(0)
    shown = np.isclose(
        fit.state.values[..., None], fit.predicted.values[:, :, None], equal_nan=True
    )
    hidden = np.flatnonzero(~shown.all(axis=(0, 1)).any(axis=1))
    return hidden[_some(len(hidden), MAX_STATES)]


def plot_fit(fit: xr.Dataset, ax: Any) -> list[Axes]:
    given = [] if ax is None else list(np.ravel(np.asarray(ax, dtype=object)))
    if given and all(panel.has_data() for panel in given):
        for panel in given:
            _region(panel, fit)
        return given
    shown, unseen = _some(fit.sizes["column"], MAX_SERIES), _unseen(fit)
    colours = style.class_colours(fit.sizes["column"])
    columns, profiles = len(shown) + len(unseen), fit.sizes["parameter"] * ("profile_value" in fit)
    panels = style.new_axes(ax, columns + 2 + profiles)
    for panel, column in zip(panels, shown, strict=False):
        _series(panel, fit.isel(column=column))
    for panel, place in zip(panels[len(shown) :], unseen, strict=False):
        _state(panel, fit.isel({"class": place}))
    if "state" in fit:
        _key(panels[0], fit)
    against, quantiles = panels[columns : columns + 2]
    # A smoothed prediction follows its own count, and would show a false trend.
    across = fit.time + 0 * fit.residual if "state" in fit else fit.predicted
    across = across.transpose(*fit.residual.dims)
    handles = [
        against.plot(
            across[..., k].values.ravel(),
            fit.residual[..., k].values.ravel(),
            "o",
            markersize=3,
            color=colours[k],
            label=str(name),
        )[0]
        for k, name in enumerate(fit["column"].values)
    ]
    against.axhline(0, color="black", linewidth=0.8)
    against.set(
        xlabel=_time_label(fit) if "state" in fit else "predicted", ylabel="standardised residual"
    )
    style.legend(against, style.few(handles))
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
        panel.locator_params("x", nbins=4)
        panel.ticklabel_format(axis="x", scilimits=(-2, 5))
        panel.set_xlabel(style.symbol(fit.parameter.values[k]), **style.PLAIN)
    return panels
