"""A model with process noise and counting error, as a chain for the Laplace approximation.

A hidden state is ln n under lognormal noise, and n itself under normal noise or in a signed class.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._common.checks import check_name, finite_array
from ..._model.arguments import is_traced
from ..._model.dynamics import Params
from .. import errors
from ..data import Rows, at_rows
from ..likelihood import first_states
from ..scheme import Scheme
from ..setting import Setting
from ..ties import Ties, ties
from ..tracking import first_guess, logged, tracked, unlogged
from . import first_state, laplace
from .laplace import Chain, Entry, Path

MAX_FUSED = 800  # products in a row's matrix algebra; with more, XLA compiles sooner
EXACT = 1e-4  # of a column's usual step: a counting error so small stands for none


class Values(NamedTuple):
    """What the likelihood is a function of."""

    params: Params
    process_sd: Any  # by class
    dispersion: Any  # by column
    first: Any  # (replicates, classes), on the hidden scale, unless it is free or stationary


class Link(NamedTuple):
    """A row of the chain, where chance enters in as many ways as there are noisy classes.

    The first state may need more. So it builds up over copies of the first row that stand still.
    """

    row: Rows
    begins: Any
    ends: Any
    is_still: Any
    part: Any  # which part of the first state enters here, or −1


class Series(NamedTuple):
    links: Link
    first_rows: Rows
    sums: Any
    offset: Any
    shape: Any
    flat: Any  # (replicates, classes, classes): see `flat_directions`
    least_dispersion: Any


@dataclass(frozen=True)
class Space:
    scheme: Scheme
    logs: tuple[bool, ...]  # by class
    first: str  # one of `first_state.WORDS`, or "known"
    noisy: tuple[int, ...]  # classes

    @property
    def is_small(self) -> bool:
        return (len(self.noisy) + 1) * len(self.logs) ** 2 <= MAX_FUSED

    @property
    def parts(self) -> int:
        """Of the first state."""
        return -(-len(self.logs) // len(self.noisy)) if self.first in ("free", "stationary") else 1

    def step(self, params: Params, state: Array, row: Rows) -> Array:
        following = self.scheme.step(unlogged(state, self.logs), params | row.drivers, row.time)
        return logged(following, self.logs)

    def follow(self, params: Params, state: Array, link: Link) -> Array:
        following = self.step(params, state, link.row)
        return jnp.where(link.is_still, state, following) if self.parts > 1 else following

    def expected(self, params: Params, series: Series, state: Array, row: Rows) -> Array:
        return self.scheme.expected(unlogged(state, self.logs), params | row.drivers, series.sums)

    def misfit(self, values: Values, series: Series, state: Array, row: Rows) -> Array:
        mean = jnp.where(row.used, self.expected(values.params, series, state, row), 1)
        arguments = (row.counts, mean, values.dispersion, series.offset)
        terms = errors.by_column(errors.log_kernel, self.scheme.errors, *arguments)
        return -jnp.sum(jnp.where(row.used, terms, 0))

    def constant(self, dispersion: Array, series: Series) -> Array:
        """What `misfit` and `laplace.log_integral` leave out."""
        rows, flat = series.links.row, jnp.trace(series.flat, axis1=1, axis2=2)
        arguments = (rows.counts, dispersion[None], series.offset)
        terms = errors.by_column(errors.log_constant, self.scheme.errors, *arguments)
        priors = (
            jnp.sum(jnp.where(series.links.begins, flat[rows.replicate], 0)) * np.log(2 * np.pi) / 2
        )
        return jnp.sum(jnp.where(rows.used, terms, 0)) + priors

    def _beginning(self, values: Values, series: Series, row: Rows) -> tuple[Array, Entry]:
        guess = first_guess(self.scheme, values.params, row, series.shape, series.sums)
        centre, logs, size = logged(guess, self.logs), np.array(self.logs), len(self.logs)
        proper = np.ones(size, guess.dtype)
        if self.first == "free":
            # Flat in n, the likelihood would rise without limit as a catchability fell.
            per_count = jnp.abs(centre) / (jnp.mean(jnp.abs(row.target)) + errors.TINY)
            flat = series.flat[row.replicate]
            units = jnp.where(self.scheme.indexed & ~logs, per_count, 1)
            least = jnp.where(np.array(self.scheme.positive), 0, jnp.abs(series.shape) + 1)
            return guess, Entry(centre, *first_state.free(centre, flat, units, logs, least))
        if self.first == "stationary":
            step = partial(self.step, values.params, row=row)
            return guess, Entry(
                *first_state.stationary(step, centre, values.process_sd, logs), proper
            )
        return guess, Entry(
            values.first[row.replicate], np.zeros((size, size), guess.dtype), proper
        )

    def chain(self, values: Values, series: Series) -> tuple[Chain, Array]:
        """With a rough first state for each replicate."""
        size, width = len(self.logs), len(self.noisy)

        def in_parts(row: Rows) -> tuple[Array, Array, Array, Array]:
            guess, (centre, factor, proper) = self._beginning(values, series, row)
            count, spare = self.parts * width, np.zeros((width, size), guess.dtype)
            columns = jnp.concatenate([factor.T, spare])[:count].reshape(-1, width, size)
            proper = jnp.concatenate([proper, 1 + spare[:, 0]])[:count].reshape(-1, width)
            return guess, centre, columns, proper

        guesses, centres, columns, proper = lax.map(in_parts, series.first_rows)
        noise = jnp.diag(values.process_sd)[:, np.array(self.noisy)]

        def entry(link: Link) -> Entry:
            at, is_first = (link.row.replicate, jnp.maximum(link.part, 0)), link.part >= 0
            factor = jnp.where(is_first, columns[at].T, noise)
            return Entry(centres[at[0]], factor, jnp.where(is_first, proper[at], 1))

        def misfit(state: Array, link: Link) -> Array:
            return self.misfit(values, series, state, link.row)

        def unit(state: Array) -> Array:
            return jnp.where(
                np.array(self.logs), 1, jnp.abs(state) + jnp.sum(values.process_sd) + 1e-15
            )

        return Chain(
            series.links, partial(self.follow, values.params), misfit, entry, unit
        ), guesses

    def mode(self, values: Values, series: Series) -> tuple[Path, Array]:
        def hidden(state: Array, *_: Any) -> Path:
            return Path(logged(state, self.logs), jnp.zeros(len(self.noisy), state.dtype))

        chain, firsts = self.chain(values, series)
        guess = tracked(self.scheme, values.params, series.links.row, firsts, series.sums, hidden)
        return laplace.mode(chain, guess)

    def varying(self, values: Values, held: Values, series: Series, newton_steps: int) -> Array:
        """The log-likelihood less its `constant`. `held` are the values without derivatives."""
        path, is_found = self.mode(held, series)
        found = laplace.log_integral(self.chain(values, series)[0], path, newton_steps)
        return jnp.where(is_found, found, np.nan)


def _least_dispersion(setting: Setting) -> np.ndarray:
    scaled = errors.by_column(
        errors.stabilised, setting.scheme.errors, setting.rows.target, setting.data.offset, xp=np
    )
    usual = np.sqrt(np.mean(np.diff(scaled, axis=0, prepend=scaled[:1]) ** 2, axis=0))
    return EXACT * np.where(usual > 0, usual, np.abs(scaled).max(axis=0) + 1e-30)


def _links(rows: Rows, parts: int) -> Link:
    index = np.repeat(np.arange(len(rows.time)), np.where(rows.begins, parts, 1))
    copy, rows = np.arange(len(index)) - np.searchsorted(index, index), at_rows(rows, index)
    is_still = rows.begins & (copy < parts - 1)
    return Link(
        rows._replace(used=rows.used & ~is_still[:, None]),
        rows.begins & (copy == 0),
        rows.ends & ~is_still,
        is_still,
        np.where(rows.begins, copy, -1).astype(np.int32),
    )


def space_of(setting: Setting, noise: Ties) -> tuple[Space, Series]:
    scheme, initial = setting.scheme, "free" if setting.initial is None else setting.initial
    if isinstance(initial, str):
        check_name(initial, first_state.WORDS, "word for initial,")
    first = initial if isinstance(initial, str) else "known"
    drivers = [v for name, v in setting.rows.drivers.items() if scheme.moves_by(name)]
    if first == "stationary" and (setting.model.time_dependent or any(map(np.ptp, drivers))):
        raise ValueError(
            "Rates that change with time or covariates have no stationary state. "
            "Use initial='free'."
        )
    logs = np.array(scheme.positive) & (setting.process == "lognormal")
    flat = [
        first_state.flat_directions(scheme, used, logs, setting.shape) * (first == "free")
        for used in setting.first_rows.used
    ]
    noisy = np.ones_like(logs) if is_traced(noise.known) else noise.known > 0
    space = Space(
        scheme, tuple(logs.tolist()), first, tuple(np.flatnonzero(noisy).tolist()) or (0,)
    )
    data = setting.data
    series = Series(
        _links(setting.rows, space.parts),
        setting.first_rows,
        data.sums,
        data.offset,
        setting.shape,
        np.array(flat),
        _least_dispersion(setting),
    )
    return space, series


def known_first(setting: Setting, space: Space) -> Any:
    """On the hidden scale, for each replicate; zeros if it is not known."""
    if space.first != "known":
        return np.zeros((len(setting.seen.counts), len(space.logs)))
    xp = jnp if is_traced(setting.initial) else np
    initial = setting.initial if xp is jnp else finite_array(setting.initial, "initial")
    states = first_states(initial, setting.seen, setting.model.shape, xp)[:, 0]
    for k in () if xp is jnp else np.flatnonzero(states.min(axis=0) * np.array(space.logs) < 0):
        raise ValueError(
            f"initial is negative for {setting.model.classes[k]}, which lognormal noise does not "
            "allow. Use process='normal', or declare the class signed."
        )
    return logged(states, space.logs, xp)


def process_ties(setting: Setting, given: Any) -> Ties:
    """By default a lag has no noise, a class counted alone has its own, and the rest share one."""
    scheme, classes = setting.scheme, setting.model.classes
    copies, is_counted = scheme.of_step.copies, scheme.alone.sum(axis=0) > 0
    is_lag = (copies >= 0) & (copies != np.arange(len(classes))) & ~is_counted
    defaults = [
        0.0 if is_lag[k] else ("own", k) if is_counted[k] else ("unseen", scheme.positive[k])
        for k in range(len(classes))
    ]
    return ties(given, classes, defaults, "process_sd", "class")
