"""Judges an orbit as if it had no period, by its tangent and by the spread of every class.

The exponent's error comes from batch means. A closed curve shows in smoothly weighted averages of
the run's two halves, which agree far better on it than on chaos (Das, Saiki, Sander & Yorke 2017).
A chaotic transient that outlasts the run passes for chaos, and a long, nearly neutral cycle for a
closed curve.
"""

import numpy as np

from .._common.codes import Regime, Status
from .._engine.cells import Arrays
from .._orbits.batch import ESCAPE, STRETCHED, Orbits, least_scale
from .._orbits.exponents import Measuring, Moments, combined, pooled
from .._orbits.subspaces import absent

SEGMENTS = 16  # batches for the exponent's standard error, and quarters of each half
HALF = SEGMENTS // 2
MIN_STEPS = 4 * SEGMENTS
STILL = 1e-6  # of its size: a class that varies less tells nothing about the motion
ROUNDING = 1e3  # nor does one that varies by this many units in the last place
DYING = 1e-9  # of its start: a class below this, and still falling, no longer counts
FADED = 1e-100  # of the start: a population below this, and still falling, is extinct
GONE = 1e-30  # the same, for one whose next step is NaN, as 0/0 is
CURVE_DRIFT = 1e-3  # in ln variance between the halves; on a closed curve it vanishes
CURVE_GROWTH = (0.1, 5)  # exponent × steps, in the better and the worse half; zero on a curve
CHAOS_DRIFT = 1.5  # the same for chaos, whose variance is noisy
STEADY_RATE = 0.25  # two measures of a rate or a spread agree if within, or above, this share
LEAST_CONTRACTION = 1e-3  # exponent × steps: less than this is the bump's own error
STANDARD_ERRORS = 3  # by which a chaotic exponent must exceed zero


def _segments(orbits: Orbits, scale: np.ndarray, aligning: int, edges: np.ndarray) -> Moments:
    """With the segments on the first axis."""
    # Each class in its own unit, so that the squares of a rare one do not underflow.
    least = ROUNDING * np.finfo(orbits.cells.hardware.dtype).tiny
    watch, frame = Measuring(orbits.counted), (orbits.state, 1 / np.maximum(scale, least))
    lengths = np.array([aligning, edges[HALF], edges[-1] - edges[HALF]])
    # Sampling the growth can alias with a rotation, but seldom at two different rates.
    bumps = (orbits.time + lengths.cumsum() - lengths, lengths, [0, 1, 0])
    windows = tuple(np.repeat(x, [1, HALF, HALF]) for x in bumps)
    found = orbits.follow(watch, np.append(aligning, np.diff(edges)), frame, windows)
    return Moments(*(x.swapaxes(0, 1)[1:].astype(float, copy=False) for x in found))


def _variance(moments: Moments) -> np.ndarray:
    weight = moments.weight[:, None]
    return moments.smooth_square / weight - (moments.smooth_offset / weight) ** 2


