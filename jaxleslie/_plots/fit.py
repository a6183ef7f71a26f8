"""Diagnostics of a fit, and its confidence region."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from scipy import special  # scipy.stats would add half a second to every figure

from .._common.transforms import free_distribution
from . import style, wording

MAX_SERIES = 7  # one for each colour
MAX_STATES = 3  # panels of classes that are not counted
ENDS = ("", "_lower", "_upper")
BAND = 0.25  # its opacity
# Seen on any colour, and unlike any boundary.
OUTLINED: dict[str, Any] = {
    "color": "white",
    "linewidth": 1.4,
    "path_effects": [withStroke(linewidth=3, foreground="black")],
}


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
    look: dict[str, Any] = {"label": f"{level:.0%} confidence region"}
    handles: list[Any] = []
    if len(places) == 1:
        band, line = (ax.axvspan, ax.axvline) if names[0] in labels else (ax.axhspan, ax.axhline)
        low, high = (float(fit[end][places[0]]) for end in ("lower", "upper"))
        handles.append(band(low, high, alpha=0.3, color="0.2", **look))
        handles.append(line(float(fit.estimate[places[0]]), **OUTLINED, label="estimate"))
    else:
        if np.isfinite(covariance).all():
            radius = np.sqrt(2 * special.fdtri(2, min(float(fit.degrees_of_freedom), 1e9), level))
            turn, points = np.linspace(0, 2 * np.pi, 200), np.tile(centre, (200, 1))
            points[:, places] += (
                radius * (np.linalg.cholesky(covariance) @ [np.cos(turn), np.sin(turn)]).T
            )
            handles += ax.plot(*transform.natural(points)[:, places].T, **OUTLINED, **look)
        handles += ax.plot(
            *fit.estimate.values[places],
            "o",
            color="white",
            markeredgecolor="black",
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


def _smoothed(ax: Axes, fit: xr.Dataset, past: str, future: str, colours: Any) -> None:
    """Smoothed values and their forecast, each with its band."""
    if fit[past].isnull().all():
        return
    bottom, top = _limits(fit, past, future)

    def draw(times: Any, curves: Any, colour: Any, line: str, alpha: float) -> None:
        middle, low, high = np.clip(curves, 2 * bottom - top, 2 * top - bottom)
        ax.plot(times, middle, line, color=colour, linewidth=1)
        ax.fill_between(times, low, high, color=colour, alpha=alpha, linewidth=0)

    for k in range(fit.sizes["replicate"]):
        one, colour = fit.isel(replicate=k), colours[k]
        curves = np.array([one[past + end] for end in ENDS])
        draw(one.time.values, curves, colour, "-", BAND)
        if future in one and (known := np.flatnonzero(np.isfinite(curves[0]))).size:
            times = np.append(one.time.values[known[-1]], one.forecast_time)
            later = np.c_[curves[:, known[-1]], [one[future + end] for end in ENDS]]
            draw(times, later, colour, "--", BAND / 2)
    ax.set_ylim(bottom, top)


def _colour(fit: xr.Dataset, replicate: int, column: int) -> Any:
    """In every panel colour means the replicate, and the marker the column.

    With one replicate, colour follows the marker.
    """
    if (count := fit.sizes["replicate"]) > 1:
        return style.class_colours(count)[replicate]
    return style.class_colours(fit.sizes["column"])[column]


def _points(fit: xr.Dataset, replicate: int, column: int) -> dict[str, Any]:
    colour = _colour(fit, replicate, column)
    face = "white" if replicate % 3 == 2 else colour  # the third is as dark as the first, in grey
    return {"color": colour, "markerfacecolor": face, "linestyle": "", **style.marked(column, 0)}


def _key(fit: xr.Dataset) -> list[Any]:
    is_replicated, handles = fit.sizes["replicate"] > 1, list[Any]()
    neutral: Any = {"color": "0.3", "markerfacecolor": "0.3"} if is_replicated else {}
    columns = [
        Line2D([], [], **_points(fit, 0, k) | neutral, label=f"{name}, observed")
        for k, name in enumerate(fit["column"].values)
    ]
    line: Any = {"color": "0.3", "linewidth": 1}
    handles += [
        *style.few(columns),
        Line2D([], [], **line, label="smoothed" if "state" in fit else "predicted"),
    ]
    handles += [Line2D([], [], **line, linestyle="--", label="forecast")] * ("forecast" in fit)
    if "state" in fit:
        text = f"{fit.attrs['level']:.0%} interval"
        handles.append(Patch(color="0.3", alpha=BAND, linewidth=0, label=text))
    joined: Any = {"linestyle": "-"}
    replicates = [
        Line2D([], [], **_points(fit, k, 0) | joined, label=f"replicate {name}")
        for k, name in enumerate(fit.replicate.values)
    ]
    return [*handles, *style.few(replicates)] if is_replicated else handles


def _series(ax: Axes, whole: xr.Dataset, column: int) -> None:
    fit = whole.isel(column=column)
    is_pairs, is_smoothed = "spawners" in fit, "state" in fit
    colours = [_colour(whole, k, column) for k in range(fit.sizes["replicate"])]
    for k, colour in enumerate(colours):
        one = fit.isel(replicate=k)
        x = one.spawners.sum("class", skipna=False).values if is_pairs else one.time.values
        ax.plot(x, one.observed, **_points(whole, k, column))
        if not is_smoothed:
            ax.plot(np.sort(x), one.predicted.values[np.argsort(x)], color=colour, linewidth=1)
    ax.set_xlabel("spawners" if is_pairs else _time_label(fit), **wording.PLAIN)
    ax.set_ylabel(str(fit["column"].item()), **wording.PLAIN)
    if is_smoothed:
        _smoothed(ax, fit, "predicted", "forecast_count", colours)


def _state(ax: Axes, fit: xr.Dataset) -> None:
    count = fit.sizes["replicate"]
    _smoothed(ax, fit, "state", "forecast", style.class_colours(count) if count > 1 else ["0.3"])
    ax.set_xlabel(_time_label(fit), **wording.PLAIN)
    ax.set_ylabel(f"{fit['class'].item()}, smoothed", **wording.PLAIN)


def _residuals(against: Axes, quantiles: Axes, fit: xr.Dataset) -> None:
    # A smoothed prediction follows its own count, and would show a false trend.
    across = fit.time + 0 * fit.residual if "state" in fit else fit.predicted
    across, residual = (
        x.transpose("replicate", "column", ...).values for x in (across, fit.residual)
    )
    residual = np.where(np.isfinite(residual), residual, np.nan)
    ranks = residual.argsort(axis=None).argsort().reshape(residual.shape)  # NaN come last
    expected = special.ndtri((ranks + 0.5) / np.isfinite(residual).sum())
    for place in np.ndindex(residual.shape[:2]):
        against.plot(across[place], residual[place], **_points(fit, *place))
        quantiles.plot(expected[place], residual[place], **_points(fit, *place))
    against.axhline(0, color="black", linewidth=0.8)
    against.set_xlabel(_time_label(fit) if "state" in fit else "predicted", **wording.PLAIN)
    against.set_ylabel("standardised residual")
    quantiles.axline((0, 0), slope=1, color="black", linewidth=0.8)
    quantiles.set(xlabel="normal quantile", ylabel="standardised residual")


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
    columns, profiles = len(shown) + len(unseen), fit.sizes["parameter"] * ("profile_value" in fit)
    panels = style.new_axes(ax, columns + 2 + profiles)
    for panel, column in zip(panels, shown, strict=False):
        _series(panel, fit, column)
    for panel, place in zip(panels[len(shown) :], unseen, strict=False):
        _state(panel, fit.isel({"class": place}))
    _residuals(panels[columns], panels[columns + 1], fit)
    if ax is None:
        style.shared_legend(panels[0], _key(fit))
    else:
        style.legend(panels[0], _key(fit))
    for k, panel in enumerate(panels[columns + 2 :]):
        panel.plot(fit.profile_value[k], fit.profile_deviance[k], color="black")
        panel.axhline(float(fit.profile_threshold), color="grey", linestyle=":")
        panel.set(ylabel="profile deviance", ylim=(-0.5, 4 * float(fit.profile_threshold)))
        panel.locator_params("x", nbins=4)
        panel.ticklabel_format(axis="x", scilimits=(-2, 5))
        text = wording.parameter(fit, str(fit.parameter.values[k]))
        panel.set_xlabel(text, **wording.look(text))
    return panels
