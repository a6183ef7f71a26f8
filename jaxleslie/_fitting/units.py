"""How the parameters change with the unit of the counts, found from the model itself.

If f(s n; θ(s)) = s f(n; θ) for every s, then at s = 1 the derivative J n + (∂f/∂θ) v = f is linear
in v = dθ/d ln s. Solving it twice tells a power of s, such as a capacity, from a shift, such as its
logarithm. A model with a unit built in has no such v, and the nearest is only a hint.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .probe import Probe
from .scheme import Shapes, unpacked

STATES = 24  # at which the identity is asked to hold
HELD_BACK = 1e-3  # the weight of a fixed parameter, which takes what no free one can
TRIAL = 0.2  # in ln s, between the two solutions
NOTHING = 1e-4  # a power that is rounding


class Flow(NamedTuple):
    """By entry of the free parameters."""

    power: np.ndarray
    shift: np.ndarray

    def moved(self, values: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """A row for each ln s."""
        return values * np.exp(np.outer(logs, self.power)) + np.outer(logs, self.shift)


def by_name(shapes: Shapes, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Parameters with a leading axis, from rows of their entries."""
    places = unpacked(shapes, np.arange(rows.shape[1]))[0]
    return {name: rows[:, place] for name, place in places.items()}


def slopes(
    probe: Probe, shapes: Shapes, values: np.ndarray, states: np.ndarray, drivers: Any = ()
) -> list[np.ndarray]:
    """Of the next state and of the expected counts in each entry: (entries, states, outputs)."""
    count, driven = len(states), {k: np.tile(v, len(values)) for k, v in dict(drivers).items()}
    found = probe(
        np.tile(states, (len(values), 1)),
        driven | unpacked(shapes, values)[0],
        changes=by_name(shapes, np.repeat(np.eye(len(values)), count, axis=0)),
    )
    return [
        change.reshape(len(values), count, -1)
        for change in (found.following_change, found.expected_change)
    ]


def _solved(
    design: np.ndarray, wanted: np.ndarray, size: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The least v for which Σ v design = wanted, entry by entry in proportion to `size`."""
    design, wanted = (design / size).reshape(len(design), -1).T, (wanted / size).ravel()
    usable = np.isfinite(design).all(axis=1) & np.isfinite(wanted)
    lengths = np.linalg.norm(design[usable], axis=0)
    scale = weights / np.where(lengths > 0, lengths, np.inf)
    return np.linalg.lstsq(design[usable] * scale, wanted[usable], rcond=1e-9)[0] * scale


def _flow(values: np.ndarray, rate: Callable[[np.ndarray], np.ndarray]) -> Flow:
    first = rate(values)
    second = rate(values + TRIAL * first)
    power = np.divide(first, values, out=np.zeros_like(first), where=values != 0)
    is_power = (values != 0) & (
        np.abs(second - first - TRIAL * first * power) <= np.abs(second - first)
    )
    is_power |= (values != 0) & (np.abs(power) < NOTHING)
    return Flow(np.where(is_power, power.round(3), 0), np.where(is_power, 0, first))


def sample_states(probe: Probe, shape: np.ndarray) -> np.ndarray:
    spread = np.random.default_rng(0).normal(0, 0.7, (STATES, len(shape)))
    return np.where(probe.scheme.positive, shape * np.exp(spread), shape + spread)


def of_state(probe: Probe, free: Shapes, values: np.ndarray, shape: np.ndarray) -> Flow:
    """As the state grows by s. Signed classes are taken for logarithms, if there are no others."""
    fixed = tuple((name, ()) for name in probe.varying if name not in dict(free))
    shapes, states = (*free, *fixed), sample_states(probe, shape)
    weights = np.append(np.ones(len(values)), np.full(len(fixed), HELD_BACK))
    positive = np.array(probe.scheme.positive)

    def grown(states: np.ndarray) -> np.ndarray:
        return np.where(positive, states, float(not positive.any()))

    def rate(entries: np.ndarray) -> np.ndarray:
        found = probe(states, unpacked(shapes, entries)[0], state_change=grown(states))
        size = np.where(positive, np.abs(found.following), 1)
        design = slopes(probe, shapes, entries, states)[0]
        return _solved(design, grown(found.following) - found.following_change, size, weights)

    whole = _flow(np.append(values, [probe.values[name] for name, _ in fixed]), rate)
    return Flow(*(part[: len(values)] for part in whole))


def of_column(
    probe: Probe, free: Shapes, values: np.ndarray, shape: np.ndarray, column: int
) -> Flow:
    """As that column grows by s, through parameters that only observe, such as a catchability."""
    states = sample_states(probe, shape)
    observes = [not probe.scheme.moves_by(name) for name, at in free for _ in np.ndindex(at)]

    def rate(entries: np.ndarray) -> np.ndarray:
        mean = probe(states, unpacked(free, entries)[0]).expected
        design, wanted = slopes(probe, free, entries, states)[1], np.zeros_like(mean)
        wanted[:, column] = mean[:, column]
        return _solved(design, wanted, np.abs(mean), np.array(observes, float))

    return _flow(values, rate)
