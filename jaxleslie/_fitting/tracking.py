"""Rough states that follow the counts: where searches start, and nothing more.

At each row the model proposes a state, and Newton's method rescales the classes until the expected
counts match. Classes that no column sees follow the model, from a first row
where they move with the rest.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.dynamics import Params
from .data import Rows
from .errors import TINY
from .scheme import Scheme

NEWTON_STEPS = 3  # one is exact for a sum, an index or a power
LONGEST_MOVE, LONGEST_STEP = 40, 20  # in ln n: to meet the counts, and by the model's own step


def logged(state: Any, mask: Any, xp: Any = jnp) -> Any:
    """With the logarithm of each class in `mask`. One at zero or below is next to nothing."""
    if not any(mask):
        return state
    least = max(TINY, float(jnp.finfo(state.dtype).tiny) ** 0.5)
    logs = xp.log(xp.maximum(state, least))
    return logs if all(mask) else xp.where(np.array(mask), logs, state)


def unlogged(values: Any, mask: Any, xp: Any = jnp) -> Any:
    if all(mask) or not any(mask):
        return xp.exp(values) if all(mask) else values
    return xp.where(np.array(mask), xp.exp(xp.where(np.array(mask), values, 0)), values)


def _levers(scheme: Scheme, moves_unseen: bool) -> tuple[np.ndarray, np.ndarray]:
    """The classes that each column moves, and each class's weights on the columns' moves."""
    pattern, positive = scheme.of_columns.classes, np.array(scheme.positive)
    by_factor = (pattern & positive).any(axis=1, keepdims=True)
    moved = pattern & (positive == by_factor)
    heeded = np.where(scheme.alone.any(axis=0), scheme.alone, moved)
    heeded = np.where(heeded.any(axis=0), heeded, by_factor & positive & moves_unseen)
    return moved, (heeded / np.maximum(heeded.sum(axis=0), 1)).T


def _matched(
    scheme: Scheme, state: Array, params: Params, target: Array, sums: Any, is_first: bool
) -> Array:
    moved, weights = _levers(scheme, is_first)
    is_linear = ~scheme.positive_columns & ~(moved & np.array(scheme.positive)).any(axis=1)

    def expected(values: Array) -> tuple[Array, Array]:
        return (mean := scheme.expected(unlogged(values, scheme.positive), params, sums)), mean

    def improve(values: Array, _: None) -> tuple[Array, None]:
        jacobian, mean = jax.jacfwd(expected, has_aux=True)(values)
        jacobian = jnp.where(moved, jacobian, 0)
        largest = jnp.max(jnp.abs(jacobian), axis=1, keepdims=True)
        # Later, a total says little of a class that is a small part of it.
        shares = 1.0 if is_first else jacobian / jnp.where(largest > 0, largest, 1)
        slope = jnp.sum(jacobian * shares, axis=1)
        by_ratio = (mean > 0) & (target > 0) & ~is_linear
        ratio = jnp.where(by_ratio, target, 1) / jnp.where(by_ratio, mean, 1)
        wanted = jnp.where(by_ratio, mean * jnp.log(ratio), target - mean)
        move = jnp.where(slope != 0, wanted / jnp.where(slope != 0, slope, 1), 0)
        longest = np.where(is_linear, np.inf, LONGEST_MOVE)
        return values + (weights * jnp.transpose(shares)) @ jnp.clip(move, -longest, longest), None

    values = lax.scan(improve, logged(state, scheme.positive), length=NEWTON_STEPS)[0]
    return unlogged(values, scheme.positive)


def _proposed(scheme: Scheme, state: Array, following: Array, share: float) -> Array:
    """This share of the way to the model's next state, if that is a state at all."""
    now, then = (logged(x, scheme.positive) for x in (state, following))
    then = jnp.where(
        np.array(scheme.positive), jnp.clip(then, now - LONGEST_STEP, now + LONGEST_STEP), then
    )
    return unlogged(jnp.where(jnp.isfinite(then), now + share * (then - now), now), scheme.positive)


def first_guess(scheme: Scheme, params: Params, row: Rows, shape: Array, sums: Any) -> Array:
    """A state for a first row, whose unseen classes have the shares that the model settles to."""
    params = params | row.drivers

    def settle(state: Array, _: None) -> tuple[Array, Array]:
        state = _matched(scheme, state, params, row.target, sums, True)
        if scheme.alone.any(axis=0).all():
            return state, state
        # Half steps damp the cycles of a Leslie matrix.
        return _proposed(scheme, state, scheme.step(state, params, row.time), 0.5), state

    rounds = 1 if scheme.alone.any(axis=0).all() else 20 + 2 * len(shape)
    return lax.scan(settle, jnp.asarray(shape, float), length=rounds)[1][-1]


def tracked(
    scheme: Scheme, params: Params, rows: Rows, firsts: Array, sums: Any, after: Any
) -> Any:
    """`after(state, predicted, row)` at each row. `firsts` has a state for each replicate."""

    def follow(carry: tuple[Array, Array], row: Rows) -> tuple[Any, Any]:
        now, first = params | row.drivers, firsts[row.replicate]
        proposal, predicted = (jnp.where(row.begins, first, x) for x in carry)
        state = _matched(scheme, proposal, now, row.target, sums, False)
        following = scheme.step(state, now, row.time)
        return (_proposed(scheme, state, following, 1), following), after(state, predicted, row)

    blank: Any = np.ones(scheme.dynamics.size, firsts.dtype)
    return lax.scan(follow, (blank, blank), rows)[1]
