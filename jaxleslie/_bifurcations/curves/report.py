"""The variables of `bifurcation_curves`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._common.codes import Criticality, Ending, Kind, Special, Status
from ..._common.variables import coded, described
from ..continuation import ON_CYCLE
from ..space import NEAR_ONE, REAL
from .atlas import MAX_CURVES, Atlas
from .special import Event
from .traces import Trace

STATUSES = {
    Ending.NONSMOOTH: Status.TRUNCATED,
    Ending.NOT_CONVERGED: Status.NOT_CONVERGED,
    Ending.TRUNCATED: Status.TRUNCATED,
}
GAPS = {
    Ending.NONSMOOTH: "The step has a kink {}, where stability can change with no curve to show "
    "it. stability_boundary finds such changes.",
    Ending.UNBOUNDED: "An equilibrium runs off to infinity {}, which no curve shows. "
    "stability_boundary finds such edges.",
    Ending.NOT_CONVERGED: "An equilibrium could not be followed {}, so a curve may be missing.",
}
SAME_EVENT = 100 * ON_CYCLE  # a point where multipliers meet is found less well than the rest


def _rows(trace: Trace) -> dict[str, np.ndarray]:
    curve, points = trace.curve, trace.points
    beyond = [np.abs(curve.others(p, p.multipliers)).max(initial=0) for p in points]
    rows = {
        "value": trace.values,
        "state": np.array([point.cycle[0] for point in points]),
        "angle": np.array([curve.angle(point) for point in points]),
        "normal_form": trace.coefficients.value,
        "criticality": trace.coefficients.criticality,
        "bounds_stability": np.array(beyond) < 1 + REAL,
    }
    # Whichever way it was followed, it is given from the end at which the parameters are lower.
    first, last = np.round(trace.values[[0, -1]] / np.ptp(curve.space.bounds, axis=1), 6).tolist()
    order = slice(None, None, -1 if last < first else 1)
    return {name: x[order] for name, x in (rows | {"ended_by": np.array(trace.endings)}).items()}


def _special(traces: Sequence[Trace]) -> list[Event]:
    """Each once, though it lies on two curves."""
    listed = list[Event]()
    for trace in traces:
        for event in (e for e in trace.events if e.kind is not None):
            sort = event.kind, trace.curve.period
            alike = (e.point for e in listed if (e.kind, len(e.point.cycle)) == sort)
            gaps = (trace.curve.gaps(event.point, other) for other in alike)
            if all(max(states.min(), apart) >= SAME_EVENT for states, apart in gaps):
                listed.append(event)
    return sorted(listed, key=lambda e: (len(e.point.cycle), e.kind, *e.point.values[-2:]))


def _padded(
    tables: Sequence[dict[str, np.ndarray]], name: str, blank: Any, *shape: int
) -> np.ndarray:
    longest = max((len(table[name]) for table in tables), default=0)
    padded = np.full((len(tables), longest, *shape), blank)
    for row, table in zip(padded, tables, strict=True):
        row[: len(table[name])] = table[name]
    return padded


def variables(traces: Sequence[Trace], classes: int) -> dict[str, Any]:
    pairs = [(trace, _rows(trace)) for trace in traces]
    pairs.sort(key=lambda pair: (pair[0].curve.period, pair[0].curve.kind, *pair[1]["value"][0]))
    curves, tables = [trace.curve for trace, _ in pairs], [rows for _, rows in pairs]
    each = ("curve", "point")
    endings = np.reshape([table["ended_by"] for table in tables], (-1, 2))
    statuses = [max(STATUSES.get(Ending(end), Status.OK) for end in ends) for ends in endings]
    special = _special([trace for trace, _ in pairs])
    points, alpha = [e.point for e in special], np.array([e.alpha for e in special], dtype=complex)
    return {
        "value": described(
            (*each, "parameter"), _padded(tables, "value", np.nan, 2), "value of the parameter"
        ),
        "state": described(
            (*each, "class"), _padded(tables, "state", np.nan, classes), "population at phase 0"
        ),
        "angle": described(
            each, _padded(tables, "angle", np.nan), "argument of the critical multiplier"
        ),
        "normal_form": described(
            each,
            _padded(tables, "normal_form", np.nan),
            "normal-form coefficient; negative is supercritical",
        ),
        "criticality": coded(each, _padded(tables, "criticality", -1), Criticality),
        "bounds_stability": described(
            each,
            _padded(tables, "bounds_stability", False),
            "no other multiplier is outside the unit circle",
        ),
        "kind": coded("curve", [curve.kind for curve in curves], Kind),
        "period": described(
            "curve", np.array([curve.period for curve in curves], np.int32), "period"
        ),
        "ended_by": coded(("curve", "end"), endings, Ending),
        "status": coded("curve", statuses, Status),
        "special_value": described(
            ("special", "parameter"),
            np.reshape([p.values[-2:] for p in points], (-1, 2)),
            "value of the parameter",
        ),
        "special_state": described(
            ("special", "class"),
            np.reshape([p.cycle[0] for p in points], (-1, classes)),
            "population at phase 0",
        ),
        "special_kind": coded("special", [event.kind for event in special], Special),
        "special_period": described(
            "special", np.array([len(p.cycle) for p in points], np.int32), "period"
        ),
        "special_bounds_stability": described(
            "special",
            np.array([p.radius < 1 + NEAR_ONE for p in points], bool),
            "no multiplier is outside the unit circle",
        ),
        "special_alpha_real": described("special", alpha.real, "real part of α at a 1:4 resonance"),
        "special_alpha_imag": described(
            "special", alpha.imag, "imaginary part of α at a 1:4 resonance"
        ),
    }


def notes(atlas: Atlas, traces: Sequence[Trace], along: Sequence[str]) -> str:
    """What the picture may lack, in words."""

    def near(values: np.ndarray) -> str:
        return "near " + ", ".join(
            f"{k} = {x:.4g}" for k, x in zip(along, values[-2:], strict=True)
        )

    lines = {GAPS.get(why, GAPS[Ending.NOT_CONVERGED]): near(at) for why, at in atlas.gaps.items()}
    lost = [t.points[end].values for t in traces for end in (0, -1) if t.endings[end].is_lost]
    if count := sum(any(end.is_lost for end in trace.endings) for trace in traces):
        lines[f"{count} of {len(traces)} curves were lost, one {{}}. See ended_by."] = near(lost[0])
    full = f"There are too many equilibria, or over {MAX_CURVES} curves. Narrow the bounds."
    return " ".join([text.format(place) for text, place in lines.items()] + [full] * atlas.is_full)
