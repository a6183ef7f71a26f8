"""The equilibria on a coarse grid, and the edges between its nodes on which something changes.

Roots from the search spread to neighbouring nodes by Newton's method, so one that the search finds
anywhere is known over all its sheet. A closed curve that holds no node is missed.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._numerics.stacks import solve_each, sorted_eigenvalues
from ..branch import HOVERING
from ..continuation import ON_CYCLE
from ..return_map import ReturnMap
from ..seeds import Seed
from ..space import WIDE

INSETS = 1e-6 * np.sqrt(2), 1e-6 * np.sqrt(3)  # keep nodes off round numbers and singular bounds
NEWTON_STEPS, SETTLED = 25, 1e-9
TYPICAL = 0.9  # the quantile that is a class's scale: large, but not that of a pole
CLIMBS, SHARES = 16, (1e-1, 1e-2, 1e-3, 1e-4)  # roots that orbits climb to, and from how far below
FAINT = 1e-2  # of a class's peak on that way: the least that its scale may be
NO_SIZE = 1e-10  # of the start: a signed class this small is zero but for rounding
MOST_ROOTS = 24  # at one node; more are a continuum, or an endless row
ASTRAY = 0.5  # of a root's move along an edge: a larger miss of its tangents may hide two folds
NOTICEABLE = 0.05  # of the state: a smaller miss is the rounding of a root that hardly moves


def nodes(bounds: np.ndarray, count: int) -> np.ndarray:
    """Evenly spaced; for wide bounds, half-way between that and evenly in the logarithm."""
    (low, high), shares = bounds, np.linspace(INSETS[0], 1 - INSETS[1], count)
    if not 0 < WIDE * low < high:
        return low + shares * (high - low)
    fine = np.geomspace(low, high, 64 * count)
    return np.interp(shares, ((fine - low) / (high - low) + np.linspace(0, 1, len(fine))) / 2, fine)


class Edge(NamedTuple):
    """From `node` to the next `along` an axis. `change` counts the multipliers that cross on it."""

    along: int
    node: tuple[int, int]
    change: int
    is_broken: bool  # a root begins, ends or leaps there


class Sweep:
    """`states` is (nodes, nodes, roots, classes), padded with NaN."""

    def __init__(
        self, step: ReturnMap, axes: Sequence[np.ndarray], units: np.ndarray, is_count: bool
    ) -> None:
        self.step, self.axes, self.is_count, self._units = step, axes, is_count, units
        self.values = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        self.states = np.full((*self.values.shape[:2], 1, step.size), np.nan)
        self.scale, self.is_crowded = units.copy(), False

    def measure(self) -> None:
        """Set each class's `scale` from the roots, so that it changes with its unit as they do.

        Crowding can all but empty a class at every root, so the way up to some of them counts too.
        """
        (i, j, root), size = np.nonzero(np.abs(self.states).sum(axis=-1) > 0), self.step.size
        states, peaks = self.states[i, j, root], [np.zeros(size)]
        for k in range(0, len(states), -(-len(states) // CLIMBS) or 1):
            climbs = [
                self.step.orbit(share * states[k], 2 * size, self.values[i[k], j[k]])
                for share in SHARES
            ]
            peaks.append(np.nan_to_num(np.abs(climbs), posinf=0).max(axis=(0, 1)))
        floors = FAINT * np.quantile(peaks, TYPICAL, axis=0) * self.step.counts
        for k, sizes in enumerate(np.abs(states).T):
            if (sizes := sizes[sizes > NO_SIZE * self._units[k] * ~self.step.counts[k]]).size:
                self.scale[k] = max(np.quantile(sizes, TYPICAL), floors[k])

    @property
    def _counts(self) -> np.ndarray:
        return np.isfinite(self.states[..., 0]).sum(axis=-1)

    def _solve(self, guesses: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Newton's method for each row; NaN where it fails. An empty class stays empty."""
        states, rows, scale = guesses.copy(), np.arange(len(guesses)), self.scale
        found, first = np.full(states.shape, np.nan), np.abs(states / scale).max(axis=1)
        for _ in range(NEWTON_STEPS):
            images, slopes = self.step.linearise_each(np.hstack([states[rows], values[rows]]), 1)
            matrices = np.eye(len(scale)) - slopes[..., :-2] * (scale / scale[:, None])
            change = solve_each(matrices, (images - states[rows]) / scale)
            states[rows] += np.where((states[rows] == 0) & (images == 0), 0, change * scale)
            length, size = np.abs(change).max(axis=1), np.abs(states[rows] / scale).max(axis=1)
            is_done = length <= SETTLED * np.maximum(size, SETTLED * first[rows])
            found[rows[is_done]] = states[rows[is_done]]
            if not (rows := rows[~is_done & np.isfinite(length)]).size:
                break
        # What is left of a population that has vanished would pass for a root of its own.
        is_faint = self.step.counts & (np.abs(found / scale) < SETTLED * first[:, None])
        is_faint &= np.abs(found) < SETTLED * np.abs(guesses)
        found[is_faint] = 0
        least = (found / scale)[:, self.step.counts].min(axis=1, initial=0)
        found[self.is_count & (least < -SETTLED * first)] = np.nan
        return found

    def _keep(self, places: np.ndarray, states: np.ndarray, apart: float = ON_CYCLE) -> np.ndarray:
        """Adds the roots that are new at these nodes. Gives the nodes that gained one."""
        gained, counts = np.zeros(self.values.shape[:2], bool), self._counts
        waiting = np.flatnonzero(np.isfinite(states).all(axis=1))
        while waiting.size:
            firsts = np.unique(places[waiting] @ [len(gained), 1], return_index=True)[1]
            rows, waiting = waiting[firsts], np.delete(waiting, firsts)
            (i, j), new = places[rows].T, states[rows]
            gaps = np.abs((self.states[i, j] - new[:, None]) / self.scale).max(axis=2)
            sizes = np.abs(new / self.scale).max(axis=1) + (not self.step.counts.all())
            is_new = ~(gaps <= apart * sizes[:, None]).any(axis=1)
            self.is_crowded |= bool((is_new & (counts[i, j] == MOST_ROOTS)).any())
            is_new &= counts[i, j] < MOST_ROOTS
            i, j = i[is_new], j[is_new]
            if (counts[i, j] == self.states.shape[2]).any():
                self.states = np.concatenate([self.states, np.nan * self.states[:, :, :1]], axis=2)
            self.states[i, j, counts[i, j]], gained[i, j] = new[is_new], True
            counts[i, j] += 1
        return gained

    def add(self, seeds: Iterable[Seed], is_guess: bool = False) -> None:
        """Seeds lie on nodes. Those that are no guess are distinct roots."""
        if not (listed := list(seeds)):
            return
        values, states = (np.array([seed[k] for seed in listed]) for k in (0, 1))
        places = np.transpose(
            [np.searchsorted(axis, x) for axis, x in zip(self.axes, values.T, strict=True)]
        )
        if is_guess:
            self._keep(places, self._solve(states, values))
        else:
            self._keep(places, states, apart=0)

    def spread(self) -> None:
        """Try each node's roots at those of its neighbours that have fewer."""
        gained = self._counts > 0
        while gained.any():
            sources, gained = np.argwhere(gained), np.zeros_like(gained)
            for shift in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                targets, counts = (
                    np.clip(sources + shift, 0, np.array(gained.shape) - 1),
                    self._counts,
                )
                is_poorer = counts[*targets.T] < counts[*sources.T]
                states = self.states[*sources[is_poorer].T]
                rows, roots = np.nonzero(np.isfinite(states[..., 0]))
                if (places := targets[is_poorer][rows]).size:
                    gained |= self._keep(
                        places, self._solve(states[rows, roots], self.values[*places.T])
                    )

    def _linearised(self) -> tuple[np.ndarray, np.ndarray]:
        """For each root, how many ways it is unstable, and its slopes in the parameters.

        The growth of empty classes counts once, since its other modes are negative populations.
        """
        (i, j, root), scale = np.nonzero(np.isfinite(self.states[..., 0])), self.scale
        states, size = self.states[i, j, root], self.step.size
        slopes = (
            self.step.linearise_each(np.hstack([states, self.values[i, j]]), 1)[1] / scale[:, None]
        )
        matrices, is_empty = slopes[..., :size] * scale, self.step.counts & (states == 0)
        own = sorted_eigenvalues(matrices * (~is_empty[:, None] & ~is_empty[..., None]))
        unstable, tangents = np.zeros(self.states.shape[:3], int), np.zeros((*self.states.shape, 2))
        unstable[i, j, root] = np.sum(np.abs(own) > 1 + HOVERING, axis=1)
        if (rows := np.flatnonzero(is_empty.any(axis=1))).size:
            rare = matrices[rows] * (is_empty[rows, None] & is_empty[rows, :, None])
            unstable[i[rows], j[rows], root[rows]] += np.abs(sorted_eigenvalues(rare)[:, 0]) > 1
        tangents[i, j, root] = solve_each(np.eye(size) - matrices, slopes[..., size:])
        return unstable, np.nan_to_num(tangents)

    def edges(self) -> Iterator[Edge]:
        """Every edge that has a root at either end."""
        (unstable, tangents), counts, states = (
            self._linearised(),
            self._counts,
            self.states / self.scale,
        )
        for along, axis in enumerate(self.axes):
            low, high = ((slice(None),) * along + (part,) for part in (slice(-1), slice(1, None)))
            half = np.expand_dims(np.diff(axis) / 2, (1 - along, 2, 3))
            ahead, behind = (
                states[low] + half * tangents[low][..., along],
                states[high] - half * tangents[high][..., along],
            )
            misses = np.nan_to_num(
                np.abs(ahead[:, :, :, None] - behind[:, :, None]).max(axis=-1), nan=np.inf
            )
            match, is_root = misses.argmin(axis=-1), np.isfinite(ahead[..., 0])
            change = np.abs(np.take_along_axis(unstable[high], match, 2) - unstable[low]) * is_root
            matched = np.take_along_axis(states[high], match[..., None], 2)
            allowed = np.maximum(
                ASTRAY * np.abs(matched - states[low]),
                NOTICEABLE * (np.abs(matched) + ~self.step.counts),
            )
            is_broken = (counts[low] != counts[high]) | (
                misses.min(axis=-1) > allowed.max(axis=-1) + SETTLED
            ).any(axis=-1)
            for i, j in np.argwhere(counts[low] + counts[high] > 0).tolist():
                yield Edge(along, (i, j), int(change[i, j].sum()), bool(is_broken[i, j]))

    def crossed(self, values: np.ndarray) -> Iterator[tuple[int, tuple[int, int]]]:
        """The edges, by axis and node, that a line through these places crosses."""
        for along, axis in enumerate(self.axes):
            offsets = values[:, 1 - along, None] - self.axes[1 - along]
            for k, line in np.argwhere(offsets[:-1] * offsets[1:] < 0).tolist():
                share = offsets[k, line] / (offsets[k, line] - offsets[k + 1, line])
                at = (
                    int(
                        np.searchsorted(
                            axis,
                            values[k, along] + share * (values[k + 1, along] - values[k, along]),
                        )
                    )
                    - 1
                )
                yield along, (line, at) if along else (at, line)
