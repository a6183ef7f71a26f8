"""Populations in patches joined by dispersal (Allen, Moulton & Rose 1990)."""

import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._common.checks import check_count, finite_array
from .._common.projection import check_matrices
from .._model.life_cycle import survival_and_fertility
from .._model.model import Model
from .._model.values import as_mapping
from .._numerics.precision import precision
from ._density import density_dependent


def island(count: int, d1: Any, d2: Any) -> Any:
    """Dispersal among equal islands: a share d₁ leaves for each other one, and d₂ ≤ d₁ arrives."""
    identity = np.eye(check_count(count, "count"))
    return identity * (1 - (count - 1) * d1) + (1 - identity) * d2


def stepping_stone(count: int, d: Any) -> Any:
    """Dispersal along a line: a share d goes each way, and what leaves either end is lost."""
    count = check_count(count, "count")
    return np.eye(count) * (1 - 2 * d) + (np.eye(count, k=1) + np.eye(count, k=-1)) * d


def patches(
    local: Any, dispersal: Any, *, moves: int = 1, params: Mapping[str, Any] | None = None
) -> Model:
    """A copy of a population in each patch. Each grows, then all disperse ``moves`` times.

    ``local`` is a `Model`, whose density dependence acts within a patch, or a matrix L; at low
    density the whole is L ⊗ Dᵏ. ``dispersal`` is the matrix D, or a function of the new
    ``params`` that gives it, such as ``lambda p: stepping_stone(5, p["d"])``. Classes are ordered
    by local class, then by patch.
    """
    if not isinstance(local, Model):
        local = density_dependent(local, "none")
    own, moves = dict(as_mapping(params)), check_count(moves, "moves", 0, 10**6)
    for clash in own.keys() & local.params.keys():
        raise ValueError(f"The local model already has a parameter {clash!r}. Rename the new one.")
    with precision(np.float64):
        example = check_matrices(dispersal(own) if callable(dispersal) else dispersal, "dispersal")
    if example.ndim != 2 or example.sum(axis=0).max() > 1 + 1e-9:
        raise ValueError(
            "dispersal must be one matrix whose columns sum to at most 1: D[i, j] goes from j to i."
        )
    count, size = len(example), len(local.classes)

    def one_move(p: Any) -> Any:
        return jnp.asarray(dispersal(p)) if callable(dispersal) else example

    def sized(p: Any) -> Model:
        """Asking for plain integers makes the local model's sizes those of the whole, too."""
        sizes = {name: np.vectorize(operator.index)(p[name]) for name in local.whole}
        return local.replace(sizes) if sizes else local

    def locally(pick: Any, n: Any, p: Any, time: Any) -> Any:
        function, shared = pick(sized(p)), {name: p[name] for name in local.params}
        return jax.vmap(lambda state: function(state, shared, time), 1)(n.reshape(size, count))

    def step(n: Any, p: Any, time: Any = 0) -> Any:
        mixing = jnp.linalg.matrix_power(one_move(p), moves)
        return (mixing @ locally(lambda own: own.dynamics.step.plain, n, p, time)).T.ravel()

    def spread(pick: Any) -> Any:
        def matrix(n: Any, p: Any, time: Any = 0) -> Any:
            mixing = jnp.linalg.matrix_power(one_move(p), moves)
            return jnp.einsum("ab,bij->iajb", mixing, locally(pick, n, p, time)).reshape(len(n), -1)

        return matrix

    def valid(p: Any) -> Any:
        holds = jnp.all(one_move(p) >= 0) & (jnp.max(one_move(p).sum(axis=0)) <= 1 + 1e-9)
        inner = sized(p).dynamics.valid
        return holds & inner.plain({name: p[name] for name in local.params}) if inner else holds

    # Equal patches would stay equal for ever, and hide any instability between them.
    start = np.outer(local.initial, 1 + 0.1 * np.cos(np.arange(count) * np.sqrt(2))).ravel()
    arguments = ({**local.params, **own}, start)
    options: Any = {
        "classes": [f"{name}, patch {k + 1}" for name in local.classes for k in range(count)],
        "name": f"{local.name} in {count} patches",
        "mathtext": {key: text for key, text in local.mathtext.items() if key in local.params},
        "valid": valid,
        "signed": np.repeat(local.dynamics.signed, count),
        **{key: getattr(local, key) for key in ("ranges", "labels", "time_dependent", "period")},
    }

    def part(k: int) -> Any:
        return spread(
            lambda own: lambda *x: survival_and_fertility(own.life_cycle.rates.plain(*x))[k]
        )

    if local.life_cycle is not None and not local.life_cycle.has_litters:
        model = Model.from_life_cycle(part(0), part(1), *arguments, **options)
    elif local.matrix_function is not None:
        model = Model.from_matrix(
            spread(lambda own: own.matrix_function.plain), *arguments, **options
        )
    else:
        model = Model(step, *arguments, **options)
    model.parts = (local,)
    return model


class PatchLimit(NamedTuple):
    """The real number at which growth is exactly 1, and the last whole count that persists."""

    threshold: Any
    patches: Any


def _loss_allowed(growth_rate: Any, moves: Any) -> Any:
    """The share that one move may lose, 1 − λ^(−1/k)."""
    growth = finite_array(growth_rate, "growth_rate")
    if (growth <= 1).any():
        raise ValueError("growth_rate must be above 1; otherwise no number of patches persists.")
    return 1 - growth ** (-1 / finite_array(moves, "moves"))


def island_limit(growth_rate: Any, d1: Any, d2: Any, *, moves: Any = 1) -> PatchLimit:
    """The most islands that persist: n < 1 + (1 − λ^(−1/k))/(d₁ − d₂). Arguments broadcast."""
    d1, d2 = finite_array(d1, "d1"), finite_array(d2, "d2")
    if (d2 < 0).any() or (d2 >= d1).any():
        raise ValueError("Islands limit persistence only if migrants are lost: give 0 ≤ d2 < d1.")
    threshold = 1 + _loss_allowed(growth_rate, moves) / (d1 - d2)
    return PatchLimit(threshold, np.ceil(threshold).astype(int) - 1)


def stepping_stone_limit(growth_rate: Any, d: Any, *, moves: Any = 1) -> PatchLimit:
    """The fewest stepping stones that persist: n > θ/(π − θ), cos θ = (1 − λ^(−1/k))/(2d) − 1."""
    d = finite_array(d, "d")
    if (d <= 0).any() or (d > 0.5).any():
        raise ValueError("d must be above 0 and at most 1/2.")
    angle = np.arccos(np.minimum(_loss_allowed(growth_rate, moves) / (2 * d) - 1, 1))
    threshold = angle / (np.pi - angle)
    return PatchLimit(threshold, np.floor(threshold).astype(int) + 1)
