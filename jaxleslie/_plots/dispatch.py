"""`plot`: picks the figure that suits a result."""

from collections.abc import Callable
from typing import Any, cast

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._common.checks import check_name
from .._engine.store.opened import trusted
from . import (
    branches,
    comparison,
    curves,
    demography,
    fit,
    harvest,
    maps,
    noise,
    orbits,
    sensitivity,
    stability,
)

PLOTTERS: dict[str, Callable[[xr.Dataset, Any], list[Axes]]] = {
    "stability_map": stability.plot_stability_map,
    "stability_boundary": stability.plot_boundary,
    "time_series": orbits.plot_time_series,
    "demography": demography.plot_demography,
    "mesh_check": demography.plot_mesh_check,
    "reference_points": harvest.plot_reference_points,
    "compare": comparison.plot_comparison,
    "equilibria": demography.plot_equilibria,
    "convergence": demography.plot_convergence,
    "persistence": stability.plot_persistence,
    "fluctuations": noise.plot_noise,
    "simulate": noise.plot_noise,
    "stochastic_growth_rate": noise.plot_growth_rates,
    "fit": fit.plot_fit,
    "sensitivity": sensitivity.plot_sensitivity,
    "stability_probability": lambda result, ax: maps.plot_variable(result, ax, "probability"),
    "cycle": orbits.plot_time_series,
    "orbit_diagram": orbits.plot_orbit_diagram,
    "attractor_map": orbits.plot_attractor_map,
    "attractors": orbits.plot_attractors,
    "period_doubling": branches.plot_period_doubling,
    "bifurcation_diagram": branches.plot_bifurcation_diagram,
    "bifurcation_curves": curves.plot_curves,
}
BOUNDARIES = ("stability_boundary", "bifurcation_curves")


def plot(
    result: xr.Dataset, *layers: xr.Dataset, ax: Any = None, variable: str | None = None
) -> Figure:
    """Draw a result, and return the matplotlib figure.

    Parameters
    ----------
    result
        A dataset from any labelled function, fresh or opened from a file. A damaged store is
        refused.
    *layers
        Further results to draw on the same axes, such as a boundary or a fit over a map.
    ax
        Axes to draw on, or a sequence of them for a figure with several panels.
    variable
        Draw this variable over the grid, in place of the usual figure.
    """
    for dataset in (result, *layers):
        if not isinstance(dataset, xr.Dataset):
            raise TypeError(
                "plot takes the Dataset that a labelled function returns, not a "
                f"{type(dataset).__name__}. For one variable, use plot(result, variable=...)."
            )
    result = trusted(result)
    analysis = result.attrs.get("analysis", "")
    if variable is not None:
        check_name(variable, result.data_vars, "variable")
        panels = maps.plot_variable(result, ax, variable)
    elif analysis == "stability_map":
        exact = any(layer.attrs.get("analysis") in BOUNDARIES for layer in layers)
        panels = stability.plot_stability_map(result, ax, contour=not exact)
    else:
        panels = PLOTTERS.get(analysis, maps.plot_variable)(result, ax)
    figure = cast(Figure, panels[0].get_figure(root=True))
    for layer in layers:
        if ax is None and layer.attrs.get("analysis") == "bifurcation_curves":
            figure.set_figheight(figure.get_figheight() + curves.LEGEND_HEIGHT)
        plot(layer, ax=panels)
    return figure
