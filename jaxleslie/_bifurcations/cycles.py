"""Cycles as exact objects, at one point in parameter space: stable or not, by Newton's method.

It is simple shooting on the k-step map, with MINPACK's hybrid method. Errors grow by the
multiplier, so a long and strongly unstable cycle is not found.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.optimize import root

from .._attractors.periods import VANISHED
from .._engine.devices import host_device
from .._model.dynamics import Dynamics, Params
from .._numerics.precision import precision
from .._numerics.stacks import sorted_eigenvalues

SETTLING_STEPS = 2000  # discarded, and as many again searched for near returns
SAME_POINT = 1e-7  # of a class's size: Newton's error, magnified along the cycle
SIGNED_FLOOR = 1e-7  # of the largest class, whose rounding error a signed class at zero inherits
SIGN_STEPS = 200  # an orbit that turns negative mostly does so in its first overshoot
POWELL = {"tol": 1e-13, "options": {"maxfev": 100}}  # to rounding; a good guess needs a dozen calls
RESIDUAL = 1e-12  # of the state, for each unit of the multiplier, which magnifies rounding
RETURNS, SCATTERED = 30, 400  # guesses of each kind: about a second in all
TRANSIENT = 20  # first states, which pass near the unstable cycles that later ones avoid


@partial(jax.jit, static_argnums=(0, 1))
def _linearise(
    dynamics: Dynamics, along: str | None, point: Array, params: Params, period: Array
) -> Array:
    """Columns: the image of `point[:-1]`, its Jacobian, and its slope in `along` = `point[-1]`."""

    def image(x: Array) -> tuple[Array, Array]:
        values = {**params, along: x[-1]} if along else params
        state = lax.fori_loop(0, period, lambda _, n: dynamics.at(n, values), x[:-1])
        return state, state

    slopes, state = jax.jacfwd(image, has_aux=True)(point)
    return jnp.column_stack([state, slopes])


@partial(jax.jit, static_argnums=(0, 1))
def _orbit(dynamics: Dynamics, length: int, state: Array, params: Params) -> Array:
    return lax.scan(lambda n, _: (dynamics.at(n, params), n), state, length=length)[1]


@dataclass(frozen=True)
class ReturnMap:
    """Several steps of a model, with one parameter optionally left free. It runs on the CPU."""

    dynamics: Dynamics
    params: dict[str, np.ndarray]
    along: str | None = None

    def _call(self, function: Any, *arguments: Any) -> np.ndarray:
        with precision(np.float64), jax.default_device(host_device()):
            return np.asarray(function(self.dynamics, *arguments))

    def linearise(
        self, state: np.ndarray, period: int, value: float = 0.0
    ) -> tuple[np.ndarray, ...]:
        """The image after `period` steps, its Jacobian, and its slope in the free parameter."""
        columns = self._call(_linearise, self.along, np.append(state, value), self.params, period)
        return columns[:, 0], columns[:, 1:-1], columns[:, -1]

    def orbit(self, state: np.ndarray, length: int, value: float = 0.0) -> np.ndarray:
        params = (
            {**self.params, self.along: np.array(value, dtype=float)} if self.along else self.params
        )
        padded = 16 ** max(int(np.ceil(np.log2(length) / 4)), 1)  # few lengths, few compilations
        return self._call(_orbit, padded, np.asarray(state, dtype=float), params)[:length]

    def stays_positive(self, state: np.ndarray, value: float = 0.0) -> bool:
        """Whether the classes that are not signed are counts, as far as this orbit shows."""
        return not (self.orbit(state, SIGN_STEPS, value)[:, ~self.dynamics.signed] < 0).any()

    def multipliers(self, state: np.ndarray, period: int, value: float = 0.0) -> np.ndarray:
        return sorted_eigenvalues(self.linearise(state, period, value)[1][None])[0]

    def solve(self, guess: np.ndarray, period: int, value: float = 0.0) -> np.ndarray | None:
        """The states of a cycle near `guess` whose period divides `period`."""
        scale = self.class_scale(self.orbit(guess, period, value))
        if not np.isfinite(scale).all():
            return None

        def residual(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            image, matrix, _ = self.linearise(x * scale, period, value)
            return image / scale - x, matrix * scale / scale[:, None] - np.eye(len(x))

        x = root(residual, guess / scale, jac=True, **POWELL).x
        if np.abs(x).max() < VANISHED:
            x = np.zeros_like(x)
        # What is left of a class that has vanished would pass for a cycle of its own.
        kept = (np.abs(self.orbit(x * scale, period, value)) >= VANISHED * scale).any(axis=0)
        for point in [x] if kept.all() else [x * kept, x]:
            miss, slope = residual(point)
            allowed = min(RESIDUAL * (1 + np.abs(slope).max()), SAME_POINT) * np.abs(point).max()
            if np.abs(miss).max() <= allowed:
                return self.orbit(point * scale, period, value)
        return None

    def class_scale(self, states: np.ndarray) -> np.ndarray:
        scale = np.abs(states).max(axis=0)
        scale = np.maximum(scale, SIGNED_FLOOR * scale.max() * self.dynamics.signed)
        return np.where(scale > 0, scale, scale.max() or 1.0)

    def least_period(self, cycle: np.ndarray) -> int:
        period, tolerance = len(cycle), SAME_POINT * self.class_scale(cycle)
        divisors = (d for d in range(1, period + 1) if period % d == 0)
        return next(
            d for d in divisors if (np.abs(cycle - np.roll(cycle, d, axis=0)) <= tolerance).all()
        )


def _guesses(step: ReturnMap, initial: np.ndarray, period: int) -> Iterator[np.ndarray]:
    """Near returns of the orbit, the best first; then points scattered about and between them."""
    orbit = step.orbit(initial, 2 * SETTLING_STEPS)
    orbit = orbit[np.isfinite(orbit).all(axis=1)]
    late = orbit[len(orbit) // 2 :]
    if len(late) > period:
        miss = np.abs(late[period:] - late[:-period]).sum(axis=1) / (
            np.abs(late[period:]).sum(axis=1) + np.finfo(float).tiny
        )
        yield from late[np.argsort(miss)[:RETURNS]]
    yield initial
    rng = np.random.default_rng(0)
    for attempt in range(SCATTERED):
        pool = late if attempt % 2 else orbit[:TRANSIENT]
        first, second = pool[rng.integers(len(pool), size=2)]
        yield (first + rng.random() * (second - first)) * rng.lognormal(
            0, attempt / (0.75 * SCATTERED), len(first)
        )


def find_cycle(
    step: ReturnMap, period: int, initial: np.ndarray, is_guess: bool
) -> np.ndarray | None:
    """A cycle of exactly this period, from its largest total on; a stable one if any is found."""
    never_negative, counts = step.stays_positive(initial), ~step.dynamics.signed
    found: list[np.ndarray] = []
    for guess in [initial] if is_guess else _guesses(step, initial, period):
        cycle = step.solve(guess, period)
        if cycle is None or step.least_period(cycle) != period:
            continue
        # Unless asked for, zero and cycles on the wrong side of it are not what a user seeks.
        strays = never_negative and (cycle < -VANISHED * step.class_scale(cycle))[:, counts].any()
        if is_guess or ((cycle[:, counts].any() or not counts.any()) and not strays):
            found.append(np.roll(cycle, -np.argmax(step.dynamics.total(cycle)), axis=0))
            if abs(step.multipliers(cycle[0], period)[0]) < 1:
                return found[-1]
    return found[0] if found else None
