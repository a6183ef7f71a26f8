"""Elasticities: bars at one point, and otherwise a curve or map for each parameter."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._common.codes import meanings
from . import maps, style, wording

MAX_BARS = 24  # whose labels fit a panel
DIGITS = 9  # beyond these an elasticity is rounding error


def _strongest(values: xr.DataArray, count: int) -> list[int]:
    """The places of the parameters that matter most. One with no elasticity is left out."""
    sizes = np.nan_to_num(np.abs(values.transpose("parameter", ...).values), nan=-1)
    strength = sizes.reshape(len(sizes), -1).max(axis=1)
    return sorted(k for k in np.argsort(-strength)[:count] if strength[k] >= min(strength.max(), 0))


def _bars(result: xr.Dataset) -> dict[str, xr.DataArray]:
    if "mean_elasticity" in result:
        return {wording.label(x): x for x in (result.radius_elasticity, result.mean_elasticity)}
    if "critical" not in result:
        result = result.isel({"class": style.counted(result)})
        shares = result.equilibrium / result.equilibrium.sum()
        return {
            wording.label(result.radius_elasticity): result.radius_elasticity,
            "elasticity of the equilibrium total": (result.equilibrium_elasticity * shares).sum(
                "class"
            ),
        }
    kinds, bars = meanings(result.kind.attrs), {}
    for k in range(max(int(result.critical.count()), 1)):
        one = result.isel(crossing=k)
        place = f"{wording.words(kinds[int(one.kind)])} at {float(one.critical):.4g}"
        bars[f"{wording.label(one.critical_elasticity)}\n({place})"] = one.critical_elasticity
    return bars


def plot_sensitivity(result: xr.Dataset, ax: Any) -> list[Axes]:
    name = "critical_elasticity" if "critical" in result else "radius_elasticity"
    texts = [wording.parameter(result, str(k)) for k in result.parameter.values]
    result = result.assign_coords(parameter=xr.Variable("parameter", np.array(texts, object)))
    if result.status.ndim:
        shown = maps.thinned(result, name)
        if "crossing" in shown.dims:
            shown = shown.isel(crossing=slice(max(int(shown[name].count("crossing").max()), 1)))
            shown["crossing"] = [f"crossing {k + 1}" for k in range(shown.sizes["crossing"])]
        if "parameter" in shown.dims:
            room = max(style.MAX_FACETS // shown.sizes.get("crossing", 1), 1)
            shown = shown.isel(parameter=_strongest(shown[name], room))
        shown[name].values = shown[name].values.round(DIGITS)
        return maps.draw_map(shown, name, ax)
    bars = _bars(result.isel(parameter=_strongest(result[name], MAX_BARS)))
    panels = style.new_axes(ax, len(bars))
    for panel, (text, values) in zip(panels, bars.items(), strict=True):
        places, names = np.arange(len(values)), values.parameter.values
        colours = np.where(values > 0, style.RED, style.BLUE)
        panel.barh(places, values.round(DIGITS), color=colours)
        panel.set_yticks(places, names)
        for tick, tick_name in zip(panel.get_yticklabels(), names, strict=True):
            tick.update(wording.look(tick_name))
        panel.axvline(0, color="black", linewidth=0.8)
        panel.invert_yaxis()
        panel.set_xlabel(text, **wording.PLAIN)
    return panels
