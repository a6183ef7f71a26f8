"""Sub-commands about the equilibrium and its stability."""

import click

from . import options

COMMANDS = [
    options.sweep_command(
        "stability",
        "stability_map",
        "Map the stability of the equilibrium over a grid.",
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
        options.along,
        options.whole("--points", "Values scanned before refining.  [default: 256]"),
        options.whole("--max-crossings", "Crossings kept for each cell.  [default: 8]"),
        options.method,
        options.branch,
    ),
    options.sweep_command(
        "sensitivity",
        "sensitivity",
        "Find how the equilibrium, radius or boundary moves with each parameter.",
        click.option(
            "--along", metavar="NAME=LOW:HIGH", help="Give the sensitivity of this boundary."
        ),
        options.branch,
    ),
    options.point_command("equilibria", "equilibria", "List every positive equilibrium."),
]
