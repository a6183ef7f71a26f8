"""Whether counting error alone could explain the density dependence of a one-step fit.

A count that is too high is followed by a fall, as if through crowding. So the fit's predictions of
the total are set against a rival with no density dependence: a random walk with drift, counted with
error. The walk may also follow the model's growth at a fixed total, which keeps the effects of
stages, seasons and covariates. The threshold is Dickey and Fuller's, not that of χ².
"""

import numpy as np

from .estimation import Estimate
from .scheme import unpacked
from .setting import Setting

# Twice the log-likelihood ratio that a random walk with no counting error exceeds 5 % of the time:
# the square of Dickey and Fuller's 2.86.
THRESHOLD = 8.2
BLAME = np.linspace(0, 1, 21)[:, None]  # shares of the variance of a step that are counting error
LEAST_EFFECT = 1e-6  # of density on ln growth, beyond rounding
FEWEST_STEPS = 4


def _walk_variance(steps: np.ndarray, follows: np.ndarray) -> float:
    """The least generalised variance of steps that are a constant plus a moving average.

    A step shares one count with that which it `follows`, so their correlation is down to −1/2.
    """
    link, variance, innovations = -BLAME / 2, np.ones_like(BLAME), np.zeros((len(BLAME), 2))
    logs, products = np.zeros_like(BLAME), np.zeros((len(BLAME), 2, 2))
    for step, is_linked in zip(steps, follows, strict=True):
        gain = is_linked * link / variance
        innovations, variance = np.array([step, 1]) - gain * innovations, 1 - gain * link
        logs += np.log(variance)
        products += innovations[:, :, None] * (innovations / variance)[:, None]
    squares = products[:, 0, 0] - products[:, 0, 1] ** 2 / products[:, 1, 1]
    return float(np.min(squares / len(steps) * np.exp(logs[:, 0] / len(steps))))


def could_explain(setting: Setting, found: Estimate, predicted: np.ndarray) -> bool:
    """`predicted` is NaN where a count was not."""
    scheme, data = setting.scheme, setting.data
    has_logs = not any(scheme.positive) or (setting.seen.counts < 0).any()
    kept = has_logs | data.sums[:, scheme.positive].any(axis=1)
    weights = kept / data.sums.sum(axis=1)
    scored = np.isfinite(predicted).all(axis=2)
    if scored.sum() < FEWEST_STEPS or not kept.any() or not data.before[scored].any():
        return False
    replicates, times = np.nonzero(scored)
    before, least = (
        data.before[scored],
        0 if has_logs else data.offset or 0.5 * (data.counts.min() == 0),
    )

    def level(counts: np.ndarray) -> np.ndarray:
        return counts @ weights / (len(weights) if has_logs else 1)

    def log(totals: np.ndarray) -> np.ndarray:
        return totals if has_logs else np.log(totals + least)

    now, after = level(before @ data.sums.T), level(data.counts[scored])
    params = unpacked(setting.free, found.values)[0]
    params |= {name: values[replicates, times - 1] for name, values in data.drivers.items()}

    def growth(totals: np.ndarray) -> np.ndarray:
        scaled = np.where(scheme.positive, before * (totals / now)[:, None], before)
        states = before + (totals - now)[:, None] if has_logs else scaled
        following = level(setting.probe(states, params, times - 1).following @ data.sums.T)
        return following - totals if has_logs else np.log(following / totals)

    low, usual, high = (
        growth(np.full_like(now, x))
        for x in np.quantile(now[now != 0] if now.any() else now, [0.25, 0.5, 0.75])
    )
    steps, follows = (
        log(after) - log(now),
        np.append(False, (np.diff(times) == 1) & (np.diff(replicates) == 0)),
    )
    rivals = [_walk_variance(x, follows) for x in (steps, steps - usual) if np.isfinite(x).all()]
    own = np.mean((log(after) - log(level(predicted[scored]))) ** 2)
    is_regulated = np.mean(np.nan_to_num(low - high)) > LEAST_EFFECT
    return bool(is_regulated and rivals and len(steps) * np.log(min(rivals) / own) < THRESHOLD)
