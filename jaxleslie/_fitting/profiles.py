"""Profile likelihoods: each parameter is held at a run of values while the rest are fitted again.

The run walks out from the estimate, in steps that raise the root of the deviance about equally.
A limit is the end of the range if the deviance stays low all the way there, and NaN if the walk
finds neither that nor a crossing.
"""

from typing import Any

import numpy as np
from scipy import stats

from .estimation import SAME_OPTIMUM, Estimate, Problem

SIDE = 12  # points on each side of the estimate
RISE, TOO_STEEP, RETREATS = 0.35, 0.8, 5  # in the root of the deviance: wanted, and refused
LONGEST_STEP = 3  # on the folded scale, where there is a bound: a factor of 20
FAR_ENOUGH = 4  # times the threshold


class BetterOptimum(Exception):
    """A profile came upon a higher likelihood, at the point that it carries."""


def threshold(level: float, counts: int, freedom: float) -> float:
    """On this scale the profile interval of a linear model is Student's."""
    quantile = stats.t.ppf((1 + level) / 2, freedom)
    return float(quantile**2 if np.isinf(freedom) else counts * np.log1p(quantile**2 / freedom))


def _walk(
    problem: Problem,
    found: Estimate,
    index: int,
    step: float,
    cutoff: float,
    rivals: np.ndarray,
    may_restart: bool,
) -> tuple[list[tuple[float, float]], bool]:
    """Values and deviances on one side, and whether they reach the end of the range."""
    folding, held = problem.folding, np.arange(len(found.values)) == index
    is_bounded = np.isfinite([folding.low[index], folding.high[index]]).any()
    inner = folding.free(np.where(folding.sign > 0, folding.high, folding.low))[index]
    limits = (0, inner) if is_bounded else (-np.inf, np.inf)
    end = limits[int(step > 0)]
    values, place, root = found.values, folding.free(found.values)[index], 0.0
    points: list[tuple[float, float, np.ndarray]] = []  # place, deviance and values

    def refit(start: np.ndarray, at: float) -> tuple[float, np.ndarray]:
        x, cost = problem.refit(np.where(held, at, folding.start(start)), held)
        if may_restart and cost < found.cost - SAME_OPTIMUM:
            raise BetterOptimum(x)
        return 2 * (cost - found.cost), folding.natural(x)

    while len(points) < SIDE and place != end and root**2 < FAR_ENOUGH * cutoff:
        for _ in range(RETREATS):
            step = np.clip(step, -LONGEST_STEP, LONGEST_STEP) if is_bounded else step
            at = np.clip(place + step, *limits)
            deviance, ends = refit(values, at)
            if root**2 <= cutoff < deviance:  # before the limit is set, other optima get their say
                others = [refit(rival, at) for rival in rivals]
                deviance, ends = min([(deviance, ends), *others], key=lambda pair: pair[0])
            if (rise := np.sqrt(max(deviance, 0)) - root) < TOO_STEEP:
                break
            step = (at - place) / 3
        if not np.isfinite(deviance):
            break
        values, place, root = ends, at, root + rise
        points.append((place, deviance, values))
        step *= np.clip(RISE / max(rise, 1e-9), 0.3, 3)
    # A better optimum that was met far out may reach further in.
    for k in reversed(range(len(points) - 1)):
        if (again := refit(points[k + 1][2], points[k][0]))[0] < points[k][1] - SAME_OPTIMUM:
            points[k] = (points[k][0], *again)
    return [(values[index], deviance) for _, deviance, values in points], place == end


def profiles(
    problem: Problem,
    found: Estimate,
    errors: np.ndarray,
    cutoff: float,
    rivals: np.ndarray,
    may_restart: bool,
) -> dict[str, Any]:
    """Of the leading entries, which have these standard `errors`. `rivals` are other optima."""
    folding = problem.folding
    if found.at_bound.any():  # what rests on a bound may leave it for good
        rivals = np.vstack([rivals, np.where(found.at_bound, folding.typical, found.values)])
    widths = errors / np.abs(folding.slope(folding.free(found.values))[: len(errors)])
    curves = np.full((2, len(errors), 2 * SIDE + 1), np.nan)
    limits = np.full((2, len(errors)), np.nan)
    for index, width in enumerate(np.where(np.isfinite(widths), np.minimum(widths, 1), 1)):
        for side, direction in enumerate((-1, 1)):
            step = direction * folding.sign[index] * RISE * width
            points, is_at_end = _walk(problem, found, index, step, cutoff, rivals, may_restart)
            values, deviance = np.transpose([(found.values[index], 0), *points])
            curves[:, index, SIDE + direction * np.arange(len(values))] = values, deviance
            roots = np.maximum.accumulate(np.sqrt(np.maximum(deviance, 0)))
            beyond = values[-1] if is_at_end else np.nan
            limits[side, index] = np.interp(np.sqrt(cutoff), roots, values, right=beyond)
    names = ("value", "deviance", "lower", "upper", "threshold")
    return dict(zip(names, (*curves, *limits, cutoff), strict=True))
