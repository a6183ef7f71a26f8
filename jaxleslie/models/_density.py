"""From any matrix to a density-dependent model, in one call."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from .._common.checks import check_name, warn
from .._common.projection import excess_survival
from .._demography.perron import immortal_classes
from .._model.model import Model
from .._model.values import as_mapping, class_names
from ._matrices import POSITIVE, PROBABILITY, rates
from ._source import MatrixSource

WORDED = {
    "fertility_scale": "fertility multiplier",
    "survival_scale": "survival multiplier",
    "strength": "crowding strength",
}
RESPONSES: dict[str, Callable[..., Any]] = {
    "ricker": lambda x, p: jnp.exp(-x),
    "beverton_holt": lambda x, p: 1 / (1 + x),
    "logistic": lambda x, p: jnp.maximum(1 - x, 0),
    "none": lambda x, p: 1.0,
}


def _chosen_entries(on: Any, size: int) -> np.ndarray:
    entries = np.asarray(on)
    if entries.dtype == bool and entries.shape == (size, size):
        return entries
    is_pairs = entries.dtype.kind == "i" and entries.ndim == 2 and entries.shape[1] == 2
    if not is_pairs or entries.min() < 0 or entries.max() >= size:
        raise ValueError(
            f"on must be 'fertility', 'survival', 'all', a {size} × {size} boolean mask, or a "
            f"list of (row, column) pairs from 0 to {size - 1}, not {on!r:.60}."
        )
    if entries.shape == (size, size) and not all(isinstance(pair, tuple) for pair in on):
        raise ValueError(
            f"on={on!r} could be a mask or two pairs. "
            "Write a mask with True and False, and pairs as tuples."
        )
    mask = np.zeros((size, size), dtype=bool)
    mask[tuple(entries.T)] = True
    return mask


def _targets(on: Any, source: MatrixSource) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the survival and the fertility entries that density acts on."""
    if not isinstance(on, str):
        return (mask := _chosen_entries(on, source.size)), mask
    check_name(on, ("fertility", "survival", "all"), "target of density dependence")
    if on != "all" and source.fertility is None:
        raise ValueError(
            f"Density cannot act on {on} until it is known which entries are reproduction, and "
            "this matrix does not settle that. Give fertility='first_row', or the entries: "
            "a mask in Python, and [row, column] pairs in a model file."
        )
    shape = (source.size, source.size)
    return np.full(shape, on != "fertility"), np.full(shape, on != "survival")


def _warn_if_immortal(uncrowded: np.ndarray, classes: Sequence[str] | None) -> None:
    if len(endless := np.flatnonzero(immortal_classes(uncrowded))):
        names = np.array(class_names(classes, len(uncrowded)))[endless]
        warn(
            f"Those in {', '.join(names)} never die, however crowded, so the population only grows "
            "and has no equilibrium. Lower their survival, or let crowding act on it with on='all'."
        )


