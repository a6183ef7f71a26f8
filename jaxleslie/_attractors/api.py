"""What does the population do in the long run?"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._common.checks import check_count, finite_array
from .._engine.execution import Options
from .._model.fingerprint import fingerprint
from .._model.model import Model, check_model
from .._model.values import check_shape, flattened
from .._orbits.api import OrbitStudy
from .aperiodic import MIN_STEPS
from .classification import Attractor, attractor_analysis
from .coexistence import Coexistence, coexistence_analysis, random_starts


def plan_attractor(
    study: OrbitStudy, analysis: str, steps: int, transient: int, max_period: int
) -> Attractor:
    run = study.plan(steps, transient, minimum=MIN_STEPS)
    run = replace(run, dynamics=study.level(analysis, is_pinned=False).dynamics)
    max_period = check_count(max_period, "max_period", 1, 2**16)
    return Attractor(run, max_period, steps_per_map=study.model.period or 1)


def attractor_map(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    steps: int = 6000,
    transient: int = 4000,
    max_period: int = 64,
    spectrum: bool = False,
    rotation: bool = False,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Where the orbit from the initial state ends up, in every cell of a grid.

    Gives ``regime``, ``period`` (1 at an equilibrium, 0 with no period), ``lyapunov`` with
    ``lyapunov_error``, the total's ``mean``, ``minimum`` and ``maximum``, the last ``state``,
    which tells equilibria apart, and ``status``.
    An orbit that has not settled runs on for up to 10 times as long, and is then ``undetermined``:
    raise ``transient``, ``steps`` or ``max_period``. A population that starts at zero stays
    absent; the status is ``on_repeller`` if it could invade.
    To map basins, put ``"initial"`` or ``"initial_<class>"`` in the grid.
    ``spectrum`` adds ``lyapunov_spectrum``, and ``rotation`` the rotation number.

    For a periodic model, steps and periods count whole periods; exponents are per step.

    Examples
    --------
    >>> import jaxleslie as jl
    >>> jl.attractor_map(jl.models.ricker(), {"r": [1.5, 2.3, 2.6, 3.0]}).period.values.tolist()
    [1, 2, 4, 0]
    """
    study = OrbitStudy(model, grid, options)
    attractor = plan_attractor(study, "attractor_map", steps, transient, max_period)
    return study.run(attractor_analysis(replace(attractor, spectrum=spectrum, rotation=rotation)))


def attractors(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    starts: Any = 32,
    seed: int = 0,
    steps: int = 6000,
    transient: int = 4000,
    max_period: int = 64,
    max_attractors: int = 8,
    **options: Unpack[Options],
) -> xr.Dataset:
    """How many attractors coexist in each cell, and what share of the starts reaches each.

    ``starts`` is a number of random states around the initial one, or an array of states.
    Gives the count ``attractors``; by falling ``share`` along ``attractor``, each one's ``regime``,
    ``period``, ``lyapunov``, ``mean``, ``minimum``, ``maximum`` and a ``state``; and the share
    left ``undetermined``. Extinction and unbounded growth each count as one attractor.
    A stable equilibrium that no start reaches is listed too, with a share of zero.
    """
    initial, seed = check_model(model).initial, check_count(seed, "seed", 0)
    if np.ndim(starts) == 0:
        states = random_starts(
            model.dynamics, initial, check_count(starts, "starts", 1, 10**5), seed
        )
    else:
        states = flattened(finite_array(starts, "starts"), model.shape)
        check_shape("Each row of starts", states.shape[1:], initial.shape)
    study = OrbitStudy(model, grid, options)
    for key in set(grid or ()) - set(model.params):
        raise ValueError(
            f"attractors takes its initial states from `starts`. Take {key!r} out of the grid."
        )
    attractor = plan_attractor(study, "attractors", steps, transient, max_period)
    solver, most = (
        study.solver("attractors", "largest"),
        check_count(max_attractors, "max_attractors", 1, 1000),
    )
    coexistence = Coexistence.of(attractor, solver, states, most, own_levels=np.ndim(starts) > 0)
    result = study.run(
        coexistence_analysis(coexistence), seed=seed, starts_fingerprint=fingerprint(states)
    )
    if study.execution.store is not None:
        return result
    return result.isel(attractor=slice(max(int(result.attractors.max()), 1)))
