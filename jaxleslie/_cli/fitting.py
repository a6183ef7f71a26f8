"""The sub-command that fits a model to counts."""

from typing import Any

import click

from . import options
from .data import dialect
from .summary import table


def _noise(result: Any) -> list[str]:
    named = result.rename({"process_sd_error": "its_error"})
    lines = table(named, "process_sd", "its_error")
    if "dispersion" in result:
        lines += table(result.rename({"dispersion_error": "its_error"}), "dispersion", "its_error")
    if "particle_error" in result:
        value, error = float(result.particle_log_likelihood), float(result.particle_error)
        lines.append(f"log-likelihood by particle filter {value:.6g} ± {error:.2g}")
    return lines


def _summary(result: Any) -> list[str]:
    attrs, starts = result.attrs, result.sizes["start"]
    process = (
        f", {attrs['process']} process noise, {attrs['initial']} first state"
        if "process" in attrs
        else ""
    )
    reached = (
        f"converged; {int(result.start_converged.sum())} of {starts} starts reached this maximum"
    )
    return [
        f"{attrs['method']}, {attrs['error']} errors{process}; {attrs['columns']}",
        *table(
            result, "estimate", "standard_error", "lower", "upper", "profile_lower", "profile_upper"
        ),
        *(_noise(result) if "process_sd" in result else []),
        f"log-likelihood {float(result.log_likelihood):.6g}, AIC {float(result.aic):.6g}, "
        f"of {int(result.counts_used)} counts",
        reached if result.converged else f"NOT CONVERGED, from {starts} starts",
    ]


def _many(name: str, metavar: str, text: str, *names: str, **more: Any) -> Any:
    return click.option(name, *names, multiple=True, metavar=metavar, help=text, **more)


COMMANDS = [
    options.command(
        "fit",
        "Fit MODEL to the COUNTS in a file. SETTINGS give starting or fixed values.",
        "fitting_commands.run_fit",
        click.argument("model"),
        click.argument("counts"),
        click.argument("settings", nargs=-1),
        _many("--free", "NAME,NAME", "The parameters to fit.", required=True),
        _many(
            "--observed",
            "COLUMN[=WHAT]",
            "A column to fit, and what it counts: a class, total, or a formula such as q*total. "
            "May be repeated.",
        ),
        click.option(
            "--spawners",
            metavar="COLUMN",
            help="Predict each row from this column: stock–recruit pairs.",
        ),
        _many(
            "--covariate",
            "NAME[=COLUMN]",
            "A parameter that a column sets at each step. May be repeated.",
        ),
        click.option(
            "--covariates",
            metavar="FILE",
            help="Their table, if it is not COUNTS. Without --covariate, every column is one.",
        ),
        options.choice(
            "--method",
            "one_step trajectory state_space",
            "By default one_step, if every class is counted.",
        ),
        _many(
            "--error",
            "[COLUMN=]KIND",
            "lognormal, sqrt, normal, poisson or negative_binomial.  [default: lognormal]",
        ),
        _many("--dispersion", "[COLUMN=]SIZE", "The errors' known size, or 'shared'."),
        options.choice("--process", "lognormal normal", "State space: the process noise."),
        _many("--process-sd", "[CLASS=]SD", "Its known size, 0 for none, or 'shared'."),
        click.option(
            "--initial",
            metavar="N,N,...",
            help="The first state, if it is known. State space: or free, stationary or estimated.",
        ),
        _many("--range", "NAME=LOW:HIGH", "Keep a parameter within these.", "ranges"),
        click.option(
            "--offset", type=float, help="Lognormal errors are normal in ln(count + offset)."
        ),
        options.whole("--segment", "Steps in each piece of a trajectory.  [default: 10]"),
        options.whole("--starts", "Starting points.  [default: 64 one step ahead, else 16]"),
        options.seed,
        click.option("--profile", is_flag=True, help="Add profile likelihoods."),
        options.whole("--forecast", "State space: steps to forecast.  [default: 10]"),
        options.whole("--particles", "State space: for the check; 0 for none.  [default: 500]"),
        click.option("--time", metavar="COLUMN", help="The column of times."),
        click.option("--replicate", metavar="COLUMN", help="The column that tells series apart."),
        click.option(
            "--class-column", metavar="COLUMN", help="The column that tells classes apart."
        ),
        options.choice("--dates", "day_first month_first year_first", "The order within a date."),
        click.option("--interval", type=float, help="The time that one model step takes."),
        dialect,
        options.files,
        summary=_summary,
    )
]
