"""Class structure, eigenvalues and the approach to equilibrium."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from . import maps, style, wording


def unit_circle(ax: Axes) -> None:
    turn = np.linspace(0, 2 * np.pi, 200)
    ax.plot(np.cos(turn), np.sin(turn), color="grey", linewidth=0.8)
    ax.set(aspect="equal", xlabel="real part", ylabel="imaginary part")


def _draw_entries(ax: Axes, result: xr.Dataset, sizes: np.ndarray | None) -> None:
    """Each entry's contribution if there is a reference, and otherwise its elasticity."""
    values, look = result.elasticity, dict[str, Any](cmap=maps.continuous("Blues"), vmin=0)
    if "contribution" in result:
        values, look = (
            result.contribution,
            {"cmap": maps.continuous("RdBu_r"), "norm": CenteredNorm()},
        )
    shown = values.mean("phase") if "phase" in values.dims else values
    if sizes is None:
        image: Any = ax.imshow(shown, **look)
        ax.set(xlabel="from", ylabel="to")
        for axis in (ax.xaxis, ax.yaxis):
            style.class_ticks(axis, result["class"].values)
    else:
        image = ax.pcolormesh(sizes, sizes, shown.values, rasterized=True, **look)
        ax.set(xlabel="size", ylabel="next size")
    ax.figure.colorbar(image, ax=ax, label=wording.label(values))


def plot_mesh_check(result: xr.Dataset, ax: Any) -> list[Axes]:
    (panel,), lines = style.new_axes(ax), list[Any]()
    for name, dashes in (("growth", "-"), ("offspring", "--")):
        lost = np.abs(result[f"{name}_eviction"].values).clip(1e-16)
        lines += panel.semilogy(style.sizes(result), lost, dashes, label=name)
    panel.set(xlabel="size", ylabel="share that the mesh misses")
    style.legend(panel, lines)
    return [panel]


def plot_demography(result: xr.Dataset, ax: Any) -> list[Axes]:
    if result.growth_rate.ndim:
        return maps.plot_variable(result, ax, "growth_rate")
    shares, values, entries = panels = style.new_axes(ax, 3)
    names, sizes = result["class"].values, style.sizes(result)
    for panel, name in ((shares, "stable_distribution"), (values, "reproductive_value")):
        panel.set_ylabel(wording.label(result[name]))
        if sizes is not None:
            panel.plot(sizes, result[name], color=style.BLUE)
            panel.set_xlabel("size")
            continue
        rows = np.atleast_2d(result[name].values)
        for phase, row in enumerate(rows):
            place = np.arange(len(row)) + 0.8 * ((phase + 0.5) / len(rows) - 0.5)
            panel.bar(
                place, row, 0.8 / len(rows), color=style.PALETTE[phase % 8], label=f"phase {phase}"
            )
        style.class_ticks(panel.xaxis, names)
    if "phase" in result.dims:
        style.legend(shares, shares.containers)
    _draw_entries(entries, result, sizes)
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
            style.MARKERS[k % 8],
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
            panel.semilogy(
                part.time,
                np.abs(part[name]),
                color=colour,
                linewidth=1,
                linestyle=dashes,
                label=text,
            )[0]
            for (name, text), colour, dashes in zip(
                names.items(), style.PALETTE, style.DASHES, strict=False
            )
            if name in part
        ]
        panel.axhline(result.attrs["tolerance"], color="grey", linestyle=":")
        panel.set_xlabel("time")
        style.legend(panel, lines)
        panels.append(panel)
    return panels
