"""Perennial plants, and which life history wins (Takada & Nakajima 1992)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from .._common.projection import Projection
from .._demography.api import demography
from .._model.model import Model
from .._stability.api import stability_map
from ._density import density_dependent
from ._matrices import PROBABILITY, namespace, rates


def takada_nakajima(
    *,
    f: float = 50.0,
    p_FF: float = 0.0,
    p_JS: float = 0.3,
    p_JJ: float = 0.4,
    p_FJ: float = 0.25,
    V: float = 0.5,
    emergence: float = 0.2,
    response: str | Callable[..., Any] = "ricker",
    strength: float = 0.001,
) -> Model:
    """Seedlings, juveniles and flowering plants, with crowded emergence (Takada & Nakajima 1992).

    ::

        M = [[0, 0, f p₀(N)], [p_JS, p_JJ, V], [0, p_FJ, p_FF]]

    with f seeds and V vegetative offspring for each flowering plant; p_FF = 0 is monocarpic.
    p₀ is ``emergence`` times a response of `density_dependent`. The source gives no numbers, so
    the defaults are illustrative.
    """

    def matrix(p: Any) -> Projection:
        xp = namespace(p)
        births = xp.array([[0, 0, p["f"] * p["emergence"]], [0, 0, p["V"]], [0, 0, 0]])
        moves = xp.array([[0, 0, 0], [p["p_JS"], p["p_JJ"], 0], [0, p["p_FJ"], p["p_FF"]]])
        return Projection(births + moves, births, ("seedlings", "juveniles", "flowering"))

    chances = {"p_FF": p_FF, "p_JS": p_JS, "p_JJ": p_JJ, "p_FJ": p_FJ, "emergence": emergence}
    return density_dependent(
        matrix,
        response,
        on=[(0, 2)],
        strength=strength,
        params={"f": f, "V": V, **chances},
        name="takada_nakajima",
        ranges=dict.fromkeys(chances, PROBABILITY),
        mathtext={"takada_nakajima": "Takada–Nakajima plant", "f": "$f$", "V": "$V$"}
        | {name: rf"$p_\mathrm{{{name[2:]}}}$" for name in chances if name.startswith("p_")},
    )


def compare_strategies(model: Model, **strategies: Any) -> xr.Dataset:
    """Each strategy's equilibrium, and how fast each grows when rare among each other.

    Give the parameters that differ as equally long lists, such as ``p_FF=[0, 0.5], f=[50, 30]``.
    The result is a stability map along ``strategy``, with ``total``, ``invasion_rate``
    (strategy, invader) and ``uninvadable``. It suits any model built from a matrix in which
    residents and invaders crowd alike.
    """
    count = max(map(np.size, strategies.values()), default=1)
    lists = {name: rates(values, name, length=count) for name, values in strategies.items()}
    result = stability_map(
        model, {name: xr.DataArray(v, dims="strategy") for name, v in lists.items()}
    )
    invasion = np.full((count, count), np.nan)
    for resident, invader in np.ndindex(count, count):
        if np.isfinite(state := result.equilibrium.values[resident]).all():
            traits = {name: values[invader] for name, values in lists.items()}
            invasion[resident, invader] = demography(model, traits, state=state).growth_rate
    return result.assign(
        total=result.equilibrium.sum("class", skipna=False),
        invasion_rate=(("strategy", "invader"), invasion),
        uninvadable=("strategy", (invasion < 1 + 1e-9).all(axis=1)),
    )
