"""Simulates individuals exactly, one replicate to a cell, with moments summed inside the loop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from .._common.codes import Status
from .._common.projection import ROUNDING
from .._compiler.scalarise import flatten
from .._engine.cell_kernel import LONG, CellKernel
from .._engine.cells import Arrays, Cells
from .._model.dynamics import Params
from .._model.frozen import Frozen
from .._numerics.compiled import remembered
from .._numerics.control import filled, first_that_holds
from .._orbits.batch import split_initial
from .._orbits.loops import counted_sum, flushed
from .._orbits.study import Run
from .draws import Stream, binomial, poisson, threefry
from .sources import Noise

LARGEST_COUNT = 2.0**53  # float64 holds every whole number up to here
DRAWS_PER_CALL = 2**11  # in one replicate: some tens of milliseconds for a card's thread
STEPS_PER_DRAW = 16  # what a draw costs, in steps of one class
Step = Callable[[Array, Params, Stream], tuple[Array, Any]]  # to the next state, and if it is valid


def _litter_step(rates: Frozen) -> Step:
    def step(state: Array, params: Params, stream: Stream) -> tuple[Array, Array]:
        given = rates(state, params, stream.time)
        chances, litter = jnp.stack([given["survival"], given["breeding"]]), given["litter"]
        valid = jnp.all((chances >= 0) & (chances <= 1))
        valid &= jnp.all((litter >= 0) & (litter == jnp.floor(litter)))

        def thin(carry: tuple[Array, Array], chance: Array) -> tuple[Any, Array]:
            left = stream._replace(row=carry[0]).each(binomial, carry[1], chance)
            return (carry[0] + len(state), left), left

        first = (jnp.asarray(stream.row, np.int32), state)
        survivors, breeders = lax.scan(thin, first, jnp.where(valid, chances, 0))[1]
        return jnp.append(litter @ breeders, survivors[:-1]), valid

    return step


def _possible_moves(rates: Frozen, size: int) -> np.ndarray:
    """The entries of the survival matrix that are not always zero."""
    flat = flatten(rates.jaxprs[np.float64])
    if flat is None:
        return np.ones((size, size), dtype=bool)
    nodes = flat.outputs[sorted(rates.outputs).index("survival")]
    return np.reshape([node.value != 0 for node in nodes.flat], (size, size))


def _matrix_step(rates: Frozen, size: int) -> Step:
    """A multinomial fate is a chain of binomials: one for each place that a class can go to."""
    possible = _possible_moves(rates, size)
    layers = max(int(possible.sum(axis=0).max()), 1)
    targets = np.argsort(~possible, axis=0, kind="stable")[:layers]

    def step(state: Array, params: Params, stream: Stream) -> tuple[Array, Array]:
        given = rates(state, params, stream.time)
        shares, births = given["survival"][targets, np.arange(size)], given["fertility"] @ state
        valid = jnp.all(shares >= 0) & jnp.all(births >= 0) & jnp.all(shares.sum(0) <= 1 + ROUNDING)

        def move(carry: tuple[Array, ...], share: Array) -> tuple[Any, Array]:
            row, remaining, unspent = carry
            chance = jnp.where(unspent > share, share / unspent, share > 0)
            moved = stream._replace(row=row).each(binomial, remaining, chance)
            return (row + size, remaining - moved, unspent - share), moved

        born = stream.each(poisson, jnp.where(valid, jnp.minimum(births, 2 * LARGEST_COUNT), 0))
        first = (jnp.asarray(stream.row + size, np.int32), state, jnp.ones_like(state))
        return born.at[targets].add(lax.scan(move, first, jnp.where(valid, shares, 0))[1]), valid

    return step


def _step_function(noise: Noise) -> Step:
    if (cycle := noise.life_cycle) is None:
        return lambda n, p, stream: (flushed(noise.dynamics.step(n, p, stream.time)), True)
    return (
        _litter_step(cycle.rates)
        if cycle.has_litters
        else _matrix_step(cycle.rates, noise.dynamics.size)
    )


class _Replicates(NamedTuple):
    state: Any
    status: Any
    extinction: Any  # NaN while alive


@remembered
def _kernel(noise: Noise) -> CellKernel:
    dynamics, sources = noise.dynamics, len(noise.environment)
    ceiling, counted = LARGEST_COUNT if noise.life_cycle else np.inf, tuple(dynamics.counted)

    def simulate(params: Params, each: Any, shared: Any) -> Any:
        (start, centre, key), (time, count, threshold) = each, shared
        step = _step_function(noise)

        def advance(carry: Any) -> Any:
            t, now, (lived, sums, products) = carry
            uniforms = [Stream(key, t, row).uniform() for row in range(sources)]
            own = noise.disturbed(params, [ndtri(u) for u in uniforms])
            following, valid = step(now.state, own, Stream(key, t, sources))
            status = first_that_holds(
                (
                    ~(valid & (dynamics.valid(own) if dynamics.valid else np.True_)),
                    Status.INVALID_PARAMETERS,
                ),
                (~(abs(jnp.sum(following)) < ceiling), Status.NOT_FINITE),
                otherwise=Status.OK,
            ).astype(np.int32)
            dies = (status == Status.OK) & (counted_sum(counted, following) <= threshold)
            alive = (status == Status.OK) & ~dies
            offset = jnp.where(alive, following - centre, 0)
            now = _Replicates(
                jnp.where(alive, following, 0), status, jnp.where(dies, t + 1.0, np.nan)
            )
            return t + 1, now, (lived + alive, sums + offset, products + jnp.outer(offset, offset))

        def goes_on(carry: Any) -> Array:
            t, now, _ = carry
            return (t < time + count) & (now.status == Status.OK) & jnp.isnan(now.extinction)

        zeros = tuple(filled(0, np.float64, centre.shape * power) for power in range(3))
        # One that starts at the threshold is shown as it starts, and is empty from then on.
        start = start._replace(
            state=jnp.where((start.extinction == 0) & (count > 0), 0, start.state)
        )
        return lax.while_loop(goes_on, advance, (time, start, zeros))[1:]

    return CellKernel(simulate, LONG)


@dataclass(frozen=True)
class Simulation:
    """The grid's last dimension counts the replicates."""

    noise: Noise
    run: Run
    key: np.ndarray
    replicates: int
    batches: int
    threshold: float
    keep_states: bool

    def __call__(self, cells: Cells) -> Arrays:
        run, kernel = self.run, _kernel(self.noise)
        names = [*run.dynamics.shapes, *(f"noise_{name}" for name, _ in self.noise.environment)]
        state = split_initial(cells, run.dynamics, run.classes)[1]
        state = np.round(state) if self.noise.life_cycle else state
        cells = cells.only(names).in_float64()
        key = np.column_stack(
            threefry(
                self.key, *(x.astype(np.uint32) for x in divmod(cells.numbers, self.replicates))
            )
        )
        threshold = -np.inf if run.dynamics.signed.all() else self.threshold
        gone = np.where(run.dynamics.total(state) <= threshold, 0.0, np.nan)
        now, centre = _Replicates(state, np.zeros(len(cells), np.int32), gone), state
        edges = run.transient + np.linspace(0, run.steps, self.batches + 1).astype(int)
        # Where the loop pauses must not depend on the batch, or sums would round differently.
        longest = max(DRAWS_PER_CALL // len(run.classes), 1)
        kept = run.times(0) if self.keep_states else range(0)
        stops = sorted({*edges.tolist(), *kept, *range(0, edges[-1], longest)})
        shapes = [(), state.shape[1:], state.shape[1:] * 2]
        sums = [np.zeros((len(cells), self.batches, *shape)) for shape in shapes]
        path = []
        for start, stop in zip([0, *stops], stops, strict=False):
            count = stop - start
            now, added = kernel(
                cells,
                (now, centre, key),
                (start, count, threshold),
                rounds=STEPS_PER_DRAW * count * len(run.classes),
            )
            if stop <= run.transient:
                centre = now.state
            else:
                for summed, part in zip(sums, added, strict=True):
                    summed[:, np.searchsorted(edges, stop) - 1] += part
            if stop in kept:
                path.append(self._shown(now))
        lived, offset = sums[0], sums[1] / sums[0][..., None]
        results = {
            "batch_steps": lived,
            "batch_mean": centre[:, None] + offset,
            "batch_covariance": sums[2] / lived[..., None, None]
            - offset[..., None] * offset[..., None, :],
            "extinction_time": now.extinction,
            "final": self._shown(now),
            "replicate_status": now.status,
        }
        return results | ({"state": np.stack(path, axis=1)} if path else {})

    def _shown(self, now: _Replicates) -> np.ndarray:
        """An extinct population has no trait, which zero would misstate."""
        void = np.isfinite(now.extinction)[:, None] & self.run.dynamics.signed
        return np.where((now.status[:, None] == Status.OK) & ~void, now.state, np.nan)
