"""What every sub-command does: check the paths, load the model, compute, report and save."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

import jaxleslie as jl

from .._common.checks import check_name
from .._common.paths import check_writable, replacing
from .._common.ranges import parse_values, spans_decades
from ..io._results import FORMATS, save
from .loading import load_model, parse_along, parse_settings
from .options import STOCK
from .summary import Summary, summarise

FIGURE_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
MAP_CELLS = 400  # along each side of a map under curves
MOST_LINES = 1024  # of an exact boundary: about one for each pixel


class Destination:
    """Where a result goes. Both paths are checked before anything is computed."""

    def __init__(
        self,
        output: Path | None,
        plot: Path | None,
        summary: Summary,
        streams: bool,
        look: dict[str, Any],
    ) -> None:
        self.output, self.plot, self._summary, self._look = output, plot, summary, given(look)
        if self._look and plot is None:
            raise ValueError(f"--{min(self._look)} is for a figure. Add one, as in --plot map.png.")
        for path, formats in ((output, (*FORMATS, *[".zarr"] * streams)), (plot, FIGURE_FORMATS)):
            if path is not None:
                check_name(path.suffix.lower(), formats, f"file type for {path},")
                check_writable(path, is_folder=path.suffix.lower() == ".zarr")
        self.store = output if output and output.suffix.lower() == ".zarr" else None

    def deliver(self, result: xr.Dataset, drawn: Sequence[xr.Dataset] = ()) -> None:
        if self.output is not None and self.store is None:
            save(result, self.output)
        click.echo(summarise(result, self._summary))
        if self.output is not None:
            click.echo(f"Saved {self.output}")
        if self.plot is not None:
            import matplotlib

            matplotlib.use("agg")
            with replacing(self.plot) as temporary:
                jl.plot(*(drawn or [result]), **self._look).savefig(temporary, dpi=300)
            click.echo(f"Saved {self.plot}")


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Only what the user set, so that defaults are written once, in the Python functions."""
    chosen = {name: value for name, value in options.items() if value is not None}
    return chosen | (parse_along(chosen["along"]) if "along" in chosen else {})


def model_and_grid(
    reference: str, settings: Sequence[str], options: dict[str, Any], sweeps: bool
) -> tuple[Any, dict[str, Any]]:
    grid = parse_settings(settings)
    stock = {key: options.pop(key) for key in STOCK if key in options}
    model, declared = load_model(reference, grid, **stock)
    for name, value in grid.items():
        is_array = name in model.params and np.ndim(model.params[name])
        if not sweeps and np.ndim(value) and not is_array:
            raise ValueError(f"This command works at one point. Give {name} a single value.")
    kept = {
        k: v
        for k, v in declared.items()
        if k != options.get("along") and (sweeps or not np.ndim(v))
    }
    return model, kept | grid


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask. Install jaxleslie with the 'dask' extra."
        ) from None
    with Client(address, timeout=15, set_as_default=False) as client:
        yield client


def _exact_boundary(model: Any, grid: dict[str, Any], chosen: dict[str, Any]) -> list[Any]:
    swept = [
        name
        for name, values in grid.items()
        if np.size(values) > 1 and not np.ndim(model.params[name])
    ]
    if len(swept) != 2:
        return []
    along, other = swept
    rest = {name: values for name, values in grid.items() if name != along}
    rest[other] = grid[other][:: -(-len(grid[other]) // MOST_LINES)]
    bounds = (grid[along].min(), grid[along].max())
    same = {name: chosen[name] for name in ("branch", "backend") if name in chosen}
    return [jl.stability_boundary(model, rest, along=along, bounds=bounds, **same)]


def run_sweep(
    function: str, model: str, settings: Sequence[str], destination: Destination, **options: Any
) -> None:
    scheduler, boundary = options.pop("scheduler"), options.pop("boundary", False)
    options = given(options)
    loaded, grid = model_and_grid(model, settings, options, sweeps=True)
    with _cluster(scheduler) as client:
        result = getattr(jl, function)(
            loaded, grid, store=destination.store, client=client, **options
        )
    layers = _exact_boundary(loaded, grid, options) if boundary and destination.plot else ()
    destination.deliver(result, [result, *layers])


def run_point(
    function: str, model: str, settings: Sequence[str], destination: Destination, **options: Any
) -> None:
    options = given(options)
    loaded, values = model_and_grid(model, settings, options, sweeps=False)
    destination.deliver(getattr(jl, function)(loaded, values, **options))


def run_curves(
    model: str,
    settings: Sequence[str],
    destination: Destination,
    along: Sequence[str],
    periods: str | None,
    over: str | None,
    **options: Any,
) -> None:
    if len(along) != 2:
        raise ValueError("Give --along twice, as in --along F=1:500 --along m2=0.1:1.")
    if over and destination.plot is None:
        raise ValueError("--over draws a map under the curves. Say where, as in --plot map.png.")
    names, bounds = zip(*(parse_along(setting).values() for setting in along), strict=True)
    options = given(
        options | {"periods": periods and np.atleast_1d(parse_values("--periods", periods))}
    )
    loaded, values = model_and_grid(model, settings, options, sweeps=False)
    result = jl.bifurcation_curves(loaded, values, along=names, bounds=bounds, **options)
    maps = []
    if over:
        axes = {
            name: (np.geomspace if spans_decades(low, high) else np.linspace)(low, high, MAP_CELLS)
            for name, (low, high) in zip(names, bounds, strict=True)
        }
        maps = [getattr(jl, f"{over}_map")(loaded, values | axes)]
    destination.deliver(result, [*maps, result])


def run_reference(
    model: str, settings: Sequence[str], destination: Destination, **options: Any
) -> None:
    scheduler, options = options.pop("scheduler"), given(options)
    loaded, grid = model_and_grid(model, settings, options, sweeps=True)
    with _cluster(scheduler) as client:
        result = jl.reference_points(
            loaded, grid, store=destination.store, client=client, **options
        )
    drawn = [result]
    if destination.plot and "F" not in result.dims and not result.F_msy.ndim:
        found = [float(result[name]) for name in result.point.values[1:]]
        levels = np.linspace(0, 1.15 * np.nanmax([*found, 0]) or 1, MAP_CELLS)
        drawn = [jl.reference_points(loaded, grid | {"F": levels}, **options)]
    destination.deliver(result, drawn)
