"""Sub-commands that start from a user's own files."""

import math
from pathlib import Path
from typing import Any

import click

from . import options
from .summary import table

dialect = options.together(
    click.option("--sheet", help="The sheet of a workbook."),
    click.option("--encoding", help="The text's encoding, such as cp1250."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
)
reading = options.together(
    click.option("--age", metavar="COLUMN", help="A life table's column of ages."),
    click.option("--survival", metavar="COLUMN", help="Its column of survival."),
    options.choice(
        "--survival-is",
        "survivorship count to_next from_previous mortality",
        "What that column means.",
    ),
    click.option("--fecundity", metavar="COLUMN", help="Its column of offspring."),
    options.choice(
        "--census",
        "pre post entries",
        "Counted before or after breeding, or already matrix entries.",
    ),
    click.option("--newborn-survival", type=float, help="The share of offspring that reach age 1."),
    click.option(
        "--open-last/--no-open-last",
        default=None,
        help="Survivors of the last age stay in its class.",
    ),
    options.choice("--fertility", "first_row", "Which part of a matrix is reproduction."),
    dialect,
)


def _demography(result: Any) -> list[str]:
    numbers = [v for v in result.data_vars.values() if not v.ndim and v.dtype.kind == "f"]
    lines = [f"{v.long_name}: {float(v):.7g}" for v in numbers]
    rate = math.log(result.growth_rate) if result.growth_rate else -math.inf
    lines.insert(1, f"intrinsic rate r = ln λ: {rate:.7g}")
    cyclic = f"imprimitive, with index {int(result.imprimitivity_index)}"
    lines.append("primitive" if result.primitive else cyclic if result.irreducible else "reducible")
    if "net_reproductive_rate" not in result and "phase" not in result.dims:
        lines.append(
            "R₀ and generation time need to know which entries are fertility (--fertility)"
        )
    return [
        *lines,
        *table(
            result, "equilibrium", "stable_distribution", "reproductive_value", "life_expectancy"
        ),
    ]


def _fit(result: Any) -> list[str]:
    starts = f"{int(result.start_converged.sum())} of {result.sizes['start']} starts converged"
    return [
        f"{result.attrs['method']}, {result.attrs['error']} errors; {result.attrs['columns']}",
        *table(
            result, "estimate", "standard_error", "lower", "upper", "profile_lower", "profile_upper"
        ),
        f"log-likelihood {float(result.log_likelihood):.6g}, AIC {float(result.aic):.6g}",
        f"{'converged' if result.converged else 'NOT CONVERGED'}; {starts}",
    ]


COMMANDS = [
    options.command(
        "demography",
        "Summarise a matrix or life table, or a MODEL at its equilibrium.",
        "data_commands.run_demography",
        click.argument("file"),
        click.argument("settings", nargs=-1),
        reading,
        options.files,
        summary=_demography,
    ),
    options.command(
        "growth",
        "Find the stochastic growth rate of matrices that are drawn at random each step.",
        "data_commands.run_growth",
        click.argument("files", nargs=-1, required=True),
        options.steps,
        options.whole("--replicates", "Independent histories.  [default: 64]"),
        options.seed,
        options.files,
        summary=lambda r: table(r, "growth_rate", "log_growth_rate", "log_growth_rate_error"),
    ),
    options.command(
        "fit",
        "Fit MODEL to the COUNTS in a file. SETTINGS give starting or fixed values.",
        "data_commands.run_fit",
        click.argument("model"),
        click.argument("counts"),
        click.argument("settings", nargs=-1),
        click.option(
            "--free",
            required=True,
            multiple=True,
            metavar="NAME,NAME",
            help="The parameters to fit.",
        ),
        click.option(
            "--observed",
            multiple=True,
            metavar="COLUMN[=CLASS]",
            help="A column to fit, and the class (or total) that it counts. May be repeated.",
        ),
        click.option(
            "--spawners",
            metavar="COLUMN",
            help="Predict each row from this column: stock–recruit pairs.",
        ),
        options.choice(
            "--error",
            "lognormal sqrt normal poisson negative_binomial",
            "The errors.  [default: lognormal]",
        ),
        options.choice(
            "--method", "one_step trajectory", "By default one_step, if every class is counted."
        ),
        click.option(
            "--range",
            "ranges",
            multiple=True,
            metavar="NAME=LOW:HIGH",
            help="Keep a parameter within these.",
        ),
        click.option(
            "--initial", metavar="N,N,...", help="A trajectory's first state, if it is known."
        ),
        click.option(
            "--offset", type=float, help="Lognormal errors are normal in ln(count + offset)."
        ),
        options.whole("--segment", "Steps in each piece of a trajectory.  [default: 10]"),
        options.whole("--starts", "Starting points.  [default: 8]"),
        options.seed,
        click.option("--profile", is_flag=True, help="Add profile likelihoods."),
        click.option("--time", metavar="COLUMN", help="The column of times."),
        click.option("--replicate", metavar="COLUMN", help="The column that tells series apart."),
        click.option("--interval", type=float, help="The time that one model step takes."),
        dialect,
        options.files,
        summary=_fit,
    ),
    options.command(
        "init",
        "Write a commented starter model file.",
        "data_commands.write_starter",
        click.argument("file", type=click.Path(path_type=Path), default="model.toml"),
        click.option(
            "--from", "source", type=click.Path(path_type=Path), help="Your matrix or life table."
        ),
        reading,
    ),
]
