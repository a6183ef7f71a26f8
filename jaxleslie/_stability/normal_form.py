"""Whether a flip or Neimark–Sacker bifurcation is supercritical, from its normal form.

With A the Jacobian, B and C the second and third derivatives, A q = μ q, |q| = 1, p the left
vector with p·q = 1, and negative values supercritical:

    flip   −p·[C(q,q,q) + 3 B(q, (I−A)⁻¹ B(q,q))] / 6
    NS     Re(μ̄ p·[C(q,q,q̄) + 2 B(q, (I−A)⁻¹ B(q,q̄)) + B(q̄, (μ²I−A)⁻¹ B(q,q))]) / 2

These are the projection formulas of Kuznetsov's Elements of Applied Bifurcation Theory. They do not
hold at a strong resonance or beside a second critical eigenvalue, which are called degenerate.
"""

import itertools

import jax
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

CANCELLATION = 1e-8  # a sum this small beside its terms has no reliable sign
RESONANCE = 1e-6  # μ, μ², μ³ or μ⁴ this near 1 is a strong resonance, with another normal form
ON_CIRCLE = 1e-9  # a second eigenvalue this near the circle is critical too


@remembered
def _derivatives_kernel(form: Form) -> CellKernel:
    def derivatives(params: Params, each: tuple[Array, ...], numbers: Array) -> dict[str, Array]:
        (state, u, v, w), step = each, form.step(params, numbers)

        def second(n: Array) -> Array:
            return jax.jvp(lambda x: step.push(x, u)[1], (n,), (v,))[1]

        return dict(zip("BC", jax.jvp(second, (state,), (w,)), strict=True))

    return CellKernel(derivatives, SELDOM)


def _form(dynamics: Dynamics, cells: Cells, state: np.ndarray, *vectors: np.ndarray) -> np.ndarray:
    """B or C of complex vectors, expanded over their real and imaginary parts."""
    total = np.zeros(state.shape, dtype=complex)
    form, numbers = dynamics.form()
    for imaginary in itertools.product((0, 1), repeat=len(vectors)):
        parts = [v.imag if i else v.real for v, i in zip(vectors, imaginary, strict=True)]
        found = _derivatives_kernel(form)(cells, (state, *(parts * 2)[:3]), numbers)
        total += 1j ** sum(imaginary) * found["B" if len(vectors) == 2 else "C"]
    return total


def normal_form(
    dynamics: Dynamics, cells: Cells, state: np.ndarray, angle: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficient and the `Criticality` where an eigenvalue lies at exp(i angle)."""
    matrix, identity = jacobians(dynamics, cells, state), np.eye(dynamics.size)
    value, q, spectrum = pair_nearest(matrix, np.exp(1j * angle))
    p = pair_nearest(matrix.swapaxes(1, 2), value)[1]
    p = p / np.sum(p * q, axis=1, keepdims=True)

    def form(*vectors: np.ndarray) -> np.ndarray:
        return _form(dynamics, cells, state, *vectors)

    steady = solve_each(identity - matrix, form(q, q.conj()))
    doubled = solve_each(value[:, None, None] ** 2 * identity - matrix, form(q, q))
    # At μ = −1 the two quadratic terms coincide, so one expression serves both bifurcations.
    parts = [form(q, q, q.conj()), 2 * form(q, steady), form(q.conj(), doubled)]
    terms = value.conj()[None, :, None] * p * np.array(parts)
    is_flip = angle == np.pi
    total = terms.sum(axis=(0, 2)).real
    resonant = ~is_flip & (np.abs(value[:, None] ** np.arange(1, 5) - 1).min(axis=1) < RESONANCE)
    on_circle = np.sum(np.abs(np.abs(spectrum) - 1) < ON_CIRCLE, axis=1)
    signed = np.abs(total) > CANCELLATION * np.abs(terms).sum(axis=(0, 2))
    criticality = np.select(
        [resonant | ~signed | (on_circle > np.where(is_flip, 1, 2)), total < 0],
        [Criticality.DEGENERATE, Criticality.SUPERCRITICAL],
        Criticality.SUBCRITICAL,
    )
    return total / np.where(is_flip, 6, 2), criticality
