"""Transient indices (Stott, Townley and Hodgson 2011), for a stack of matrices.

Each matrix is divided by its λ and each start scaled to a total of 1, and an index is the total at
a later time. Bounds are over the starts with a single class.
"""

from typing import Any

import numpy as np

from .._numerics.stacks import solve_each

MAX_STEPS = 20_000  # a slower transient gives NaN
SETTLED = 1e-12  # of the total: this near its value a cycle ago, it has no more to show
NO_CHANGE = 1e-10  # a total this near 1 has neither grown nor shrunk
RATES = np.linspace(-14, 5, 39)  # ln(r − 1), scanned for the Kreiss bound
ZOOMS = 16  # halvings about the best, after which the value is flat to ten digits


def _extremes(
    scaled: np.ndarray, starts: np.ndarray, limits: np.ndarray, lap: np.ndarray
) -> dict[str, Any]:
    """The largest and least totals over all times and starts, each with its first time.

    A limit that is only approached has an infinite time. `lap` is the period of the late totals.
    """
    count, signs = len(scaled), np.array([[1], [-1]])
    best, times = np.full((2, count), -np.inf), np.full((2, count), np.nan)
    rows, sums = np.flatnonzero(np.isfinite(scaled).all(axis=(1, 2))), np.ones(scaled.shape[:2])
    earlier, is_done = sums.copy(), np.zeros(count, bool)
    for time in range(1, MAX_STEPS):
        if not rows.size:
            break
        sums[rows] = (sums[rows, None] @ scaled[rows])[:, 0]
        totals = sums[rows] @ starts
        here = np.array([totals.max(axis=1), -totals.min(axis=1)])
        is_record = here > best[:, rows] + SETTLED * np.abs(here)
        best[:, rows] = np.where(is_record, here, best[:, rows])
        times[:, rows] = np.where(is_record, time, times[:, rows])
        due = rows[time % lap[rows] == 0]
        changes = np.abs(sums[due] - earlier[due]).max(axis=1)
        is_done[due] = changes <= SETTLED * sums[due].max(axis=1)
        earlier[due], rows = sums[due], rows[~is_done[rows]]
    best = signs * best
    # A record that the limit matches, and that came late, was only the approach to it.
    is_limit = (np.abs(best - limits) <= 1e3 * SETTLED * limits[0]) & (times > scaled.shape[1])
    best, times = np.where(is_limit, limits, best), np.where(is_limit, np.inf, times)
    best, times = np.where(is_done & (signs * (best - 1) > NO_CHANGE), [best, times], np.nan)
    return {
        "amplification": best[0],
        "amplification_time": times[0],
        "attenuation": best[1],
        "attenuation_time": times[1],
    }


def _kreiss(scaled: np.ndarray, inertia: np.ndarray) -> np.ndarray:
    """The supremum over r > 1 of (r − 1) times the largest column sum of (r I − A/λ)⁻¹."""
    count, size = scaled.shape[:2]

    def at(position: np.ndarray) -> np.ndarray:
        gap = np.exp(position)
        system = (1 + gap)[:, None, None] * np.eye(size) - scaled.swapaxes(1, 2)
        return gap * solve_each(system, np.ones((count, size))).max(axis=1)

    scan = np.array([at(np.full(count, position)) for position in RATES])
    best, value, reach = RATES[scan.argmax(axis=0)], scan.max(axis=0), RATES[1] - RATES[0]
    for _ in range(ZOOMS):
        reach /= 2
        for trial in (best - reach, best + reach):
            is_better = (found := at(trial)) > value
            best, value = np.where(is_better, trial, best), np.where(is_better, found, value)
    # Its two ends are the upper bound of inertia, and 1.
    return np.where(np.isnan(inertia), np.nan, np.maximum(value, np.maximum(inertia, 1)))


def transients(
    matrices: np.ndarray, known: dict[str, np.ndarray], initial: Any
) -> dict[str, np.ndarray]:
    """`known` is what `describe` gives for each. Inertia needs one eigenvalue to be the largest."""
    size, outer = matrices.shape[-1], matrices.shape[:-2]
    scaled = (matrices / known["growth_rate"][..., None, None]).reshape(-1, size, size)
    values = known["reproductive_value"].reshape(-1, size)
    moduli = np.hypot(known["eigenvalue_real"], known["eigenvalue_imag"]).reshape(-1, size)
    lap = np.maximum(np.sum(moduli > moduli[:, :1] * (1 - NO_CHANGE), axis=1), 1)
    inertia, first = np.where(lap[:, None] == 1, values, np.nan), scaled.sum(axis=1)
    results = {
        f"{name}_bounds": np.stack([x.min(axis=1), x.max(axis=1)], axis=1)
        for name, x in (("reactivity", first), ("inertia", inertia))
    }
    bounds = _extremes(scaled, np.eye(size), results["inertia_bounds"].T[::-1], lap)
    results |= {name.replace("tion", "tion_bound", 1): x for name, x in bounds.items()}
    results["kreiss_bound"] = _kreiss(scaled, values.max(axis=1))
    if initial is not None:
        start = initial / initial.sum() if initial.min() >= 0 else np.nan * initial
        results |= {"reactivity": first @ start, "inertia": inertia @ start}
        results |= _extremes(scaled, start[:, None], np.array([inertia @ start] * 2), lap)
    return {name: x.reshape(outer + x.shape[1:]) for name, x in results.items()}
