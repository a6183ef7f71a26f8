"""`plot`: picks the figure that suits a result."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._common.checks import check_name, check_number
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
    style,
    wording,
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
LETTER_WIDTH = 0.53  # of the font's size, on average


def plot(
    result: xr.Dataset,
    *layers: xr.Dataset,
    ax: Any = None,
    variable: str | None = None,
    title: str | None = None,
    width: float | None = None,
    mathtext: Mapping[str, str] | None = None,
) -> Figure:
    r"""Draw a result, and return the matplotlib figure.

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
    title
        In place of the model's name and its fixed parameters; ``""`` for none.
    width
        The printed width in inches, such as 3.4 for one column. Panels and legends are laid out
        for it, with lettering of 7 to 8.5 points.
    mathtext
        Labels to typeset, by parameter, as in ``{"mu_a": r"$\mu_a$"}``. They are laid over the
        model's own. All other text is shown as it was written.
    """
    for dataset in (result, *layers):
        if not isinstance(dataset, xr.Dataset):
            raise TypeError(
                "plot takes the Dataset that a labelled function returns, not a "
                f"{type(dataset).__name__}. For one variable, use plot(result, variable=...)."
            )
    if width is not None:
        width = check_number(width, "width, in inches,", above=2, below=50)
        if ax is not None:
            raise ValueError("width is for a new figure. With ax=, set the size of your own.")
    results = [trusted(dataset) for dataset in (result, *layers)]
    wording.check_mathtext(mathtext := {} if mathtext is None else mathtext, results)
    result, *others = (wording.reworded(dataset, mathtext) for dataset in results)
    with style.printed_at(width):
        is_layer = ax is not None and any(panel.has_data() for panel in np.ravel(ax))
        panels = _draw(result, ax, variable, any(map(_is_boundary, others)))
        figure = cast(Figure, panels[0].get_figure(root=True))
        for layer in others:
            _draw(layer, panels)
        if ax is None:
            style.make_room_below(figure)
        if title is not None or not is_layer:
            _entitle(panels, result, title, is_own=ax is None)
    # IPython looks for this method when a cell ends in the figure.
    vars(figure)["_repr_mimebundle_"] = partial(_show_only_here, figure)
    return figure


def _is_boundary(layer: xr.Dataset) -> bool:
    return layer.attrs.get("analysis") in BOUNDARIES


def _draw(
    result: xr.Dataset, ax: Any, variable: str | None = None, has_boundary: bool = False
) -> list[Axes]:
    analysis = result.attrs.get("analysis", "")
    if variable is not None:
        check_name(variable, result.data_vars, "variable")
        if (analysis, variable) == ("attractor_map", "regime") and "period" in result:
            return orbits.plot_attractor_map(result, ax, variable)
        return maps.plot_variable(result, ax, variable)
    if analysis == "stability_map":
        return stability.plot_stability_map(result, ax, contour=not has_boundary)
    return PLOTTERS.get(analysis, maps.plot_variable)(result, ax)


def _entitle(panels: list[Axes], result: xr.Dataset, title: str | None, is_own: bool) -> None:
    """Over the one panel, or else over a figure of our own. A user's title stays."""
    figure = cast(Figure, panels[0].get_figure(root=True))
    is_single = len(panels) == 1 and not panels[0].get_title()
    if is_single or is_own or title:
        inches = panels[0].bbox.width / figure.dpi if is_single else 0.9 * figure.get_figwidth()
        letters = int(72 * inches / (LETTER_WIDTH * mpl.rcParams["font.size"]))
        text = wording.description(result, letters) if title is None else str(title)
        write = panels[0].set_title if is_single else figure.suptitle
        write(text, fontsize="medium", **wording.look(text))


def _show_only_here(figure: Figure, **_: Any) -> dict[str, Any]:
    """A notebook shows a cell's result, and then every figure that is still open."""
    if "inline" in mpl.get_backend():
        plt.close(figure)
    return {}
