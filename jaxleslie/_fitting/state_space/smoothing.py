"""The hidden states given all the counts, in the Laplace approximation.

Their variance is that at the estimates, plus what the parameters' uncertainty adds through the
mode's slope in them (Kass & Steffey 1989).
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._engine.host_kernel import over_cells
from .laplace import Entry, Stage, backward, forward
from .likelihood import Link, Series, Space, Values


class Mode(NamedTuple):
    """By link."""

    states: np.ndarray
    expected: np.ndarray
    sensing: np.ndarray  # the Jacobian of `expected` in the state
    entries: Entry
    stages: Stage


def _mode(space: Space, _: Array, shared: tuple[Values, Series]) -> Any:
    values, series = shared
    chain, (path, is_found) = space.chain(values, series)[0], space.mode(values, series)

    def described(given: tuple[Array, Link]) -> Any:
        state, link = given
        expected = partial(space.expected, values.params, series, row=link.row)
        state = jnp.where(is_found, state, np.nan)
        return state, expected(state), jax.jacfwd(expected)(state), chain.entry(link)

    path = forward(chain, backward(chain, path, 0)[0])[0]
    states, expected, sensing, entries = lax.map(described, (path.states, series.links))
    return Mode(states, expected, sensing, entries, backward(chain, path, 0)[0])


def mode_at(space: Space, values: Values, series: Series) -> Mode:
    found = over_cells(_mode, space, np.zeros(1), (values, series), fuse=space.is_small)
    return jax.tree.map(lambda x: x[0], found)


def covariances(mode: Mode, begins: np.ndarray) -> np.ndarray:
    """(rows, classes, classes), with the parameters held."""
    factors, stages = mode.entries.factor, mode.stages
    found: Any = factors @ stages.spread @ factors.mT
    carried = (np.eye(factors.shape[1]) + factors @ stages.gain)[1:] @ stages.jacobian[:-1]
    for row in np.flatnonzero(~begins):
        found[row] += carried[row - 1] @ found[row - 1] @ carried[row - 1].T
    return found
