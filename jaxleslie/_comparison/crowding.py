"""The stability boundary of many matrices under crowding, with one model for each size.

Write A = U + F, and let a response φ to the total multiply F. At equilibrium φ is 1/R₀, so the
state is the Perron vector of U + F/R₀, whatever the scale of F. In units where its total is 1, the
map is n′ = U n + R₀ φ(n) (F/R₀) n. So the matrices are parameters of one model with a closed-form
equilibrium, and R₀ is scanned. A window narrower than the scan's spacing is missed.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr

from .._common.codes import Criticality, Kind, Status
from .._demography.perron import perron
from .._model.model import Model
from .._stability.api import stability_boundary, stability_map

# Each is R₀ φ, of g = ln R₀ and the total x, and is 1 at x = 1.
RESPONSES: dict[str, Callable[[Any, Any], Any]] = {
    "ricker": lambda g, x: jnp.exp(g * (1 - x)),
    "beverton_holt": lambda g, x: 1 / (1 - jnp.expm1(-g) * (x - 1)),
    "logistic": lambda g, x: jnp.maximum(1 + jnp.expm1(g) * (1 - x), 0),
}
# Of ln R₀. Long-lived plants need hundreds under Ricker's response, and e⁷⁰⁰ is the most there is.
# The logistic slope is R₀ − 1 where Ricker's is ln R₀, so its scan ends at the same slope.
SCANNED = {"ricker": (1e-3, 700), "beverton_holt": (1e-3, 700), "logistic": (1e-3, 6.6)}
POINTS = 1024  # evenly spaced in ln ln R₀: about 1 % apart


class Crowded(NamedTuple):
    kept: np.ndarray  # U
    renewal: np.ndarray  # F/R₀
    state: np.ndarray
    reproductive_rate: float


def crowded(kept: np.ndarray, births: np.ndarray, rate: float) -> Crowded | None:
    """None if separate parts of the life cycle tie, so that there is no one equilibrium."""
    root = perron(kept + births / rate)
    return Crowded(kept, births / rate, root.right, rate) if root.status == Status.OK else None


def _model(first: Crowded, response: str) -> Model:
    def step(n: Any, p: Any) -> Any:
        factor = RESPONSES[response](jnp.exp(p["level"]), n.sum())
        return p["kept"] @ n + factor * (p["renewal"] @ n)

    values = {"level": 0.0, "kept": first.kept, "renewal": first.renewal, "state": first.state}
    # Signed, since a reducible life cycle leaves classes empty at its equilibrium.
    return Model(
        step, values, np.ones(len(first.state)), equilibrium=lambda p: p["state"], signed=True
    )


def boundaries(cases: Sequence[Crowded], response: str) -> dict[str, np.ndarray]:
    """For matrices of one size: each as it stands, and where a rising R₀ first unsettles it."""
    kept, renewal, state, rate = (np.array(part) for part in zip(*cases, strict=True))
    model, bounds = _model(cases[0], response), np.log(SCANNED[response])
    grid = {
        "kept": xr.DataArray(kept, dims=("matrix", "to", "from")),
        "renewal": xr.DataArray(renewal, dims=("matrix", "to", "from")),
        "state": xr.DataArray(state, dims=("matrix", "of")),
    }
    options: dict[str, Any] = {"method": "lapack", "progress": False}
    edge = stability_boundary(
        model, grid, along="level", bounds=tuple(bounds), points=POINTS, max_crossings=64, **options
    ).isel(crossing=0)
    persists = rate > 1
    levels = [np.full(len(rate), bounds[0]), np.log(np.log(np.where(persists, rate, 2)))]
    found = stability_map(
        model, grid | {"level": xr.DataArray(levels, dims=("at", "matrix"))}, **options
    )
    sparse, now = (found.isel(at=k) for k in (0, 1))
    # A life cycle that breeds once, at one age, may be unstable as soon as it persists.
    at_once = ((sparse.status == Status.OK) & ~sparse.stable).values
    critical = np.where(at_once, 1.0, np.exp(np.exp(edge.critical.values)))
    statuses = [sparse.status.values, np.where(persists, now.status, Status.OK), edge.status.values]
    return {
        "spectral_radius": np.where(persists, now.spectral_radius, np.nan),
        "stable": persists & now.stable.values,
        "critical_reproductive_rate": critical,
        "critical_scale": critical / rate,
        "kind": np.where(at_once, Kind.NONE, edge.kind),
        "angle": np.where(at_once, sparse.angle, edge.angle),
        "criticality": np.where(at_once, Criticality.NONE, edge.criticality),
        "boundary_status": np.select([s != Status.OK for s in statuses], statuses, Status.OK),
    }
