"""Sub-commands that start from a user's own files."""

from pathlib import Path
from typing import Any

import click

from . import options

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


@click.command()
@click.argument("file")
@click.argument("settings", nargs=-1)
@reading
@options.files
def demography(
    file: str, settings: tuple[str, ...], output: Path | None, plot: Path | None, **given: Any
) -> None:
    """Summarise a matrix or life table, or a MODEL at its equilibrium."""
    from .data_commands import run_demography

    run_demography(file, settings, output, plot, given)


@click.command()
@click.argument("file", type=click.Path(path_type=Path), default="model.toml")
@click.option(
    "--from", "source", type=click.Path(path_type=Path), help="Your matrix or life table."
)
@reading
def init(file: Path, source: Path | None, **given: Any) -> None:
    """Write a commented starter model file."""
    from .data_commands import write_starter

    write_starter(file, source, given)


@click.command()
@click.argument("files", nargs=-1, required=True)
@options.steps
@options.whole("--replicates", "Independent histories.  [default: 64]")
@options.seed
@options.files
def growth(files: tuple[str, ...], output: Path | None, plot: Path | None, **given: Any) -> None:
    """Find the stochastic growth rate of matrices that are drawn at random each step."""
    from .data_commands import run_growth

    run_growth(files, output, plot, given)


@click.command()
@click.argument("model")
@click.argument("counts")
@click.argument("settings", nargs=-1)
@click.option(
    "--free", required=True, multiple=True, metavar="NAME,NAME", help="The parameters to fit."
)
@click.option(
    "--observed",
    multiple=True,
    metavar="COLUMN[=CLASS]",
    help="A column to fit, and the class (or total) that it counts. May be repeated.",
)
@click.option(
    "--spawners", metavar="COLUMN", help="Predict each row from this column: stock–recruit pairs."
)
@options.choice(
    "--error",
    "lognormal sqrt normal poisson negative_binomial",
    "The errors.  [default: lognormal]",
)
@options.choice(
    "--method", "one_step trajectory", "By default one_step, if every class is counted."
)
@click.option(
    "--range",
    "ranges",
    multiple=True,
    metavar="NAME=LOW:HIGH",
    help="Keep a parameter within these.",
)
@click.option("--initial", metavar="N,N,...", help="A trajectory's first state, if it is known.")
@click.option("--offset", type=float, help="Lognormal errors are normal in ln(count + offset).")
@options.whole("--segment", "Steps in each piece of a trajectory.  [default: 10]")
@options.whole("--starts", "Starting points.  [default: 8]")
@options.seed
@click.option("--profile", is_flag=True, help="Add profile likelihoods.")
@click.option("--time", metavar="COLUMN", help="The column of times.")
@click.option("--replicate", metavar="COLUMN", help="The column that tells series apart.")
@click.option("--interval", type=float, help="The time that one model step takes.")
@dialect
@options.files
def fit(
    model: str,
    counts: str,
    settings: tuple[str, ...],
    output: Path | None,
    plot: Path | None,
    **given: Any,
) -> None:
    """Fit MODEL to the COUNTS in a file. SETTINGS give starting or fixed values."""
    from .data_commands import run_fit

    run_fit(model, counts, settings, output, plot, given)


COMMANDS = [demography, growth, fit, init]
