"""Sub-commands about the equilibrium and its stability."""

from typing import Any

import click

from . import options


def _exact_boundary(model: Any, grid: dict[str, Any], chosen: dict[str, Any]) -> list[Any]:
    import numpy as np

    import jaxleslie as jl

    swept = [
        name
        for name, values in grid.items()
        if np.size(values) > 1 and not np.ndim(model.params[name])
    ]
    if len(swept) != 2:
        return []
    along, other = swept
    rest = {name: values for name, values in grid.items() if name != along}
    rest[other] = grid[other][:: -(-len(grid[other]) // 1024)]
    bounds = (grid[along].min(), grid[along].max())
    branch = chosen.get("branch", "largest")
    return [jl.stability_boundary(model, rest, along=along, bounds=bounds, branch=branch)]


@click.command()
@options.sweep
@options.choice("--detail", "verdict radius spectrum", "How much to compute.  [default: radius]")
@options.method
@options.branch
@click.option("--boundary", is_flag=True, help="Draw the exact boundary on a two-parameter plot.")
def stability(boundary: bool, **arguments: Any) -> None:
    """Map the stability of the equilibrium over a grid."""
    from .running import run_sweep

    run_sweep("stability_map", layers=_exact_boundary if boundary else None, **arguments)


@click.command()
@options.sweep
@options.along
@options.whole("--points", "Values scanned before refining.  [default: 256]")
@options.whole("--max-crossings", "Crossings kept for each cell.  [default: 8]")
@options.method
@options.branch
def boundary(**arguments: Any) -> None:
    """Find and name every change of stability along one parameter."""
    from .running import run_sweep

    run_sweep("stability_boundary", **arguments)


COMMANDS = [stability, boundary]
