"""Arguments and options that sub-commands share, so that each has one spelling."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from .summary import Summary

Decorator = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def whole(flag: str, text: str) -> Decorator:
    """A count, which may be written 1e6. Left out, the Python function's default applies."""
    return click.option(flag, type=float, metavar="N", help=text)


def choice(flag: str, choices: str, text: str) -> Decorator:
    return click.option(flag, type=click.Choice(choices.split()), help=text)


STOCK = ("recruitment", "plus_group")
model = together(
    click.argument("model"),
    click.argument("settings", nargs=-1),
    choice("--recruitment", "beverton_holt ricker", "For a stock table.  [default: beverton_holt]"),
    click.option(
        "--plus-group/--no-plus-group",
        default=None,
        help="For a stock table: its last age holds all older fish.",
    ),
)
files = together(
    click.option(
        "-o",
        "--output",
        type=click.Path(path_type=Path),
        help="Save the result: .nc, .csv, or for a sweep .zarr, which streams and resumes.",
    ),
    click.option(
        "--plot", type=click.Path(path_type=Path), help="Save a figure: .png, .pdf, .svg."
    ),
    click.option(
        "--variable", metavar="NAME", help="Draw this variable, in place of the usual figure."
    ),
    click.option(
        "--width",
        type=click.FloatRange(2, 50, min_open=True, max_open=True),
        metavar="INCHES",
        help="The figure's printed width, such as 3.4 for one column.",
    ),
)
hardware = together(
    choice("--precision", "float64 float32", "Arithmetic.  [default: float64]"),
    choice("--backend", "auto fused xla", "Fused kernels where possible, or XLA.  [default: auto]"),
    click.option("--device", help="cpu, gpu or gpu:N.  [default: every GPU, or else the CPU]"),
    whole("--threads", "Worker threads.  [default: one for each core]"),
)
execution = together(
    hardware, click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
)
branch = choice(
    "--branch", "largest smallest nearest", "Which of several equilibria.  [default: largest]"
)
method = choice("--method", "auto lapack", "How eigenvalues are found.  [default: auto]")
along = click.option(
    "--along", required=True, metavar="NAME=LOW:HIGH", help="The parameter to vary, and its bounds."
)
steps = together(
    whole("--steps", "Steps that are measured or kept."),
    whole("--transient", "Steps that are discarded first."),
)
thin = whole("--thin", "Keep every N-th step.")
seed = click.option("--seed", default=0, show_default=True, help="Seed of the random numbers.")


def command(
    name: str, text: str, runner: str, *decorators: Decorator, **fixed: Any
) -> click.Command:
    """`runner` is "module.function", and is imported only when the command runs.

    With a `summary`, it gets a `destination` in place of the `files`.
    """

    def callback(**arguments: Any) -> None:
        from .running import Destination

        module, function = runner.split(".")
        if "summary" in (arguments := arguments | fixed):
            output, plot, summary = (arguments.pop(key) for key in ("output", "plot", "summary"))
            look = {key: arguments.pop(key) for key in ("variable", "width")}
            streams = "scheduler" in arguments
            arguments["destination"] = Destination(output, plot, summary, streams, look)
        getattr(import_module(f".{module}", __package__), function)(**arguments)

    return click.command(name, help=text)(together(*decorators)(callback))


def sweep_command(
    name: str, function: str, text: str, summary: Summary, *own: Decorator
) -> click.Command:
    """A sub-command that calls the labelled `function(model, grid, ...)`."""
    given = (model, *own, files, execution)
    return command(name, text, "running.run_sweep", *given, function=function, summary=summary)


def point_command(
    name: str, function: str, text: str, summary: Summary, *own: Decorator
) -> click.Command:
    """A sub-command that calls the labelled `function(model, params, ...)`."""
    given = (model, *own, files)
    return command(name, text, "running.run_point", *given, function=function, summary=summary)
