"""The likelihood of counts: one step ahead, or along trajectories cut into segments.

One step ahead, counts are taken as exact, so errors in counting bias the fit. A trajectory has no
process noise. Its segments are multiple shooting (Bock 1981), without which chaos cannot be fitted.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._common.checks import check_name, check_number, warn
from .._model.dynamics import Dynamics, Params
from .._model.values import check_shape, flattened
from . import errors
from .observations import Observations

LEAST_VARIANCE = 1e-20  # of the counts' mean square: it keeps a perfect fit's likelihood finite


class Data(NamedTuple):
    counts: Any  # (replicates, times, columns), with a harmless 1 where `used` is false
    used: Any
    before: Any  # one step ahead: the state from which each row is predicted
    sums: Any
    offset: Any
    first: Any  # the row at which each replicate's trajectory begins


@dataclass(frozen=True)
class Likelihood:
    """`segment` is None one step ahead, and otherwise the length of each piece of trajectory."""

    dynamics: Dynamics
    error: str
    segment: int | None

    def predict(self, params: Params, nodes: Array, data: Data) -> tuple[Array, Array]:
        """Expected counts and segment ends, from `nodes` (replicates, segments, classes)."""
        step, times = self.dynamics.step, data.counts.shape[1]
        if self.segment is None:
            one = jax.vmap(lambda n, t: step(n, params, t))
            states = jax.vmap(one, (0, None))(data.before, jnp.arange(-1, times - 1))
            return states @ data.sums.T, nodes

        def shoot(state: Array, start: Array) -> tuple[Array, Array]:
            return lax.scan(
                lambda n, t: (step(n, params, t), n), state, start + jnp.arange(self.segment or 0)
            )

        starts = data.first[:, None] + self.segment * jnp.arange(nodes.shape[1])[None]
        ends, states = jax.vmap(jax.vmap(shoot))(nodes, starts)
        elapsed = jnp.maximum(jnp.arange(times)[None] - data.first[:, None], 0)
        states = states.reshape(len(nodes), -1, nodes.shape[2])
        return jnp.take_along_axis(states, elapsed[..., None], axis=1) @ data.sums.T, ends

    def misses(self, mean: Array, data: Data) -> Array:
        """Residuals on the stabilised scale; zero where there is no count."""
        pair = (
            errors.stabilised(self.error, x, data.offset)
            for x in (data.counts, jnp.where(data.used, mean, 1))
        )
        return next(pair) - next(pair)

    def best_deviation(self, mean: Array, data: Data) -> Array:
        """Each column's maximum-likelihood σ."""
        size = jnp.mean(errors.stabilised(self.error, data.counts, data.offset) ** 2, axis=(0, 1))
        squares = jnp.sum(self.misses(mean, data) ** 2, axis=(0, 1)) / jnp.sum(
            data.used, axis=(0, 1)
        )
        return jnp.sqrt(squares + LEAST_VARIANCE * (size + 1e-30))

    def total(self, mean: Array, dispersion: Array, data: Data) -> Array:
        mean = jnp.where(data.used, mean, 1)
        terms = errors.log_density(
            self.error, data.counts, mean, dispersion[None, None], data.offset
        )
        return jnp.sum(jnp.where(data.used, terms, 0))


def first_states(initial: Any, seen: Observations, own: tuple[int, ...], xp: Any = jnp) -> Any:
    """One state for all replicates or one for each, flat or of its `own` shape, as nodes."""
    shape = (len(seen.counts), seen.sums.shape[1])
    initial = flattened(xp.atleast_1d(xp.asarray(initial, dtype=float)), own)
    check_shape("initial", initial.shape, shape[-min(initial.ndim, 2) :])
    return xp.broadcast_to(initial, shape)[:, None]


def choose_method(seen: Observations, method: str | None, initial: Any) -> str:
    if initial is not None and method == "one_step":
        raise ValueError(
            "One step ahead there is no initial state. Leave out initial=, or method=."
        )
    method = method if initial is None else method or "trajectory"
    is_possible = seen.spawners is not None or seen.sees_every_class
    if method is None:
        return "one_step" if is_possible else "trajectory"
    check_name(method, ("one_step", "trajectory"), "method")
    if method == "one_step" and not is_possible:
        raise ValueError(
            "Predicting one step ahead needs a count of every class. Use method='trajectory'."
        )
    if method == "trajectory" and seen.spawners is not None:
        raise ValueError("Stock–recruit pairs are no trajectory. Leave out method=, or spawners=.")
    return method


def prepare(
    seen: Observations, error: str, method: str, offset: float | None, initial: np.ndarray
) -> Data:
    check_name(error, errors.ERRORS, "error distribution")
    counts, used = seen.counts, ~np.isnan(seen.counts)
    before: Any = np.zeros((*counts.shape[:2], 0))
    if method == "one_step":
        before = seen.spawners
        if before is None:
            before = np.roll(counts[..., seen.sums.argmax(axis=0)], 1, axis=1)
            before[:, 0] = np.nan
        known = ~np.isnan(before).any(axis=2, keepdims=True)
        used, before = used & known, np.where(known, before, initial)
    for column in np.flatnonzero(~used.any(axis=(0, 1))):
        raise ValueError(
            f"Column {seen.columns[column]!r} has no count to fit. "
            "One step ahead, a count needs a full census before it."
        )
    values = counts[~np.isnan(counts)]
    if error != "normal" and values.min() < 0:
        raise ValueError(
            f"The counts hold {values.min():g}, which only error='normal' allows. "
            "Mark gaps with NaN."
        )
    is_whole = bool((values == np.round(values)).all())
    if error not in errors.GAUSSIAN and not is_whole:
        raise ValueError(
            f"error={error!r} needs whole counts. "
            "For densities or indices, use 'lognormal' or 'sqrt'."
        )
    has_zeros = values.min() == 0 or (seen.spawners is not None and (before == 0).all(axis=2).any())
    if offset is not None:
        offset = check_number(offset, "offset", above=0 if has_zeros else -1e-300)
    elif error == "lognormal" and has_zeros:
        offset = 1.0 if is_whole else float(values[values > 0].min()) / 2
        warn(
            f"The counts hold zeros, so the errors are normal in ln(count + {offset:g}). "
            "Set offset=, or use error='sqrt' or 'negative_binomial', to choose otherwise."
        )
    counts = np.where(used, counts, 1)
    return Data(counts, used, before, seen.sums, np.float64(offset or 0), seen.first_census)
