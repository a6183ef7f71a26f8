"""The sources of noise in a model: chance in individual lives, and a varying environment."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._common.checks import check_name, finite_array
from .._common.projection import ROUNDING
from .._model.dynamics import Dynamics, Params
from .._model.life_cycle import LifeCycle
from .._model.model import Model, check_model
from .._model.values import as_mapping

# The parameter's value for a standard normal z and standard deviation s.
DISTRIBUTIONS = {
    "normal": lambda value, s, z: value + s * z,
    "lognormal": lambda value, s, z: value * jnp.exp(s * z - s * s / 2),
    "logit": lambda value, s, z: value / (value + (1 - value) * jnp.exp(-s * z)),
}


@dataclass(frozen=True)
class Noise:
    """Each noisy parameter's standard deviation travels beside it, as `noise_<name>`."""

    dynamics: Dynamics
    life_cycle: LifeCycle | None  # None without demographic noise
    environment: tuple[tuple[str, str], ...]  # parameter, distribution

    @classmethod
    def of(cls, model: Model, noise: Any, demographic: bool) -> tuple[Self, dict[str, np.ndarray]]:
        """The sources, and their standard deviations."""
        if demographic and check_model(model).life_cycle is None:
            raise ValueError(
                f"Demographic noise needs to know survival from fertility, and {model.name} does "
                "not say. Build it with Model.from_life_cycle or density_dependent, give fertility "
                "in a model file's [matrix], or pass "
                "demographic=False (--no-demographic) with environmental noise alone."
            )
        environment, sizes = [], dict[str, Any]()
        for name, given in as_mapping(noise).items():
            check_name(name, check_model(model).params, "parameter")
            model.require_continuous(name, "have noise")
            distribution, size = given if isinstance(given, tuple) else ("normal", given)
            check_name(distribution, DISTRIBUTIONS, "distribution")
            if not isinstance(size, jax.core.Tracer) and (
                (size := finite_array(size, f"The noise on {name}")).ndim or size < 0
            ):
                raise ValueError(
                    f"The noise on {name} must be one standard deviation, zero or above."
                )
            sizes[f"noise_{name}"] = size
            environment.append((name, distribution))
        if not (demographic or environment):
            raise ValueError(
                "With demographic=False there is no noise. Add some, as in noise={'r': 0.1}."
            )
        return cls(
            model.dynamics, model.life_cycle if demographic else None, tuple(environment)
        ), sizes

    @property
    def options(self) -> dict[str, Any]:
        return {
            "demographic": self.life_cycle is not None,
            "noise": ", ".join(f"{name}: {kind}" for name, kind in self.environment),
            "life_cycle_fingerprint": self.life_cycle and self.life_cycle.rates.fingerprint,
        }

    def disturbed(self, params: Mapping[str, Array], normals: Any, strength: Any = None) -> Params:
        """The model's own parameters in one environment. An array's entries move together."""
        own = {name: params[name] for name in self.dynamics.shapes}
        for k, (name, distribution) in enumerate(self.environment):
            size = params[f"noise_{name}"] * (1 if strength is None else strength[k])
            own[name] = DISTRIBUTIONS[distribution](own[name], size, normals[k])
        return own


def one_step_covariance(rates: Mapping[str, Array], state: Array) -> Array:
    """K: the covariance of the next state, given this one."""
    if "litter" not in rates:
        survival = rates["survival"]
        return (
            jnp.diag((survival + rates["fertility"]) @ state)
            - (survival * state[None]) @ survival.T
        )
    survives, litter = rates["survival"], rates["litter"]
    breeds = survives * rates["breeding"]
    # A breeder has survived, which ties the newborn to each age that is still counted.
    shared = jnp.append(0, (litter * state * breeds * (1 - survives))[:-1])
    newborn = jnp.sum(litter**2 * state * breeds * (1 - breeds))
    variances = jnp.append(newborn, (state * survives * (1 - survives))[:-1])
    return jnp.diag(variances).at[0].add(shared).at[:, 0].add(shared)


def are_chances(rates: Mapping[str, Array]) -> Array:
    """Whether the rates can describe individuals."""
    leaving = rates["survival"] if "litter" in rates else jnp.sum(rates["survival"], axis=0)
    at_most_one = jnp.all(leaving <= 1 + ROUNDING) & jnp.all(
        rates.get("breeding", jnp.zeros(1)) <= 1
    )
    return at_most_one & jnp.all(jnp.array([jnp.all(value >= 0) for value in rates.values()]))
