"""The state-space likelihood by particle filters, which assume nothing about its shape.

One is the bootstrap filter (Gordon et al. 1993), which looks everywhere but fails where counts are
nearly exact. The other proposes from the Laplace approximation and looks ahead with it (Vihola et
al. 2020), which is exact for a linear Gaussian model but stays near one mode. Either errs low on
the log scale when it fails, so the higher is taken.
"""

from typing import Any

import numpy as np
from jax import Array
from scipy.special import logsumexp

from ..._engine.host_kernel import over_cells
from ..data import at_rows
from .likelihood import Series, Space, Values
from .smoothing import Mode

USUAL = 500  # particles in each run
RUNS = 4  # of each filter, whose scatter gives the Monte Carlo error
WIDER = 1.5  # than the Laplace approximation: the bootstrap's first state, under a flat prior


def _weighed(space: Space, state: Array, shared: Any) -> tuple[Array, Array]:
    values, series, link = shared
    return space.misfit(values, series, state, link.row), space.follow(values.params, state, link)


def _resampled(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematically, within each row. Gives indices into all the rows laid end to end."""
    count = weights.shape[1]
    ends = np.cumsum(weights, axis=1)
    reached = np.floor(ends / ends[:, -1:] * count + rng.random((len(weights), 1))).astype(int)
    return np.repeat(np.arange(weights.size), np.diff(reached, axis=1, prepend=0).ravel())


def _shocks(
    mode: Mode, row: int, means: np.ndarray, noise: np.ndarray, root: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From the Laplace approximation, with the log ratio of the prior's density to its own."""
    stages = mode.stages
    shocks = (
        stages.shock[row] + (means - stages.reference[row]) @ stages.gain[row].T + noise @ root.T
    )
    ratio = (np.sum(noise**2, axis=-1) - shocks**2 @ mode.entries.is_proper[row]) / 2
    return shocks, ratio + np.log(np.diag(root)).sum()


def log_likelihood(
    space: Space, values: Values, series: Series, mode: Mode, count: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Less `Space.constant`, and its standard error. The first `RUNS` rows are the guided ones."""
    rows, size = series.links, len(space.logs)
    bare = series._replace(links=None, first_rows=None)  # type: ignore[arg-type]
    spread, total = mode.stages.spread, np.zeros(2 * RUNS)
    if not (np.isfinite(spread).all() and np.isfinite(mode.states).all()):
        return np.nan, np.nan
    try:
        roots = np.linalg.cholesky(spread)
    except np.linalg.LinAlgError:  # the mode is no maximum
        return np.nan, np.nan
    means, ahead = np.zeros((2 * RUNS, count, size)), np.zeros((2 * RUNS, count))
    for row, begins in enumerate(rows.begins):
        if begins:
            means[:], ahead[:] = mode.entries.centre[row], 0
        shocks, logs = rng.standard_normal((*ahead.shape, len(space.noisy))), -ahead
        parts = [(slice(RUNS), 1.0)] + [(slice(RUNS, None), WIDER)] * (
            not mode.entries.is_proper[row].all()
        )
        for part, width in parts:
            shocks[part], ratio = _shocks(mode, row, means[part], shocks[part], width * roots[row])
            logs[part] += ratio
        states = means + shocks @ mode.entries.factor[row].T
        shared = (values, bare, at_rows(rows, row))
        misfit, means = over_cells(_weighed, space, states.reshape(-1, size), shared)
        away = states[:RUNS] - mode.states[row]
        bend = np.sum(away @ mode.stages.curvature[row] * away, axis=-1)
        ahead[:RUNS] = -away @ mode.stages.slope[row] - bend / 2
        logs += ahead - misfit.reshape(logs.shape)
        logs = np.where(logs > -1e300, logs, -1e300)  # and where it is NaN
        weights = np.exp(logs - (most := logs.max(axis=1))[:, None])
        total += most + np.log(weights.mean(axis=1))
        chosen = _resampled(weights, rng)
        means, ahead = (
            means[chosen].reshape(states.shape),
            ahead.ravel()[chosen].reshape(logs.shape),
        )
    runs = max(total[:RUNS], total[RUNS:], key=np.mean)
    return float(logsumexp(runs) - np.log(RUNS)), float(runs.std(ddof=1) / np.sqrt(RUNS))
