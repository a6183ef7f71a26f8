"""Input checks whose messages name the bad value, the valid choices and the fix."""

import difflib
import numbers
import sys
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from .limits import free_memory

MAX_LISTED = 40  # choices in a message
MAX_TIME = 2**31 - 2**20  # kernels count in 32 bits, and some runs go on a little
SURELY_FREE = 2**26  # bytes; to ask the system takes longer than a small sweep does
USABLE_MEMORY = 0.8  # of what is free, since the work needs room too


def warn(message: str) -> None:
    """A warning that points at the user's own line, however deep in the package it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("jaxleslie."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def check_name(name: Any, choices: Iterable[Any], what: str) -> None:
    choices = list(choices)
    if not (isinstance(name, str | numbers.Number | None) and name in choices):
        raise unknown_name(name, choices, what)


def unknown_name(name: Any, choices: Iterable[Any], what: str) -> ValueError:
    """The error for a name that is not among the choices. It suggests the nearest spelling."""
    choices = list(choices)
    by_lower_case = {str(choice).lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    hint = f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""
    listed = ", ".join(map(str, choices[:MAX_LISTED])) + (
        ", ..." if len(choices) > MAX_LISTED else ""
    )
    return ValueError(f"Unknown {what} {name!r}.{hint} Choose from: {listed or '(none)'}.")


def check_count(value: Any, what: str, minimum: int = 1, maximum: int = 2**31 - 1) -> int:
    """A whole number within limits; 1e6 counts as one."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{what} must be a whole number, not {value!r}.")
    if not float(value).is_integer() or not minimum <= float(value) <= maximum:
        raise ValueError(
            f"{what} must be a whole number from {minimum} to {maximum}, not {value!r}."
        )
    return int(float(value))


def check_steps(steps: Any, transient: Any, minimum: int = 1) -> tuple[int, int]:
    steps, transient = check_count(steps, "steps", minimum), check_count(transient, "transient", 0)
    check_count(steps + transient, "steps + transient", 0, MAX_TIME)
    return steps, transient


def real_array(value: Any, what: str) -> np.ndarray:
    """A float64 copy of real numbers, which may hold NaN."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{what} must be a number or a rectangular array of numbers.") from error
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{what} must hold real numbers, not {value!r:.80}.")
    return np.ma.filled(np.ma.asarray(value).astype(np.float64), np.nan)


def finite_array(value: Any, what: str) -> np.ndarray:
    """A float64 copy of real numbers, none of them NaN or infinite."""
    array = real_array(value, what)
    if array.size == 0:
        raise ValueError(f"{what} is empty. Give at least one value.")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        place = f" at index {index}" if index else ""
        raise ValueError(
            f"{what} holds {array[tuple(index)]}{place}. "
            "Give finite numbers, with no NaN or infinity."
        )
    return array


def check_number(value: Any, what: str, *, above: float = -np.inf, below: float = np.inf) -> float:
    """One finite number, strictly between the limits."""
    array = finite_array(value, what)
    if array.ndim or not above < array < below:
        raise ValueError(
            f"{what} must be one number between {above:g} and {below:g}, not {value!r}."
        )
    return float(array)


def check_bounds(bounds: Any) -> tuple[float, float]:
    """An interval (low, high) of finite numbers."""
    array = finite_array(bounds, "bounds")
    if array.shape != (2,) or not array[0] < array[1]:
        raise ValueError(f"bounds must be (low, high) with low < high, not {bounds!r}.")
    return float(array[0]), float(array[1])


def check_memory(needed: int, what: str, fix: str) -> None:
    """Refuse at once what would fail, or swap, much later."""
    available = free_memory() if needed > SURELY_FREE else np.inf
    if needed > USABLE_MEMORY * available:
        raise ValueError(
            f"{what} is too large for memory: it needs {needed / 1e9:,.1f} GB and "
            f"{available / 1e9:,.1f} GB is free. {fix}"
        )
