"""Small published models, each a few lines."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from .._model.model import Model

POSITIVE, PROBABILITY = (0, np.inf), (0, 1)


def ricker(*, r: float = 1.5, K: float = 1.0) -> Model:
    """Ricker's map, N′ = N exp(r (1 − N/K)) (Ricker 1954)."""

    def step(n: Any, p: Any) -> Any:
        return n * jnp.exp(p["r"] * (1 - n / p["K"]))

    return Model(step, {"r": r, "K": K}, [0.3 * K], name="ricker", ranges={"K": POSITIVE})


def lpa(
    *,
    b: float = 6.598,
    c_el: float = 0.01209,
    c_ea: float = 0.01155,
    c_pa: float = 0.0047,
    mu_l: float = 0.2055,
    mu_a: float = 0.007629,
) -> Model:
    """Flour beetles with cannibalism, in steps of two weeks (Costantino et al. 1997).

    ::

        L′ = b A exp(−c_el L − c_ea A)     P′ = (1 − mu_l) L     A′ = P exp(−c_pa A) + (1 − mu_a) A

    The route to chaos lies along ``c_pa`` at ``mu_a=0.96``.
    """

    def survival(n: Any, p: Any) -> Any:
        return [[0, 0, 0], [1 - p["mu_l"], 0, 0], [0, jnp.exp(-p["c_pa"] * n[2]), 1 - p["mu_a"]]]

    def fertility(n: Any, p: Any) -> Any:
        return [[0, 0, p["b"] * jnp.exp(-p["c_el"] * n[0] - p["c_ea"] * n[2])], [0] * 3, [0] * 3]

    values = {"b": b, "c_el": c_el, "c_ea": c_ea, "c_pa": c_pa, "mu_l": mu_l, "mu_a": mu_a}
    return Model.from_matrix(
        lambda n, p: jnp.array(survival(n, p)) + jnp.array(fertility(n, p)),
        values,
        [250, 5, 100],
        classes=["larvae", "pupae", "adults"],
        name="lpa",
        ranges={name: PROBABILITY if name.startswith("mu") else POSITIVE for name in values},
    )


def cushing(*, c: float = 1.0) -> Model:
    """Three ages under one common Ricker factor (Cushing 1989)."""

    def matrix(n: Any, p: Any) -> Any:
        rates = [[0, 6 * p["c"], 8 * p["c"] / 3], [0.25, 0, 0], [0, 0.75, 0]]
        return jnp.exp(-jnp.sum(n)) * jnp.array(rates)

    return Model.from_matrix(matrix, {"c": c}, [1, 1, 1], name="cushing")
