"""The sub-command for a fishery."""

from typing import Any

import click

from . import options
from .summary import FEW_CELLS, overview, table, tally


def _reference_points(result: Any) -> list[str]:
    names = [name for name in result.point.values if name in result]
    if result.F_msy.size > FEW_CELLS // 3:
        best = result.sel(point="F_msy")
        unstable = tally(best.spectral_radius > 1)[True]
        return [
            *overview(result, "msy", *names),
            f"unstable at F_msy: {unstable:,} of {best.msy.size:,}",
        ]
    F = result[names].assign(unfished=0.0).to_dataarray("point")
    rows = result.drop_dims("F", errors="ignore").assign(F=F.sel(point=result.point))
    return table(rows, "F", "yield", "spawners", "stable", "status")


COMMANDS = [
    options.command(
        "reference",
        "Give the reference points of a stock table or a fishery, and whether each is stable.",
        "running.run_reference",
        options.model,
        click.option(
            "--spr", type=float, help="The share of unfished spawners per recruit.  [default: 0.3]"
        ),
        options.files,
        options.execution,
        summary=_reference_points,
    ),
]
