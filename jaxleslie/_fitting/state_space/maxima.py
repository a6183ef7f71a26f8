"""Which of a state-space likelihood's maxima is the estimate.

The Laplace approximation has false spikes, where the Hessian in the states turns singular. So an
end that has not converged is ranked by a particle filter.

The likelihood often has a second maximum at which one noise is nil, and the highest need not be the
consistent one (Dennis et al. 2006). One that keeps the noise is preferred, unless the counts speak
against it at the 5 % level.
"""

import numpy as np

from ..estimation import Estimate, distinct, finish
from . import particles
from .checking import filtered
from .problem import Problem

INSIGNIFICANT = 1.35  # in log-likelihood: half the 10 % point of χ², as the test is one-sided


def choose(
    problem: Problem, ends: np.ndarray, costs: np.ndarray, rng: np.random.Generator
) -> tuple[Estimate, Estimate]:
    """The estimate, and the highest maximum. `costs` are brought up to date."""

    def nil(found: Estimate) -> int:
        return int(found.at_bound[len(problem.setting.labels) :][: problem.variances].sum())

    ranked: list[tuple[float, Estimate]] = []
    for k in distinct(costs, len(costs)):
        if ranked and costs[k] > ranked[0][0] + INSIGNIFICANT * (nil(ranked[0][1]) > 0):
            break
        found = finish(problem, ends[k])
        cost = costs[k] = found.cost
        if not (found.converged or found.runs_away.any()):
            checked = -filtered(problem, found.values, particles.USUAL, rng)[0]
            cost = np.inf if np.isnan(checked) else max(cost, checked)
        ranked = sorted([*ranked, (cost, found)], key=lambda pair: pair[0])
    least, highest = ranked[0]
    near = [found for cost, found in ranked if found.converged and cost < least + INSIGNIFICANT]
    return min(near, key=nil) if highest.converged else highest, highest
