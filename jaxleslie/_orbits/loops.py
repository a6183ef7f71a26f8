"""Loops over one cell's orbit. Step counts are traced, so another length needs no compiling."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Steps between looks for a repeat. Most short periods divide it, and show at the first look.
LAP = 120


def flushed(values: Array) -> Array:
    """Without subnormal numbers, among which 0.9 n rounds to n and a dying class never dies."""
    return jnp.where(abs(values) < np.finfo(values.dtype).tiny, 0, values)


def counted_sum(counted: tuple[bool, ...], state: Array) -> Array:
    return jnp.sum(jnp.where(np.array(counted), state, 0))


class Cell(NamedTuple):
    """What stays the same along an orbit."""

    step: Callable[[Array, Any], Array]  # of the state and the time
    params: Any = None
    span: Any = None  # the first and last time of the whole run, however it is cut into calls
    given: Any = None  # by the caller, for this cell
    shared: Any = None  # by the caller, for all

    def advance(self, state: Array, time: Any = np.int32(0)) -> Array:  # noqa: B008
        return flushed(self.step(state, time))

    def push(self, state: Array, tangent: Array, time: Any) -> tuple[Array, Array]:
        state, tangent = jax.jvp(lambda n: self.step(n, time), (state,), (tangent,))
        return flushed(state), tangent

    def push_all(self, state: Array, tangents: Array, time: Any) -> tuple[Array, Array]:
        """A loop keeps the code short, and the compiler takes the step itself out of it."""
        pushed = lax.map(lambda tangent: self.push(state, tangent, time)[1], tangents)
        return self.advance(state, time), pushed


class Point(NamedTuple):
    state: Array
    carried: Any  # from one call to the next, as a tangent is
    tally: Any  # begun afresh in each call, so that long sums can be added up in float64


@dataclass(frozen=True)
class Watch:
    """What is done along an orbit. Equal watches share their kernels."""

    def blank(self, state: Any) -> Any:
        """The first tally."""
        return None

    def merged(self, earlier: Any, later: Any) -> Any:
        """The tallies of two calls as one, in NumPy and for all cells."""
        return None

    def step(self, cell: Cell, time: Array, point: Point) -> Point:
        return point._replace(state=cell.advance(point.state, time))

    def observe(self, cell: Cell, point: Point) -> Any:
        return point.state


def follow(watch: Watch, cell: Cell, point: Point, time: Array, count: Array) -> Point:
    return lax.fori_loop(time, time + count, lambda t, now: watch.step(cell, t, now), point)


def in_segments(
    watch: Watch, cell: Cell, point: Point, time: Array, count: Array
) -> tuple[Point, Any]:
    """`follow`, with a tally for each of several spans. `cell.shared` has a row for each too."""

    def segment(now: Point, own: Any) -> tuple[Point, Any]:
        first, last = (lax.clamp(time, edge, time + count) for edge in own[0])
        here = cell._replace(span=own[0], shared=own[1])
        now = follow(watch, here, now._replace(tally=point.tally), first, last - first)
        return now._replace(tally=None), now.tally

    return lax.scan(segment, point._replace(tally=None), (cell.span, cell.shared))


def sample(
    watch: Watch, cell: Cell, point: Point, time: Array, count: Array, thin: Array, slots: int
) -> tuple[Point, Any]:
    """`follow`, and observe after every `thin`-th step of the span.

    The steps must not go past the last slot's. Spare slots hold the last state.
    """

    def to_next(carry: tuple[Array, Array, Point], _: None) -> tuple[Any, Any]:
        now, wait, point = carry
        taken = lax.min(wait, time + count - now)
        point = follow(watch, cell, point, now, taken)
        return (now + taken, thin, point), watch.observe(cell, point)

    first = (time, thin - lax.rem(time - cell.span[0], thin), point)
    (_, _, point), values = lax.scan(to_next, first, length=slots)
    return point, values


def skip_ahead(cell: Cell, state: Array, count: Array) -> Array:
    """The state after `count` steps of a map in which time plays no part.

    An orbit that comes back to the very same numbers has settled for good, so whole rounds of it
    are left out, which changes nothing. Repeats are found as by Brent (1980): against a state that
    is kept for twice as long each time.
    """

    def lap(carry: Any) -> Any:
        left, steps, state, kept, since, patience = carry
        state = after(cell, state, steps)
        repeats = jnp.all((state == kept) | (jnp.isnan(state) & jnp.isnan(kept)))
        left = jnp.where(repeats & (since > 0), lax.rem(left - 1, lax.max(since, one)), left - 1)
        is_stale = since >= patience
        kept, since = jnp.where(is_stale, state, kept), jnp.where(is_stale, one, since + 1)
        return (
            left,
            np.int32(LAP),
            state,
            kept,
            since,
            patience + is_stale * patience + (patience == 0),
        )

    # The first lap is the odd part, so that the others have one length.
    zero, one = np.int32(0), np.int32(1)
    first = (count // LAP + 1, count % LAP, state, state, zero, zero)
    return lax.while_loop(lambda carry: carry[0] > 0, lap, first)[2]


def after(cell: Cell, state: Array, count: Array) -> Array:
    return lax.fori_loop(np.int32(0), count, lambda _, n: cell.advance(n), state)


def monodromy(cell: Cell, state: Array, period: Array) -> tuple[Array, Array]:
    """The state after `period` steps, and the Jacobian of those steps."""
    first = (state, jnp.eye(len(state), dtype=state.dtype))
    state, columns = lax.fori_loop(
        np.int32(0), period, lambda _, x: cell.push_all(x[0], x[1], np.int32(0)), first
    )
    return state, columns.T
