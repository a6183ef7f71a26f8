"""A view as files, and as the Python and the commands that compute it again."""

import io
import shlex
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .. import models
from .._model.model import Model
from .._plots import style
from .._plots.dispatch import plot
from ..io._results import save
from ..models._catalogue import is_built_in
from .subject import Subject
from .view import MAPS, Axis, View, typed

Periods = Sequence[int] | None  # of the curves that are laid over, if any are
NO_CURVES: Periods = None


class Source(NamedTuple):
    """How to get the model again: on the command line, and as lines of Python."""

    reference: str
    python: str
    flags: Sequence[str] = ()

    @classmethod
    def of(cls, model: Model) -> Self:
        """Known only for a built-in model whose step and start are unchanged."""
        if is_built_in(model.name):
            own = getattr(models, model.name)()
            if (
                own.dynamics.fingerprint == model.dynamics.fingerprint
                and np.array_equal(own.initial, model.initial)
                and all(
                    np.array_equal(own.params[k], v) for k, v in model.params.items() if np.ndim(v)
                )
            ):
                return cls(model.name, f"model = jl.models.{model.name}()")
        return cls("YOUR_FILE.py:model", "# Build `model` here, as it was given to the explorer.")


def _fixed(subject: Subject, view: View) -> dict[str, Any]:
    """Every number, and the arrays that differ from the model's own."""
    arrays = {
        name: value.tolist()
        for name, value in subject.model.params.items()
        if np.ndim(value) and not np.array_equal(value, subject.original.params[name])
    }
    return {**view.fixed, **arrays}


def _options(subject: Subject, view: View) -> dict[str, Any]:
    precision = {k: v for k, v in subject.options.items() if k == "precision"}
    return subject.settings.of(view.analysis) | precision


def _spaced(axis: Axis) -> str:
    function = "geomspace" if axis.is_log else "linspace"
    return f"{axis.name!r}: np.{function}({typed(axis.low)}, {typed(axis.high)}, {axis.count})"


def python(subject: Subject, source: Source, view: View, periods: Periods) -> str:
    options = "".join(f", {k}={v!r}" for k, v in _options(subject, view).items())
    drawn = ["result", *["curves"] * (periods is not None)]
    drawn += [f"variable={variable!r}" for variable in MAPS[view.kind][1:] if variable]
    lines = [
        "import numpy as np\n\nimport jaxleslie as jl\n",
        source.python,
        f"fixed = {_fixed(subject, view)!r}",
        f"grid = {{{', '.join(map(_spaced, view.axes))}}}",
        f"result = jl.{view.analysis}(model, grid | fixed{options})",
    ]
    if periods is not None:
        plane = "along={along!r}, bounds={bounds!r}".format(**view.plane)
        lines.append(
            f"curves = jl.bifurcation_curves(model, fixed, {plane}, periods={list(periods)})"
        )
    lines.append(
        f"jl.io.save(result, 'view.nc')\njl.plot({', '.join(drawn)}).savefig('view.png')\n"
    )
    return "\n".join(lines)


def _command(name: str, source: Source, settings: list[str], flags: list[str]) -> str:
    arguments, flags = [source.reference, *settings], [*source.flags, *flags]
    if any(argument.startswith("-") for argument in arguments):
        return shlex.join(["jaxleslie", name, *flags, "--", *arguments])
    return shlex.join(["jaxleslie", name, *arguments, *flags])


def commands(subject: Subject, source: Source, view: View, periods: Periods) -> str:
    values = _fixed(subject, view)
    if any(np.ndim(value) > 1 for value in values.values()):
        return "# A matrix cannot be set on the command line. Use the Python.\n"
    fixed = [f"{name}={','.join(map(typed, np.ravel(x)))}" for name, x in values.items()]
    axes = [f"{axis.name}={axis.setting}" for axis in view.axes]
    flags = [word for k, v in _options(subject, view).items() for word in (f"--{k}", str(v))]
    flags += ["-o", "view.nc", "--plot", "view.png"]
    flags += ["--variable", variable] if (variable := MAPS[view.kind][1]) else []
    name = view.analysis.removesuffix("_map")
    lines = [_command(name, source, [*axes, *fixed], flags)]
    if periods is not None:
        flags = [f"--along={a.name}={typed(a.low)}:{typed(a.high)}" for a in view.axes]
        flags += ["--periods", ",".join(map(str, periods))] if periods else []
        flags += ["--over", name, "--plot", "curves.png"]
        lines.append(_command("curves", source, fixed, flags))
    return "\n".join(lines) + "\n"


def script(subject: Subject, source: Source, view: View, periods: Periods) -> str:
    """The Python, with the commands as comments."""
    lines = ["From a shell:", *commands(subject, source, view, periods).splitlines()]
    return "".join(f"# {line}\n" for line in lines) + "\n" + python(subject, source, view, periods)


def netcdf(result: xr.Dataset) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        save(result, path := Path(folder, "view.nc"))
        return path.read_bytes()


def figure(view: View, result: xr.Dataset, layers: Sequence[xr.Dataset], suffix: str) -> bytes:
    """Drawn without pyplot, which must stay on the main thread."""
    size = np.add(style.SINGLE, (1.0 * (view.kind in ("period", "regime")), 0))
    page, content = Figure(tuple(size), layout="constrained"), io.BytesIO()
    plot(result, *layers, ax=page.add_subplot(), variable=MAPS[view.kind][1])
    style.make_room_below(page)
    page.savefig(content, format=suffix, dpi=300)
    return content.getvalue()
