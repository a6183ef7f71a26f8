"""Small published models, each a few lines."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._common.projection import check_matrices
from .._model.model import Model
from ._density import WORDED, density_dependent
from ._matrices import POSITIVE, PROBABILITY, leslie_matrix, rates


def ricker(*, r: float = 1.5, K: float = 1.0) -> Model:
    """Ricker's map, N′ = N exp(r (1 − N/K)) (Ricker 1954)."""

    def step(n: Any, p: Any) -> Any:
        return n * jnp.exp(p["r"] * (1 - n / p["K"]))

    mathtext = {"ricker": "Ricker's map", "r": "$r$", "K": "$K$"}
    return Model(
        step, {"r": r, "K": K}, [0.3 * K], name="ricker", ranges={"K": POSITIVE}, mathtext=mathtext
    )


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
    return Model.from_life_cycle(
        survival,
        fertility,
        values,
        [250, 5, 100],
        classes=["larvae", "pupae", "adults"],
        name="lpa",
        ranges={name: PROBABILITY if name.startswith("mu") else POSITIVE for name in values},
        mathtext={"lpa": "LPA flour beetles", "b": "$b$", "mu_l": r"$\mu_l$", "mu_a": r"$\mu_a$"}
        | {f"c_{pair}": f"$c_{{{pair}}}$" for pair in ("el", "ea", "pa")},
    )


def beverton_holt(*, growth: float = 2.0, K: float = 100.0) -> Model:
    """The Beverton–Holt map, N′ = λ K N / (K + (λ − 1) N), with λ = ``growth``."""

    def step(n: Any, p: Any) -> Any:
        return p["growth"] * p["K"] * n / (p["K"] + (p["growth"] - 1) * n)

    values = {"growth": growth, "K": K}
    ranges = dict.fromkeys(values, POSITIVE)
    return Model(
        step,
        values,
        [0.05 * K],
        name="beverton_holt",
        ranges=ranges,
        labels={"growth": "λ"},
        mathtext={"beverton_holt": "Beverton–Holt map", "growth": r"$\lambda$", "K": "$K$"},
    )


def _recruitment(name: str, author: str, step: Callable[..., Any], a: float, b: float) -> Model:
    values, mathtext = {"a": a, "b": b}, {name: f"{author} recruitment", "a": "$a$", "b": "$b$"}
    ranges = dict.fromkeys(values, POSITIVE)
    return Model(step, values, [1], name=name, ranges=ranges, mathtext=mathtext)


def ricker_recruitment(*, a: float = 2.0, b: float = 0.001) -> Model:
    """Ricker's stock–recruit curve, R = a S exp(−b S)."""
    return _recruitment(
        "ricker_recruitment", "Ricker", lambda n, p: p["a"] * n * jnp.exp(-p["b"] * n), a, b
    )


def beverton_holt_recruitment(*, a: float = 2.0, b: float = 0.001) -> Model:
    """The Beverton–Holt stock–recruit curve, R = a S / (1 + b S)."""
    return _recruitment(
        "beverton_holt_recruitment",
        "Beverton–Holt",
        lambda n, p: p["a"] * n / (1 + p["b"] * n),
        a,
        b,
    )


def cushing(*, c: float = 1.0) -> Model:
    """Three ages under one common Ricker factor (Cushing 1989).

    n′ = exp(−N) M n with M = Leslie(0, 6c, 8c/3; 0.25, 0.75). It settles for c = 1, has a
    2-cycle for c = 50 and is chaotic for c = 200.
    """

    def matrix(p: Any) -> Any:
        return leslie_matrix([0, 6 * p["c"], 8 * p["c"] / 3], [0.25, 0.75], census="entries")

    options: Any = {"initial": [1, 1, 1], "name": "cushing", "ranges": {"c": POSITIVE}}
    options["mathtext"] = {"cushing": "Cushing's three ages", "c": "$c$"}
    return density_dependent(matrix, on="all", strength=1, params={"c": c}, **options)


def leslie_logistic(
    matrix: Any = ((0, 6, 12), (1 / 2, 0, 0), (0, 1 / 3, 0)), *, K: float = 100.0
) -> Model:
    """A matrix under one common Beverton–Holt factor (Leslie 1948).

    n′ = K L n / (K + (λ − 1) N), where λ > 1 is the growth rate of L. Its parameter
    ``strength`` is (λ − 1)/K.
    """
    growth = np.linalg.eigvals(check_matrices(matrix)).real.max()
    if growth <= 1:
        raise ValueError(f"The matrix must grow to have a carrying capacity, but λ = {growth:.4g}.")
    return density_dependent(
        matrix,
        "beverton_holt",
        on="all",
        strength=(growth - 1) / K,
        name="leslie_logistic",
        mathtext={"leslie_logistic": "Leslie's logistic"},
    )


