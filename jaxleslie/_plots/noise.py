"""Fan charts, and the variance by theory and by simulation."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._common.codes import Status
from .._common.pooling import pooled
from . import maps, style, wording


def _variances(result: xr.Dataset, name: str) -> np.ndarray:
    return np.einsum("...ii->...i", result[name].transpose(..., "class", "other_class").values)


def _variance_along(result: xr.Dataset, ax: Any) -> list[Axes]:
    dims = style.grid_dims(result.status)
    if len(dims) != 1:
        total = result.covariance.isel(
            {"class": (kept := style.counted(result)), "other_class": kept}
        )
        total = total.sum(["class", "other_class"], skipna=False)
        total.attrs = {"long_name": "variance of the total"}
        if dims:
            return maps.plot_variable(result.assign(variance=total), ax, "variance")
        (panel,), sizes = style.new_axes(ax), style.sizes(result)
        panel.errorbar(
            np.arange(result.sizes["class"]) if sizes is None else sizes,
            result["mean"],
            np.sqrt(_variances(result, "covariance")),
            fmt="o",
            color=style.BLUE,
        )
        if sizes is None:
            style.class_ticks(panel.xaxis, result["class"].values)
        else:
            panel.set_xlabel("size")
        panel.set_ylabel("mean ± standard deviation")
        return [panel]
    (panel,) = style.new_axes(ax)
    x, variances = style.coordinates_along(result, dims[0])[0], _variances(result, "covariance")
    colours, handles = style.class_colours(result.sizes["class"]), list[Any]()
    for k, name in enumerate(result["class"].values):
        look = {"color": colours[k], **style.marked(k, 0)}
        if "covariance_error" in result:
            errors = 2 * _variances(result, "covariance_error")[:, k]
            panel.errorbar(x, variances[:, k], errors, linestyle="", **look)
        else:
            panel.plot(x, variances[:, k], ":", color=colours[k])
            sound = np.where(result.status == Status.OK, variances[:, k], np.nan)
            panel.plot(x, sound, color=colours[k], linewidth=(1.8, 1.0)[k % 2])
            look["marker"] = ""
        handles.append(Line2D([], [], label=str(name), linewidth=(1.8, 1.0)[k % 2], **look))
    handles = list(style.few(handles))
    if "covariance_error" in result:
        handles.append(
            Line2D(
                [],
                [],
                color="grey",
                marker="o",
                linestyle="",
                markersize=3.5,
                label="simulation ± 2 s.e.",
            )
        )
    else:
        handles.append(Line2D([], [], color="grey", label="Gaussian theory"))
        handles.append(Line2D([], [], color="grey", linestyle=":", label="flagged as poor"))
    panel.set(yscale="log", ylabel="variance")
    style.set_axis(panel, "x", x)
    style.legend(panel, handles)
    return [panel]


def _plot_spectrum(result: xr.Dataset, ax: Any) -> list[Axes]:
    dims, spectrum = style.grid_dims(result.status), result.observable_spectrum
    if len(dims) > 1 or result.status.size > len(style.PALETTE):
        logs = spectrum.copy(data=np.log10(spectrum.where(spectrum > 0).values))
        logs.attrs["long_name"] = f"log₁₀ {wording.label(spectrum)}"
        return maps.plot_variable(result.assign(logs=logs), ax, "logs")
    (panel,), lines = style.new_axes(ax), list[Any]()
    for k, row in enumerate(np.atleast_2d(spectrum.transpose(..., "frequency"))):
        along = [style.coordinates_along(result, dim)[0] for dim in dims]
        texts = [wording.setting(wording.label(x), x.values[k], 4) for x in along]
        text = wording.joined([*texts, *["not stable"] * bool(np.isnan(row).all())], ", ")
        look: Any = {"color": style.PALETTE[k], "linestyle": style.DASHES[k % 4], "label": text}
        lines += panel.plot(result.frequency, row, **look)
    if spectrum.count():
        panel.set_yscale("log")
    else:
        style.explain(panel, "no stable equilibrium")
    panel.set_xlabel("frequency, in cycles a step")
    panel.set_ylabel(wording.label(spectrum), **wording.PLAIN)
    style.legend(panel, lines if dims else [])
    return [panel]


def plot_noise(result: xr.Dataset, ax: Any) -> list[Axes]:
    if "frequency" in result.dims:
        return _plot_spectrum(result, ax)
    result = result if "status" in result else pooled(result)
    if "state" not in result:
        return _variance_along(result, ax)
    panels = []
    for panel, part in style.facets(result, style.grid_dims(result.status), ax):
        totals = part.state.values[..., style.counted(result)].sum(axis=-1)
        handles: list[Any] = []
        for share, alpha in ((95, 0.2), (80, 0.35), (50, 0.55)):
            low, high = np.nanpercentile(totals, [50 - share / 2, 50 + share / 2], axis=0)
            look: Any = {
                "color": style.BLUE,
                "alpha": alpha,
                "linewidth": 0,
                "label": f"{share} % of replicates",
            }
            handles.append(panel.fill_between(part.time, low, high, **look))
        handles += panel.plot(
            part.time, np.nanmedian(totals, axis=0), color="black", label="median"
        )
        handles += panel.plot(
            part.time, totals[0], color=style.RED, linewidth=0.7, label="one replicate"
        )
        panel.set(xlabel="time", ylabel="total population")
        style.legend(panel, handles)
        panels.append(panel)
    return panels


def plot_growth_rates(result: xr.Dataset, ax: Any) -> list[Axes]:
    (panel,) = style.new_axes(ax)
    rates = result.replicate_rate.values
    panel.hist(rates[np.isfinite(rates)], bins="auto", color=style.SKY)
    mean, error = float(result.log_growth_rate), float(result.log_growth_rate_error)
    style.legend(panel, [panel.axvline(mean, color="black", label=f"{mean:.5g} ± {error:.2g}")])
    panel.set(xlabel="log stochastic growth rate", ylabel="replicates")
    return [panel]
