"""Turns MODEL and SETTINGS into a model and a grid."""

import importlib.util
import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import models
from .._common.checks import check_name, unknown_name
from .._common.ranges import parse_bounds, parse_values
from .._model.model import Model
from ..io import read_model
from ..io._projection import SUFFIXES
from ..io._stock import holds_a_stock
from ..models._catalogue import built_in, is_built_in, needs_no_arguments


def is_model(reference: str) -> bool:
    return is_built_in(reference) or bool(
        re.search(r"\.toml$|\.py(:\w+)?$", reference, re.IGNORECASE)
    )


def show_notes(name: str, notes: Sequence[str]) -> None:
    if notes:
        click.echo("\n  ".join([f"Read {name}:", *notes]))


def load_model(reference: str, settings: Any = (), **stock: Any) -> tuple[Model, dict[str, Any]]:
    """The model, and the sweep that its file declares. `settings` give a stock's recruitment."""
    if Path(reference).suffix.lower() in SUFFIXES and holds_a_stock(Path(reference), {}):
        model, grid, notes = read_model(reference, **_recruitment(settings), **stock)
        show_notes(Path(reference).name, notes)
        return model, grid
    for name in stock:
        raise ValueError(f"--{name.replace('_', '-')} is for a stock table. Set it in the model.")
    path, _, name = reference.rpartition(":")
    if path.lower().endswith(".py"):
        return _from_python(Path(path), name), {}
    if reference.lower().endswith(".py"):
        raise ValueError(f"Say which model in the file to use, as in {reference}:model.")
    if reference.lower().endswith(".toml"):
        model, grid, notes = read_model(reference)
        show_notes(Path(reference).name, notes)
        return model, grid
    if is_built_in(reference):
        return getattr(models, reference)(), {}
    if Path(reference).is_file():
        raise ValueError(
            f"{reference} is not a model. "
            f"To make one of it: jaxleslie init --from {shlex.quote(reference)}"
        )
    raise unknown_name(reference, built_in(), "model")


def _recruitment(settings: Any) -> dict[str, float]:
    return {k: float(np.max(settings[k])) for k in ("steepness", "a", "b") if k in settings}


def as_python(reference: str, settings: Any, **stock: Any) -> str:
    """Lines that give the same `model` as `load_model`."""
    path, _, name = reference.rpartition(":")
    if is_built_in(reference):
        return f"model = jl.models.{reference}()"
    if path.lower().endswith(".py"):
        return (
            f"import runpy, sys\nsys.path.insert(0, {str(Path(path).parent)!r})\n"
            f"model = runpy.run_path({path!r})[{name!r}]\n"
            "model = model() if callable(model) else model"
        )
    curve = {} if reference.lower().endswith(".toml") else _recruitment(settings) | stock
    options = "".join(f", {key}={value!r}" for key, value in curve.items())
    return f"model = jl.io.read_model({reference!r}{options}).model"


def _from_python(path: Path, name: str) -> Model:
    spec = importlib.util.spec_from_file_location(f"_jaxleslie_user_{path.stem}", path)
    if spec is None or spec.loader is None or not path.is_file():
        raise ValueError(f"There is no file {path}. Check the path.")
    module = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(path.resolve().parent))
    sys.modules[spec.name] = module
    try:
        spec.loader.exec_module(module)
        found = getattr(module, name, None)
        if callable(found) and needs_no_arguments(found):
            found = found()
    except Exception as error:
        raise ValueError(f"Running {path} failed. {type(error).__name__}: {error}") from error
    finally:
        # Out of sys.modules, its functions go to Dask workers by value and not by name.
        del sys.modules[spec.name]
    if not hasattr(module, name):
        defined = [key for key, value in vars(module).items() if isinstance(value, Model)]
        check_name(name, defined, f"name in {path},")
    if not isinstance(found, Model):
        raise TypeError(
            f"{name} in {path} is no Model, nor a function that makes one without arguments. "
            f"Add `model = jl.Model(step, params, initial)` to the file, and use {path}:model."
        )
    return found


def _split(setting: str, example: str) -> tuple[str, str]:
    name, equals, text = setting.rpartition("=")
    if not equals or not name:
        raise ValueError(f"Cannot read {setting!r}. Write it as in {example}, with no spaces.")
    return name, text


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    grid = {}
    for name, text in (_split(setting, "z=0.05:3:512") for setting in settings):
        if name in grid:
            raise ValueError(f"{name} is set twice. Keep one of the settings.")
        grid[name] = parse_values(name, text)
    return grid


def parse_along(setting: str) -> dict[str, Any]:
    name, text = _split(setting, "--along z=0.05:3")
    return {"along": name, "bounds": parse_bounds(name, text)}


def parse_ranges(settings: Iterable[str]) -> dict[str, tuple[float, float]]:
    return {
        name: parse_bounds(name, text) for name, text in (_split(s, "z=0.05:3") for s in settings)
    }
