"""Sub-commands about noise."""

from typing import Any

import click

from . import options
from .summary import overview


def _read_noise(context: click.Context, option: click.Parameter, settings: tuple[str, ...]) -> Any:
    noise = {}
    for setting in settings:
        name, _, text = setting.rpartition("=")
        size, _, distribution = text.partition(":")
        try:
            noise[name] = (distribution or "normal", float(size))
        except ValueError:
            raise click.BadParameter(
                f"{setting!r} should look like r=0.1 or b=0.1:lognormal."
            ) from None
    return noise


def _read_frequencies(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    from .._common.ranges import parse_values  # NumPy is left until a command runs

    return text and parse_values("--frequencies", text)


sources = options.together(
    click.option(
        "--noise",
        multiple=True,
        metavar="NAME=SD[:DIST]",
        callback=_read_noise,
        help="Environmental noise on a parameter: normal, lognormal or logit. May be repeated.",
    ),
    click.option(
        "--demographic/--no-demographic", default=True, help="Chance in individual lives."
    ),
)


def _with_variance(result: Any) -> Any:
    same = result["class"].variable.to_base_variable().copy(data=range(result.sizes["class"]))
    diagonal = {"class": same, "other_class": same}
    return result.assign(variance=result.covariance.variable.isel(diagonal))


def _simulation(result: Any) -> list[str]:
    names = ("mean", "mean_error", "variance", "extinction_probability")
    advice = "the moments still drift; for stationary ones, raise --transient"
    return overview(_with_variance(result), *names) + [advice] * bool(result.drifting.any())


COMMANDS = [
    options.sweep_command(
        "fluctuations",
        "fluctuations",
        "Approximate the mean and covariance under noise.",
        lambda r: overview(_with_variance(r), "equilibrium", "mean", "variance"),
        sources,
        options.whole("--lags", "Longest lag of the autocovariance.  [default: 1]"),
        click.option(
            "--frequencies",
            metavar="0:0.5:N",
            callback=_read_frequencies,
            help="Also give the spectrum, at these cycles a step.",
        ),
        options.branch,
    ),
    options.sweep_command(
        "simulate",
        "simulate",
        "Simulate individuals exactly, with replicates.",
        _simulation,
        sources,
        options.steps,
        options.whole("--replicates", "Replicates in each cell.  [default: 100]"),
        options.seed,
        click.option(
            "--threshold", type=float, help="A total at or below this is extinct.  [default: 0]"
        ),
        click.option("--series", is_flag=True, help="Keep the states, for a fan chart."),
        options.thin,
    ),
]
