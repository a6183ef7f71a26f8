"""Integral projection models (Easterling, Ellner and Dixon 2000), by the midpoint rule."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
import xarray as xr

from .._common.checks import check_bounds, check_count, check_name, warn
from .._common.codes import Status
from .._common.variables import coded, described
from .._demography.perron import perron
from .._engine.layout import coordinate
from .._engine.study import point_dataset
from .._model.model import Model
from .._numerics.precision import precision
from .._stability.api import stability_map

Kernel = Callable[..., Any]
MAX_MESH = 4000  # whose matrix takes 128 MB
NOTICEABLE = 1e-3  # a share that is evicted, or a change with the mesh, that could show in a paper
CALLS = {
    "survival": "z, N, p",
    "growth": "z1, z, N, p",
    "fecundity": "z, N, p",
    "offspring": "z1, z, N, p",
    "density": "z, p",
}
PAIRS = {"growth": "survival", "offspring": "fecundity"}


@dataclass(frozen=True)
class Kernels:
    functions: Mapping[str, Kernel]
    bounds: tuple[float, float]
    mesh: int
    rescales: bool

    @property
    def width(self) -> float:
        return (self.bounds[1] - self.bounds[0]) / self.mesh

    @property
    def sizes(self) -> np.ndarray:
        return self.bounds[0] + self.width * (np.arange(self.mesh) + 0.5)

    def _call(self, name: str, *arguments: Any) -> Any:
        sizes = (self.sizes[:, None], self.sizes[None]) if name in PAIRS else (self.sizes,)
        value = jnp.asarray(self.functions[name](*sizes, *arguments), dtype=float)
        if value.ndim not in (0, len(sizes)) or not set(value.shape) <= {1, self.mesh}:
            raise ValueError(
                f"{name}({CALLS[name]}) returns shape {value.shape}. Write it for one size, with "
                "operations that work on each entry of an array."
            )
        # What does not depend on the parent's size stays one column, which is far less to compute.
        return value * jnp.ones((self.mesh, 1) if name in PAIRS else self.mesh)

    def parts(self, moves: str, n: Any, p: Any) -> tuple[Any, Any]:
        """How many set out from each size, and the share of them that reach each other."""
        density = self._call("density", p) @ n if "density" in self.functions else n.sum()
        return self._call(PAIRS[moves], density, p), self.width * self._call(moves, density, p)

    def corrected(self, moves: str, n: Any, p: Any) -> tuple[Any, Any]:
        numbers, shares = self.parts(moves, n, p)
        if not self.rescales:
            return numbers, shares
        kept = shares.sum(axis=0)
        has_any = kept > jnp.finfo(kept.dtype).tiny ** 0.25
        return numbers * has_any / jnp.where(has_any, kept, 1), shares

    def matrix(self, moves: str, n: Any, p: Any) -> Any:
        numbers, shares = self.corrected(moves, n, p)
        return shares * numbers[None]

    def step(self, n: Any, p: Any) -> Any:
        """Without forming the whole kernel, so a part that does not feel density is reused."""
        flows = (self.corrected(moves, n, p) for moves in PAIRS)
        return sum(
            shares @ (numbers * n) if shares.shape[1] > 1 else shares[:, 0] * (numbers @ n)
            for numbers, shares in flows
        )


class IntegralProjection(Model):
    sizes: np.ndarray

    def __init__(self, _: Any, params: Any, initial: Any, kernels: Kernels, **options: Any) -> None:
        """The kernels' own step takes the place of the product with their matrix."""
        digits = int(np.ceil(np.log10(max(np.abs(kernels.bounds)) / kernels.width))) + 2
        names = [f"{size:.{digits}g}" for size in kernels.sizes]
        super().__init__(kernels.step, params, initial, classes=names, **options)
        self.kernels, self.options, self.sizes = kernels, options, kernels.sizes

    def _evicted(self, state: np.ndarray) -> dict[str, xr.Variable]:
        """By size, and as a share of all that grow or are born from this state."""
        found = {}
        for moves in PAIRS:
            with precision(np.float64):
                numbers, shares = map(np.asarray, self.kernels.parts(moves, state, self.values()))
            lost, flows = np.broadcast_to(1 - shares.sum(axis=0), state.shape), numbers * state
            share = np.abs(lost) @ flows / flows.sum() if flows.any() else 0.0
            found[f"{moves}_eviction"] = described(
                "class", lost, f"share of {moves} lost from the mesh"
            )
            found[f"{moves}_evicted"] = described((), share, f"share of all {moves} lost or gained")
        return found

    def _when_rare(self) -> tuple[float, np.ndarray]:
        """The growth rate, and a state of that shape which feels no crowding."""
        assert self.matrix_function is not None
        with precision(np.float64):
            matrix = np.asarray(self.matrix_function(np.zeros(len(self.classes)), self.values(), 0))
        if not (matrix >= 0).all() or not np.isfinite(matrix).all():
            return np.nan, np.full(len(matrix), np.nan)
        root = perron(matrix)
        return root.value, 1e-12 * self.initial.sum() * root.right

    def check_mesh(self, params: Mapping[str, Any] | None = None) -> xr.Dataset:
        """The model at this ``mesh`` and at twice it, and its eviction. It warns of either.

        Along ``mesh``: the ``growth_rate`` when rare, and the equilibrium's ``total``,
        ``mean_size``, ``spectral_radius`` and ``status``. By size, ``growth_eviction`` and
        ``offspring_eviction`` are the shares that the mesh loses before any correction.
        ``growth_evicted`` and ``offspring_evicted`` weight them by the equilibrium, or else by the
        population when rare. A mesh too coarse for a kernel shows there too.
        """
        own, count = self.replace(params), self.kernels.mesh
        finer = _build(
            replace(self.kernels, mesh=2 * count),
            own.params,
            np.repeat(own.initial, 2) / 2,
            self.options,
        )
        maps, rare = (
            [stability_map(own), stability_map(finer)],
            [own._when_rare(), finer._when_rare()],
        )
        states = [found.equilibrium.values for found in maps]
        rows = {
            "growth_rate": ([rate for rate, _ in rare], "growth rate when rare"),
            "total": ([state.sum() for state in states], "total at equilibrium"),
            "mean_size": (
                [m.sizes @ x / x.sum() for m, x in zip((own, finer), states, strict=True)],
                "mean size at equilibrium",
            ),
            "spectral_radius": (
                [float(found.spectral_radius) for found in maps],
                "spectral radius",
            ),
        }
        variables = {name: described("mesh", *row) for name, row in rows.items()}
        variables["status"] = coded("mesh", [found.status for found in maps], Status)
        variables |= own._evicted(states[0] if maps[0].status == Status.OK else rare[0][1])
        own._warn_of_eviction(variables)
        for name in ("growth_rate", "total", "spectral_radius"):
            coarse, fine = rows[name][0]
            if not np.isclose(coarse, fine, rtol=NOTICEABLE, atol=0, equal_nan=True):
                warn(f"Twice the mesh takes {name} from {coarse:.6g} to {fine:.6g}. Raise mesh.")
        result = point_dataset("mesh_check", variables, own, own.values())
        return result.assign_coords(mesh=coordinate([count, 2 * count]))

    def _warn_of_eviction(self, found: Mapping[str, xr.Variable]) -> None:
        done = "are spread over the other sizes" if self.kernels.rescales else "are not put back"
        for moves, who in (("growth", "survivors"), ("offspring", "offspring")):
            if (share := float(found[f"{moves}_evicted"])) > NOTICEABLE:
                warn(
                    f"The mesh misses {share:.2%} of the {who}, who {done}. Widen sizes, or raise "
                    f"mesh; and see that {moves} is a density in z1. model.check_mesh() says more."
                )


