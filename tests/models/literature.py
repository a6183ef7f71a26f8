"""Models from the literature in the notation of their authors, none of them built in.

A step takes its array module, so that NumPy can check what jaxleslie makes of it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Published(NamedTuple):
    step: Callable[..., Any]
    params: dict[str, float]
    initial: Any
    grid: dict[str, np.ndarray]
    equilibrium: Callable[..., Any]  # of the parameters; NaN or negative where there is none
    otherwise: str = "cannot_persist"
    signed: Any = False
    conserved: Any = None


def hassell_lawton_may_1976(n, p, xp):
    return p["lambda"] * n * (1 + p["a"] * n) ** -p["b"]


def may_1978(n, p, xp):
    """Parasitoid attacks that are clumped as a negative binomial."""
    hosts, parasitoids = n
    f = (1 + p["a"] * parasitoids / p["k"]) ** -p["k"]
    return xp.stack([p["F"] * hosts * f, hosts * (1 - f)])


def _may_equilibrium(p):
    parasitoids = p["k"] * (p["F"] ** (1 / p["k"]) - 1) / p["a"]
    return [parasitoids * p["F"] / (p["F"] - 1), parasitoids]


def hassell_varley_1969(n, p, xp):
    """Searching efficiency that falls with the density of parasitoids, and is infinite at zero."""
    hosts, parasitoids = n
    escape = xp.exp(-p["Q"] * parasitoids ** (1 - p["m"]))
    return xp.stack([p["F"] * hosts * escape, hosts * (1 - escape)])


def _quest_equilibrium(p):
    parasitoids = (np.log(p["F"]) / p["Q"]) ** (1 / (1 - p["m"]))
    return [parasitoids * p["F"] / (p["F"] - 1), parasitoids]


def neubert_kot_1992(n, p, xp):
    prey, predators = n
    return xp.stack(
        [
            (p["r"] + 1) * prey - p["r"] * prey**2 - p["c"] * prey * predators,
            p["c"] * prey * predators,
        ]
    )


def neubert_caswell_2000(n, p, xp):
    """Two stages, of which the first matures more slowly in a crowd."""
    juveniles, adults = n
    gamma = p["gamma"] * xp.exp(-(juveniles + adults))
    stay, grow = p["sigma1"] * (1 - gamma), p["sigma1"] * gamma
    return xp.stack([stay * juveniles + p["phi"] * adults, grow * juveniles + p["sigma2"] * adults])


def _maturing_equilibrium(p):
    per_juvenile = p["sigma1"] / (1 - p["sigma2"])
    gamma = (1 - p["sigma1"]) / (p["phi"] * per_juvenile - p["sigma1"])
    juveniles = np.log(p["gamma"] / gamma) / (1 + gamma * per_juvenile)
    return [juveniles, juveniles * gamma * per_juvenile]


def clark_1976(n, p, xp):
    """Baleen whales that are recruited after a delay; the state holds the earlier stocks."""
    recruits = p["r"] * n[-1] * (1 - n[-1] / p["N"])
    return xp.concatenate([(p["alpha"] * n[0] + recruits)[None], n[:-1]])


def leslie_gower_1958(n, p, xp):
    one, two = n
    return xp.stack(
        [
            p["lambda1"] * one / (1 + p["alpha1"] * one + p["beta1"] * two),
            p["lambda2"] * two / (1 + p["alpha2"] * two + p["beta2"] * one),
        ]
    )


def _rivals_equilibrium(p):
    first, second = p["lambda1"] - 1, p["lambda2"] - 1
    sizes = [first * p["alpha2"] - second * p["beta1"], second * p["alpha1"] - first * p["beta2"]]
    return np.array(sizes) / (p["alpha1"] * p["alpha2"] - p["beta1"] * p["beta2"])


def royama_1992(x, p, xp):
    """The second-order model of logarithms."""
    return xp.stack([x[0] + 1 - xp.exp(-p["a0"] - p["a1"] * x[0] - p["a2"] * x[1]), x[0]])


def allen_1994(n, p, xp):
    """An SIS epidemic in a closed population of 100."""
    s, i = n
    rate = p["alpha"] * p["dt"] / 100
    return xp.stack(
        [s * (1 - rate * i) + p["gamma"] * p["dt"] * i, i * (1 - p["gamma"] * p["dt"] + rate * s)]
    )


def caswell_weeks_1986(n, p, xp):
    """Two sexes, with births by the harmonic mean of their adults."""
    zygotes, males, females = n
    births = p["k"] * 2 * males * females / (males + females) * xp.exp(-p["c"] * (males + females))
    return xp.stack(
        [births, p["rho"] * zygotes + p["Pm"] * males, (1 - p["rho"]) * zygotes + p["Pf"] * females]
    )


def _two_sex_equilibrium(p):
    males, females = p["rho"] / (1 - p["Pm"]), (1 - p["rho"]) / (1 - p["Pf"])
    adults = np.log(p["k"] * 2 * males * females / (males + females)) / p["c"]
    return np.array([males**0, males, females]) * adults / (males + females)


def schreiber_2003(n, p, xp):
    """Ricker growth, with a chance of finding a mate."""
    return n * xp.exp(p["r"] * (1 - n / p["K"])) * p["s"] * n / (1 + p["s"] * n)


def _mate_limited_equilibrium(p):
    r, s = p["r"], p["s"]
    low, high = (np.sqrt(1 + 4 * s * p["K"] / r) - 1) / (2 * s), p["K"] + 0 * r  # from the peak
    grows = schreiber_2003(low, p, np) > low
    for _ in range(100):
        middle = (low + high) / 2
        low, high = np.where(schreiber_2003(middle, p, np) > middle, [middle, high], [low, middle])
    return [np.where(grows, low, np.nan)]


def wright_1937(n, p, xp):
    """Two allele frequencies under selection, whose sum is 1 after any step."""
    a, b = n
    of_a, of_b = a * (1 - p["s"]) + b, a + b * (1 - p["t"])
    return xp.stack([a * of_a, b * of_b]) / (a * of_a + b * of_b)


def span(low, high, points=40):
    """Off the round numbers at which thresholds lie."""
    return np.linspace(low, high, points) + 1e-3 * np.sqrt(2) * (high - low)


MODELS = [
    Published(
        hassell_lawton_may_1976,
        {"lambda": 75, "a": 1e-4, "b": 3.4},
        [100],
        {"lambda": np.geomspace(0.3, 1000, 40), "b": span(0.2, 10)},
        lambda p: [(p["lambda"] ** (1 / p["b"]) - 1) / p["a"]],
    ),
    Published(
        may_1978,
        {"F": 2, "a": 0.05, "k": 0.8},
        [25, 10],
        {"F": span(1.05, 10), "k": span(0.1, 5)},
        _may_equilibrium,
    ),
    Published(
        hassell_varley_1969,
        {"F": 2, "Q": 0.1, "m": 0.5},
        [25, 10],
        {"F": span(1.1, 10), "m": span(0, 0.9)},
        _quest_equilibrium,
    ),
    Published(
        neubert_kot_1992,
        {"r": 1, "c": 1.5},
        [0.5, 0.1],
        {"r": span(0.1, 2.9), "c": span(0.2, 3)},
        lambda p: [1 / p["c"], p["r"] * (p["c"] - 1) / p["c"] ** 2],
        "partly_extinct",
    ),
    Published(
        neubert_caswell_2000,
        {"phi": 50, "gamma": 0.9, "sigma1": 0.5, "sigma2": 0.1},
        [1, 1],
        {"phi": np.geomspace(1, 1e6, 40), "sigma2": span(0.01, 0.9)},
        _maturing_equilibrium,
    ),
    Published(
        clark_1976,
        {"alpha": 0.96, "r": 0.12, "N": 600_000},
        np.full(6, 400_000),
        {"alpha": span(0.5, 0.99), "r": span(0.01, 0.9)},
        lambda p: [p["N"] * (1 - (1 - p["alpha"]) / p["r"])] * 6,
    ),
    Published(
        leslie_gower_1958,
        {
            "lambda1": 2.5,
            "lambda2": 2,
            "alpha1": 0.003,
            "alpha2": 0.0025,
            "beta1": 0.001,
            "beta2": 0.001,
        },
        [20, 20],
        {"beta1": span(0, 0.01), "beta2": span(0, 0.01)},
        _rivals_equilibrium,
        "partly_extinct",
    ),
    Published(
        royama_1992,
        {"a0": 0.3, "a1": -1, "a2": -0.5},
        [0.1, -0.1],
        {"a0": span(-3, 3), "a2": span(-2, 0.9)},
        lambda p: [-p["a0"] / (p["a1"] + p["a2"])] * 2,
        signed=True,
    ),
    Published(
        allen_1994,
        {"alpha": 3, "gamma": 1, "dt": 0.5},
        [99, 1],
        {"alpha": span(0.2, 7), "gamma": span(0.1, 1.9)},
        lambda p: [100 * p["gamma"] / p["alpha"], 100 * (1 - p["gamma"] / p["alpha"])],
        "partly_extinct",
        conserved=[[1, 1]],
    ),
    Published(
        caswell_weeks_1986,
        {"k": 20, "c": 0.01, "rho": 0.5, "Pm": 0.2, "Pf": 0.6},
        [0, 10, 10],
        {"k": np.geomspace(0.3, 300, 40), "rho": span(0.02, 0.98)},
        _two_sex_equilibrium,
    ),
    Published(
        schreiber_2003,
        {"r": 4.5, "K": 1, "s": 0.1},
        [1],
        {"r": span(0.1, 8), "s": np.geomspace(1e-3, 100, 40)},
        _mate_limited_equilibrium,
    ),
    Published(
        wright_1937,
        {"s": 0.1, "t": 0.3},
        [0.01, 0.99],
        {"s": span(-0.9, 0.9), "t": span(-0.8, 0.9)},
        lambda p: [p["t"] / (p["s"] + p["t"]), p["s"] / (p["s"] + p["t"])],
        "partly_extinct",
    ),
]