def density_dependent(
    matrix: Any,
    response: str | Callable[..., Any] = "ricker",
    *,
    on: Any = "fertility",
    strength: float = 1e-3,
    weights: Any = 1.0,
    harvest: Any = None,
    harvest_timing: Literal["before", "after"] = "before",
    fertility: Any = None,
    params: Mapping[str, Any] | None = None,
    initial: Any = None,
    classes: Sequence[str] | None = None,
    name: str = "density_dependent",
    **options: Any,
) -> Model:
    """A model in which crowding multiplies chosen entries of a projection matrix.

    The model's parameters include ``strength``, and ``fertility_scale`` and ``survival_scale``,
    which multiply the two parts (one ``scale`` if the split is unknown). A cell in which
    survival or harvest would exceed 1 has the status ``invalid_parameters``.

    Parameters
    ----------
    matrix
        A matrix or ``Projection``; a list of them, which act in turn and make a periodic model;
        or a function of the dict of ``params`` that returns one of these.
    response
        The factor, of x = ``strength`` × Σ ``weights`` × n: ``"ricker"`` exp(−x),
        ``"beverton_holt"`` 1/(1 + x), ``"logistic"`` max(0, 1 − x), ``"none"``, or a function
        ``response(x, p)``.
    on
        ``"fertility"``, ``"survival"``, ``"all"``, a boolean mask, or (row, column) pairs from 0.
    harvest
        The share of each class that is taken, ``"before"`` the rest crowd and breed or
        ``"after"``. It adds the parameters ``harvest`` and ``effort``, which multiplies it.
    fertility
        Which part of a plain matrix is reproduction: a matrix, a mask or ``"first_row"``. It is
        needed only when the matrix does not settle that.
    **options
        ``ranges``, ``labels``, ``mathtext`` and ``valid``, as for `Model`.

    Examples
    --------
    >>> import jaxleslie as jl
    >>> model = jl.models.density_dependent([[0, 4], [0.5, 0]], "beverton_holt", strength=0.01)
    >>> round(float(jl.stability_map(model).equilibrium.sum()), 9)
    100.0
    """
    own = dict(as_mapping(params))
    source = MatrixSource(matrix, fertility, own)
    if not callable(response):
        check_name(response, RESPONSES, "response")
    check_name(harvest_timing, ("before", "after"), "harvest_timing")
    factor_of = response if callable(response) else RESPONSES[response]
    crowded = _targets("all" if response == "none" else on, source)
    weights, is_split = rates(weights, "weights", length=source.size), source.fertility is not None
    added: dict[str, Any] = (
        {"fertility_scale": 1.0, "survival_scale": 1.0} if is_split else {"scale": 1.0}
    )
    if response != "none":
        added["strength"] = strength
    if harvest is not None:
        added |= {"harvest": rates(harvest, "harvest", 1, source.size), "effort": 1.0}
    for clash in added.keys() & own.keys():
        raise ValueError(
            f"The model adds a parameter {clash!r} of its own. Rename the one in params."
        )

    def scaled(p: Any) -> list[Any]:
        scales = (p["survival_scale"], p["fertility_scale"]) if is_split else (p["scale"], 0.0)
        return [scale * part for scale, part in zip(scales, source.parts(p), strict=True)]

    def parts(n: Any, p: Any, time: Any = None) -> list[Any]:
        spared = np.ones(source.size) if harvest is None else 1 - p["effort"] * p["harvest"]
        before = harvest_timing == "before"
        factor = factor_of(p.get("strength", 0.0) * (weights @ (spared * n if before else n)), p)
        return [
            (part if time is None else part[time])
            * jnp.where(mask, factor, 1)
            * (spared[None] if before else spared[:, None])
            for part, mask in zip(scaled(p), crowded, strict=True)
        ]

    also_valid = options.get("valid")

    def valid(p: Any) -> Any:
        survival, births = scaled(p)
        holds = jnp.all(survival >= 0) & jnp.all(births >= 0)
        if also_valid is not None:
            holds &= also_valid(p)
        if is_split:
            holds &= jnp.max(survival.sum(axis=-2)) <= most_survival + 1e-9
        return holds if harvest is None else holds & (jnp.max(p["effort"] * p["harvest"]) <= 1)

    most_survival = 1.0
    if source.fertility is not None:
        survival = source.matrix - source.fertility
        if excess := excess_survival(survival):
            raise ValueError(str(excess))
        most_survival = survival.sum(axis=-2).max(initial=1)
        if response != "none" and harvest is None and survival.ndim == 2:
            _warn_if_immortal(survival * ~crowded[0], classes or source.classes)
    if initial is None:
        initial = np.full(
            source.size, 0.1 / (strength * weights.sum()) if strength * weights.sum() else 1.0
        )
    ranges = {key: PROBABILITY if key == "harvest" else POSITIVE for key in added} | options.pop(
        "ranges", {}
    )
    unlabelled = added.keys() - (options.get("labels") or {}).keys()
    options |= {
        "classes": classes or source.classes,
        "name": name,
        "ranges": ranges,
        "valid": valid,
        "period": source.period,
        "mathtext": {key: text for key, text in WORDED.items() if key in unlabelled}
        | dict(options.get("mathtext") or {}),
    }
    if not is_split:
        return Model.from_matrix(lambda *x: parts(*x)[0], own | added, initial, **options)
    return Model.from_life_cycle(
        lambda *x: parts(*x)[0], lambda *x: parts(*x)[1], own | added, initial, **options
    )
