"""Sub-commands about what happens beyond the stability boundary."""

from typing import Any

import click

from . import options
from .summary import FEW_CELLS, overview, shares, table, tally

max_period = options.whole("--max-period", "The longest period sought.")


def flag(name: str, text: str) -> options.Decorator:
    return click.option(name, is_flag=True, help=text)


def _time_series(result: Any) -> list[str]:
    if result.status.size > 1:
        return []
    if "state" in result:
        return table(result.isel(time=[-1]), "state")
    return table(result, "mean", "minimum", "maximum", "final")


def _orbit_diagram(result: Any) -> list[str]:
    return [f"{result.sizes['time']:,} values of {result.attrs['observable']} in each cell"]


def _attractor_map(result: Any) -> list[str]:
    if result.status.size <= FEW_CELLS:
        return table(result, "regime", "period", "lyapunov", "mean", "minimum", "maximum")
    periods = [f"{k} ({count:,})" for k, count in tally(result.period).most_common(9) if k]
    return [*shares(result.regime), f"commonest periods: {', '.join(periods) or 'none'}"]


def _attractors(result: Any) -> list[str]:
    if result.status.size <= FEW_CELLS:
        return table(result, "share", "regime", "period", "mean", required="mean")
    return [f"{k} attractors: {n:,} cells" for k, n in sorted(tally(result.attractors).items())]


def _cascade(result: Any) -> list[str]:
    end = f"accumulation point: {float(result.accumulation):.10g}; ended by: {result.ended_by}"
    return [*table(result, "period", "critical", "ratio"), end]


def _bifurcation_diagram(result: Any) -> list[str]:
    special = result.assign(value=result.value.where(result.kind >= 0))
    lines = table(special, "period", "kind", "value", required="value")
    return [f"{result.sizes['branch']} branches, with these special points:", *lines]


def _curves(result: Any) -> list[str]:
    ends = {f"{end} end": result.ended_by.sel(end=end, drop=True) for end in result.end.values}
    lines = table(result.assign(ends), "period", "kind", *ends)
    names = {"special_period": "period", "special_kind": "kind"}
    special = result[list(names)].rename(names)
    # A user's name may be one of ours.
    places = {
        f"{name} ": result.special_value.sel(parameter=name, drop=True)
        for name in result.parameter.values
    }
    return [*lines, "special points:", *table(special.assign(places), *names.values(), *places)]


COMMANDS = [
    options.sweep_command(
        "series",
        "time_series",
        "Run the model, and keep its states.",
        _time_series,
        options.steps,
        options.thin,
        flag("--reduce", "Keep only each class's mean, extremes and last value."),
    ),
    options.sweep_command(
        "orbit",
        "orbit_diagram",
        "Record long-run values along a parameter.",
        _orbit_diagram,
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
        _attractor_map,
        options.steps,
        max_period,
        flag("--spectrum", "Add every Lyapunov exponent."),
        flag("--rotation", "Add the rotation number."),
    ),
    options.sweep_command(
        "attractors",
        "attractors",
        "Count coexisting attractors, from several starts.",
        _attractors,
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
        lambda r: overview(r, "span_rho", "span_phi"),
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
        lambda r: overview(r, "persistent", "extinction_time"),
        options.whole("--steps", "Steps to run.  [default: 1000]"),
        click.option(
            "--threshold",
            type=float,
            help="A total at or below this is extinct, as 1 for one individual.  "
            "[default: for a dying population, a thousandth of its start]",
        ),
    ),
    options.point_command(
        "cycle",
        "cycle",
        "Find a cycle of one period, stable or not.",
        lambda r: [*table(r, "total"), *table(r, "spectral_radius", "stable")],
        click.option("--period", type=int, required=True, help="The cycle's least period."),
    ),
    options.point_command(
        "doubling",
        "period_doubling",
        "Locate the period-doubling cascade.",
        _cascade,
        options.along,
        options.whole("--doublings", "Doublings to locate.  [default: 8]"),
    ),
    options.point_command(
        "bifurcation",
        "bifurcation_diagram",
        "Follow branches of equilibria and cycles.",
        _bifurcation_diagram,
        options.along,
        max_period,
    ),
    options.command(
        "curves",
        "Follow every bifurcation curve in a plane of two parameters.",
        "running.run_curves",
        options.model,
        click.option(
            "--along",
            required=True,
            multiple=True,
            metavar="NAME=LOW:HIGH",
            help="A parameter and its bounds. Give it twice.",
        ),
        click.option(
            "--periods", metavar="LIST", help="Also the curves of these cycles, as in 2,4,5."
        ),
        options.whole("--points", "Nodes along each side of the sweep for seeds.  [default: 40]"),
        options.choice("--over", "stability attractor", "Plot the curves over this map."),
        options.files,
        summary=_curves,
    ),
]
