"""An age-structured stock at one level of fishing: per-recruit sums, and recruitment.

It is the equilibrium algebra of Sissenwine and Shepherd (1987), with Baranov's catch equation.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

Rates = Mapping[str, Any]


class PerRecruit(NamedTuple):
    spawners: Array
    landings: Array


class Curve(NamedTuple):
    """Recruitment, by the spawners that one recruit takes at low density, and by crowding."""

    threshold: Array
    crowding: Array


def killing(p: Rates) -> Array:
    """The share of F that each age feels, landed or not."""
    return p["selectivity"] + p.get("discards", 0)


def mortality(p: Rates, F: Any) -> Array:
    return p["M"] + F * killing(p)


def spawning(p: Rates, F: Any) -> Array:
    """The weight that spawns, for each fish of each age at the start of the year."""
    mature = p["maturity"] * p["weight"]
    if "spawning_F" not in p:
        return mature
    return mature * jnp.exp(-p["spawning_F"] * F * killing(p) - p["spawning_M"] * p["M"])


def landing(p: Rates, F: Any) -> Array:
    """The weight that is landed in the year, likewise."""
    deaths = jnp.maximum(mortality(p, F), jnp.finfo(jnp.result_type(F)).tiny ** 0.25)
    return p.get("catch_weight", p["weight"]) * p["selectivity"] * F * -jnp.expm1(-deaths) / deaths


@dataclass(frozen=True)
class Stock:
    is_ricker: bool
    plus_group: bool

    def survivorship(self, p: Rates, F: Any) -> Array:
        dying, alive = -jnp.expm1(-mortality(p, F)), [jnp.ones_like(F, dtype=float)]
        for survival in jnp.exp(-mortality(p, F))[:-1]:
            alive.append(alive[-1] * survival)
        if self.plus_group:
            alive[-1] /= dying[-1]
        return jnp.stack(alive)

    def per_recruit(self, p: Rates, F: Any) -> PerRecruit:
        alive = self.survivorship(p, F)
        return PerRecruit(alive @ spawning(p, F), alive @ landing(p, F))

    def curve(self, p: Rates) -> Curve:
        if "steepness" not in p:
            threshold, crowding = 1 / p["a"], p["b"] if self.is_ricker else p["b"] / p["a"]
        else:
            h, recruits = p["steepness"], p["unfished_recruits"]
            unfished = self.survivorship(p, 0.0) @ spawning(p, 0.0)
            if self.is_ricker:
                surplus = 1.25 * jnp.log(5 * h)
                threshold, crowding = unfished * jnp.exp(-surplus), surplus / (recruits * unfished)
            else:
                threshold, crowding = unfished * (1 - h) / (4 * h), (5 * h - 1) / (4 * h * recruits)
        shrinking = jnp.exp(-p["deviation"])
        return Curve(threshold * shrinking, crowding * (1 if self.is_ricker else shrinking))

    def recruits_each(self, curve: Curve, spawners: Array) -> Array:
        """For each unit of spawners."""
        if self.is_ricker:
            return jnp.exp(-curve.crowding * spawners) / curve.threshold
        return 1 / (curve.threshold + curve.crowding * spawners)

    def steady_spawners(self, curve: Curve, per_recruit: Array) -> Array:
        """Negative where the stock cannot persist."""
        if self.is_ricker:
            return jnp.log(per_recruit / curve.threshold) / curve.crowding
        return (per_recruit - curve.threshold) / curve.crowding
