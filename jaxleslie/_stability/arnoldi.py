"""The dominant eigenvalue of a large Jacobian from a few of its products, and that none is larger.

Arnoldi's process from a start b gives Ritz values θ, and the length ε of Π(A − θ) b. An eigenvalue
λ with the unit left vector w has Π|λ − θ| · |w·b| ≤ ε, however far A is from normal. For a random
b, |w·b| is hardly ever tiny. So if that product is too large all round a circle that holds every θ,
no eigenvalue lies outside. Many moduli near the largest defeat the test, and LAPACK takes the cell.
"""

import numpy as np
from jax import Array

from .._engine.cell_kernel import CellKernel
from .._engine.cells import Cells
from .._equilibria.fixed_point import class_units
from .._model.dynamics import Dynamics, Params
from .._model.form import Form
from .._numerics.compiled import remembered
from .._numerics.krylov import hessenberg
from .._numerics.stacks import solve_each

DIRECTIONS = (20, 36, 72)  # the first suits a smooth kernel; each other is tried where that fails
ACCURACY = 1e-9  # of the radius
UNLUCKY = 1e-8  # the chance, for one eigenvalue, that the start is too nearly at right angles to it
ROUNDING = 1e-14  # of the matrix: the error of the process itself
ARCS = (np.arange(24) + 0.5) * np.pi / 24  # their middles


@remembered
def _kernel(form: Form, count: int) -> CellKernel:
    start = np.random.default_rng(0).normal(size=form.size)

    def reduce(params: Params, state: Array, numbers: Array) -> Array:
        units = class_units(state, form.signed)
        jacobian = form.step(params, numbers).operator(state)[1].scaled(1 / units, units)
        return hessenberg(
            jacobian.apply, (start / np.linalg.norm(start)).astype(state.dtype), count
        )

    return CellKernel(reduce, None)


def _certified(reduced: np.ndarray, size: int) -> np.ndarray:
    """The largest Ritz value of each matrix; NaN where it may not be the dominant eigenvalue."""
    square, lengths = reduced[:, :-1], np.abs(np.einsum("kii->ki", reduced[:, 1:]))
    values, vectors = np.linalg.eig(square)
    rows, top = np.arange(len(values)), np.abs(values).argmax(axis=1)
    value, radius = values[rows, top], np.abs(values[rows, top])[:, None]
    left = solve_each(vectors.swapaxes(1, 2), np.eye(len(square[0]))[top])
    error = ROUNDING * np.linalg.norm(square, axis=(1, 2)) * np.linalg.norm(left, axis=1)
    # The least distance from each θ to each arc of the circle's upper half.
    circle, sizes = radius[:, None] * (1 + ACCURACY), np.abs(values)[:, None]
    turns = np.abs(np.angle(values[:, None] * np.exp(-1j * ARCS[:, None])))
    chords = 2 * np.sin(np.maximum(turns - ARCS[0], 0) / 2)
    gaps = np.log((circle - sizes) ** 2 + circle * sizes * chords**2).sum(axis=2).min(axis=1) / 2
    excluded = np.log(lengths).sum(axis=1) - gaps < np.log(UNLUCKY / np.sqrt(size))
    return np.where(excluded & (error < ACCURACY * radius[:, 0]), value, np.nan)


def dominant_values(dynamics: Dynamics, cells: Cells, state: np.ndarray) -> np.ndarray:
    """NaN where there is no state, or no certificate."""
    (form, numbers), found = dynamics.form(), np.full(len(cells), np.nan, dtype=complex)
    rows = np.flatnonzero(np.isfinite(state).all(axis=1))
    for count in (count for count in DIRECTIONS if 1.5 * count < form.size):
        if not rows.size:
            break
        reduced = _kernel(form, count)(cells.take(rows).in_float64(), state[rows], numbers)
        is_finite = np.isfinite(reduced).all(axis=(1, 2))
        if (rows := rows[is_finite]).size:
            with np.errstate(all="ignore"):
                found[rows] = _certified(reduced[is_finite], form.size)
        rows = rows[np.isnan(found[rows])]
    return found