def silva_hallam(
    fertility: Any = (0, 1, 40),
    survival: Any = 0.9,
    *,
    response: str | Callable[..., Any] = "beverton_holt",
    weights: Any = 1.0,
    strength: float = 1.0,
) -> Model:
    """A Leslie matrix with density-dependent fertility (Silva & Hallam 1992).

    M = Leslie(fᵢ g(P); pᵢ), where P = Σ kᵢ nᵢ has the given ``weights`` and g is a response of
    `density_dependent`. The equilibrium has g(P) = 1/R₀.
    """
    matrix = leslie_matrix(fertility, survival, census="entries")
    options: Any = {"weights": weights, "initial": np.ones(len(fertility)), "name": "silva_hallam"}
    options["mathtext"] = {"silva_hallam": "Silva–Hallam model"}
    return density_dependent(matrix, response, strength=strength, **options)


def folsomia(*, fertility_scale: float = 1.0, survival_scale: float = 1.0) -> Model:
    """The springtail Folsomia candida in weekly steps, with an Allee effect (Beddington 1974).

    ::

        M = Leslie(0, 0, F, F; S, S, S)
        F = 18.53 ln N − 1.74 (ln N)² − 44.04    S = 1.35 − 0.14 ln N

    F is positive only for 35.89 < N < 1174.87, and the source gives no rule outside. Here F is
    held at 0 there, and S within 0 to 1.
    """

    def log_total(n: Any) -> Any:
        return jnp.log(jnp.maximum(jnp.sum(n), 1))

    def survival(n: Any, p: Any) -> Any:
        return jnp.clip(p["survival_scale"] * (1.35 - 0.14 * log_total(n)), 0, 1) * np.eye(4, k=-1)

    def fertility(n: Any, p: Any) -> Any:
        eggs = jnp.maximum(18.53 * log_total(n) - 1.74 * log_total(n) ** 2 - 44.04, 0)
        return p["fertility_scale"] * eggs * np.outer([1, 0, 0, 0], [0, 0, 1, 1])

    values = {"fertility_scale": fertility_scale, "survival_scale": survival_scale}
    ranges = dict.fromkeys(values, POSITIVE)
    return Model.from_life_cycle(
        survival,
        fertility,
        values,
        [100, 50, 30, 20],
        name="folsomia",
        ranges=ranges,
        mathtext={key: WORDED[key] for key in values} | {"folsomia": "Folsomia candida"},
    )


def li(
    alpha: Any = (2.2, 1.5, 1.05, 3.0, 0.23),
    beta: Any = (0.9, 0.95, 0.9, 0.9, 0.21),
    *,
    f: Callable[..., Any] = lambda y: y,
    g: Callable[..., Any] = lambda y: y,
    clip: bool = True,
) -> Model:
    """Juveniles and adults with rates that vary in time (Li 1988).

    ::

        x′ = y (α(t) − f(y))        y′ = x max(0, β(t) − g(y))

    ``alpha`` and ``beta`` are lists, which repeat and become parameters, or both functions of t.
    ``clip=False`` omits the max, as Li's Table I does. See `jaxleslie.persistence`.
    """
    if callable(alpha) != callable(beta):
        raise TypeError("Give alpha and beta both as lists, or both as functions of time.")
    values = {}
    if not callable(alpha):
        values["alpha"] = rates(np.atleast_1d(alpha), "alpha")
        values["beta"] = rates(beta, "beta", length=len(values["alpha"]))

    def step(n: Any, p: Any, t: Any) -> Any:
        births, maturing = (p["alpha"][t], p["beta"][t]) if values else (alpha(t), beta(t))
        maturing = jnp.maximum(maturing - g(n[1]), 0) if clip else maturing - g(n[1])
        return jnp.stack([n[1] * (births - f(n[1])), n[0] * maturing])

    period = len(values["alpha"]) if values else None
    return Model(
        step,
        values,
        [0.72, 0.15],
        classes=["juveniles", "adults"],
        name="li",
        mathtext={"li": "Li's two stages"},
        time_dependent=True,
        period=period,
    )
