"""Growth rate, stable structure and their relatives, for matrices and at a model's equilibrium."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from .._common.codes import Status
from .._common.projection import (
    Projection,
    aligned,
    as_projection,
    check_matrices,
    fertility_part,
)
from .._common.variables import described
from .._engine.layout import coordinate
from .._engine.study import point_dataset
from .._equilibria.search import Branch
from .._model.life_cycle import survival_and_fertility
from .._model.model import Model
from .._model.values import class_names
from .._numerics.eigenpair import dominant_size
from .._numerics.precision import precision
from .._stability.api import stability_map
from .perron import explanations
from .variables import ENTRIES, contributions, in_time_units, of_cycle, of_stack, projected


def _at_equilibrium(model: Model, branch: Branch) -> tuple[Projection, np.ndarray]:
    """The model's matrix, or one for each phase, at its equilibrium."""
    if model.matrix_function is None:
        raise ValueError(
            f"{model.name} is a step function, which does not say what its projection matrix is. "
            "Build it with Model.from_matrix or Model.from_life_cycle."
        )
    found = stability_map(model, branch=branch)
    if found.equilibrium.isnull().any():
        raise ValueError(
            f"{model.name} has no positive equilibrium here "
            f"({Status(int(found.status)).name.lower()}). "
            "Change its parameters, or give a state at which to take its matrix with state=."
        )
    return _matrices_from(model, found.equilibrium.values), found.equilibrium.values


def _matrices_from(model: Model, state: np.ndarray) -> Projection:
    assert model.matrix_function is not None
    matrices, fertility, values = [], None, model.values()
    with precision(np.float64):
        if model.life_cycle is not None and not model.period:
            fertility = np.asarray(
                survival_and_fertility(model.life_cycle.rates(state, values, 0))[1]
            )
        for time in range(model.period or 1):
            matrices.append(np.asarray(model.matrix_function(state, values, time)))
            state = matrices[-1] @ state
    return Projection(np.array(matrices) if model.period else matrices[0], fertility, model.classes)


def demography(
    matrix: Any,
    params: Mapping[str, Any] | None = None,
    *,
    fertility: Any = None,
    classes: Sequence[str] | None = None,
    periodic: bool = False,
    initial: Any = None,
    steps: int = 20,
    reference: Any = None,
    state: Any = None,
    branch: Branch = "largest",
) -> xr.Dataset:
    """Growth rate, stable distribution, reproductive value, sensitivity and elasticity.

    Parameters
    ----------
    matrix
        A non-negative matrix, a stack of them (an array or ``DataArray``), or a ``Projection``.
        Or a model built from a matrix: it is then taken at the equilibrium for ``params`` and
        ``branch``, or at ``state``.
    fertility
        The part of the matrix that is reproduction: a matrix, a mask or ``"first_row"``. It adds
        ``net_reproductive_rate``, three generation times and ``life_expectancy``.
    periodic
        The stack's matrices act in turn. ``growth_rate`` is then per cycle, and vectors and
        sensitivities have a dimension ``phase``.
    initial, steps
        Also give ``projection``: the states Lᵏ x for k = 0 … steps. And the start's transient
        indices: ``reactivity``, ``inertia``, and the largest ``amplification`` and ``attenuation``,
        each with its ``_time``.
    reference
        Another matrix. Gives each entry's ``contribution`` to the ``growth_rate_difference`` from
        it, and the ``contribution_residual`` that this first-order sum leaves.

    Notes
    -----
    The stable distribution w sums to 1, and reproductive value v is scaled to v·w = 1. Where
    separate parts of a life cycle tie for the growth rate these are NaN, with the status
    ``tied_eigenvalues``. Times are in steps. If a table gave the step's length, each also comes as
    ``…_in_units``, beside ``growth_rate_per_unit``. The attribute ``notes`` explains an immortal
    class, or one that never breeds yet sets λ.

    A transient index is a total, from a start of 1 and with λ divided out. ``reactivity_bounds``,
    ``inertia_bounds``, ``amplification_bound`` and ``attenuation_bound`` are over all starts, and
    ``kreiss_bound`` is the upper one. An amplification is NaN if the total never exceeds 1, and has
    an infinite time if it is only approached. A matrix whose totals cycle has no inertia.

    Examples
    --------
    >>> import jaxleslie as jl
    >>> result = jl.demography([[0, 4, 3], [0.5, 0, 0], [0, 0.25, 0]])
    >>> round(float(result.growth_rate), 9), result.stable_distribution.values.round(9).tolist()
    (1.5, [0.72, 0.24, 0.04])
    """
    model, extra = None, {}
    if isinstance(matrix, Model):
        model, periodic = matrix.replace(params), bool(matrix.period)
        model.dynamics.autonomous("demography")
        if initial is not None and (np.ndim(initial) != 1 or _names_of(initial) is None):
            initial = model.replace(initial=initial).initial
        if state is None or model.matrix_function is None:
            matrix, state = _at_equilibrium(model, branch)
            extra["equilibrium"] = described("class", state, "equilibrium")
        else:
            matrix = _matrices_from(model, model.replace(initial=state).initial)
    elif params is not None or state is not None:
        raise TypeError("params and state belong to a Model. For a matrix's split, use fertility=.")
    if periodic and fertility is not None:
        raise ValueError("R₀ and generation time are not given for a cycle. Leave out fertility.")
    given = as_projection(matrix)
    fertility = given.fertility if fertility is None else fertility
    matrix, classes = aligned(given.matrix), classes or given.classes or _class_labels(matrix)
    array = check_matrices(matrix, gaps=True)
    if array.ndim == 2 or periodic:
        check_matrices(array)
    named = classes or _names_of(matrix)
    if initial is not None and np.ndim(initial) == 1 and named is not None:
        own = _names_of(initial)  # a start with other names goes by position
        is_named = own is not None and sorted(own) == sorted(map(str, named))
        initial = np.asarray(initial)[_order(named, own if is_named else None, "initial")]
    dims = ("phase",) if periodic else _stack_dims(matrix, array)
    with np.errstate(all="ignore"):
        variables = of_cycle(array) if periodic else of_stack(array, fertility, dims, initial)
        if reference is not None:
            extra |= contributions(array, _comparable(reference, array, named), dims, periodic)
    if initial is not None:
        extra["projection"] = projected(array, initial, steps, periodic, dims)
    extra["matrix"] = described((*dims, *ENTRIES), array, "projection matrix")
    result = point_dataset("demography", variables | extra, model, model.values() if model else {})
    names = coordinate(class_names(classes, array.shape[-1]))
    kept = {
        k: c
        for k, c in getattr(matrix, "coords", {}).items()
        if c.dims and set(c.dims) <= set(result.growth_rate.dims)
    }
    if array.ndim == 2:
        births = None if fertility is None else fertility_part(array, fertility)
        if notes := explanations(array, births, list(map(str, names))):
            result.attrs["notes"] = "\n".join(notes)
    if "bound" in result.dims:
        kept["bound"] = coordinate(["lower", "upper"])
    if given.unit:
        result = in_time_units(result, given.step, given.unit)
    return result.assign_coords({**kept, **dict.fromkeys(("class", *ENTRIES), names)})


