"""Ricker recruitment with constant adult survival (Levin & Goodyear 1980)."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from .._common.checks import check_count, check_name, finite_array
from .._model.model import Model

BASS_EGGS = (0, 0, 26, 46, 110, 307, 798, 1166, 1570, 1760, 1980, 2090, 2130, 2190, 2590)
TITLES = {"striped_bass": "Hudson River striped bass", "levin_goodyear": "Levin–Goodyear model"}
LABELS = {"ln_alpha": "ln α", "z": "z = −ln p", "beta": "β"}


def _schedule(fecundity: Any, ratio: float, ages: int) -> tuple[Any, float | None]:
    """Fecundity by class, and the factor by which it rises each year within an open last class."""
    if not isinstance(fecundity, str):
        return fecundity, None
    families: dict[str, tuple[Any, float | None]] = {
        "level_off": ([1, ratio], 1.0),
        "delayed": ([0, 1, ratio], 1.0),
        "exponential": ([1], ratio),
        "truncated": ([0, *(ratio ** np.arange(check_count(ages, "ages")))], None),
    }
    check_name(fecundity, families, "fecundity schedule")
    return families[fecundity]


def levin_goodyear(
    fecundity: Any = "level_off",
    *,
    tail: float | None = None,
    ratio: float = 10.0,
    ages: int = 3,
    ln_alpha: float = 2.0,
    z: float = 2.5,
    beta: float = 1.0,
    name: str = "levin_goodyear",
) -> Model:
    """Ricker recruitment from any fecundity schedule k (Levin & Goodyear 1980).

    ::

        P = Σ kᵢ nᵢ      n₁′ = p₀ P exp(−βP)      nᵢ₊₁′ = p nᵢ      p = exp(−z)

    with p₀ set by the lifetime reproduction α = p₀ Σ kᵢ p^(i−1), so that P* = ln α / β.

    ``fecundity`` is k by age, or a family with K = ``ratio``: ``"level_off"`` (1, K, K, …),
    ``"delayed"`` (0, 1, K, K, …), ``"exponential"`` (1, K, K², …) or ``"truncated"``
    (0, 1, K, …, K^(ages−1)). ``tail`` continues a list for ever, each age ``tail`` times the one
    before. An infinite tail is held exactly in the last class, whose members are weighted by
    their fecundity relative to its first age. Where the sum for α diverges, the status is
    ``invalid_parameters``.
    """
    schedule, own_tail = _schedule(fecundity, ratio, ages)
    eggs, rise = finite_array(schedule, "fecundity"), own_tail or tail or 0.0
    if eggs.ndim != 1 or eggs.min() < 0 or not eggs.any() or rise < 0:
        raise ValueError(
            "fecundity must be a list of non-negative numbers, not all zero; tail ≥ 0."
        )
    size = len(eggs)
    retained = np.append(np.zeros(size - 1), rise)

    def survivorship(p: Any) -> Any:
        return jnp.exp(-p["z"] * np.arange(size)) / (1 - retained * jnp.exp(-p["z"]))

    def survival(n: Any, p: Any) -> Any:
        return jnp.exp(-p["z"]) * (np.eye(size, k=-1) + np.diag(retained))

    def fertility(n: Any, p: Any) -> Any:
        recruits = jnp.exp(p["ln_alpha"] - p["beta"] * (eggs @ n)) / (eggs @ survivorship(p))
        return recruits * np.outer(np.eye(size)[0], eggs)

    def equilibrium(p: Any) -> Any:
        alive = survivorship(p)
        return alive * (p["ln_alpha"] / p["beta"] / (eggs @ alive))

    alive = np.exp(-z * np.arange(size))
    return Model.from_life_cycle(
        survival,
        fertility,
        {"ln_alpha": ln_alpha, "z": z, "beta": beta},
        alive / (eggs @ alive) / beta,
        classes=[f"age {age}" + "+" * (age == size and rise > 0) for age in range(1, size + 1)],
        name=name,
        equilibrium=equilibrium,
        ranges={"z": (0, np.inf), "beta": (0, np.inf)},
        valid=(lambda p: p["z"] > np.log(rise)) if rise else None,
        labels=LABELS,
        mathtext={name: TITLES[name]} if name in TITLES else None,
    )


def striped_bass(*, ln_alpha: float = 2.708, z: float = 1.5, beta: float = 1.0) -> Model:
    """Hudson River striped bass: 15 ages with Ricker recruitment (Levin & Goodyear 1980).

    It is `levin_goodyear` with fecundity, in thousands of eggs,
    0, 0, 26, 46, 110, 307, 798, 1166, 1570, 1760, 1980, 2090, 2130, 2190, 2590.
    """
    return levin_goodyear(BASS_EGGS, ln_alpha=ln_alpha, z=z, beta=beta, name="striped_bass")