def _build(
    kernels: Kernels, params: Any, initial: Any, options: dict[str, Any]
) -> IntegralProjection:
    matrices = [partial(kernels.matrix, moves) for moves in PAIRS]
    return IntegralProjection.from_life_cycle(
        matrices[0], matrices[1], params, initial, kernels=kernels, **options
    )


def integral_projection(
    *,
    survival: Kernel,
    growth: Kernel,
    fecundity: Kernel,
    offspring: Kernel,
    sizes: tuple[float, float],
    mesh: int = 100,
    params: Mapping[str, Any] | None = None,
    density: Kernel | None = None,
    eviction: Literal["rescale", "ignore"] = "rescale",
    initial: Any = 1.0,
    **options: Any,
) -> Model:
    """A population of continuous size, in ``mesh`` classes of equal width between two ``sizes``.

    ::

        n′(z1) = ∫ [survival(z) growth(z1, z) + fecundity(z) offspring(z1, z)] n(z) dz

    Parameters
    ----------
    survival, fecundity
        ``f(z, N, p)``: the chance of surviving a step, and the recruits that are counted after it.
    growth, offspring
        ``f(z1, z, N, p)``: the probability density of the size ``z1`` at the next census.
    density
        ``f(z, p)``: what one individual adds to ``N``, which is the total number by default.
    eviction
        ``"rescale"`` makes each density sum to 1 over the mesh, and ``"ignore"`` lets those who
        leave it vanish. Either way it warns if over 0.1 % of a rare population leave, at
        the default parameters.
    initial
        The total, spread evenly; or a function ``n(z)``; or the number in each class.
    **options
        ``name``, ``ranges``, ``valid``, ``labels`` and ``mathtext``, as for `Model`.

    Notes
    -----
    The state holds numbers in each class: divide by the classes' width for n(z). The model's
    ``sizes`` are the midpoints, and ``check_mesh(params)`` tests the mesh and reports eviction.
    """
    given = {"survival": survival, "growth": growth, "fecundity": fecundity, "offspring": offspring}
    functions = given | ({"density": density} if density else {})
    for name, function in functions.items():
        _check_arguments(name, function)
    check_name(eviction, ("rescale", "ignore"), "eviction")
    for name in options:
        check_name(name, ("name", "ranges", "valid", "labels", "mathtext"), "option")
    kernels = Kernels(
        functions,
        check_bounds(sizes),
        check_count(mesh, "mesh", 2, MAX_MESH),
        eviction == "rescale",
    )
    if callable(initial):
        initial = kernels.width * np.asarray(initial(kernels.sizes))
    elif not np.ndim(initial):
        initial = np.full(kernels.mesh, initial) / kernels.mesh
    if np.shape(initial) != (kernels.mesh,):
        raise ValueError(f"initial must be a total, a function of size, or {kernels.mesh} numbers.")
    model = _build(kernels, params, initial, {"name": "integral_projection", **options})
    with precision(np.float64):
        chances = np.asarray(kernels.parts("growth", 0 * model.initial, model.values())[0])
    if (is_odd := (chances < 0) | (chances > 1)).any():
        raise ValueError(
            f"survival is {chances[is_odd][0]:.4g} at size {kernels.sizes[is_odd][0]:.4g}, when "
            "rare. Keep it from 0 to 1, as jax.nn.sigmoid does."
        )
    model._warn_of_eviction(model._evicted(model._when_rare()[1]))
    return model


def _check_arguments(name: str, function: Any) -> None:
    try:
        inspect.signature(function).bind(*CALLS[name].split())
    except TypeError:
        raise TypeError(f"{name} must be a function of ({CALLS[name]}).") from None
