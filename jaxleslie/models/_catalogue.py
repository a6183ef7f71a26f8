"""The models that can be named on the command line."""

import inspect
from collections.abc import Callable

from .. import models
from .._model.model import Model


def needs_no_arguments(function: Callable[..., object]) -> bool:
    return all(p.default is not p.empty for p in inspect.signature(function).parameters.values())


def is_built_in(name: str) -> bool:
    if name not in dir(models):
        return False
    make = getattr(models, name)
    return needs_no_arguments(make) and inspect.signature(make).return_annotation is Model


def built_in() -> dict[str, Callable[[], Model]]:
    """The functions in `jl.models` that make a model with no arguments."""
    return {name: getattr(models, name) for name in dir(models) if is_built_in(name)}
