"""Maximises the state-space likelihood.

The vector holds the free parameters, the variances of the process and of the counts, any 1/size of
negative binomial counts, and any estimated first states. Gradients are exact, in forward mode with
a lane for each entry. The Hessian is their central difference.
"""

import itertools
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import optimize

from ..._engine.host_kernel import Repeatable
from .. import errors
from ..estimation import check_some_finite, with_held
from ..folding import Folding
from ..rough import Rough, rough
from ..scheme import Shapes, unpacked
from ..setting import Setting
from ..starts import Starts
from ..ties import Ties
from ..tracking import logged
from .likelihood import EXACT, Series, Space, Values, known_first, process_ties, space_of

LEAST_NOISE = 1e-6  # of the first guess of a process's standard deviation: it stands for none
DIFFERENCE = 1e-4  # on the folded scale, between gradients
SADDLE = -1e-3  # an eigenvalue of the scaled information that is not rounding
RESOLVED = 1e-12  # of a usual variance; an unseen class follows the model to within rounding
RETREATS = 4  # each half way
PATIENCE, HOPELESS = 6, 3  # iterations, and log-likelihood for each count; such states are slow too
DESCENT = {"maxcor": 30, "maxiter": 400, "ftol": 1e-12, "gtol": 1e-4, "maxls": 30}


class Layout(NamedTuple):
    """What turns the vector into `Values`."""

    fixed: Any
    process: Ties
    deviations: Ties
    sizes: Ties
    least_noise: Any
    known: Any  # first states

    def values(self, free: Shapes, vector: Any, series: Series, xp: Any = jnp) -> Values:
        params, rest = unpacked(free, vector)
        parts = []
        for part in (self.process, self.deviations, self.sizes):
            parts.append(part.members @ rest[: part.estimates])
            rest = rest[part.estimates :]
        noise = self.process.filled(xp.sqrt(parts[0] + self.least_noise**2), xp)
        least = series.least_dispersion
        dispersion = xp.where(
            self.sizes.is_estimated,
            1 / (parts[2] + errors.POISSON),
            xp.where(
                self.deviations.is_estimated,
                xp.sqrt(parts[1] + least**2),
                xp.maximum(self.deviations.known, least),
            ),
        )
        first = rest.reshape(self.known.shape) if rest.size else self.known
        return Values(self.fixed | params, noise, dispersion, first)


def _slope(static: tuple[Space, Shapes], direction: Array, shared: Any) -> tuple[Array, Array]:
    (space, free), (vector, layout, series) = static, shared
    held = layout.values(free, lax.stop_gradient(vector), series)

    def varying(vector: Array) -> Array:
        return space.varying(layout.values(free, vector, series), held, series, 1)

    return jax.jvp(varying, (vector,), (direction,))


@partial(jax.jit, static_argnums=(0, 1))
def _constant(space: Space, free: Shapes, vector: Array, layout: Layout, series: Series) -> Any:
    def constant(vector: Array) -> Array:
        return space.constant(layout.values(free, vector, series).dispersion, series)

    return jax.value_and_grad(constant)(vector)


