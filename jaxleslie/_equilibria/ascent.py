"""Shows that a large model with one measure of density has no equilibrium above a given state.

At each density the step is linear. If it shrinks every class of some positive state there, it has
no fixed point there (Collatz and Wielandt), and a few products find such a state. The densities
are as far apart as on the growth curve, whose walk would solve a linear system at each.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._common.codes import Status
from .._model.step_map import StepMap
from .._numerics.control import filled, first_that_holds
from .fixed_point import limits
from .growth_curve import (
    CRUSHED,
    FLAT,
    FLAT_STRIDE,
    FURTHEST,
    WALK_SPAN,
    WALK_STRIDE,
    density_weights,
)
from .search import quick_search

PRODUCTS = 100  # at one density; a model that mixes more slowly gets the thorough search
FED = 1e-9  # of the last shape, added to the next, so that a class that nothing feeds can shrink


def _declines(step: StepMap, state: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
    """Whether it does at this density; the shape that shows it, its growth, and crowding."""
    advance, density = step.at_density_of(state), weights @ state

    def mix(carry: Any) -> Any:
        count, shape, image = carry
        shape = jnp.maximum(image, 0) + FED * (shape + state)
        shape *= density / (weights @ shape)
        return count + 1, shape, advance(shape)

    def is_open(carry: Any) -> Array:
        return (carry[0] < PRODUCTS) & jnp.any(carry[2] >= carry[1])

    _, shape, image = lax.while_loop(is_open, mix, (0, state, advance(state)))
    felt = abs(weights @ (step.push(shape, shape)[1] - image)) / density
    return jnp.all(image < shape), shape, weights @ image / density, felt


def declines_above(step: StepMap, state: Array, weights: Array, position: Array) -> Array:
    """`position` is the logarithm of its density over that of the model's start."""
    furthest = FURTHEST[state.dtype]

    def climb(carry: Any) -> Any:
        position, end, state, stride, _ = carry
        holds, shape, growth, felt = _declines(step, state * jnp.exp(stride), weights)
        position, change = position + stride, felt / jnp.minimum(abs(1 - growth), 1)
        end = jnp.where(
            jnp.isinf(end) & ~(change < FLAT), jnp.maximum(position, 0) + WALK_SPAN, end
        )
        stride = jnp.select(
            [change < FLAT**3, change < FLAT], [2 * FLAT_STRIDE, FLAT_STRIDE], WALK_STRIDE
        )
        end = jnp.where(growth < np.exp(CRUSHED), position, end)
        return position, end, shape, stride.astype(state.dtype), holds

    def goes_on(carry: Any) -> Array:
        return carry[-1] & (carry[0] < jnp.minimum(carry[1], furthest))

    end = jnp.where(jnp.isnan(position), -np.inf, np.inf).astype(state.dtype)
    first = (position, end, state, filled(WALK_STRIDE, state.dtype), ~jnp.isnan(position))
    return lax.while_loop(goes_on, climb, first)[-1]


def largest(step: StepMap, start: Array) -> tuple[Array, Array]:
    """The quick search's state and status, where nothing lies above. Else `NOT_CONVERGED`."""
    weights, is_density = density_weights(step, start, start)
    state, status = quick_search(step, start, weights)
    sparse = start * limits(start.dtype).noise / 20
    lowest = jnp.select(
        [status == Status.OK, status == Status.CANNOT_PERSIST], [state, sparse], np.nan
    )
    position = jnp.log(weights @ lowest / (weights @ start))
    is_alone = is_density & declines_above(step, lowest, weights, position)
    return state, first_that_holds((~is_alone, Status.NOT_CONVERGED), otherwise=status)
