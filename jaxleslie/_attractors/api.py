"""What does the population do in the long run?"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._common.checks import check_count, finite_array
from .._common.codes import Regime
from .._engine import outputs
from .._engine.cells import Output
from .._engine.execution import Options
from .._equilibria.solver import Solver
from .._model.fingerprint import fingerprint
from .._model.model import Model, check_model
from .._model.values import check_shape, flattened
from .._orbits.study import TILE, OrbitStudy
from .classification import Attractor
from .coexistence import DESCRIBED, Coexistence, random_starts

VARIABLES = {
    "regime": outputs.coded("long-run regime", Regime, Regime.UNDETERMINED),
    "period": Output("period; 0 if there is none", dtype=np.int32),
    "lyapunov": Output("Lyapunov exponent", attrs=outputs.PER_STEP),
    "lyapunov_error": Output("standard error of the Lyapunov exponent", attrs=outputs.PER_STEP),
    "mean": Output("mean total population"),
    "minimum": Output("least total population"),
    "maximum": Output("greatest total population"),
    "state": Output("a state on the attractor", ("class",)),
}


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
    attractor = Attractor.of(study, "attractor_map", steps, transient, max_period)
    attractor, variables = replace(attractor, spectrum=spectrum, rotation=rotation), dict(VARIABLES)
    if spectrum:
        variables["lyapunov_spectrum"] = replace(VARIABLES["lyapunov"], dims=("mode",))
    if rotation:
        variables["rotation"] = Output("rotation number")
    run, coords, most = attractor.run, {"mode": range(len(model.classes))}, attractor.max_period
    return study.run_orbits(
        "attractor_map", run, attractor, variables, attractor.kept, coords, max_period=most
    )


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
    attractor = Attractor.of(study, "attractors", steps, transient, max_period)
    solver = Solver.of(study, "attractors", "largest")
    most = check_count(max_attractors, "max_attractors", 1, 1000)
    variables = {
        "attractors": Output("attractors found", dtype=np.int32),
        "share": Output("share of the starts", ("attractor",)),
        **{k: replace(VARIABLES[k], dims=("attractor", *VARIABLES[k].dims)) for k in DESCRIBED},
        "undetermined": Output("share of the starts that did not settle"),
        "status": outputs.STATUS,
    }
    attrs = {"max_period": attractor.max_period, "starts": len(states), "seed": seed}
    result = study.run(
        "attractors",
        Coexistence.of(attractor, solver, states, most, own_levels=np.ndim(starts) > 0),
        variables,
        batch=max(attractor.run.batch(attractor.kept) // len(states), 1),
        tile=max(TILE // len(states), 1),
        coords={"attractor": range(most)},
        options={**attractor.run.options, **attrs, "starts_fingerprint": fingerprint(states)},
    )
    if study.execution.store is not None:
        return result
    return result.isel(attractor=slice(max(int(result.attractors.max()), 1)))
