"""The starts from which the thorough search runs Newton's method, in their order."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.step_map import StepMap
from .fixed_point import Pace
from .growth_curve import SEEDS, WALK_STRIDE

ITERATIONS = 60  # enough to cross twenty decades at the longest stride, with retreats
QUICK_ITERATIONS = 16  # thrice the usual; what takes longer is left to other attempts
QUICK_STRIDE = 6  # of ln N at first: where there is one root, no other can be overshot
# The ladder: decades by which the initial state is scaled, and the damping used from there.
LADDER_DECADES = (0, -1.5, 1.5, -3, 3, -4.5, 4.5, -6, 6, 0, -7)
LADDER_DAMPING = (0, 0, 0, 0, 0, 0, 0, 0, 0, 8, 2)
SCATTERED = 24  # starts of other shapes: three tilts towards young or old, at eight levels
BETWEEN = 12  # starts between the smallest and the largest root
# The kinds of attempt, how many there are of each, and their longest first change of ln N.
FIRST, SEEDED, LADDER, SHAPED, MIDWAY, ABOVE = range(6)
COUNTS = (1, SEEDS, len(LADDER_DECADES), SCATTERED, BETWEEN, 1)
STRIDES = (3, 1.5 * WALK_STRIDE, 3, 1, 1, 1.5 * WALK_STRIDE)


class Attempt(NamedTuple):
    kind: Any
    number: Any  # among those of its kind
    factors: Any  # by which each count of its start is multiplied
    offsets: Any  # of each signed class, in its units
    pace: Pace


def table(size: int, dtype: Any) -> Attempt:
    rng, kind = np.random.default_rng(0), np.repeat(np.arange(6, dtype=np.int32), COUNTS)
    decades, damping = np.zeros((len(kind), size)), np.zeros(len(kind), dtype)
    decades[kind == LADDER], damping[kind == LADDER] = np.c_[list(LADDER_DECADES)], LADDER_DAMPING
    tilts = np.repeat([-3, -1, 1], SCATTERED // 3)[:, None] * np.linspace(0, 1, size)
    tilts = tilts + rng.normal(0, 0.4, (SCATTERED, size))
    levels = np.resize([0.5, 1, 1.5, 2, 0, -0.5, -1.2, 3], SCATTERED)[:, None]
    decades[kind == SHAPED] = levels + tilts - tilts.max(axis=1, keepdims=True)
    # From just above an Allee threshold, following the population leads to the next root.
    decades[kind == ABOVE] = np.log10(1.5)
    offsets = np.zeros((len(kind), size), dtype)
    offsets[kind == LADDER] = np.c_[list(LADDER_DECADES)]
    spreads = np.geomspace(0.3, 100, SCATTERED // 2)[:, None]
    offsets[kind == SHAPED] = np.kron(spreads * rng.normal(size=(len(spreads), size)), [[1], [-1]])
    iterations = np.where(np.isin(kind, (SHAPED, MIDWAY)), QUICK_ITERATIONS, ITERATIONS)
    pace = Pace(
        np.array(STRIDES, dtype)[kind],
        kind == ABOVE,
        damping,
        iterations.astype(np.int32),
        kind == FIRST,
    )
    number = np.concatenate([np.arange(count, dtype=np.int32) for count in COUNTS])
    return Attempt(kind, number, (10**decades).astype(dtype), offsets, pace)


def between(step: StepMap, low: Array, high: Array, number: Array) -> Array:
    """A point between the smallest and the largest root so far, where a saddle tends to lie."""
    share = (BETWEEN - number).astype(low.dtype) / (BETWEEN + 1)
    # Classes that grow do so geometrically, and those that shrink are allowed to fall faster.
    power = jnp.where(high > low, share, share * share)
    straight, curved = low + share * (high - low), low * jnp.exp(power * jnp.log(high / low))
    return step.by_kind(jnp.where((low > 0) & (high > 0), curved, straight), straight)