def _comparable(reference: Any, array: np.ndarray, classes: Any) -> np.ndarray:
    """The reference, with its classes in the same order where both name them."""
    if isinstance(reference, Model):
        raise TypeError("reference must be a matrix. Take a model's with demography(model).matrix.")
    given = as_projection(reference)
    matrix = aligned(given.matrix)
    other, own = check_matrices(matrix, "The reference"), given.classes or _names_of(matrix)
    if other.shape not in (array.shape, array.shape[-2:]):
        raise ValueError(
            f"The reference has shape {other.shape}, but the matrix has {array.shape}."
        )
    order = _order(classes, own, "The reference")
    return np.broadcast_to(other[..., order, :][..., order], array.shape)


def _class_labels(matrix: Any) -> list[Any] | None:
    if hasattr(matrix, "columns"):
        return list(matrix.columns)
    return list(matrix.from_class.values) if "from_class" in getattr(matrix, "coords", ()) else None


def _names_of(labelled: Any) -> list[str] | None:
    """The text along the last axis of a Series, a DataFrame or a DataArray, if it has any."""
    axes = getattr(labelled, "axes", None) or [
        labelled.get_index(dim) for dim in getattr(labelled, "dims", ())
    ]
    return list(axes[-1]) if axes and all(isinstance(name, str) for name in axes[-1]) else None


def _order(ours: Any, theirs: Any, what: str) -> Any:
    """Where each of the matrix's classes is among those of something else that names them."""
    if ours is None or theirs is None:
        return slice(None)
    ours, theirs = (list(map(str, names)) for names in (ours, theirs))
    if sorted(ours) != sorted(theirs):
        raise ValueError(
            f"{what} has the classes {', '.join(theirs)}, but the matrix has {', '.join(ours)}. "
            "Name them alike."
        )
    return [theirs.index(name) for name in ours]


def _stack_dims(matrix: Any, array: np.ndarray) -> tuple[str, ...]:
    if isinstance(matrix, xr.DataArray):
        return tuple(map(str, matrix.dims[:-2]))
    return ("stack",) if array.ndim == 3 else tuple(f"stack_{k}" for k in range(array.ndim - 2))


@partial(jax.jit, static_argnums=1)
def _of_each(matrices: Array, rightmost: bool) -> Array:
    one = partial(dominant_size, rightmost=rightmost)
    return jnp.vectorize(one, signature="(m,m)->()")(matrices)


def _square(matrix: Any) -> Array:
    array = jnp.asarray(matrix)
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or not array.shape[-1]:
        raise ValueError(f"Expected a square matrix or a stack of them, not shape {array.shape}.")
    return array if jnp.issubdtype(array.dtype, jnp.inexact) else array.astype(float)


def spectral_radius(matrix: Any) -> Array:
    """The largest modulus of an eigenvalue; NaN for a matrix that holds NaN.

    It has derivatives of every order wherever one simple eigenvalue, or one simple complex pair,
    is larger than the rest.

    >>> import jaxleslie as jl
    >>> round(float(jl.spectral_radius([[0, -2], [2, 0]])), 5)
    2.0
    """
    return _of_each(_square(matrix), False)


def growth_rate(matrix: Any) -> Array:
    """The growth rate λ of a non-negative projection matrix: its largest real eigenvalue.

    It equals the spectral radius, but stays differentiable for an imprimitive matrix, whose
    largest moduli are tied.
    """
    return _of_each(_square(matrix), True)
