"""Whether a flip or Neimark–Sacker bifurcation is supercritical, from its normal form.

With A the Jacobian, B and C the second and third derivatives, A q = μ q, |q| = 1, p the left
vector with p·q = 1, and negative values supercritical:

    flip   −p·[C(q,q,q) + 3 B(q, (I−A)⁻¹ B(q,q))] / 6
    NS     Re(μ̄ p·[C(q,q,q̄) + 2 B(q, (I−A)⁻¹ B(q,q̄)) + B(q̄, (μ²I−A)⁻¹ B(q,q))]) / 2

These are the projection formulas of Kuznetsov's Elements of Applied Bifurcation Theory. They do not
hold at a strong resonance or beside a second critical eigenvalue, which are called degenerate.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from .._common.codes import Criticality
from .._engine.cell_kernel import SELDOM, CellKernel
from .._engine.cells import Cells
from .._equilibria.spectra import jacobians
from .._model.dynamics import Dynamics, Params
from .._model.form import Form
from .._numerics.compiled import remembered
from .._numerics.stacks import pair_nearest, solve_each
from .._numerics.tangents import along_each

CANCELLATION = 1e-8  # a sum this small beside its terms has no reliable sign
RESONANCE = 1e-6  # μ, μ², μ³ or μ⁴ this near 1 is a strong resonance, with another normal form
ON_CIRCLE = 1e-9  # a second eigenvalue this near the circle is critical too


class Critical(NamedTuple):
    """Fixed points with a multiplier on the unit circle, one in each row.

    `derivative(rows, *vectors)` is B or C of real vectors, at the points in those rows.
    """

    matrix: np.ndarray
    spectrum: np.ndarray
    value: np.ndarray
    right: np.ndarray  # of unit length
    left: np.ndarray  # of any length
    derivative: Callable[..., np.ndarray]

    @property
    def dual(self) -> np.ndarray:
        return self.left / np.sum(self.left * self.right, axis=1, keepdims=True)

    @property
    def is_resonant(self) -> np.ndarray:
        return np.abs(self.value[:, None] ** np.arange(1, 5) - 1).min(axis=1) < RESONANCE

    def form(self, *vectors: np.ndarray) -> np.ndarray:
        """B or C of complex vectors, expanded over their real and imaginary parts."""
        count, size = self.right.shape
        choices = list(itertools.product(*(range(1 + v.imag.any()) for v in vectors)))
        parts = [
            np.concatenate([v.imag if choice[k] else v.real for choice in choices])
            for k, v in enumerate(vectors)
        ]
        found = self.derivative(np.tile(np.arange(count), len(choices)), *parts)
        return np.tensordot(1j ** np.sum(choices, axis=1), found.reshape(-1, count, size), 1)

    def response(self, factor: np.ndarray | float, *vectors: np.ndarray) -> np.ndarray:
        """(factor · I − A)⁻¹ B(vectors)."""
        shift = np.multiply.outer(factor, np.eye(self.right.shape[1]))
        return solve_each(shift - self.matrix, self.form(*vectors))

    def cubic_terms(self) -> np.ndarray:
        """(terms, rows, classes). At μ = −1 the two quadratic terms coincide, so it serves both."""
        q = self.right
        steady, doubled = self.response(1.0, q, q.conj()), self.response(self.value**2, q, q)
        parts = [self.form(q, q, q.conj()), 2 * self.form(q, steady), self.form(q.conj(), doubled)]
        return self.dual * np.array(parts)


def criticality(terms: np.ndarray, is_degenerate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The real part of each row's sum, and the `Criticality` that its sign shows."""
    total = terms.sum(axis=(0, 2)).real
    is_signed = np.abs(total) > CANCELLATION * np.abs(terms).sum(axis=(0, 2))
    cases = [Criticality.DEGENERATE, Criticality.SUPERCRITICAL]
    return total, np.select([is_degenerate | ~is_signed, total < 0], cases, Criticality.SUBCRITICAL)


def normal_form(at: Critical, is_flip: np.ndarray | bool) -> tuple[np.ndarray, np.ndarray]:
    """The coefficient and the `Criticality`."""
    on_circle = np.sum(np.abs(np.abs(at.spectrum) - 1) < ON_CIRCLE, axis=1)
    is_degenerate = np.where(is_flip, on_circle > 1, (on_circle > 2) | at.is_resonant)
    total, sign = criticality(at.value.conj()[:, None] * at.cubic_terms(), is_degenerate)
    return total / np.where(is_flip, 6, 2), sign


@remembered
def _derivatives_kernel(form: Form) -> CellKernel:
    def derivatives(params: Params, each: tuple[Array, ...], numbers: Array) -> list[Array]:
        return along_each(form.step(params, numbers), *each)[2:]

    return CellKernel(derivatives, SELDOM)


def at_equilibria(
    dynamics: Dynamics, cells: Cells, state: np.ndarray, angle: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`normal_form` where an eigenvalue lies at exp(i angle)."""
    if not len(cells):
        return np.zeros(0), np.zeros(0, int)
    matrix, (form, numbers) = jacobians(dynamics, cells, state), dynamics.form()
    value, right, spectrum = pair_nearest(matrix, np.exp(1j * angle))
    left = pair_nearest(matrix.swapaxes(1, 2), value)[1]

    def derivative(rows: np.ndarray, *vectors: np.ndarray) -> np.ndarray:
        each = (state[rows], *(vectors * 2)[:3])
        return _derivatives_kernel(form)(cells.take(rows), each, numbers)[len(vectors) - 2]

    return normal_form(Critical(matrix, spectrum, value, right, left, derivative), angle == np.pi)
