"""Cycles as exact objects, at one point in parameter space: stable or not, by Newton's method.

It is simple shooting on the k-step map, with MINPACK's hybrid method. Errors grow by the
multiplier, so a long and strongly unstable cycle is not found.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import root

from .._attractors.periods import VANISHED
from .return_map import NO_VALUES, SAME_POINT, ReturnMap

SETTLING_STEPS = 2000  # discarded, and as many again searched for near returns
POWELL = {"tol": 1e-13, "options": {"maxfev": 100}}  # to rounding; a good guess needs a dozen calls
RESIDUAL = 1e-12  # of the state, for each unit of the multiplier, which magnifies rounding
RETURNS, SCATTERED = 30, 400  # guesses of each kind: about a second in all
TRANSIENT = 20  # first states, which pass near the unstable cycles that later ones avoid


def solve_cycle(
    step: ReturnMap, guess: np.ndarray, period: int, values: np.ndarray = NO_VALUES
) -> np.ndarray | None:
    """The states of a cycle near `guess` whose period divides `period`."""
    scale = step.class_scale(step.orbit(guess, period, values))
    if not np.isfinite(scale).all():
        return None

    def residual(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        image, slopes = step.linearise(x * scale, period, values)
        return image / scale - x, slopes[:, : len(x)] * scale / scale[:, None] - np.eye(len(x))

    x = root(residual, guess / scale, jac=True, **POWELL).x
    if np.abs(x).max() < VANISHED:
        x = np.zeros_like(x)
    # What is left of a class that has vanished would pass for a cycle of its own.
    kept = (np.abs(step.orbit(x * scale, period, values)) >= VANISHED * scale).any(axis=0)
    for point in [x] if kept.all() else [x * kept, x]:
        miss, slope = residual(point)
        allowed = min(RESIDUAL * (1 + np.abs(slope).max()), SAME_POINT) * np.abs(point).max()
        if np.abs(miss).max() <= allowed:
            return step.orbit(point * scale, period, values)
    return None


def _guesses(step: ReturnMap, initial: np.ndarray, period: int) -> Iterator[np.ndarray]:
    """Near returns of the orbit, the best first; then points scattered about and between them."""
    orbit = step.orbit(initial, 2 * SETTLING_STEPS)
    orbit = orbit[np.isfinite(orbit).all(axis=1)]
    late = orbit[len(orbit) // 2 :]
    if len(late) > period:
        miss = np.abs(late[period:] - late[:-period]).sum(axis=1) / (
            np.abs(late[period:]).sum(axis=1) + np.finfo(float).tiny
        )
        yield from late[np.argsort(miss)[:RETURNS]]
    yield initial
    rng = np.random.default_rng(0)
    for attempt in range(SCATTERED):
        pool = late if attempt % 2 else orbit[:TRANSIENT]
        first, second = pool[rng.integers(len(pool), size=2)]
        yield (first + rng.random() * (second - first)) * rng.lognormal(
            0, attempt / (0.75 * SCATTERED), len(first)
        )


def find_cycle(
    step: ReturnMap, period: int, initial: np.ndarray, is_guess: bool
) -> np.ndarray | None:
    """A cycle of exactly this period, from its largest total on; a stable one if any is found."""
    never_negative, counts = step.stays_positive(initial), ~step.dynamics.signed
    found: list[np.ndarray] = []
    for guess in [initial] if is_guess else _guesses(step, initial, period):
        cycle = solve_cycle(step, guess, period)
        if cycle is None or step.least_period(cycle) != period:
            continue
        # Unless asked for, zero and cycles on the wrong side of it are not what a user seeks.
        strays = never_negative and (cycle < -VANISHED * step.class_scale(cycle))[:, counts].any()
        if is_guess or ((cycle[:, counts].any() or not counts.any()) and not strays):
            found.append(np.roll(cycle, -np.argmax(step.dynamics.total(cycle)), axis=0))
            if abs(step.multipliers(cycle[0], period)[0]) < 1:
                return found[-1]
    return found[0] if found else None