def _mean_square(misses: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """By column, robustly, since a rough prediction may be wild."""
    usual = (1.5 * np.ma.median(np.ma.masked_invalid(np.abs(misses)), axis=0).filled(0)) ** 2
    return np.where(usual > RESOLVED * otherwise, usual, otherwise)


class Problem:
    blind = 1e-3  # the square root of what differences of gradients can resolve

    def __init__(self, setting: Setting, process_sd: Any, dispersion: Any) -> None:
        noise = process_ties(setting, process_sd)
        self.setting, (self.space, self.series) = setting, space_of(setting, noise)
        known = known_first(setting, self.space)
        self.layout = Layout(
            setting.values,
            noise,
            *setting.dispersions(dispersion),
            np.zeros(len(setting.shape)),
            known,
        )
        is_exact = (self.layout.deviations.known == 0) & np.isin(
            setting.scheme.errors, errors.GAUSSIAN
        )
        if is_exact.any() and not noise.known.any():
            raise ValueError(
                "With no process noise and no counting error, the counts would have to follow the "
                "model exactly. Leave process_sd= or dispersion= to be estimated."
            )
        self.variances = self.layout.process.estimates + self.layout.deviations.estimates
        self.first_states = known.size * (self.space.first == "estimated")
        self.noises = self.variances + self.layout.sizes.estimates
        self.unknowns = len(setting.labels) + self.noises + self.first_states
        self.orthogonal = np.zeros(self.unknowns, bool)
        self._constant: Any = None

    def _alone(self, found: Rough) -> tuple[np.ndarray, np.ndarray]:
        """The variance of each class's noise and each column's error, were it the only one."""
        rows, series, kinds = self.setting.rows, self.series, self.setting.scheme.errors
        state, predicted = (logged(x, self.space.logs, np) for x in found[:2])
        steps = _mean_square(np.diff(state, axis=0), np.ones(state.shape[1]))
        process = _mean_square((state - predicted)[~rows.begins], steps / 4)
        counts, expected = (
            errors.by_column(errors.stabilised, kinds, x, series.offset, xp=np)
            for x in (rows.counts, found.expected)
        )
        misses = np.where(rows.used & ~rows.begins[:, None], counts - expected, np.nan)
        usual = (series.least_dispersion / EXACT) ** 2
        return np.minimum(process, 4 * steps), np.minimum(_mean_square(misses, usual), 4 * usual)

    def _others(self, found: Rough, blame: float) -> np.ndarray:
        """The rest of a starting vector, with this share of the misses put to the process."""
        layout, (process, counting), rows = self.layout, self._alone(found), self.setting.rows
        first = np.zeros(layout.known.shape)
        first[rows.replicate[rows.begins]] = logged(found.state[rows.begins], self.space.logs, np)
        return np.concatenate(
            [
                layout.process.mean(process) * blame / 2,
                layout.deviations.mean(counting) * (1 - blame) / 2,
                np.full(layout.sizes.estimates, errors.INVERSE_SIZE),
                first.ravel()[: self.first_states],
            ]
        )

    def _prepare(self, starts: Starts, typical: Rough) -> None:
        setting, deviation = self.setting, np.sqrt(self._alone(typical)[0])
        self.layout = self.layout._replace(least_noise=LEAST_NOISE * deviation)
        noise, first = np.split(self._others(typical, 0.5), [self.noises])
        change = np.resize(deviation, self.first_states)
        self.folding = Folding.of(
            np.concatenate([setting.low, 0 * noise, first - np.inf]),
            np.concatenate([setting.high, noise + np.inf, first + np.inf]),
            np.concatenate([starts.typical, noise, first]),
            np.concatenate([starts.size, noise, change]),
        )
        self._vector, static = np.zeros(self.unknowns), (self.space, setting.free)
        shared, lanes = (self._vector, self.layout, self.series), np.eye(self.unknowns)
        self._varying = Repeatable(_slope, static, lanes, shared, fuse=self.space.is_small)

    def search(self, starts: Starts, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Every start's end and its cost. One with no likelihood retreats towards the best yet."""
        typical, *guesses = map(
            Rough._make,
            zip(*rough(self.setting, np.vstack([starts.typical, starts.values])), strict=True),
        )
        self._prepare(starts, typical)
        ends, costs = np.zeros((len(guesses), self.unknowns)), np.full(len(guesses), np.inf)
        for k, (values, guess) in enumerate(zip(starts.values, guesses, strict=True)):
            # Which noise takes the blame is what most often parts one maximum from another.
            blame = 0.5 if k < 2 else np.clip(rng.beta(0.7, 0.7), 0.02, 0.98)
            x = self.folding.start(np.append(values, self._others(guess, blame)))
            for _ in range(RETREATS if np.isfinite(costs).any() else 1):
                ends[k], costs[k] = self.refit(x, np.zeros(self.unknowns, bool), costs.min())
                if np.isfinite(costs[k]):
                    break
                x = (x + ends[costs.argmin()]) / 2
        if self.space.first == "stationary" and not np.isfinite(costs).any():
            raise ValueError(
                "At no start has the model a stable equilibrium near the counts, so it has no "
                "stationary state. Use initial='free'."
            )
        check_some_finite(costs)
        return ends, costs

    def values(self, vector: np.ndarray) -> Values:
        return self.layout.values(self.setting.free, vector, self.series, np)

    def constant(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient. Only a negative binomial's size changes it."""
        if self._constant is None or self.layout.sizes.estimates:
            found = _constant(self.space, self.setting.free, values, self.layout, self.series)
            self._constant = jax.device_get(found)
        return self._constant

    def first_order(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        constant, slope = self.constant(values)
        self._vector[:] = values
        value, gradient = self._varying()
        cost = -float(value[0] + constant)
        return cost if np.isfinite(cost) else np.inf, -(gradient + slope)

    def cost_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        values, slope = self.folding.with_slope(x)
        cost, gradient = self.first_order(values)
        return cost, gradient * slope

    def hessian(self, x: np.ndarray) -> np.ndarray:
        steps = DIFFERENCE * np.eye(len(x))
        rows = [self.cost_and_gradient(x + h)[1] - self.cost_and_gradient(x - h)[1] for h in steps]
        return (np.array(rows) + np.transpose(rows)) / (4 * DIFFERENCE)

    def neighbours(self, values: np.ndarray, index: Any) -> tuple[np.ndarray, np.ndarray, float]:
        """A little above and below in one entry, and the distance between."""
        x, moves = self.folding.free(values), np.arange(len(values)) == index
        above, below = (
            np.where(moves, self.folding.natural(x + h), values) for h in (DIFFERENCE, -DIFFERENCE)
        )
        return above, below, float(above[index] - below[index])

    def design(self, values: np.ndarray, loose: np.ndarray) -> np.ndarray:
        """From the observed information."""
        information = np.zeros((loose.sum(), loose.sum()))
        for row, index in zip(information, np.flatnonzero(loose), strict=True):
            above, below, distance = self.neighbours(values, index)
            row[:] = (self.first_order(above)[1] - self.first_order(below)[1])[loose] / distance
        lengths = np.sqrt(np.abs(np.diag(information)))
        matters, lengths = lengths > 0, np.where(lengths > 0, lengths, 1)
        scaled = (information + information.T) / (2 * np.outer(lengths, lengths))
        if not np.isfinite(scaled).all():
            return scaled
        sizes, directions = np.linalg.eigh(scaled)
        roots = np.sqrt(np.where(sizes < SADDLE, np.nan, np.maximum(sizes, 0)))
        return roots[:, None] * directions.T * lengths * matters

    def refit(
        self, x: np.ndarray, held: np.ndarray, rival: float = np.inf
    ) -> tuple[np.ndarray, float]:
        """By L-BFGS, for which a point with no likelihood must be merely a bad one.

        It gives up if it stays hopelessly behind the cost of a `rival`.
        """
        best = (x, self.cost_and_gradient(x)[0])
        worst = best[1] + abs(best[1]) + 100

        def cost(part: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best
            value, gradient = self.cost_and_gradient(point := with_held(x, held, part))
            if not (value < worst and np.isfinite(gradient).all()):
                return worst, 0 * part
            best = (point, value) if value < best[1] else best
            return value, gradient[~held]

        rounds, behind = itertools.count(1), rival + HOPELESS * self.setting.data.used.sum()

        def give_up(intermediate_result: Any) -> None:
            if next(rounds) >= PATIENCE and intermediate_result.fun > behind:
                raise StopIteration

        if np.isfinite(worst) and not held.all():
            optimize.minimize(
                cost, x[~held], jac=True, method="L-BFGS-B", options=DESCENT, callback=give_up
            )
        return best
