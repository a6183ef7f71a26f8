"""Finishes the best of several local optima, and says how far it can be trusted.

Converged has one meaning for every method. The likelihood is finite and depends on the parameters;
each estimate is finite, and on a bound only if pressed against it; and a Newton step in the others
would gain less than `DECREMENT`. The optimum may still not be the global one.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import optimize

from .folding import KNEE, NEAR, Folding

DECREMENT = 1e-3  # log-likelihood that a further Newton step may promise, at convergence
SAME_OPTIMUM = 0.01  # in log-likelihood, between the ends of two starts
TRUST_REGION = {"gtol": 1e-6, "maxiter": 300}  # well within DECREMENT, even along a stiff valley
INVOLVED = 1e-4  # a parameter's share in a direction with no information, beyond rounding
RUNAWAY, HOPELESS = 1e3, 30  # times its start, with a standard error so many times itself


class Problem(Protocol):
    """Values are on the natural scale, and `x` on the folded one. Cost is −ln L."""

    setting: Any
    folding: Folding
    blind: float  # a singular value of the scaled design that means no information
    orthogonal: np.ndarray  # entries that have no place in the design

    def cost_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]: ...

    def hessian(self, x: np.ndarray) -> np.ndarray: ...

    def refit(self, x: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, float]: ...

    def first_order(self, values: np.ndarray) -> tuple[float, np.ndarray]: ...

    def design(self, values: np.ndarray, loose: np.ndarray) -> np.ndarray:
        """Its square is the information in the `loose` entries; NaN if this is no maximum."""


class Estimate(NamedTuple):
    values: np.ndarray
    cost: float
    inverse: np.ndarray  # of the information; zero for entries on a bound
    at_bound: np.ndarray
    unidentified: np.ndarray
    runs_away: np.ndarray
    converged: bool

    @property
    def covariance(self) -> np.ndarray:
        return self.honest(self.inverse)

    def honest(self, covariance: np.ndarray) -> np.ndarray:
        """With NaN for each of the leading entries that has no standard error."""
        doubtful = (self.at_bound | self.unidentified)[: len(covariance)] | (not self.converged)
        return np.where(doubtful | doubtful[:, None], np.nan, covariance)


def with_held(x: np.ndarray, held: np.ndarray, part: np.ndarray) -> np.ndarray:
    point = x.copy()
    point[~held] = part
    return point


def polish(problem: Problem, x: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, float]:
    """Newton's method in a trust region, which copes with stiffly joined segments."""
    loose = ~held

    def cost(part: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = problem.cost_and_gradient(with_held(x, held, part))
        return value, np.nan_to_num(gradient[loose], posinf=0, neginf=0)

    def curvature(part: np.ndarray) -> np.ndarray:
        whole = problem.hessian(with_held(x, held, part))
        return np.nan_to_num(whole, posinf=0, neginf=0)[np.ix_(loose, loose)]

    if not np.isfinite(first := cost(x[loose])[0]) or not loose.any():
        return x, first
    try:
        end = optimize.minimize(
            cost, x[loose], jac=True, hess=curvature, method="trust-exact", options=TRUST_REGION
        )
    except (ValueError, UnboundLocalError):  # SciPy's subproblem, where the curvature overflows
        return x, first
    return with_held(x, held, end.x), float(end.fun)


def _invert(design: np.ndarray, cutoff: float) -> tuple[np.ndarray, np.ndarray]:
    """The inverse information, and the entries that a direction with no information moves."""
    lengths = np.linalg.norm(design, axis=0)
    lengths = np.where(lengths > 0, lengths, 1)
    padded = np.vstack(
        [design / lengths, np.zeros((max(len(lengths) - len(design), 0), len(lengths)))]
    )
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    blind = singular < cutoff
    seen = directions[~blind] / singular[~blind, None] / lengths
    return seen.T @ seen, np.linalg.norm(directions[blind], axis=0) > max(INVOLVED, 10 * cutoff)


def _onto_bounds(problem: Problem, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Moves what is pressed against a bound, and finds what nears one where the model fails."""
    folding, (cost, gradient) = problem.folding, problem.first_order(values)
    is_low = values - folding.low <= folding.high - values
    nearest, margin = (
        np.where(is_low, folding.low, folding.high),
        np.where(is_low, *folding.margins()),
    )
    gain = np.where(is_low, -gradient, gradient) * margin
    near = np.abs(values - nearest) < NEAR * margin
    at_bound, fails = np.zeros((2, len(values)), bool)
    for index in np.flatnonzero(near):
        moved = np.where(np.arange(len(values)) == index, nearest, values)
        there, slope = problem.first_order(moved)
        fails[index] = not there <= cost + DECREMENT
        at_bound[index] = not fails[index] and gain[index] < KNEE * DECREMENT
        if at_bound[index] and np.isfinite(slope).all():
            values = moved
    return values, at_bound, fails


def _running_away(folding: Folding, values: np.ndarray, errors: np.ndarray, fails: Any) -> Any:
    """Towards infinity, or towards a bound at which the model means nothing."""
    is_bounded = np.isfinite(folding.low) | np.isfinite(folding.high)
    distance = np.abs(values - folding.end)
    is_far = distance > RUNAWAY * folding.unit / np.where(is_bounded, KNEE, 1)
    return (is_far | fails) & ~(errors < HOPELESS * distance)


def assess(problem: Problem, x: np.ndarray) -> Estimate:
    values, at_bound, fails = _onto_bounds(problem, problem.folding.natural(x))
    cost, gradient = problem.first_order(values)
    loose = ~at_bound & ~problem.orthogonal
    design = problem.design(values, loose)
    inverse, unidentified = np.zeros((len(x), len(x))), np.zeros(len(x), dtype=bool)
    is_finite = all(np.isfinite(part).all() for part in (cost, design, gradient[~at_bound]))
    if is_finite and loose.any():
        inverse[np.ix_(loose, loose)], unidentified[loose] = _invert(design, problem.blind)
    gradient = np.where(at_bound, 0, gradient)
    errors = np.where(unidentified | (not is_finite), np.inf, np.sqrt(np.diag(inverse)))
    runs_away = _running_away(problem.folding, values, errors, fails) & loose
    runs_away[len(problem.setting.labels) :] = False  # a state's first guess is no yardstick
    # The Newton step leaves out what has no information, which must then have no slope either.
    unheeded = np.where(unidentified | problem.orthogonal, gradient * problem.folding.slope(x), 0)
    converged = (
        is_finite
        and (design.any() or not loose.any())
        and not runs_away.any()
        and gradient @ inverse @ gradient / 2 < DECREMENT
        and np.abs(unheeded).max() < DECREMENT**0.5
    )
    return Estimate(values, cost, inverse, at_bound, unidentified, runs_away, bool(converged))


def finish(problem: Problem, x: np.ndarray) -> Estimate:
    """The estimate at `x` if it has converged, and otherwise where Newton's method goes from it."""
    if (found := assess(problem, x)).converged:
        return found
    start = problem.folding.start(found.values)
    end, cost = polish(problem, start, np.zeros(len(x), dtype=bool))
    return assess(problem, end) if cost <= found.cost + DECREMENT else found


def check_some_finite(costs: np.ndarray) -> None:
    if not np.isfinite(costs).any():
        raise ValueError(
            "At every start the model predicts counts that are impossible (negative, infinite, or "
            "zero under lognormal errors). Give it better parameter values, or another error=."
        )


def distinct(costs: np.ndarray, most: int) -> np.ndarray:
    """One start for each of the best optima."""
    order = np.argsort(costs)[: np.isfinite(costs).sum()]
    return order[np.append(True, np.diff(costs[order]) > SAME_OPTIMUM)][:most]
