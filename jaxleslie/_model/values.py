"""Checks the numbers and names that a model is given."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._common.checks import check_name, finite_array, real_array

# Dimensions of results, which a swept parameter would collide with.
RESERVED = frozenset({"class", "initial"})


def read_only(value: Any, what: str) -> np.ndarray:
    array = finite_array(value, what)
    array.flags.writeable = False
    return array


def as_mapping(params: Any) -> Mapping[str, Any]:
    if params is not None and not isinstance(params, Mapping):
        raise TypeError(f"Parameters must be a dict such as {{'r': 2.0}}, not {params!r:.60}.")
    return params or {}


def check_shape(what: str, shape: tuple[int, ...], expected: tuple[int, ...]) -> None:
    if shape != expected:
        wanted = f"an array of shape {expected}" if expected else "a single number"
        raise ValueError(f"{what} has shape {shape}, but the model needs {wanted}.")


def parameter_values(params: Any) -> dict[str, np.ndarray]:
    for key in as_mapping(params):
        if not isinstance(key, str) or not key or key in RESERVED:
            raise ValueError(
                f"{key!r} cannot name a parameter. "
                f"Use text other than {' and '.join(map(repr, sorted(RESERVED)))}."
            )
    return {key: read_only(v, f"Parameter {key!r}") for key, v in as_mapping(params).items()}


def parameter_range(name: str, pair: Any) -> tuple[float, float]:
    limits = real_array(pair, f"The range of {name!r}")
    if limits.shape != (2,) or not limits[0] < limits[1]:
        raise ValueError(f"The range of {name!r} must be (low, high), low < high, not {pair!r}.")
    return float(limits[0]), float(limits[1])


def flattened(states: Any, shape: tuple[int, ...]) -> Any:
    """An array that ends in a model's shape, with those axes as one. Any other is left alone."""
    if len(shape) == 1 or np.shape(states)[-len(shape) :] != shape:
        return states
    return states.reshape(*states.shape[: -len(shape)], -1)


def check_state(what: str, state: Any, shape: tuple[int, ...]) -> Any:
    """One state, given flat or in the model's shape, as a flat array."""
    if state.shape != (math.prod(shape),):
        check_shape(what, state.shape, shape)
    return state.reshape(-1)


def class_names(classes: Sequence[Any] | None, *shape: int) -> tuple[str, ...]:
    size = math.prod(shape)
    if classes is None:
        return tuple("n" + "_".join(str(k + 1) for k in at) for at in np.ndindex(shape))
    if len(shape) > 1 and (table := np.array(classes, dtype=object)).shape == shape:
        classes = table.ravel().tolist()
    names = (classes,) if isinstance(classes, str) else tuple(map(str, classes))
    if len(names) != size or len(set(names)) != size:
        raise ValueError(
            f"classes must be {size} different names, one for each class, not {names}."
        )
    return names


def signed_classes(
    signed: Any, classes: tuple[str, ...], shape: tuple[int, ...]
) -> tuple[str, ...]:
    if isinstance(signed, bool | np.bool_):
        return classes if signed else ()
    if not isinstance(signed, Iterable):
        raise TypeError(f"signed must be True, or a list of class names, not {signed!r:.60}.")
    given = np.array([signed] if isinstance(signed, str) else list(signed), dtype=object)
    if given.size and all(isinstance(flag, bool | np.bool_) for flag in given.flat):
        return tuple(itertools.compress(classes, check_state("signed", given, shape)))
    names = list(map(str, given.flat))
    for name in names:
        check_name(name, classes, "class")
    return tuple(name for name in classes if name in names)


def entry_labels(shapes: dict[str, tuple[int, ...]]) -> list[str]:
    """One label for each number in the parameters: "z", "f[0]", "f[1]", ..."""
    return [
        name + (str(list(at)) if at else "")
        for name, shape in shapes.items()
        for at in np.ndindex(shape)
    ]
