"""Class structure, eigenvalues and the approach to equilibrium."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from . import maps, style


def unit_circle(ax: Axes) -> None:
    turn = np.linspace(0, 2 * np.pi, 200)
    ax.plot(np.cos(turn), np.sin(turn), color="grey", linewidth=0.8)
    ax.set(aspect="equal", xlabel="real part", ylabel="imaginary part")


def plot_demography(result: xr.Dataset, ax: Any) -> list[Axes]:
    if result.growth_rate.ndim:
        return maps.plot_variable(result, ax, "growth_rate")
    shares, values, entries = panels = style.new_axes(ax, 3)
    names = result["class"].values
    for panel, name in ((shares, "stable_distribution"), (values, "reproductive_value")):
        rows = np.atleast_2d(result[name].values)
        for phase, row in enumerate(rows):
            place = np.arange(len(row)) + 0.8 * ((phase + 0.5) / len(rows) - 0.5)
            panel.bar(
                place, row, 0.8 / len(rows), color=style.PALETTE[phase % 8], label=f"phase {phase}"
            )
        panel.set_ylabel(style.label(result[name]))
        style.class_ticks(panel.xaxis, names)
    if "phase" in result.dims:
        style.legend(shares, shares.containers)
    elasticity = result.elasticity.mean("phase") if "phase" in result.dims else result.elasticity
    image = entries.imshow(elasticity, cmap=maps.continuous("Blues"), vmin=0)
    entries.figure.colorbar(image, ax=entries, label="elasticity of λ")
    entries.set(xlabel="from", ylabel="to")
    style.class_ticks(entries.xaxis, names)
    style.class_ticks(entries.yaxis, names)
    values.set_title(f"λ = {float(result.growth_rate):.6g}")
    if result.stable_distribution.isnull().all():
        style.explain(shares, "not defined:\nno one dominant eigenvalue")
    return panels


def plot_equilibria(result: xr.Dataset, ax: Any) -> list[Axes]:
    (panel,) = style.new_axes(ax)
    unit_circle(panel)
    panel.set_adjustable("datalim")  # a shrunken box would push the legend off the figure
    handles = []
    for k in range(result.sizes["branch"]):
        one, colour = result.isel(branch=k), style.PALETTE[k % 8]
        text = f"N = {float(one.total):.5g}, {'stable' if one.stable else 'unstable'}"
        face = colour if one.stable else "none"
        handles += panel.plot(
            one.eigenvalue_real,
            one.eigenvalue_imag,
            "o",
            color=colour,
            markerfacecolor=face,
            label=text,
        )
    if not handles:
        style.explain(panel, "no positive equilibrium")
    style.legend(panel, handles, beside=True)
    return [panel]


def plot_convergence(result: xr.Dataset, ax: Any) -> list[Axes]:
    if "rho" not in result or result.status.size > style.MAX_FACETS:
        return maps.plot_variable(result, ax, "span_rho")
    panels = []
    for panel, part in style.facets(result, style.grid_dims(result.status), ax):
        names = {"rho": "|ρ(t)|", "phi": "φ(t)", "separation": "separation"}
        lines = [
            panel.semilogy(part.time, np.abs(part[name]), color=colour, linewidth=1, label=text)[0]
            for (name, text), colour in zip(names.items(), style.PALETTE, strict=False)
            if name in part
        ]
        panel.axhline(result.attrs["tolerance"], color="grey", linestyle=":")
        panel.set_xlabel("time")
        style.legend(panel, lines)
        panels.append(panel)
    return panels
