"""Normal-form coefficients along a curve, and tests that change sign where they vanish."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._common.codes import Criticality, Kind
from ..._stability.normal_form import Critical, criticality, normal_form
from ..continuation import NOISE
from ..small import eigenvalues, solved
from ..space import REAL, Point
from .conditions import TRACE, Crossing, Curve, Invasion


class Coefficients(NamedTuple):
    """`test` has no poles and no jumps of sign. Its sign is to be trusted where it `is_signed`."""

    value: np.ndarray
    criticality: np.ndarray
    test: np.ndarray
    is_signed: np.ndarray


def unknown(count: int) -> Coefficients:
    blank = np.full(count, np.nan)
    return Coefficients(
        blank, np.full(count, Criticality.NONE), blank.copy(), np.zeros(count, bool)
    )


def own_multipliers(curve: Curve, point: Point) -> np.ndarray:
    """Those of the classes that are present."""
    if not curve.empty.size:
        return point.multipliers
    return eigenvalues(curve.within(point.null.matrix, curve.present))


def _with_residents(curve: Curve, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """The invaders' vectors over all classes: on the right, the residents respond."""
    (left, right), matrix = np.zeros((2, curve.step.size)), point.null.matrix
    left[curve.empty], right[curve.empty] = point.null.left[:, 0], np.abs(point.null.right[:, 0])
    if (rows := curve.present).size:
        own = np.eye(len(rows)) - curve.within(matrix, rows)
        right[rows] = solved(own, matrix[rows] @ right)
    return left, right


def critical(curve: Curve, points: Sequence[Point]) -> Critical:
    """In the state's own units. It is of the classes that are present, and any invaders."""
    is_invasion, count = isinstance(curve, Invasion), curve.step.size
    classes = np.arange(count) if is_invasion else curve.present
    scale, matrix = (
        curve.space.scale[classes],
        np.array([curve.within(p.null.matrix, classes) for p in points]),
    )
    vectors = [
        _with_residents(curve, p) if is_invasion else (p.null.left[:, 0], p.null.right[:, 0])
        for p in points
    ]
    left, right = np.swapaxes(vectors, 0, 1)
    value = np.full(len(points), curve.value, dtype=complex)
    if curve.kind == Kind.NEIMARK_SACKER:
        value = np.exp(1j * np.array([curve.angle(point) for point in points]))
        left = np.einsum("kji,kj->ki", matrix, left) - value.conj()[:, None] * left
        right = np.einsum("kij,kj->ki", matrix, right) - value.conj()[:, None] * right
    places = np.array([[*curve.evaluated(p.place, p.null), *p.values[-2:]] for p in points])

    def derivative(rows: np.ndarray, *parts: np.ndarray) -> np.ndarray:
        ways = np.zeros((len(parts), len(rows), count))
        ways[..., classes] = parts
        return curve.step.derivative(places[rows], curve.period, *ways)[:, classes]

    spectrum = [p.multipliers if is_invasion else own_multipliers(curve, p) for p in points]
    right = right * scale / np.linalg.norm(right * scale, axis=1, keepdims=True)
    matrix = matrix * (scale[:, None] / scale)
    return Critical(matrix, np.array(spectrum), value, right, left / scale, derivative)


def coefficients(curve: Curve, points: Sequence[Point]) -> Coefficients:
    if isinstance(curve, Crossing) or not points:
        return unknown(len(points))
    at = critical(curve, points)
    if curve.kind in (Kind.FOLD, Kind.TRANSCRITICAL):
        return _quadratic(curve, at)
    value, sign = normal_form(at, curve.kind == Kind.FLIP)
    # It has a pole where another multiplier is 1, and on a flip curve where another is −1.
    others = np.array([curve.others(*pair) for pair in zip(points, at.spectrum, strict=True)])
    power = 2 if curve.kind == Kind.FLIP else 1
    test = value * np.prod((1 - others**power) / (1 + np.abs(others) ** power), axis=1).real
    at_pole = (np.abs(1 - others**power) < REAL).any(axis=1)
    test, sign = np.where(at_pole, np.nan, test), np.where(at_pole, Criticality.DEGENERATE, sign)
    is_signed = (sign != Criticality.DEGENERATE) & np.isfinite(test)
    value = np.where(at.is_resonant & (curve.kind != Kind.FLIP), np.nan, value)
    return Coefficients(value, sign, test, is_signed)


def _quadratic(curve: Curve, at: Critical) -> Coefficients:
    """p·B(q, q) / 2, with q towards a larger total. For invaders it is negative if they crowd."""
    bend, never = at.form(at.right, at.right), np.zeros(len(at.right), bool)
    value, sign = criticality((at.dual * bend)[None] / 2, never)
    if curve.kind == Kind.TRANSCRITICAL:
        # A linear step does not bend, and one that is not smooth at zero does so without limit.
        relative = np.abs(value) * curve.size / (np.abs(at.right) / curve.space.scale).sum(axis=1)
        is_rough = ~(relative < TRACE**-0.25)
        sign = np.where(is_rough | (relative < NOISE), Criticality.DEGENERATE, sign)
        return unknown(len(value))._replace(
            value=np.where(is_rough, np.nan, value), criticality=sign
        )
    test, sign = criticality((at.left * bend)[None], never)
    value *= np.where(at.right.sum(axis=1) < 0, -1, 1)
    return unknown(len(value))._replace(
        value=value, test=test, is_signed=sign != Criticality.DEGENERATE
    )


def quarter_resonance(curve: Curve, point: Point) -> complex:
    """α = −i c / |d| at μ = i, where c is the coefficient of z²z̄ and d that of z̄³."""
    at = critical(curve, [point])
    back = at.right.conj()
    cubic = at.form(back, back, back) + 3 * at.form(back, at.response(-1.0, back, back))
    return complex(-1j * at.cubic_terms().sum() / 2 / abs(np.sum(at.dual * cubic) / 6))
