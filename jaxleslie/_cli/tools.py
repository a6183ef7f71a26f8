"""Sub-commands that are no analysis: listing models, exploring, checking a device."""

import inspect
import os
from typing import Any

import click

from . import options


@click.command()
@click.argument("model", required=False)
def models(model: str | None) -> None:
    """List the built-in models with their parameters and defaults, or describe one."""
    import numpy as np

    from ..models._catalogue import built_in
    from .loading import load_model

    for name in [model] if model else built_in():
        loaded = load_model(name)[0]
        about = inspect.getdoc(built_in()[name]) if name in built_in() else ""
        values = [
            f"{k}={','.join(f'{x:g}' for x in np.ravel(v))}" for k, v in loaded.params.items()
        ]
        click.echo(f"{name} ({len(loaded.classes)} classes): {' '.join(values)}")
        if about:
            click.echo(about if model else f"    {about.splitlines()[0]}")
        if model:
            click.echo(f"Classes: {', '.join(loaded.classes)}")


@click.command("check-device")
@click.option("--device", default="gpu", show_default=True, help="The device to check.")
@click.option(
    "--side",
    default=1024,
    show_default=True,
    type=click.IntRange(2),
    help="Cells along a map's side.",
)
@click.option(
    "--time-limit",
    default=120.0,
    show_default=True,
    type=click.FloatRange(0, min_open=True),
    help="Seconds for each analysis on the device, compiling included.",
)
def check_device(device: str, side: int, time_limit: float) -> None:
    """Check that a GPU agrees with the CPU, and measure its speed."""
    from . import device_check

    advice = "Use --backend xla or --device cpu, and report the lines above."
    try:
        is_well = device_check.check_device(device, side, time_limit)
    except TimeoutError:
        click.echo(f"Error: An analysis did not finish. {advice}", err=True)
        os._exit(1)  # an orderly exit would wait for the threads that hang
    if not is_well:
        raise click.ClickException(f"The device failed, or disagrees with the CPU. {advice}")


@click.command()
@options.model
@click.option(
    "--slider",
    multiple=True,
    metavar="NAME=LOW:HIGH",
    help="A slider and its range. May be repeated.",
)
@click.option(
    "--browser/--window",
    default=None,
    help="Serve a page and print its address, or open a window.  [default: a window, if it can]",
)
@click.option("--port", type=int, help="Of the page.  [default: a free one]")
@options.steps
@options.branch
@options.hardware
def explore(model: str, settings: tuple[str, ...], slider: tuple[str, ...], **chosen: Any) -> None:
    """Open a live map of two parameters, to zoom, click and slide."""
    from .._explorer.api import opened
    from .._explorer.export import Source
    from .._explorer.subject import Settings, Subject
    from .loading import as_python, parse_ranges
    from .running import given, model_and_grid

    browser, port = chosen.pop("browser"), chosen.pop("port")
    own = Settings(**given({key: chosen.pop(key) for key in ("steps", "transient", "branch")}))
    stock = given({key: chosen.pop(key) for key in options.STOCK})
    loaded, grid = model_and_grid(model, settings, dict(stock), sweeps=True)
    subject = Subject(loaded, grid, parse_ranges(slider) or None, own, given(chosen))
    flags = [f"--recruitment={stock['recruitment']}"] if "recruitment" in stock else []
    flags += {True: ["--plus-group"], False: ["--no-plus-group"], None: []}[stock.get("plus_group")]
    opened(subject, Source(model, as_python(model, grid, **stock), flags), browser, port, show=True)


COMMANDS = [explore, models, check_device]
