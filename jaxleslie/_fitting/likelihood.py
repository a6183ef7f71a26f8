"""The likelihood of counts: one step ahead, or along trajectories cut into segments.

One step ahead, counts are taken as exact, so errors in counting bias the fit. A trajectory has no
process noise. Its segments are multiple shooting (Bock 1981), without which chaos cannot be fitted.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.dynamics import Params
from .._model.values import check_shape, flattened
from . import errors
from .data import Data
from .observations import Observations
from .scheme import Scheme
from .ties import Ties

LEAST_VARIANCE = 1e-20  # of the counts' mean square: it keeps a perfect fit's likelihood finite


@dataclass(frozen=True)
class Likelihood:
    scheme: Scheme
    segment: int | None  # None one step ahead, and otherwise the length of a piece of trajectory
    lags: int | None = None  # one step ahead: `lags.depth`, or None for stock–recruit pairs

    def predict(self, params: Params, nodes: Array, data: Data) -> tuple[Array, Array]:
        """Expected counts and segment ends, from `nodes` (replicates, segments, classes)."""
        if self.segment is None:
            states, ends = self._one_step(params, data), nodes
        else:
            states, ends = self._shoot(params, nodes, data, self.segment)
        expected = jax.vmap(jax.vmap(lambda n, d: self.scheme.expected(n, params | d, data.sums)))
        return jnp.where(data.excused, data.counts, expected(states, data.drivers)), ends

    def _one_step(self, params: Params, data: Data) -> Array:
        def earlier(values: Array) -> Array:
            return jnp.concatenate([values[:, :1], values[:, :-1]], axis=1)

        drivers = data.drivers if self.lags is None else jax.tree.map(earlier, data.drivers)
        times = jnp.arange(-1, data.counts.shape[1] - 1)
        one = jax.vmap(lambda n, d, t: self.scheme.step(n, params | d, t))

        def step(states: Array) -> Array:
            return jax.vmap(one, (0, 0, None))(states, drivers, times)

        def with_lags(states: Array, _: None) -> tuple[Array, None]:
            is_counted = np.any(self.scheme.summed, axis=0)[None, None]
            return jnp.where(is_counted, data.before, earlier(step(states))), None

        before = jnp.asarray(data.before, float)
        return step(lax.scan(with_lags, before, length=self.lags)[0] if self.lags else before)

    def _shoot(self, params: Params, nodes: Array, data: Data, length: int) -> tuple[Array, Array]:
        times = data.counts.shape[1]

        def shoot(state: Array, start: Array, drivers: Params) -> tuple[Array, Array]:
            def step(n: Array, t: Array) -> tuple[Array, Array]:
                now = {name: values[jnp.minimum(t, times - 1)] for name, values in drivers.items()}
                return self.scheme.step(n, params | now, t), n

            return lax.scan(step, state, start + jnp.arange(length))

        starts = data.first[:, None] + length * jnp.arange(nodes.shape[1])[None]
        ends, states = jax.vmap(jax.vmap(shoot, (0, 0, None)))(nodes, starts, data.drivers)
        elapsed = jnp.maximum(jnp.arange(times)[None] - data.first[:, None], 0)
        states = states.reshape(len(nodes), -1, nodes.shape[2])
        return jnp.take_along_axis(states, elapsed[..., None], axis=1), ends

    def misses(self, mean: Array, data: Data) -> Array:
        """Residuals on the stabilised scale; zero where there is no count."""
        pair = (
            errors.by_column(errors.stabilised, self.scheme.errors, x, data.offset)
            for x in (data.counts, jnp.where(data.used, mean, 1))
        )
        return next(pair) - next(pair)

    def best_deviation(self, mean: Array, data: Data, ties: Ties) -> Array:
        """Each column's maximum-likelihood σ, or its known one."""
        scaled = errors.by_column(errors.stabilised, self.scheme.errors, data.counts, data.offset)
        least = LEAST_VARIANCE * jnp.where(data.used, scaled**2 + 1e-200, 0)
        squares = jnp.sum(self.misses(mean, data) ** 2 + least, axis=(0, 1)) @ ties.members
        deviations = jnp.sqrt(squares / (jnp.sum(data.used, axis=(0, 1)) @ ties.members))
        return ties.filled(ties.members @ deviations)

    def total(self, mean: Array, dispersion: Array, data: Data) -> Array:
        arguments = (data.counts, jnp.where(data.used, mean, 1), dispersion[None, None])
        terms = errors.by_column(errors.log_density, self.scheme.errors, *arguments, data.offset)
        return jnp.sum(jnp.where(data.used, terms, 0))


def first_states(initial: Any, seen: Observations, own: tuple[int, ...], xp: Any = jnp) -> Any:
    """One state for all replicates or one for each, flat or of its `own` shape, as nodes."""
    shape = (len(seen.counts), seen.sums.shape[1])
    initial = flattened(xp.atleast_1d(xp.asarray(initial, dtype=float)), own)
    check_shape("initial", initial.shape, shape[-min(initial.ndim, 2) :])
    return xp.broadcast_to(initial, shape)[:, None]