def judge(
    orbits: Orbits, start: np.ndarray, scale: np.ndarray, aligning: int, steps: int
) -> tuple[Arrays, np.ndarray]:
    """Run the orbits on. Gives the results, and which orbits stretch their tangents."""
    dynamics, edges = orbits.dynamics, np.linspace(0, steps, SEGMENTS + 1).astype(int)
    orbits.aim_tangent(absent(orbits, start))
    segments = _segments(orbits, scale, aligning, edges)
    early, late = pooled(segments, slice(HALF)), pooled(segments, slice(HALF, None))
    whole = combined(early, late)
    rates = segments.growth / np.diff(edges)[:, None]
    scatter = sum((rates - sum(rates) / SEGMENTS) ** 2)  # in order, as in `pooled`
    exponent, error = whole.growth / steps, np.sqrt(scatter / (SEGMENTS * (SEGMENTS - 1)))
    smooth = np.array([part.smooth_growth / part.growth_weight for part in (early, late)])
    recent = rates[-SEGMENTS // 4 :].mean(axis=0)

    units, eps = dynamics.units(start), np.finfo(orbits.cells.hardware.dtype).eps
    spreads = segments.class_highest - segments.class_lowest
    peaks = np.maximum(segments.class_highest, -segments.class_lowest)
    size = peaks[HALF:].max(axis=0)
    falling = size <= 0.5 * peaks[:HALF].max(axis=0)
    dying = falling & (size < DYING * units)
    least = max(STILL, ROUNDING * eps) * np.maximum(size, least_scale(dynamics, start))
    moves = (spreads[HALF:].max(axis=0) > least) & ~dying
    drift = np.where(moves, np.abs(np.log(_variance(late) / _variance(early))), 0).max(axis=1)
    moving = moves.any(axis=1)

    # On a closed curve the smooth averages of the two halves agree almost exactly.
    nearer, farther = np.sort(np.abs(smooth), axis=0)
    # A class that climbs steadily, such as a tally of cases, keeps its variance but not its mean.
    shift = np.subtract(*(part.smooth_offset / part.weight[:, None] for part in (early, late)))
    is_centred = (~moves | (shift**2 < CURVE_DRIFT * _variance(late))).all(axis=1)
    steady = moving & (drift < CURVE_DRIFT) & is_centred
    on_curve = steady & (nearer < CURVE_GROWTH[0] / steps) & (farther < CURVE_GROWTH[1] / steps)
    # A slow spiral into a long cycle hardly alters the variance, but it contracts steadily.
    contracting = (smooth[0] < -LEAST_CONTRACTION / steps) & (
        np.abs(smooth[1] / smooth[0] - 1) < STEADY_RATE
    )
    on_curve &= ~contracting & (dynamics.size > 1)
    # A transient that stretches (leaving a repeller, say) changes its spread; chaos does not.
    ends = np.minimum(spreads[-2:].max(axis=0), spreads[: HALF // 2].max(axis=0))
    stationary = (drift < CHAOS_DRIFT) & (~moves | (ends > STEADY_RATE * spreads.max(axis=0))).all(
        axis=1
    )
    stretching = (exponent > np.maximum(STANDARD_ERRORS * error, STRETCHED / steps)) & (
        recent > STEADY_RATE * exponent
    )
    rising = (np.diff(peaks, axis=0) > 0).all(axis=0)
    escaping = (rising & (peaks[-1] > ESCAPE * units.sum(axis=1, keepdims=True))).any(axis=1)
    counts = ~dynamics.signed
    # A population that is climbing out of a deep trough is not extinct.
    faded = (peaks[-4] < FADED * units) & (np.diff(peaks[-4:], axis=0) <= 0).all(axis=0)
    fading = faded[:, counts].all(axis=1) & counts.any()
    regime = np.select(
        [fading, escaping, on_curve, moving & stationary & stretching],
        [Regime.EXTINCT, Regime.UNBOUNDED, Regime.QUASIPERIODIC, Regime.CHAOTIC],
        Regime.UNDETERMINED,
    )
    unsettled = regime == Regime.UNDETERMINED
    # No longer run can name a cycle whose period is above the limit.
    locked = steady & contracting & (nearer > STRETCHED / steps)
    return {
        "regime": regime,
        "status": np.where(unsettled, Status.UNSETTLED, Status.OK),
        "lyapunov": np.where(on_curve, smooth.mean(axis=0), exponent),
        "lyapunov_error": np.where(on_curve, farther, error),
        "mean": whole.total / steps,
        "minimum": whole.lowest,
        "maximum": whole.highest,
        "dying": dying,
        "unfinished": unsettled & ~locked,
    }, stretching


def breakdown(orbits: Orbits, start: np.ndarray, steps: int) -> Arrays:
    """Replay orbits that turned infinite or NaN, to see what they did just before."""
    every, counts = np.arange(len(start)), ~orbits.dynamics.signed
    before, overflowed, done = orbits.state, every < 0, every < 0
    for piece in orbits.samples(steps):
        broken = ~np.isfinite(piece).all(axis=2)
        first = np.where(broken.any(axis=1), broken.argmax(axis=1), piece.shape[1])
        last = np.where(first[:, None] > 0, piece[every, first - 1], before)
        before = np.where(done[:, None], before, last)
        at_break = piece[every, np.minimum(first, piece.shape[1] - 1)]
        overflowed |= ~done & np.isinf(at_break).any(axis=1)
        if (done := done | broken.any(axis=1)).all():
            break
    before, start = np.abs(before), np.abs(start)
    extinct = before[:, counts].sum(axis=1) < GONE * start[:, counts].sum(axis=1)
    escaped = overflowed | (before.sum(axis=1) > ESCAPE * start.sum(axis=1))
    regime = np.select([extinct, escaped], [Regime.EXTINCT, Regime.UNBOUNDED], Regime.UNDETERMINED)
    return {
        "regime": regime,
        "status": np.where(regime == Regime.UNDETERMINED, Status.NOT_FINITE, Status.OK),
        "unfinished": every < 0,
        **dict.fromkeys(("lyapunov", "lyapunov_error"), np.full(len(every), np.nan)),
        **dict.fromkeys(("mean", "minimum", "maximum"), np.where(extinct, 0, np.nan)),
    }
