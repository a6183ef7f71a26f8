"""The `jaxleslie` command: gathers the sub-commands, and turns errors into one plain message."""

import os
import sys
import warnings
from typing import Any

import click

from .._common.version import __version__
from . import data, dynamics, fitting, harvest, noise, stability, tools


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {message}", err=True
            )
            try:
                return super().invoke(ctx)
            except KeyboardInterrupt:
                click.echo("\nInterrupted.", err=True)
                ctx.exit(130)
            except (ValueError, TypeError, OSError, MemoryError) as error:
                if ctx.params["debug"] or isinstance(error, BrokenPipeError):
                    raise
                raise click.ClickException(str(error) or type(error).__name__) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="jaxleslie")
@click.option("--debug", is_flag=True, help="Show the traceback of an error.")
@click.option(
    "--cache", is_flag=True, envvar="JAXLESLIE_CACHE", help="Keep compiled kernels for later runs."
)
def cli(debug: bool, cache: bool) -> None:
    """Where in parameter space is a population stable, and what does it do elsewhere?

    \b
    MODEL is a built-in name (see `jaxleslie models`), file.py:name, file.toml
    or a stock table.
    SETTINGS fix or sweep its parameters:
      z=1.5              one value
      z=0.05:3:512       512 evenly spaced values
      A=1e-3:1:200:log   200 values, evenly spaced in the logarithm
      z=0.5,1,2          a list

    \b
    jaxleslie stability striped_bass ln_alpha=0.1:6:512 z=0.05:3:512 -o bass.nc --plot bass.png
    """
    if cache:
        from .._engine.cache import enable_compilation_cache

        enable_compilation_cache()


for module in (stability, dynamics, noise, harvest, fitting, data, tools):
    for command in module.COMMANDS:
        cli.add_command(command)


def main() -> None:
    # A console with a legacy code page must not turn a Greek letter into a crash.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
    cli(prog_name="jaxleslie")
