"""Sub-commands about what happens beyond the stability boundary."""

import click

from . import options

max_period = options.whole("--max-period", "The longest period sought.")


def flag(name: str, text: str) -> options.Decorator:
    return click.option(name, is_flag=True, help=text)


COMMANDS = [
    options.sweep_command(
        "series",
        "time_series",
        "Run the model, and keep its states.",
        options.steps,
        options.thin,
        flag("--reduce", "Keep only each class's mean, extremes and last value."),
    ),
    options.sweep_command(
        "orbit",
        "orbit_diagram",
        "Record long-run values along a parameter.",
        options.steps,
        options.thin,
        click.option("--observable", metavar="CLASS", help="Record this class, not the total."),
        click.option(
            "--warm", metavar="NAME", help="Step this parameter up and down, from warm starts."
        ),
        click.option("--lyapunov/--no-lyapunov", default=True, help="Also give the exponent."),
    ),
    options.sweep_command(
        "attractor",
        "attractor_map",
        "Map the regime, period and Lyapunov exponent.",
        options.steps,
        max_period,
        flag("--spectrum", "Add every Lyapunov exponent."),
        flag("--rotation", "Add the rotation number."),
    ),
    options.sweep_command(
        "attractors",
        "attractors",
        "Count coexisting attractors, from several starts.",
        options.steps,
        max_period,
        options.whole("--starts", "Starts in each cell.  [default: 32]"),
        options.seed,
        options.whole("--max-attractors", "Attractors kept for each cell.  [default: 8]"),
    ),
    options.sweep_command(
        "convergence",
        "convergence",
        "Measure how long the orbit takes to settle.",
        options.whole("--steps", "Steps to run.  [default: 1000]"),
        click.option(
            "--tolerance", type=float, help="The indices must stay below this.  [default: 0.001]"
        ),
        flag("--indices", "Keep the indices at every step."),
    ),
    options.sweep_command(
        "persistence",
        "persistence",
        "Find whether the orbit persists, and when it dies out.",
        options.whole("--steps", "Steps to run.  [default: 1000]"),
        click.option(
            "--threshold", type=float, help="A total at or below this is extinct.  [default: 0]"
        ),
    ),
    options.point_command(
        "cycle",
        "cycle",
        "Find a cycle of one period, stable or not.",
        click.option("--period", type=int, required=True, help="The cycle's least period."),
    ),
    options.point_command(
        "doubling",
        "period_doubling",
        "Locate the period-doubling cascade.",
        options.along,
        options.whole("--doublings", "Doublings to locate.  [default: 8]"),
    ),
    options.point_command(
        "bifurcation",
        "bifurcation_diagram",
        "Follow branches of equilibria and cycles.",
        options.along,
        max_period,
    ),
]
