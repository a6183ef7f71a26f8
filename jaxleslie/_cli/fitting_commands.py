"""The work behind `jaxleslie fit`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

import jaxleslie as jl

from .._common.ranges import parse_values
from .._tables.table import Dialect
from ..io._formulas import TIME, Formulas
from .loading import parse_ranges, parse_settings, show_notes
from .running import Destination, given, model_and_grid

LAYOUT = ("time", "replicate", "class_column", "interval", "dates", *Dialect.__annotations__)


def _pairs(settings: Sequence[str]) -> dict[str, str]:
    return dict(setting.partition("=")[::2] for setting in settings)


def _number_or_word(text: str) -> Any:
    if text[:1].isalpha():
        return text
    try:
        return [float(part) for part in text.split(",")] if "," in text else float(text)
    except ValueError:
        raise ValueError(
            f"Cannot read {text!r} as a size of noise. Write a number such as 0.2, or shared."
        ) from None


def _for_each(settings: Sequence[str], option: str, read: Any = str) -> Any:
    """One value for all, or a dict of them by name."""
    named = {
        name: read(value) for name, mark, value in (s.rpartition("=") for s in settings) if mark
    }
    plain = [setting for setting in settings if "=" not in setting]
    if plain and named:
        raise ValueError(f"Give {option} once for all, or else name each: {option} NAME=VALUE.")
    return read(plain[-1]) if plain else named or None


def _meaning(text: str, column: str, model: Any, names: Sequence[str]) -> Any:
    """A class, the total, or a formula as a function."""
    if text in (*model.classes, "total") or not set(text) & set("+-*/^("):
        return text
    formulas = Formulas(
        model.classes, model.dynamics.counted, dict.fromkeys([*model.params, *names]), {}
    )
    formula = formulas.read(text, f"--observed {column}")
    if TIME in formulas.needs([formula]):
        raise ValueError(f"--observed {column} cannot use t. Give the time as a covariate.")
    values = formulas.function([formula])

    def expected(n: Any, p: Any) -> Any:
        return values(n.reshape(-1), p)

    expected.__name__ = text
    return expected


def _covariates(path: str | None, counts: str, columns: Mapping[str, str], layout: Any) -> Any:
    """`columns` are by parameter. A file of its own shares only how numbers are written."""
    if path is not None:
        layout = {k: v for k, v in layout.items() if k in ("dates", "decimal", "encoding")}
    table = jl.io.read_counts(path or counts, columns=list(columns.values()), signed=True, **layout)
    if "no time column" in table.notes and path is not None:
        raise ValueError(
            f"{path} has no time column, and covariates are never matched to the counts by "
            "position. Add one called year or time."
        )
    table = table.assign_coords({"class": list(columns)}) if columns else table
    click.echo(f"Covariates: {', '.join(table['class'].values)}, matched by time")
    return table


def run_fit(
    model: str, counts: str, settings: Sequence[str], destination: Destination, **options: Any
) -> None:
    options, (loaded, values) = given(options), model_and_grid(model, settings, {}, sweeps=False)
    free = [name.strip() for names in options.pop("free") for name in names.split(",")]
    named, spawners = _pairs(options.pop("observed")), options.pop("spawners", None)
    if spawners and not named:
        raise ValueError("With --spawners, name the column of recruits too: --observed COLUMN.")
    layout = {name: options.pop(name) for name in LAYOUT if name in options}
    driven = {name: column or name for name, column in _pairs(options.pop("covariate")).items()}
    columns = [*named, *filter(None, [spawners])]
    if driven and not columns and "covariates" not in options:
        every = jl.io.read_counts(counts, signed=True, **layout)["class"].values
        columns = [name for name in every if name.lower() not in map(str.lower, driven.values())]
    signed = bool(loaded.signed) or options.get("process") == "normal"
    seen = jl.io.read_counts(counts, columns=columns, signed=signed, **layout)
    show_notes(Path(counts).name, seen.notes.splitlines())
    if spawners:
        options["spawners"], seen = seen.values[..., -1:], seen[..., :-1]
    if driven or "covariates" in options:
        options["covariates"] = _covariates(options.get("covariates"), counts, driven, layout)
        driven = dict.fromkeys(options["covariates"]["class"].values.tolist(), "")
    for name in set(driven) & set(parse_settings(settings)):
        raise ValueError(f"{name} is a covariate, so it cannot be set as well.")
    if any(named.values()):
        options["observed"] = [
            _meaning(meaning or column, column, loaded, [*free, *driven])
            for column, meaning in named.items()
        ]
    if "initial" in options and not options["initial"].isalpha():
        options["initial"] = parse_values("--initial", options["initial"])
    options["ranges"] = parse_ranges(options["ranges"])
    options["error"] = _for_each(options["error"], "--error") or "lognormal"
    for name in ("dispersion", "process_sd"):
        options[name] = _for_each(options[name], f"--{name.replace('_', '-')}", _number_or_word)
    result = jl.fit(loaded.replace(values), seen, free, **options)
    destination.deliver(result)
    if not result.converged:
        raise click.ClickException("The fit did not converge, so its estimates are not to be used.")
