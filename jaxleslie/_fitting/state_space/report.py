"""The variables that only a state-space fit has."""

from typing import Any

import numpy as np
from scipy import stats

from ..._common.variables import described
from .. import errors
from ..data import at_rows
from ..estimation import Estimate
from ..procedure import Outcome
from ..report import ROWS
from ..tracking import unlogged
from .checking import check
from .forecast import Last, forecast
from .problem import Problem
from .smoothing import Mode, covariances, mode_at

STATES = ("replicate", "time", "class")
ENDS = ("", "_lower", "_upper")


def _slopes(problem: Problem, found: Estimate, mode: Mode) -> list[np.ndarray]:
    """Of the states and of the expected counts, in each entry of the vector."""
    slopes = [np.zeros((len(found.values), *x.shape)) for x in (mode.states, mode.expected)]
    for index in np.flatnonzero(np.diag(found.inverse) > 0):
        *pair, distance = problem.neighbours(found.values, index)
        above, below = (mode_at(problem.space, problem.values(x), problem.series) for x in pair)
        slopes[0][index] = (above.states - below.states) / distance
        slopes[1][index] = (above.expected - below.expected) / distance
    return slopes


def _noise(problem: Problem, found: Estimate) -> dict[str, Any]:
    """Standard deviations and sizes, with standard errors by the delta method."""
    layout, values = problem.layout, problem.values(found.values)
    parts, spread = (
        (layout.process, layout.deviations, layout.sizes),
        np.sqrt(np.diag(found.covariance)),
    )
    starts = np.cumsum([len(problem.setting.labels), *(part.estimates for part in parts)])

    def of(k: int, slope: np.ndarray) -> tuple[Any, Any]:
        part = parts[k]
        index = np.where(part.is_estimated, part.members @ np.arange(*starts[k : k + 2]), 0).astype(
            int
        )
        is_nil = part.is_estimated & found.at_bound[index]
        return is_nil, np.where(part.is_estimated, spread[index] * slope, np.nan)

    sd, dispersion = values.process_sd, values.dispersion
    no_noise, sd_error = of(0, 1 / (2 * sd))
    is_exact, error = of(1, 1 / (2 * dispersion))
    size_error = of(2, dispersion**2)[1]
    is_exact |= ~layout.deviations.is_estimated & (layout.deviations.known == 0)
    return {
        "process_sd": np.where(no_noise, 0, sd),
        "process_sd_error": sd_error,
        "dispersion": np.where(is_exact, 0, dispersion),
        "dispersion_error": np.where(layout.sizes.is_estimated, size_error, error),
    }


def _left_out(problem: Problem, mode: Mode, variance: np.ndarray, dispersion: Any) -> np.ndarray:
    """Each count's residual from what all the others predict, standardised."""
    rows, kinds, offset = problem.setting.rows, problem.setting.scheme.errors, problem.series.offset

    def scaled(counts: np.ndarray) -> np.ndarray:
        return errors.by_column(errors.stabilised, kinds, counts, offset, xp=np)

    slope = np.exp(errors.by_column(errors.log_jacobian, kinds, mode.expected, offset, xp=np))
    spread = errors.by_column(errors.spread, kinds, mode.expected, dispersion[None], xp=np)
    # Under a flat prior nothing predicts a lone first count, and no variance is left.
    left = 1 - variance * (slope / spread) ** 2
    residuals = (scaled(rows.counts) - scaled(mode.expected)) / (spread * np.sqrt(left))
    return np.where(rows.used & (left > 1e-13), residuals, np.nan)


def outcome(
    problem: Problem,
    level: float,
    steps: int,
    count: int,
    rng: np.random.Generator,
    found: Estimate,
) -> Outcome:
    """With a forecast of so many `steps`, and a check by so many particles."""
    setting, space, rows = problem.setting, problem.space, problem.setting.rows
    values, size = problem.values(found.values), len(setting.labels)
    mode = mode_at(space, values, problem.series)
    real, slopes = ~problem.series.links.is_still, _slopes(problem, found, mode)
    held, mode = covariances(mode, problem.series.links.begins)[real], at_rows(mode, real)
    slopes = [slope[:, real] for slope in slopes]
    variances = [
        np.einsum("rii->ri", held),
        np.einsum("rci,rij,rcj->rc", mode.sensing, held, mode.sensing),
    ]
    added = [np.einsum("ari,ab,bri->ri", slope, found.inverse, slope) for slope in slopes]
    freedom = float(max(rows.used.sum() - np.sum(~found.at_bound), 1))
    is_trusted = found.converged and not found.unidentified[:size].any()
    reach = np.array([0, -1, 1])[:, None, None] * stats.t.ppf((1 + level) / 2, freedom)
    reach[1:] *= 1 if is_trusted else np.nan
    state, count_sd = (np.nan_to_num(np.sqrt(a + b)) for a, b in zip(variances, added, strict=True))
    states = unlogged(mode.states + reach * state, space.logs, np)
    by_factor = setting.scheme.positive_columns & (mode.expected > 0) & any(space.logs)
    counts = np.where(
        by_factor,
        mode.expected * np.exp(reach * count_sd / mode.expected),
        mode.expected + reach * count_sd,
    )

    def laid_out(by_row: np.ndarray) -> np.ndarray:
        table = np.full((*setting.seen.counts.shape[:2], by_row.shape[1]), np.nan)
        table[rows.replicate, rows.place] = by_row
        return table

    noise = _noise(problem, found)
    variables = {
        "process_sd": described(
            "class", noise["process_sd"], "standard deviation of the process noise"
        ),
        "process_sd_error": described("class", noise["process_sd_error"], "its standard error"),
    }
    if set(setting.scheme.errors) != {"poisson"}:
        variables["dispersion_error"] = described(
            "column", noise["dispersion_error"], "standard error of the dispersion"
        )
    for end, state, expected in zip(ENDS, states, counts, strict=True):
        text = end and f", {end[1:]} limit"
        variables[f"state{end}"] = described(STATES, laid_out(state), f"smoothed state{text}")
        if end:
            variables[f"predicted{end}"] = described(
                ROWS, laid_out(expected), f"predicted count{text}"
            )
    if space.first in ("known", "estimated"):
        first = unlogged(values.first, space.logs, np)
        variables["initial_state"] = described(("replicate", "class"), first, "first state")
    if steps:
        ahead = forecast(
            problem, found, freedom, Last(mode.states, held, slopes[0]), steps, level, rng
        )
        for name, dim, table in zip(
            ("forecast", "forecast_count"), ("class", "column"), ahead, strict=True
        ):
            table[1:] *= 1 if is_trusted else np.nan
            for end, part in zip(ENDS, table, strict=True):
                text = name.replace("_", " ") + (f", {end[1:]} limit" if end else ", median")
                variables[name + end] = described(("replicate", "ahead", dim), part, text)
    if count:
        value, error, distortion = check(problem, found, count, rng)
        variables["particle_log_likelihood"] = described(
            (), value, "log-likelihood by particle filter"
        )
        variables["particle_error"] = described((), error, "its Monte Carlo error")
        variables["distortion"] = described(
            (), distortion, "error in the log-likelihood's fall over two standard errors"
        )
    return Outcome(
        log_likelihood=-found.cost,
        unknowns=problem.unknowns,
        freedom=freedom,
        covariance=found.covariance[:size, :size],
        predicted=laid_out(counts[0]),
        residual=laid_out(_left_out(problem, mode, variances[1], values.dispersion)),
        dispersion=noise["dispersion"],
        variables=variables,
        options={"process": setting.process, "initial": space.first},
    )
