"""Finds the best fit, and works out how far it can be trusted.

The optimum is the best of several local ones, and may not be the global one. Errors come from the
expected information, or the sandwich estimate by census, and are asymptotic.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import optimize, stats

from .errors import GAUSSIAN
from .objective import Inputs, Local, Objective, cost_and_gradient, examine, hessian, minimise

STIFFENING = (1e0, 1e2, 1e4, 1e6)  # segments are joined gradually
DECREMENT = 1e-3  # log-likelihood that a further Newton step may promise, at convergence
PROFILE_POINTS = 25  # odd, so that the estimate is one
JOINED_OPTIMA = 4  # carried through the stiffening, since each takes seconds
TRUST_REGION = {"gtol": 1e-6, "maxiter": 300}  # well within DECREMENT, even along a stiff valley
BLIND = {False: 1e-6, True: 1e-8}  # a singular value with no information; by whether segments join
INVOLVED = 1e-4  # a parameter's share in such a direction, beyond rounding
AT_BOUND = 0.03  # standard errors from a bound, which then fits no worse by DECREMENT
CORRELATED, WIDER = 1e-3, 1.4  # the p-value, and the rise in a variance, for which to cluster
FARTHEST = 30  # on the free scale: where an estimate on its bound is put
PROFILE_REACH = 2.3  # its sinh is five standard errors, with points closest near the estimate
REACH_FROM_BOUND = 20  # conditional standard errors, which are shorter than marginal ones


class Estimate(NamedTuple):
    values: np.ndarray
    local: Local
    covariance: np.ndarray  # of the parameters; NaN where there is no honest value
    at_bound: np.ndarray
    unidentified: np.ndarray
    converged: bool
    freedom: float  # residual degrees of freedom; infinite where no variance was estimated
    is_clustered: bool  # errors within a census are correlated, and the covariance allows for it


def _polish(
    objective: Objective, x: np.ndarray, held: np.ndarray, inputs: Inputs
) -> tuple[np.ndarray, float]:
    """Newton's method in a trust region, which copes with stiffly joined segments."""
    loose = ~held

    def whole(part: np.ndarray) -> np.ndarray:
        point = x.copy()
        point[loose] = part
        return point

    def cost(part: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = jax.device_get(cost_and_gradient(objective, whole(part), inputs))
        return float(value), np.nan_to_num(gradient[loose])

    def curvature(part: np.ndarray) -> np.ndarray:
        return np.nan_to_num(
            np.asarray(hessian(objective, whole(part), inputs)), posinf=0, neginf=0
        )[np.ix_(loose, loose)]

    end = optimize.minimize(
        cost, x[loose], jac=True, hess=curvature, method="trust-exact", options=TRUST_REGION
    )
    return whole(end.x), float(end.fun)


def search(
    objective: Objective, starts: np.ndarray, inputs: Inputs
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best end, and each start's cost and convergence flag."""
    held, is_joined = np.zeros(starts.shape, dtype=bool), objective.nodes[1] > 1
    for stiffness in STIFFENING[:2] if is_joined else STIFFENING[-1:]:
        eased = inputs._replace(stiffness=np.float64(stiffness))
        starts, costs, converged = map(np.array, minimise(objective, starts, held, eased))
    if not np.isfinite(costs).any():
        raise ValueError(
            "At every start the model predicts counts that are impossible (negative, infinite, or "
            "zero under lognormal errors). Give it better parameter values, or another error=."
        )
    # Joining the segments can change which optimum is best, so several are carried through.
    distinct = np.unique(costs.round(3), return_index=True)[1][:JOINED_OPTIMA]
    distinct = distinct[np.isfinite(costs[distinct])] if is_joined else np.argsort(costs)[:1]
    for k in distinct:
        for stiffness in STIFFENING[2:] * is_joined:
            stiffer = inputs._replace(stiffness=np.float64(stiffness))
            starts[k], costs[k] = _polish(objective, starts[k], held[0], stiffer)
    return starts[distinct[costs[distinct].argmin()]], costs, converged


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
    return seen.T @ seen, np.linalg.norm(directions[blind], axis=0) > INVOLVED


def _at_bounds(
    objective: Objective, values: np.ndarray, local: Local, inputs: Inputs
) -> tuple[np.ndarray, np.ndarray]:
    """Move onto a bound whatever is pressed against it and fits no worse there."""
    low, high = inputs.transform.low, inputs.transform.high
    nearest = np.where(values - low <= high - values, low, high)
    pressed = local.gradient * (values - nearest) >= 0
    close = np.abs(values - nearest) * np.linalg.norm(local.design, axis=0) < AT_BOUND
    at_bound = np.isfinite(nearest) & pressed & close & (np.linalg.norm(local.design, axis=0) > 0)
    for index in np.flatnonzero(at_bound[: len(values) - int(np.prod(objective.nodes))]):
        moved = np.where(np.arange(len(values)) == index, nearest, values)
        there = jax.device_get(examine(objective, moved, inputs))
        if there.cost <= local.cost + DECREMENT and np.isfinite(there.design).all():
            values = moved
    return values, at_bound


def _by_census(local: Local, used: np.ndarray, inverse: np.ndarray) -> Any:
    """The sandwich covariance with each census as one unit, if its errors move together."""
    residuals, counted = np.where(used, local.residuals, 0), used.sum(axis=2)
    censuses = int(np.sum(counted > 0))
    together = np.sum(residuals.sum(axis=2) ** 2 / np.maximum(counted, 1))
    if (
        censuses < 2
        or stats.chi2.sf(together / np.mean(residuals[used] ** 2), censuses) > CORRELATED
    ):
        return None
    scores = local.design[: used.size].reshape(*used.shape, -1) * residuals[..., None]
    shifts = scores.sum(axis=2).reshape(-1, inverse.shape[1]) @ inverse.T
    return shifts.T @ shifts * censuses / max(censuses - len(inverse), 1)


def assess(
    objective: Objective, x: np.ndarray, inputs: Inputs, count: int, polished: bool = False
) -> Estimate:
    """`count` is the number of model parameters, which lead the vector."""
    values = inputs.transform.natural(x)
    values, at_bound = _at_bounds(
        objective, values, jax.device_get(examine(objective, values, inputs)), inputs
    )
    local = jax.device_get(examine(objective, values, inputs))
    loose = ~at_bound
    # The negative binomial's size is orthogonal to the mean, so it has no place in the design.
    loose[count : count + objective.sizes] = False
    inverse, unidentified = np.zeros((len(x), len(x))), np.zeros(len(x), dtype=bool)
    is_finite = bool(np.isfinite(local.design).all() and np.isfinite(local.gradient).all())
    if is_finite and loose.any():
        cutoff = BLIND[objective.nodes[1] > 1]
        inverse[np.ix_(loose, loose)], unidentified[loose] = _invert(local.design[:, loose], cutoff)
    converged = is_finite and bool(local.gradient @ inverse @ local.gradient / 2 < DECREMENT)
    if not (converged or polished):
        return assess(
            objective,
            _polish(objective, x, np.zeros(len(x), dtype=bool), inputs)[0],
            inputs,
            count,
            True,
        )
    counts = int(inputs.data.used.sum())
    freedom = (
        counts
        - np.sum(loose[:count])
        - objective.nodes[0] * objective.nodes[2] * (objective.nodes[1] > 0)
    )
    is_gaussian = objective.likelihood.error in GAUSSIAN
    covariance = inverse[:count, :count] * (counts / freedom if is_gaussian else 1)
    clustered: Any = _by_census(local, inputs.data.used, inverse[:count]) if converged else None
    is_clustered = clustered is not None and any(np.diag(clustered) > WIDER * np.diag(covariance))
    covariance = clustered if is_clustered else covariance
    doubtful = (at_bound | unidentified)[:count] | (not converged)
    covariance[doubtful] = covariance[:, doubtful] = np.nan
    return Estimate(
        values,
        local,
        covariance,
        at_bound[:count],
        unidentified[:count],
        converged,
        freedom if is_gaussian else np.inf,
        is_clustered,
    )


def profiles(
    objective: Objective, estimate: Estimate, inputs: Inputs, level: float
) -> dict[str, Any]:
    """Each parameter held at a range of values while the others are fitted again."""
    transform, count = inputs.transform, len(estimate.covariance)
    best = np.clip(
        transform.free(estimate.values),
        -np.where(np.isfinite(transform.low), FARTHEST, np.inf),
        np.where(np.isfinite(transform.high), FARTHEST, np.inf),
    )
    errors = np.sqrt(np.diag(estimate.covariance))
    offsets = np.sinh(np.linspace(-PROFILE_REACH, PROFILE_REACH, PROFILE_POINTS))
    # On this scale the profile interval of a linear model is Student's.
    counts, quantile = inputs.data.used.sum(), stats.t.ppf((1 + level) / 2, estimate.freedom)
    threshold = (
        quantile**2
        if np.isinf(estimate.freedom)
        else counts * np.log1p(quantile**2 / estimate.freedom)
    )
    results: dict[str, Any] = {name: [] for name in ("value", "deviance", "lower", "upper")}
    for index in range(count):
        held, starts = np.arange(len(best)) == index, np.tile(best, (PROFILE_POINTS, 1))
        if estimate.at_bound[index]:
            inward = np.sign(
                transform.low[index] + transform.high[index] - 2 * estimate.values[index]
            )
            reach = (
                np.linspace(1e-3, 1, PROFILE_POINTS) ** 2
                * REACH_FROM_BOUND
                / np.linalg.norm(estimate.local.design[:, index])
            )
            reach = np.minimum(reach, 0.999 * (transform.high[index] - transform.low[index]))
            moved = estimate.values + np.outer(np.sort(inward * reach), held)
            starts[:, index] = transform.free(moved)[:, index]
        else:
            width = errors[index] / transform.slope(estimate.values)[index]
            starts[:, index] += offsets * (min(width, 3) if np.isfinite(width) else 0.5)
        if objective.nodes[1] > 1:
            costs = np.array([_polish(objective, start, held, inputs)[1] for start in starts])
        else:
            costs = np.asarray(
                minimise(objective, starts, np.tile(held, (PROFILE_POINTS, 1)), inputs)[1]
            )
        values, deviance = transform.natural(starts)[:, index], 2 * (costs - estimate.local.cost)
        results["value"].append(values)
        results["deviance"].append(deviance)
        roots = np.sqrt(np.maximum(deviance, 0))
        centre = int(np.argmin(np.abs(values - estimate.values[index])))
        for name, side in (("lower", slice(centre, None, -1)), ("upper", slice(centre, None))):
            rising = np.maximum.accumulate(roots[side])
            results[name].append(np.interp(np.sqrt(threshold), rising, values[side], right=np.nan))
    return {name: np.array(rows) for name, rows in results.items()} | {"threshold": threshold}
