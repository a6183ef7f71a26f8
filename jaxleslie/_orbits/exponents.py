"""Watches that carry tangents along an orbit, and sum how they grow (Benettin et al. 1980).

An estimate is that of a finite run, with an error of order 1/√steps in chaos. A tangent that
vanishes, as on a superstable orbit, gives −∞.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics.tangents import renormalise
from .loops import Cell, Point, Watch, counted_sum, flushed

# Steps between rescalings of a tangent, by bytes in a float: too few to leave its range.
BLOCK = {8: 8, 4: 2}


def rescaled(
    cell: Cell,
    time: Array,
    point: Point,
    add: Callable[[Any, Array, Array], Any],
    shorter: Any = 0,
    project: Callable[[Array], Array] = lambda tangent: tangent,
) -> Point:
    """At the end of a block, `add(tally, steps in it, log growth)`. It may be `shorter` by 1."""
    block = np.int32(BLOCK[point.state.itemsize]) - shorter
    steps = lax.rem(time - cell.span[0], block) + 1

    def rescale() -> tuple[Array, Any]:
        tangent, growth = renormalise(project(point.carried))
        return flushed(tangent), add(point.tally, steps, growth)

    is_due = (steps == block) | (time + 1 == cell.span[1])
    return Point(point.state, *lax.cond(is_due, rescale, lambda: point[1:]))


@dataclass(frozen=True)
class Stretching(Watch):
    """The tally is the tangent's log growth."""

    def blank(self, state: Array) -> Any:
        return np.zeros((), state.dtype)

    def merged(self, earlier: Any, later: Any) -> Any:
        return np.add(earlier, later, dtype=float)

    def kept_part(self, cell: Cell, state: Array, tangent: Array) -> Array:
        return tangent

    def step(self, cell: Cell, time: Array, point: Point) -> Point:
        point = Point(*cell.push(point.state, point.carried, time), point.tally)
        return rescaled(
            cell,
            time,
            point,
            lambda summed, _, growth: summed + growth,
            project=lambda tangent: self.kept_part(cell, point.state, tangent),
        )


@dataclass(frozen=True)
class Transverse(Stretching):
    """Carries only the part of a tangent that points out of an invariant subspace.

    That is given as (leader, factor, is_face). Within it a class moves by `factor` times as much
    as its `leader` does, or, on a face, the classes that are empty at the time stay so.
    """

    def kept_part(self, cell: Cell, state: Array, tangent: Array) -> Array:
        leader, factor, is_face = cell.given
        across = tangent - factor * jnp.take(tangent, leader, mode="clip")
        return jnp.where(is_face & (state != 0), 0, across)


@dataclass(frozen=True)
class Spectrum(Watch):
    """Carries orthonormal rows, and tallies each one's log growth."""

    def blank(self, state: Array) -> Any:
        return np.zeros(state.shape, state.dtype)

    def merged(self, earlier: Any, later: Any) -> Any:
        return np.add(earlier, later, dtype=float)

    def step(self, cell: Cell, time: Array, point: Point) -> Point:
        def orthogonalise(rows: Array, j: Array) -> tuple[Array, Array]:
            row = lax.dynamic_index_in_dim(rows, j, keepdims=False)
            for _ in range(2):  # twice, as a nearly dependent vector needs
                row = row - jnp.where(places < j, rows @ row, 0) @ rows
            length = jnp.sqrt(row @ row)
            unit = flushed(row / jnp.where(length > 0, length, 1))
            return lax.dynamic_update_index_in_dim(rows, unit, j, 0), jnp.log(length)

        state, rows = cell.push_all(point.state, point.carried, time)
        places: Any = np.arange(len(state), dtype=np.int32)
        rows, growth = lax.scan(orthogonalise, rows, places)
        return Point(state, rows, point.tally + growth)


def bump(place: Any) -> Any:
    """A weight on (0, 1) that vanishes at both ends, with its first four derivatives."""
    return (4 * place * (1 - place)) ** 5


class Moments(NamedTuple):
    """Sums over a stretch of orbit. The smooth ones are weighted by a bump, which makes their
    averages converge as the sixth power of the length on a quasiperiodic orbit."""

    lowest: Any
    class_lowest: Any
    highest: Any
    class_highest: Any
    total: Any
    growth: Any
    weight: Any
    smooth_offset: Any  # by class, as is the next
    smooth_square: Any
    growth_weight: Any
    smooth_growth: Any


POOLING = Moments._make([np.minimum] * 2 + [np.maximum] * 2 + [np.add] * 7)


def combined(earlier: Moments, later: Moments) -> Moments:
    parts = zip(POOLING, earlier, later, strict=True)
    return Moments(*(way(a, b, dtype=float) for way, a, b in parts))


def pooled(segments: Moments, part: slice) -> Moments:
    """In order, since NumPy would group the sum of a lone cell otherwise, and round differently."""
    return Moments(*(reduce(way, x[part]) for way, x in zip(POOLING, segments, strict=True)))


def least(a: Array, b: Array) -> Array:
    """One instruction, since it may drop a NaN. An orbit that has one shows it in its state."""
    return jnp.where(a < b, a, b)


def greatest(a: Array, b: Array) -> Array:
    return jnp.where(a > b, a, b)


@dataclass(frozen=True)
class Measuring(Watch):
    """Tallies `Moments`. Each cell is given the origin and the inverse unit of its offsets.

    All share the time at which the bump begins, its length, and whether blocks are shorter.
    """

    counted: tuple[bool, ...]

    def blank(self, state: Array) -> Moments:
        low, high, zeros = (np.full(state.shape, x, state.dtype) for x in (np.inf, -np.inf, 0))
        zero = zeros[0]
        return Moments(low[0], low, high[0], high, zero, zero, zero, zeros, zeros, zero, zero)

    def merged(self, earlier: Moments, later: Moments) -> Moments:
        return combined(earlier, later)

    def step(self, cell: Cell, time: Array, point: Point) -> Point:
        (origin, per_unit), (start, length, shorter), m = cell.given, cell.shared, point.tally

        def weight_at(before: Any) -> Array:
            return bump(
                ((time - start).astype(origin.dtype) + 0.5 - before)
                * (1 / length.astype(origin.dtype))
            )

        def add(sums: Any, steps: Array, growth: Array) -> Any:
            weight = weight_at((steps.astype(origin.dtype) - 1) / 2)
            return sums[0] + growth, sums[1] + weight * steps, sums[2] + weight * growth

        state, tangent = cell.push(point.state, point.carried, time)
        sums = (m.growth, m.growth_weight, m.smooth_growth)
        _, tangent, sums = rescaled(cell, time, Point(state, tangent, sums), add, shorter)
        size, weight = counted_sum(self.counted, state), weight_at(0)
        offset = (state - origin) * per_unit
        m = Moments(
            lowest=least(m.lowest, size),
            class_lowest=least(m.class_lowest, state),
            highest=greatest(m.highest, size),
            class_highest=greatest(m.class_highest, state),
            total=m.total + size,
            growth=sums[0],
            weight=m.weight + weight,
            smooth_offset=m.smooth_offset + weight * offset,
            smooth_square=m.smooth_square + weight * offset * offset,
            growth_weight=sums[1],
            smooth_growth=sums[2],
        )
        return Point(state, tangent, m)
