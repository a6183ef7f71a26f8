"""Models with closed curves, and what a long orbit in plain NumPy says of each cell."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxleslie as jl
from tests.examples import words

LONGEST_PERIOD = 5000
TINY = 1e-30  # the tangent rides along as an imaginary part this small


class Family(NamedTuple):
    step: Any  # (n, parameter, numpy or jax.numpy) to a list
    initial: list
    bounds: tuple

    def values(self, count, seed=0):
        return np.sort(np.random.default_rng(seed).uniform(*self.bounds, count))

    def mapped(self, values, **options):
        model = jl.Model(lambda n, p: jnp.stack(self.step(n, p["v"], jnp)), {"v": 1}, self.initial)
        return jl.attractor_map(model, {"v": values}, **options)


def _delayed_logistic(n, r, xp):
    return [r * n[0] * (1 - n[1]), n[0]]


def _host_and_parasitoid(n, capacity, xp):
    escape = xp.exp(-0.2 * n[1])
    return [n[0] * xp.exp(1 - n[0] / capacity) * escape, n[0] * (1 - escape)]


def _two_ages(n, fertility, xp):
    spawn = n[0] + 3 * n[1]
    return [fertility * spawn * xp.exp(-0.1 * spawn), 0.8 * n[0]]


def _beetles(n, cannibalism, xp):
    larvae = 6.598 * n[2] * xp.exp(-0.01209 * n[0] - 0.01155 * n[2])
    return [larvae, 0.7945 * n[0], n[1] * xp.exp(-cannibalism * n[2]) + 0.04 * n[2]]


def _predator_and_prey(n, growth, xp):
    return [growth * n[0] * (1 - n[0]) - n[0] * n[1], n[0] * n[1] / 0.31]


def _delayed_ricker(n, r, xp):
    return [n[0] * xp.exp(r * (1 - n[2])), n[0], n[1]]


FAMILIES = {
    "delayed logistic": Family(_delayed_logistic, [0.4, 0.4], (2, 2.2)),
    "host and parasitoid": Family(_host_and_parasitoid, [5, 1], (15.46, 30)),
    "two-age Ricker": Family(_two_ages, [10, 10], (3.31, 6)),
    "beetles": Family(_beetles, [250, 5, 100], (0.005, 0.2)),
    # No threshold or length was chosen with these two in view.
    "predator and prey": Family(_predator_and_prey, [0.3, 0.5], (2.64, 3.45)),
    "delayed Ricker": Family(_delayed_ricker, [0.5, 0.6, 0.7], (0.62, 1.1)),
}


def long_run(family, values, steps):
    """The period (0 for none) and the exponent over `steps`, after as many again."""
    state = np.array(family.initial, dtype=float)[:, None] + 0 * values
    for _ in range(steps):
        state = family.step(state, values, np)
    state, growth = np.array(state) + TINY * 1j * np.sqrt(np.arange(len(state)) + 2)[:, None], 0
    for k in range(steps // 10):
        for _ in range(10):
            state = family.step(state, values, np)
        state = np.array(state)
        length = np.abs(state.imag).sum(axis=0) / TINY
        state, growth = state.real + 1j * state.imag / length, growth + np.log(length) * (k > 0)
    state, home, period = state.real, state.real, np.zeros(len(values), dtype=int)
    for k in range(1, LONGEST_PERIOD + 1):
        state = family.step(state, values, np)
        period[(period == 0) & (np.abs(state - home) <= 1e-9 * np.abs(home)).all(axis=0)] = k
    return period, growth / steps


def compared(result, period, exponent, steps):
    """Which cells are closed curves, which are undetermined, and which claims the run refutes.

    A tangent on a closed curve swings by a bounded factor, taken here to be under e¹⁰.
    """
    regime, growth = np.array(words(result.regime)), exponent * steps
    is_curve = (period == 0) & (np.abs(growth) < 10)
    refuted = np.select(
        [regime == "undetermined", regime == "quasiperiodic", regime == "chaotic"],
        [False, ~is_curve, (period > 0) | (growth < 10)],
        np.where(period > 0, period != result.period.values, growth > 10),
    )
    return is_curve, regime == "undetermined", refuted
