"""Sub-commands about the equilibrium and its stability."""

from typing import Any

import click

from . import options
from .summary import FEW_CELLS, overview, table, tally, words


def _stability_map(result: Any) -> list[str]:
    cells, stable = result.stable.size, tally(result.stable)[True]
    unstable = words(result.status)["ok"] - stable
    lines = [
        f"{word}: {n:,} ({n / cells:.1%})"
        for word, n in (("stable", stable), ("unstable", unstable))
    ]
    if cells == 1:
        lines += table(result, "spectral_radius", "angle") if "angle" in result else []
    return [*lines, f"handed to LAPACK: {int(result.attrs['lapack_cells']):,}"]


def _boundary(result: Any) -> list[str]:
    if result.status.size <= FEW_CELLS:
        return table(result, "critical", "kind", "angle", "criticality", required="critical")
    kinds = words(result.kind)
    lines = [f"{kind}: {count:,} crossings" for kind, count in kinds.items() if kind != "none"]
    return lines or ["no change of stability within the bounds"]


COMMANDS = [
    options.sweep_command(
        "stability",
        "stability_map",
        "Map the stability of the equilibrium over a grid.",
        _stability_map,
        options.choice(
            "--detail", "verdict radius spectrum", "How much to compute.  [default: radius]"
        ),
        options.method,
        options.branch,
        click.option(
            "--boundary", is_flag=True, help="Draw the exact boundary on a two-parameter plot."
        ),
    ),
    options.sweep_command(
        "boundary",
        "stability_boundary",
        "Find and name every change of stability along a parameter.",
        _boundary,
        options.along,
        options.whole("--points", "Values scanned before refining.  [default: 256]"),
        options.whole("--max-crossings", "Crossings kept for each cell.  [default: 8]"),
        options.method,
        options.branch,
    ),
    options.sweep_command(
        "sensitivity",
        "sensitivity",
        "Find how the equilibrium, radius, cycle or boundary moves with each parameter.",
        lambda r: overview(
            r, "radius_elasticity", "mean_elasticity", "critical", "critical_elasticity"
        ),
        click.option(
            "--along", metavar="NAME=LOW:HIGH", help="Give the sensitivity of this boundary."
        ),
        options.whole("--period", "Give that of the attracting cycle of this period."),
        options.branch,
    ),
    options.point_command(
        "equilibria",
        "equilibria",
        "List every positive equilibrium.",
        lambda r: table(r, "total", "spectral_radius", "stable"),
    ),
]
