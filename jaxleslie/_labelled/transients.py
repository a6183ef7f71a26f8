"""Spans of convergence, weak ergodicity, and persistence."""

from collections.abc import Mapping
from typing import Any, Unpack

import xarray as xr

from .._analyses.transients import (
    Convergence,
    Persistence,
    convergence_analysis,
    persistence_analysis,
)
from .._checks import check_number
from .._engine.execution import Options
from .._model.model import Model
from .orbits import OrbitStudy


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

    ``extinction_time`` is the first time at which no class is above ``threshold``, or NaN.
    ``persistent`` means that every class stays above it through the second half of the run, and
    that none is still sinking: a minimum that halves from the third quarter to the last gives
    the status ``unsettled``.
    """
    study = OrbitStudy(model, grid, options)
    return study.run(
        persistence_analysis(
            Persistence(study.plan(steps, 0), check_number(threshold, "threshold"))
        )
    )
