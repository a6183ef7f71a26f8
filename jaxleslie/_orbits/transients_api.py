"""Spans of convergence, weak ergodicity, and persistence."""

from collections.abc import Mapping
from typing import Any, Unpack

import xarray as xr

from .._common.checks import check_count, check_number
from .._engine.execution import Options
from .._model.model import Model
from .api import OrbitStudy
from .transients import Convergence, Persistence, convergence_analysis, persistence_analysis


def convergence(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    steps: int = 1000,
    tolerance: float = 1e-3,
    against: Any = None,
    indices: bool = False,
    **options: Unpack[Options],
) -> xr.Dataset:
    """How long the orbit takes to settle, by the indices of Smouse & Weiss (1975).

    ρ(t) = N(t+1)/N(t) − 1, and φ(t) is the angle between n(t−1) and n(t). ``span_rho`` and
    ``span_phi`` are the times from which each stays below ``tolerance``; NaN, with the status
    ``unsettled``, if that is not within nine tenths of ``steps``. ``indices=True`` also keeps
    ``rho`` and ``phi``.

    ``against`` is a second initial state. ``separation`` is then the angle between the two
    orbits, and ``span_separation`` the time that the structure takes to forget its start: weak
    ergodicity, when the rates vary with time.
    """
    study = OrbitStudy(model, grid, options)
    other = None if against is None else model.replace(initial=against).initial
    tolerance = check_number(tolerance, "tolerance", above=0)
    study.plan(check_count(steps, "steps") + 1, 0)  # the last ρ looks one step further
    return study.run(
        convergence_analysis(Convergence(study.plan(steps, 0), tolerance, other, indices))
    )


def persistence(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    steps: int = 1000,
    threshold: float = 0.0,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Whether the orbit persists, and when it dies out (Li 1988).

    ``extinction_time`` is the first time at which the total is at or below ``threshold``, or NaN.
    ``persistent`` means that there is none, and that the total is not sinking: its minimum does
    not halve from the third quarter of the run to the last. One that sinks, but is still above
    10⁻¹⁵ of its start, has the status ``unsettled``. ``class_persistent`` says the same of each
    class; Li's strong persistence is that of them all. A signed class persists with the counts;
    if there are none, the model cannot die out, and is ``unsettled`` while a class keeps falling.
    """
    study = OrbitStudy(model, grid, options)
    return study.run(
        persistence_analysis(
            Persistence(study.plan(steps, 0), check_number(threshold, "threshold"))
        )
    )
