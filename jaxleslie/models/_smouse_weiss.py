"""Leslie matrices with exponential damping (Smouse & Weiss 1975)."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from .._model.model import Model

ODD_AGES = np.array([1.0, 0, 1, 0, 1, 0])
NON_NEGATIVE = (0, np.inf)


def _oscillating(name: str, crowding: Any, values: dict[str, float]) -> Model:
    def step(n: Any, p: Any) -> Any:
        survival = p["c"] * jnp.exp(-p["B"] * jnp.sum(n))
        births = jnp.sum(jnp.exp(-p["A"] * crowding(n)) * n)
        return survival * jnp.concatenate([births[None], n[:-1]])

    ranges = {"A": NON_NEGATIVE, "B": NON_NEGATIVE, "c": (0, 1)}
    return Model(step, values, [1000, 0, 0, 0, 0, 0], name=name, ranges=ranges)


def smouse_weiss_periodic(*, A: float = 0.013, B: float = 0.001, c: float = 0.99) -> Model:
    """Periodic fertility: crowding cuts births at ages 1, 3 and 5 (Smouse & Weiss 1975, eq. 15)."""
    values = {"A": A, "B": B, "c": c}
    return _oscillating("smouse_weiss_periodic", lambda n: ODD_AGES * jnp.sum(n), values)


def smouse_weiss_seasonal(*, A: float = 0.009, B: float = 0.001, c: float = 0.99) -> Model:
    """Seasonal damping: ages 1, 3 and 5 crowd all births (Smouse & Weiss 1975, eq. 16)."""
    return _oscillating("smouse_weiss_seasonal", lambda n: ODD_AGES @ n, {"A": A, "B": B, "c": c})
