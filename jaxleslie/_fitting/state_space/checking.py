"""Holds the Laplace approximation against a particle filter.

A miss that is the same everywhere moves no estimate. So where the states are far from normal, the
miss is also measured two standard errors away, where it would distort the intervals.
"""

from typing import NamedTuple

import numpy as np

from ..estimation import Estimate
from . import particles
from .problem import Problem
from .smoothing import mode_at

# A miss, and a Monte Carlo error, that need no closer look; over the root of the rows, since the
# miss grows with the rows and a standard error falls with their root.
NEARLY_NORMAL = np.array([0.03, 0.005])
CLOSER = 6  # times the particles, for that look
DIRECTIONS = 6  # the last entries of the vector, so the noises and then some parameters
FAR_BELOW = 6  # in log-likelihood: beyond any interval


class Check(NamedTuple):
    log_likelihood: float
    error: float
    distortion: float  # the largest change in the miss, less its Monte Carlo error


def filtered(
    problem: Problem, vector: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The log-likelihood by so many particles, and its standard error."""
    space, values, series = problem.space, problem.values(vector), problem.series
    mode = mode_at(space, values, series)
    value, error = particles.log_likelihood(space, values, series, mode, count, rng)
    return value + float(problem.constant(vector)[0]), error


def check(problem: Problem, found: Estimate, count: int, rng: np.random.Generator) -> Check:
    value, error = filtered(problem, found.values, count, rng)
    allowed = NEARLY_NORMAL * np.sqrt(len(problem.setting.rows.time))
    if not (np.abs([value + found.cost, error]) > allowed).any():
        return Check(value, error, 0.0)
    value, error = filtered(problem, found.values, CLOSER * count, rng)
    x, worst = problem.folding.free(found.values), 0.0
    slope, variances = problem.folding.slope(x), np.diag(found.covariance)
    entries = np.flatnonzero(variances[: len(x) - problem.first_states] > 0)[-DIRECTIONS:]
    for index in entries:
        reach = 2 * found.inverse[index] / np.sqrt(variances[index])
        for sign in (-1, 1):
            point = problem.folding.natural(x + sign * np.where(reach != 0, reach / slope, 0))
            if (cost := problem.first_order(point)[0]) < found.cost + FAR_BELOW:
                there, own_error = filtered(problem, point, CLOSER * count, rng)
                change = abs(there + cost - value - found.cost) - np.hypot(error, own_error)
                worst = max(worst, change)
    return Check(value, error, worst)
