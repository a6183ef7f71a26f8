"""Individuals that survive and breed by chance (Howard & Zia 2000)."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._common.checks import check_name
from .._model.model import Model
from ._matrices import POSITIVE, PROBABILITY, rates

VERHULST: dict[str, Callable[..., Any]] = {
    "exponential": lambda x, p: jnp.exp(-x),
    "linear": lambda x, p: jnp.maximum(1 - x, 0),
}


def howard_zia(
    *,
    litter: Any = (1, 1),
    breeding: Any = 0.75,
    s0: float = 1.0,
    n0: float = 1000.0,
    verhulst: str | Callable[..., Any] = "exponential",
) -> Model:
    """Ages 0…D under a Verhulst factor, with demographic noise (Howard & Zia 2000).

    Each individual survives with chance V = s₀ g(N/N₀). A survivor of age a then has
    ``litter[a]`` young with chance ``breeding[a]``, and grows one age older; the oldest die.
    The mean field is n′ = V Leslie(Fₐ rₐ; 1, …, 1) n. ``verhulst`` is g: ``"exponential"``
    exp(−x), ``"linear"`` max(0, 1 − x), or a function ``g(x, p)``. The defaults reproduce the
    paper's Table I. The parameter ``breeding`` is one number or one for each age, as given.
    """
    litters = rates(litter, "litter")
    rates(breeding, "breeding", 1, len(litters))
    if not callable(verhulst):
        check_name(verhulst, VERHULST, "Verhulst factor")
    factor = verhulst if callable(verhulst) else VERHULST[verhulst]
    return Model.from_litters(
        lambda n, p: (p["s0"] * factor(jnp.sum(n) / p["n0"], p), p["breeding"], p["litter"]),
        {"litter": litters, "breeding": breeding, "s0": s0, "n0": n0},
        np.full(len(litters), np.ceil(n0 / 4 / len(litters))),
        classes=[f"age {age}" for age in range(len(litters))],
        name="howard_zia",
        ranges={"litter": POSITIVE, "breeding": PROBABILITY, "s0": PROBABILITY, "n0": POSITIVE},
        labels={"s0": "s₀", "n0": "N₀"},
        mathtext={"howard_zia": "Howard–Zia model", "s0": "$s_0$", "n0": "$N_0$"},
    )
