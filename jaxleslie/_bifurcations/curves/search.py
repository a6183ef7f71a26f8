"""Where to probe for curves: on the coarse grid for equilibria, and from other curves for cycles.

A cycle is missed if it attracts at no node, and is born neither in a flip nor in a tongue.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..._common.codes import Ending, Kind
from ..branch import Branch
from ..continuation import MAX_STRIDE
from ..seeds import Seed
from ..space import Point
from .atlas import Atlas
from .conditions import Fold
from .special import at_angle
from .sweep import Edge, Sweep
from .tongues import tongue
from .traces import Trace

SPACING, NEAR_SPECIAL = 30, 4  # points between a curve's probes, and from a special point
FROM_A_PATCH = 3  # probes from each patch of nodes at which one period attracts
MULTIPLIERS = {Kind.FLIP: 1, Kind.NEIMARK_SACKER: 2}
BENIGN = (Ending.BOUNDS, Ending.CLOSED, Ending.EXTINCTION, Ending.INVALID_PARAMETERS)


def _probe_edge(atlas: Atlas, sweep: Sweep, edge: Edge) -> None:
    pair = [edge.node, tuple(np.add(edge.node, np.eye(2, dtype=int)[edge.along]))]
    limits, reached = atlas.space.bounds.copy(), list[Point]()
    limits[edge.along] = [sweep.values[node][edge.along] for node in pair]
    for node, direction in zip(pair, (1, -1), strict=True):
        for state in sweep.states[node][np.isfinite(sweep.states[node][:, 0])]:
            branch = Branch(atlas.space, 1, atlas.size(state[None]), edge.along)
            branch.limits, start = limits, branch.start(state, sweep.values[node], direction)
            if start and any(branch.is_same(start, point) for point in reached):
                continue
            ends = atlas.probe(branch, [start])
            reached += [point for _, point in ends]
            # Zero need have no Jacobian, and a branch that ends there shows its threshold.
            if state.any() or not atlas.space.step.counts.any():
                lost = [(Ending.NOT_CONVERGED, sweep.values[node])] * (start is None)
                for ending, values in [*lost, *((why, point.values) for why, point in ends)]:
                    if ending not in BENIGN:
                        atlas.gaps.setdefault(ending, values)


def of_equilibria(atlas: Atlas, sweep: Sweep) -> None:
    """Probe each edge on which the curves found so far do not account for what changes."""
    crossings, ends, counted = Counter[object](), set[object](), list[Trace]()
    edges, done = list(sweep.edges()), set[Edge]()
    for is_first_pass in (True, False):  # a curve found late may cross an edge that seemed quiet
        for edge in edges:
            key = edge.along, edge.node
            if edge.is_broken or key in ends:
                # Beside a fold the count of multipliers proves little, so every other is probed.
                is_explained = key in ends and (is_first_pass or sum(edge.node) % 2 == 1)
            else:
                is_explained = crossings[key] == edge.change
            if is_explained or edge in done or atlas.is_full:
                continue
            done.add(edge)
            _probe_edge(atlas, sweep, edge)
            for trace in [t for t in atlas.traces if t not in counted]:
                counted.append(trace)
                if weight := MULTIPLIERS.get(trace.curve.kind):
                    crossings.update(list(sweep.crossed(trace.values)) * weight)
                else:
                    ends.update(sweep.crossed(trace.values))


def _samples(trace: Trace, is_birth: bool = False) -> Iterator[tuple[Point, int]]:
    """Points along it and beside its special ones, each with the axis that crosses it best.

    Where a probe has crossed it there is no more to learn, except of a cycle that `is_birth` there.
    """
    count = len(trace.points)
    marks = {0, count - 1, *(event.after for event in trace.events)}
    chosen = {k + side * NEAR_SPECIAL for k in marks for side in (-1, 1)}
    for k in sorted({*chosen, count // 2, *range(SPACING, count, SPACING)} - marks):
        if not (0 <= k < count and (point := trace.points[k]).is_regular):
            continue
        within = (NEAR_SPECIAL if k in chosen else SPACING) * MAX_STRIDE / 2
        if is_birth or not any(trace.curve.is_same(point, p, within) for p in trace.visited):
            heading = np.abs(point.heading[-2:] / trace.curve.space.spans(point.values))
            cycle = trace.curve.space.from_peak(point.cycle)
            yield replace(point, values=point.values[-2:], cycle=cycle), int(heading.argmin())


def _probe_both_ways(atlas: Atlas, seed: Seed, along: int, is_fold: bool = False) -> None:
    (values, state, period), step = seed, atlas.space.step
    cycle = atlas.space.from_peak(step.orbit(state, period, values))
    branch = Branch(atlas.space, period, atlas.size(cycle), along)
    heading = (
        np.append(branch.mode(cycle[0], period, values, 1), [0, 0])
        if is_fold
        else branch.axis(along)
    )
    start = branch.correct(np.append(cycle[0], values), heading)
    if start and step.least_period(start.cycle) == period:
        atlas.probe(branch, [start, start.turned()])


def _probe_across(atlas: Atlas, trace: Trace) -> None:
    kind, period = trace.curve.kind, trace.curve.period
    for point, along in _samples(trace) if kind != Kind.TRANSCRITICAL else ():
        _probe_both_ways(atlas, (point.values, point.cycle[0], period), along, kind == Kind.FOLD)


def _add_tongues(atlas: Atlas, period: int) -> None:
    """Each edge is followed from its root, perhaps to the root of another."""
    waiting: list[tuple[Fold, list[Point], Point]] = []
    insides = []
    for trace in [t for t in atlas.traces if t.curve.kind == Kind.NEIMARK_SACKER]:
        curve, (turns, left) = trace.curve, divmod(period, trace.curve.period)
        laps = [m for m in range(1, (turns + 1) // 2) if math.gcd(m, turns) == 1] * (not left)
        cosines = np.cos(2 * np.pi * np.array(laps) / turns).round(15)
        for _, root in itertools.chain(*(at_angle(curve, trace.points, c) for c in cosines)):
            found = tongue(curve, root, turns, atlas.size(root.cycle))
            insides += [found.inside] * (found.inside is not None)
            for edge in found.edges:
                tip = edge[-1]
                fold = Fold(atlas.space, period, atlas.size(tip.cycle), curve.is_present)
                start = None if found.ending is not None else fold.begin(tip.cycle[0], tip.values)
                if start:
                    outwards = (tip.cycle[0] - edge[0].cycle[0]) / atlas.space.scale**2
                    start = start if start.heading[:-2] @ outwards > 0 else start.turned()
                    waiting.append((fold, edge[:-1], start))
                elif len(edge) > 1 or found.ending != Ending.BOUNDS:
                    ending = Ending.NOT_CONVERGED if found.ending is None else found.ending
                    atlas.keep(fold, edge, [Ending.SHORTER_CYCLE, ending])
    while waiting:
        fold, edge, start = waiting.pop()
        points, ending = atlas.onwards(fold, start, [other[2] for other in waiting])
        if 0 <= fold.reached < len(waiting):
            points, ending = points + waiting.pop(fold.reached)[1][::-1], Ending.SHORTER_CYCLE
        atlas.keep(fold, [*edge, start, *points], [Ending.SHORTER_CYCLE, ending])
    for point, along in itertools.product(filter(None, insides), range(2)):
        _probe_both_ways(atlas, (point.values, point.cycle[0], period), along)


def of_cycles(
    atlas: Atlas, period: int, attracting: Sequence[Seed], shape: tuple[int, ...]
) -> None:
    """The curves of every period that divides this one must have been found."""
    _add_tongues(atlas, period)
    flips = [trace for trace in atlas.traces if trace.curve.kind == Kind.FLIP]
    for trace in (trace for trace in flips if 2 * trace.curve.period == period):
        for point, along in _samples(trace, is_birth=True):
            doubled = Branch(atlas.space, period, atlas.size(point.cycle), along)
            atlas.probe(doubled, [doubled.leave_flip(point)])
    patches, count = ndimage.label(np.reshape([seed[2] == period for seed in attracting], shape))
    for patch, along in itertools.product(range(1, count + 1), range(2)):
        cells = np.flatnonzero(patches == patch)
        for share in np.unique((np.arange(FROM_A_PATCH) + 0.5) * len(cells) // FROM_A_PATCH):
            _probe_both_ways(atlas, attracting[cells[int(share)]], along)
    probed = list[Trace]()
    while new := [t for t in atlas.traces if t.curve.period == period and t not in probed]:
        probed.append(new[0])
        _probe_across(atlas, new[0])
