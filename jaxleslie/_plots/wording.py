"""What a figure calls things. Users' text stays text, unless they gave it as mathtext."""

import json
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.mathtext import MathTextParser

from .._common.checks import check_name

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
MOST_LINES = 2  # of parameters, in a title
LONGEST_STATED = 4  # entries of an array
_GREEK = dict(
    zip(
        "alpha beta gamma delta epsilon theta kappa lambda mu nu rho sigma tau phi omega".split(),  # noqa: SIM905
        "αβγδεθκλμνρστφω",
        strict=True,
    )
)


class Math(str):
    """Text in which dollar signs enclose mathematics."""

    def __str__(self) -> str:
        return self  # so that it is still known when matplotlib hands it back


def look(text: Any) -> dict[str, Any]:
    return PLAIN | {"parse_math": isinstance(text, Math)}


def joined(parts: Iterable[str], between: str = "") -> str:
    parts = list(parts)
    if not any(isinstance(part, Math) for part in parts):
        return between.join(parts)
    return Math(between.join(x if isinstance(x, Math) else x.replace("$", r"\$") for x in parts))


def symbol(name: Any) -> str:
    """`ln_alpha` as "ln α", `mu_a` as "μ_a"; other names as they are."""
    spelt = "_".join(_GREEK.get(word, word) for word in str(name).split("_"))
    prefix, _, rest = spelt.partition("_")
    return f"{prefix} {rest}" if rest and prefix in ("ln", "log") else spelt


def label(variable: xr.DataArray) -> str:
    return str(variable.attrs.get("long_name") or symbol(variable.name))


def words(code_name: str) -> str:
    return code_name.replace("_", " ")


def _listed(result: xr.Dataset, attribute: str) -> dict[str, Any]:
    return dict(json.loads(result.attrs.get(attribute, "{}")))


@cache
def _math(text: str, name: str) -> str:
    if "$" not in text:
        return text
    try:
        for line in text.split("\n"):
            MathTextParser("path").parse(line)
    except ValueError as error:
        raise ValueError(
            f"The mathtext for {name}, {text!r}, cannot be read: {str(error).splitlines()[-1]}. "
            'Write it as in r"$\\mu_a$".'
        ) from None
    return Math(text)


def parameter(result: xr.Dataset, name: str) -> str:
    if name in (mathtext := _listed(result, "mathtext")):
        return _math(mathtext[name], name)
    return str(_listed(result, "labels").get(name) or symbol(name))


def reworded(result: xr.Dataset, mathtext: Mapping[str, str]) -> xr.Dataset:
    """A copy whose parameters are labelled by their mathtext: this, or else the model's."""
    mathtext, result = _listed(result, "mathtext") | dict(mathtext), result.copy()
    result.attrs["mathtext"] = json.dumps(mathtext)
    places = {name: name for name in result.coords}
    places |= {key: result.attrs.get("along") for key in ("critical", "value") if key in result}
    for key, name in places.items():
        if name in mathtext:
            result[key].attrs["long_name"] = parameter(result, str(name))
    return result


def check_mathtext(mathtext: Any, results: Iterable[xr.Dataset]) -> None:
    if not isinstance(mathtext, Mapping) or not all(isinstance(x, str) for x in mathtext.values()):
        raise TypeError(
            f'mathtext must be a dict such as {{"mu": r"$\\mu$"}}, not {mathtext!r:.60}.'
        )
    names: list[Any] = []
    for result in results:
        names += [*_listed(result, "parameters"), *result.coords]
        names += [result.attrs[key] for key in ("along", "model") if key in result.attrs]
        names += np.ravel(result.coords.get("parameter", [])).tolist()
    for name in mathtext:
        check_name(name, dict.fromkeys(names), "name in mathtext")


def number(value: Any, digits: int = 5) -> str:
    if np.ndim(value):
        return f"({', '.join(number(entry, digits) for entry in value)})"
    return f"{value:.{digits}g}".replace("-", "−")


def radius(value: float) -> str:
    """Never rounded to 1."""
    return number(value, 15 if abs(value - 1) < 1e-4 else 5)


def setting(name: str, value: Any, digits: int = 5) -> str:
    return joined([name, f" = {number(value, digits)}"])


def description(result: xr.Dataset, letters: int) -> str:
    """The model and its fixed parameters, in lines of about so many letters."""
    if "model" not in result.attrs:
        return ""
    name, fixed = str(result.attrs["model"]), _listed(result, "parameters")
    selected = [c for c in result.coords.values() if not c.ndim and c.dtype.kind == "f"]
    fixed |= {str(c.name): c.item() for c in selected}
    fixed.pop("initial", None)
    if result.attrs.get("analysis") == "reference_points":
        fixed.pop("F", None)  # each point has its own
    head = parameter(result, name) if name in _listed(result, "mathtext") else f"Model {name}"
    parts = [
        setting(parameter(result, key), value)
        for key, value in sorted(fixed.items(), key=lambda item: np.size(item[1]))
        if np.ndim(value) < 2 and np.size(value) <= LONGEST_STATED
    ]
    for count in range(len(parts), 0, -1):
        shown = parts[:count] + [f"and {len(fixed) - count} more"] * (count < len(fixed))
        if len(head) + sum(map(_length, shown)) <= letters:
            return joined([head, joined(shown, ", ")], ": ")
        if len(lines := _wrapped(shown, letters)) <= MOST_LINES:
            return joined([head, joined(lines, ",\n")], "\n")
    return head


def _wrapped(parts: list[str], letters: int) -> list[str]:
    lines: list[list[str]] = [[]]
    for part in parts:
        if lines[-1] and sum(map(_length, [*lines[-1], part])) > letters:
            lines.append([])
        lines[-1].append(part)
    return [joined(line, ", ") for line in lines]


def _length(part: str) -> int:
    """In letters on the page, with its comma."""
    markup = "$_^{}\\" if isinstance(part, Math) else ""
    return 2 + sum(letter not in markup for letter in part.replace(r"\mathrm", ""))
