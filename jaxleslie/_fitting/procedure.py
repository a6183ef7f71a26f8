"""The course of a fit: starts, local searches, the choice of a maximum, and its profiles."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .estimation import SAME_OPTIMUM, Estimate, distinct
from .profiles import BetterOptimum, profiles, threshold
from .starts import starting_values

RIVAL_OPTIMA = 3  # from which a profile also starts
RESTARTS = 3  # after a profile has come upon a higher likelihood


class Outcome(NamedTuple):
    """What each method says of its estimate."""

    log_likelihood: float
    unknowns: int
    freedom: float  # residual degrees of freedom; infinite where no variance was estimated
    covariance: np.ndarray  # of the parameters; NaN where there is no honest value
    predicted: np.ndarray
    residual: np.ndarray
    dispersion: np.ndarray
    variables: dict[str, Any]
    options: dict[str, Any]
    censuses: int | None = None  # if the covariance takes each as one unit


class Method(NamedTuple):
    problem: Any  # an `estimation.Problem`, with a `search`
    choose: Callable[[np.ndarray, np.ndarray], tuple[Estimate, Estimate]]  # and the highest
    outcome: Callable[[Estimate], Outcome]


class Fitted(NamedTuple):
    found: Estimate
    highest: Estimate
    outcome: Outcome
    costs: np.ndarray  # that the starts reached
    profiled: dict[str, Any]


def run(method: Method, starts: int, level: float | None, rng: np.random.Generator) -> Fitted:
    """With profiles, if they have a `level`."""
    problem, earlier = method.problem, np.inf
    ends, costs = problem.search(starting_values(problem.setting, starts, rng), rng)
    for restart in range(RESTARTS + 1):
        found, highest = method.choose(ends, costs)
        fitted = Fitted(found, highest, method.outcome(found), costs[:starts], {})
        if level is None:
            break
        cutoff = threshold(level, problem.setting.data.used.sum(), fitted.outcome.freedom)
        rivals = problem.folding.natural(ends[distinct(costs, RIVAL_OPTIMA)])
        may_restart = restart < RESTARTS and highest.cost < earlier - SAME_OPTIMUM
        errors, earlier = np.sqrt(np.diag(fitted.outcome.covariance)), highest.cost
        try:
            profiled = profiles(problem, highest, errors, cutoff, rivals, may_restart)
        except BetterOptimum as better:
            end, cost = problem.refit(better.args[0], np.zeros(ends.shape[1], bool))
            ends, costs = np.vstack([ends, end]), np.append(costs, cost)
        else:
            return fitted._replace(profiled=profiled)
    return fitted
