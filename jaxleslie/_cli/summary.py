"""A few printed lines about a result."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._common.codes import Status, meanings

CELLS_READ_AT_ONCE = 2**22


def tally(variable: xr.DataArray) -> Counter[Any]:
    """How often each value occurs, reading a stored variable a slab at a time."""
    counts: Counter[Any] = Counter()
    variable = variable if variable.ndim else variable.expand_dims("cell")
    longest = int(np.argmax(variable.shape))
    rows = max(CELLS_READ_AT_ONCE * variable.shape[longest] // variable.size, 1)
    for start in range(0, variable.shape[longest], rows):
        slab = variable.isel({variable.dims[longest]: slice(start, start + rows)}).values
        counts.update(
            dict(zip(*(x.tolist() for x in np.unique(slab, return_counts=True)), strict=True))
        )
    return counts


def shares(variable: xr.DataArray, skip: tuple[int, ...] = ()) -> list[str]:
    names = meanings(variable.attrs)
    return [
        f"{names[code].replace('_', ' ')}: {count:,} ({count / variable.size:.1%})"
        for code, count in sorted(tally(variable).items())
        if code not in skip
    ]


def table(result: xr.Dataset, *names: str, required: str | None = None) -> list[str]:
    """Variables as aligned columns, with codes as words."""
    part = result[[name for name in names if name in result]]
    frame = (part if part.sizes else part.expand_dims("row")).to_dataframe()
    frame = frame.reset_index(drop=not part.sizes)
    if required:
        frame = frame.dropna(subset=[required])
    for name, variable in part.data_vars.items():
        if "flag_meanings" in variable.attrs:
            frame[name] = frame[name].map(meanings(variable.attrs))
    if frame.empty:
        return ["none found"]
    with pd.option_context("display.float_format", "{:.10g}".format):
        return str(frame.to_string(index=False, max_rows=24)).splitlines()


def _stability_map(result: xr.Dataset) -> list[str]:
    cells, stable = result.stable.size, tally(result.stable)[True]
    unstable = tally(result.status)[Status.OK] - stable
    lines = [
        f"{word}: {n:,} ({n / cells:.1%})"
        for word, n in (("stable", stable), ("unstable", unstable))
    ]
    if cells == 1:
        lines += table(result, "spectral_radius", "angle") if "angle" in result else []
    return [*lines, f"handed to LAPACK: {int(result.attrs['lapack_cells']):,}"]


def _boundary(result: xr.Dataset) -> list[str]:
    if result.status.size <= 12:
        return table(result, "critical", "kind", "angle", "criticality", required="critical")
    names = meanings(result.kind.attrs)
    return [
        f"{names[code]}: {count:,} crossings"
        for code, count in tally(result.kind).items()
        if code >= 0
    ] or ["no change of stability within the bounds"]


def _overview(result: xr.Dataset, *names: str) -> list[str]:
    """A table of a few cells, or each variable's range over many."""
    names = tuple(name for name in names if name in result)
    if max(result[name].size for name in names) <= 24:
        return table(result, *names)
    sample = {dim: slice(None, None, -(-size // 1000)) for dim, size in result.sizes.items()}
    ranges = {
        name: result[name].isel(sample, missing_dims="ignore").astype(float) for name in names
    }
    return [
        f"{name}: about {float(v.min()):.4g} to {float(v.max()):.4g}" for name, v in ranges.items()
    ]


def _with_variance(result: xr.Dataset) -> xr.Dataset:
    same = xr.DataArray(np.arange(result.sizes["class"]), dims="class")
    return result.assign(
        variance=result.covariance.variable.isel(
            {"class": same.variable, "other_class": same.variable}
        )
    )


def _simulation(result: xr.Dataset) -> list[str]:
    names = ("mean", "mean_error", "variance", "extinction_probability")
    advice = "the moments still drift; for stationary ones, raise --transient"
    return _overview(_with_variance(result), *names) + [advice] * bool(result.drifting.any())


def _demography(result: xr.Dataset) -> list[str]:
    numbers = [v for v in result.data_vars.values() if not v.ndim and v.dtype.kind == "f"]
    lines = [f"{v.long_name}: {float(v):.7g}" for v in numbers]
    with np.errstate(divide="ignore"):
        lines.insert(1, f"intrinsic rate r = ln λ: {float(np.log(result.growth_rate)):.7g}")
    cyclic = f"imprimitive, with index {int(result.imprimitivity_index)}"
    lines.append("primitive" if result.primitive else cyclic if result.irreducible else "reducible")
    if "net_reproductive_rate" not in result and "phase" not in result.dims:
        lines.append(
            "R₀ and generation time need to know which entries are fertility (--fertility)"
        )
    return [
        *lines,
        *table(
            result, "equilibrium", "stable_distribution", "reproductive_value", "life_expectancy"
        ),
    ]


def _fit(result: xr.Dataset) -> list[str]:
    starts = f"{int(result.start_converged.sum())} of {result.sizes['start']} starts converged"
    return [
        f"{result.attrs['method']}, {result.attrs['error']} errors; {result.attrs['columns']}",
        *table(
            result, "estimate", "standard_error", "lower", "upper", "profile_lower", "profile_upper"
        ),
        f"log-likelihood {float(result.log_likelihood):.6g}, AIC {float(result.aic):.6g}",
        f"{'converged' if result.converged else 'NOT CONVERGED'}; {starts}",
    ]


def _time_series(result: xr.Dataset) -> list[str]:
    if result.status.size > 1:
        return []
    if "state" in result:
        return table(result.isel(time=[-1]), "state")
    return table(result, "mean", "minimum", "maximum", "final")


def _orbit_diagram(result: xr.Dataset) -> list[str]:
    return [f"{result.sizes['time']:,} values of {result.attrs['observable']} in each cell"]


def _attractor_map(result: xr.Dataset) -> list[str]:
    if result.status.size <= 12:
        return table(result, "regime", "period", "lyapunov", "mean", "minimum", "maximum")
    periods = [f"{k} ({count:,})" for k, count in tally(result.period).most_common(9) if k]
    return [*shares(result.regime), f"commonest periods: {', '.join(periods) or 'none'}"]


def _attractors(result: xr.Dataset) -> list[str]:
    if result.status.size <= 12:
        return table(result, "share", "regime", "period", "mean", required="mean")
    return [f"{k} attractors: {n:,} cells" for k, n in sorted(tally(result.attractors).items())]


def _bifurcation_diagram(result: xr.Dataset) -> list[str]:
    special = result.assign(value=result.value.where(result.kind >= 0))
    lines = table(special, "period", "kind", "value", required="value")
    return [f"{result.sizes['branch']} branches, with these special points:", *lines]


DETAILS: dict[str, Callable[[xr.Dataset], list[str]]] = {
    "stability_map": _stability_map,
    "stability_boundary": _boundary,
    "equilibria": lambda r: table(r, "total", "spectral_radius", "stable"),
    "convergence": lambda r: _overview(r, "span_rho", "span_phi"),
    "persistence": lambda r: _overview(r, "persistent", "extinction_time"),
    "fluctuations": lambda r: _overview(_with_variance(r), "equilibrium", "mean", "variance"),
    "simulate": _simulation,
    "sensitivity": lambda r: _overview(r, "radius_elasticity", "critical", "critical_elasticity"),
    "demography": _demography,
    "stochastic_growth_rate": lambda r: table(
        r, "growth_rate", "log_growth_rate", "log_growth_rate_error"
    ),
    "fit": _fit,
    "time_series": _time_series,
    "orbit_diagram": _orbit_diagram,
    "attractor_map": _attractor_map,
    "attractors": _attractors,
    "cycle": lambda r: [*table(r, "total"), *table(r, "spectral_radius", "stable")],
    "period_doubling": lambda r: [
        *table(r, "period", "critical", "ratio"),
        f"accumulation point: {float(r.accumulation):.10g}; ended by: {r.attrs['ended_by']}",
    ],
    "bifurcation_diagram": _bifurcation_diagram,
}


def summarise(result: xr.Dataset) -> str:
    analysis = result.attrs["analysis"]
    heading = {"simulate": "simulation"}.get(analysis, analysis).replace("_", " ").capitalize()
    if "model" in result.attrs:
        heading += f" of {result.attrs['model']}"
    lines = DETAILS[analysis](result)
    if "conserved" in result.attrs:
        lines.append(f"conserved, and left out of the multipliers: {result.attrs['conserved']}")
    if "backend_reason" in result.attrs:
        lines.append(f"ran on XLA, because {result.attrs['backend_reason']}")
    if "status" in result:
        if sizes := result.status.sizes:
            shape = " × ".join(f"{size:,} {dim}" for dim, size in sizes.items())
            heading += f": {shape} = {math.prod(sizes.values()):,} cells"
        lines += shares(result.status, skip=(Status.OK,))
    return "\n  ".join([heading, *lines])
