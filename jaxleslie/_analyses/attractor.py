"""Classifies where an orbit ends up. What the evidence does not settle is `undetermined`."""

from dataclasses import dataclass, replace

import numpy as np

from .._codes import Regime, Status
from .._engine.cells import Analysis, Arrays, Cells, Output
from .._numerics.orbits import Moments, bump
from . import outputs
from .orbit import ALIGNMENT, ESCAPE, Orbits, combine
from .periods import find_cycles
from .series import Run

SEGMENTS = 16
MIN_STEPS = 4 * SEGMENTS
ROTATION_STEPS = 4096
REGIME = outputs.coded("long-run regime", Regime, Regime.UNDETERMINED)
VARIABLES = {
    "regime": REGIME,
    "period": Output("period; 0 if there is none", dtype=np.int32),
    "lyapunov": Output("Lyapunov exponent", attrs=outputs.PER_STEP),
    "lyapunov_error": Output("standard error of the Lyapunov exponent", attrs=outputs.PER_STEP),
    "mean": Output("mean total population"),
    "minimum": Output("least total population"),
    "maximum": Output("greatest total population"),
    "state": Output("a state on the attractor", ("class",)),
}


@dataclass(frozen=True)
class Attractor:
    run: Run
    max_period: int
    spectrum: bool = False
    rotation: bool = False
    steps_per_map: int = 1  # of a periodic model, whose period map is what runs here

    def __call__(self, cells: Cells) -> Arrays:
        return self.classify(self.run.begin(cells))

    def classify(self, orbits: Orbits) -> Arrays:
        every = np.arange(len(orbits.cells))
        beginning = orbits.branch(every)
        results = self._statistics(orbits, np.abs(beginning.state).sum(axis=1))
        regime, status = results["regime"], results["status"]
        exact = replace(
            orbits.branch(every, orbits.state.astype(float)), cells=orbits.cells.in_float64()
        )
        cycles = find_cycles(exact, self.max_period, results.pop("stretches"))
        periodic = cycles.period > 0
        # An orbit that all but repeats may be creeping towards a cycle.
        creeping = np.isin(regime, (Regime.QUASIPERIODIC, Regime.CHAOTIC)) & (cycles.miss < 1e-5)
        regime[creeping], status[creeping] = Regime.UNDETERMINED, Status.UNSETTLED
        for name, values in {
            "lyapunov": np.log(cycles.radius),
            "lyapunov_error": 0.0,
            "mean": cycles.class_mean.sum(axis=1),
            "minimum": cycles.lowest,
            "maximum": cycles.highest,
            "regime": np.select(
                [cycles.extinct, cycles.repels, cycles.period == 1],
                [Regime.EXTINCT, Regime.UNDETERMINED, Regime.EQUILIBRIUM],
                Regime.CYCLE,
            ),
            "status": np.select(
                [cycles.repels & cycles.extinct, cycles.repels],
                [Status.COLLAPSED, Status.ON_REPELLER],
                Status.OK,
            ),
        }.items():
            np.copyto(results[name], values, where=periodic)
        if (broken := np.flatnonzero(~np.isfinite(orbits.state).all(axis=1))).size:
            regime[broken], status[broken] = _breakdown(beginning.branch(broken), orbits.time)
            for name in ("lyapunov", "lyapunov_error", "mean", "minimum", "maximum"):
                vanished = (regime[broken] == Regime.EXTINCT) & ("lyapunov" not in name)
                results[name][broken] = np.where(vanished, 0, np.nan)
        results["period"] = np.where(
            np.isin(regime, (Regime.EQUILIBRIUM, Regime.CYCLE)), cycles.period, 0
        )
        results |= {"state": orbits.state, "class_mean": cycles.class_mean}
        if self.spectrum:
            results["lyapunov_spectrum"] = orbits.branch(every).spectrum(self.run.steps)
        if self.rotation:
            results["rotation"] = _rotation(exact, min(self.run.steps, ROTATION_STEPS), results)
        for name in results:
            if name.startswith("lyapunov"):
                results[name] = results[name] / self.steps_per_map
        return results

    def _statistics(self, orbits: Orbits, initial_size: np.ndarray) -> Arrays:
        """Run the orbit, and judge it as if it had no period."""
        steps, aligning = self.run.steps, min(self.run.transient, ALIGNMENT)
        orbits.advance(self.run.transient - aligning)
        orbits.start_tangent()
        if aligning:
            orbits.measure(aligning, np.ones(len(orbits.cells)), (0, aligning))
        centre = np.abs(orbits.state).sum(axis=1) + initial_size * 1e-6
        edges, half = np.linspace(0, steps, SEGMENTS + 1).astype(int).tolist(), SEGMENTS // 2
        segments = []
        for k in range(SEGMENTS):
            first, last = (edges[0], edges[half]) if k < half else (edges[half], edges[-1])
            window = (edges[k] - first, last - first)
            # Sampling the growth can alias with a rotation, but seldom at two different rates.
            segments.append(orbits.measure(edges[k + 1] - edges[k], centre, window, k < half))
        whole, early, late = combine(segments), combine(segments[:half]), combine(segments[half:])
        rates = np.array([segment.growth for segment in segments]) / np.diff(edges)[:, None]
        exponent, error = whole.growth / steps, rates.std(axis=0, ddof=1) / np.sqrt(SEGMENTS)
        smooth = np.array([part.smooth_growth / part.growth_weight for part in (early, late)])
        drift = np.abs(np.log(_variance(late) / _variance(early)))
        spreads = np.array([segment.highest - segment.lowest for segment in segments])
        recent = rates[-SEGMENTS // 4 :].mean(axis=0)

        # On a closed curve the smooth averages of the two halves agree almost exactly.
        moving = np.sqrt(_variance(late)) > 1e-6
        nearer, farther = np.sort(np.abs(smooth), axis=0)
        on_curve = moving & (drift < 1e-3) & (nearer < 0.25 / steps) & (farther < 5 / steps)
        # A slow spiral into a long cycle hardly alters the variance, but it contracts steadily.
        contracting = (smooth[0] < -1e-3 / steps) & (np.abs(smooth[1] / smooth[0] - 1) < 0.25)
        on_curve &= ~contracting & (orbits.dynamics.size > 1)
        # A transient that stretches (leaving a repeller, say) changes its spread; chaos does not.
        stationary = (drift < 1.5) & (spreads[-2:].max(axis=0) > 0.25 * spreads.max(axis=0))
        stationary &= spreads[: half // 2].max(axis=0) > 0.25 * spreads.max(axis=0)
        stretching = (exponent > np.maximum(3 * error, 12 / steps)) & (recent > 0.25 * exponent)
        peaks = np.array([np.maximum(s.highest, -s.lowest) for s in segments])
        escaping = (peaks[-1] > ESCAPE * initial_size) & (np.diff(peaks, axis=0) > 0).all(axis=0)
        fading = (peaks[-1] < 1e-100 * initial_size) & (recent < 0)
        regime = np.select(
            [escaping, fading, on_curve, moving & stationary & stretching],
            [Regime.UNBOUNDED, Regime.EXTINCT, Regime.QUASIPERIODIC, Regime.CHAOTIC],
            Regime.UNDETERMINED,
        )
        return {
            "regime": regime,
            "status": np.where(regime == Regime.UNDETERMINED, Status.UNSETTLED, Status.OK),
            "lyapunov": np.where(on_curve, smooth.mean(axis=0), exponent),
            "lyapunov_error": np.where(on_curve, farther, error),
            "mean": whole.total / steps,
            "minimum": whole.lowest,
            "maximum": whole.highest,
            "stretches": stretching,
        }


def _variance(moments: Moments) -> np.ndarray:
    return moments.smooth_square / moments.weight - (moments.smooth_offset / moments.weight) ** 2


def _breakdown(orbits: Orbits, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Replay orbits that turned infinite or NaN, to see what they did just before."""
    every, initial_size = np.arange(len(orbits.cells)), np.abs(orbits.state).sum(axis=1)
    before, overflowed, done = initial_size.copy(), every < 0, every < 0
    for piece in orbits.samples("state", steps):
        sizes = np.concatenate([before[:, None], np.abs(piece).sum(axis=2)], axis=1)
        broken = ~np.isfinite(piece).all(axis=2)
        first = np.where(broken.any(axis=1), broken.argmax(axis=1), piece.shape[1])
        before = np.where(done, before, sizes[every, first])
        at_break = piece[every, np.minimum(first, piece.shape[1] - 1)]
        overflowed |= ~done & np.isinf(at_break).any(axis=1)
        if (done := done | broken.any(axis=1)).all():
            break
    regime = np.select(
        [before < 1e-30 * initial_size, overflowed | (before > ESCAPE * initial_size)],
        [Regime.EXTINCT, Regime.UNBOUNDED],
        Regime.UNDETERMINED,
    )
    return regime, np.where(regime == Regime.UNDETERMINED, Status.NOT_FINITE, Status.OK)


def _rotation(orbits: Orbits, steps: int, results: Arrays) -> np.ndarray:
    """Turns per step about the mean, in the plane of the first two principal components."""
    rotation = np.where(results["period"] == 2, 0.5, np.nan)
    rows = np.flatnonzero((results["regime"] == Regime.QUASIPERIODIC) | (results["period"] > 2))
    if not rows.size or orbits.dynamics.size < 2:
        return rotation
    path = orbits.branch(rows).record("state", steps)
    path = path - path.mean(axis=1, keepdims=True)
    spread = path.std(axis=1, keepdims=True)
    path = path / np.where(spread > 0, spread, 1)
    variances, axes = np.linalg.eigh(path.swapaxes(1, 2) @ path)
    plane = path @ axes[:, :, -2:] / np.sqrt(variances[:, None, -2:])
    points = plane[..., 0] + 1j * plane[..., 1]
    turns = points[:, 1:] / points[:, :-1]
    typical = np.mean(turns / np.abs(turns), axis=1, keepdims=True)
    angles = np.angle(typical) + np.angle(turns / typical)
    weights = bump((np.arange(steps - 1) + 0.5) / (steps - 1), np)
    winding = np.abs((angles * weights).sum(axis=1) / weights.sum()) / (2 * np.pi)
    # Turns that scatter over half a circle mean that the orbit does not circle its mean.
    circles = (np.ptp(angles, axis=1) < np.pi) & (variances[:, -2] > 1e-9 * variances[:, -1])
    rotation[rows] = np.where(circles, np.minimum(winding, 1 - winding), np.nan)
    return rotation


def attractor_analysis(attractor: Attractor) -> Analysis:
    run, variables = attractor.run, dict(VARIABLES)
    if attractor.spectrum:
        variables["lyapunov_spectrum"] = Output(
            "Lyapunov exponent", ("mode",), attrs=outputs.PER_STEP
        )
    if attractor.rotation:
        variables["rotation"] = Output("rotation number")
    size = len(run.classes)
    kept = size * max(attractor.max_period, 4 * size, ROTATION_STEPS * attractor.rotation)
    return run.analysis(
        "attractor_map",
        attractor,
        variables,
        kept,
        {"mode": range(size)},
        max_period=attractor.max_period,
    )
