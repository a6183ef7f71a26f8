"""Families of matrices, easy and hostile, and a check of certificates against LAPACK."""

import numpy as np

from jaxleslie._numerics.jacobians import Dense, LowRank
from jaxleslie._stability import charpoly
from jaxleslie._stability.dominant_root import dominant_root, inside_unit_circle


def leslie(rng, size):
    matrix = np.diag(rng.uniform(0.2, 1, size - 1), -1)
    matrix[0] = rng.uniform(-1, 1, size)
    return matrix


def lefkovitch(rng, size):
    return leslie(rng, size) + np.diag(rng.uniform(0, 0.6, size))


def dense(rng, size):
    return rng.normal(size=(size, size)) / np.sqrt(size)


def imprimitive(rng, size):
    matrix = np.diag(rng.uniform(0.5, 1, size - 1), -1)
    matrix[0, -1] = rng.uniform(0.5, 4)
    return matrix


def reducible(rng, size):
    matrix = dense(rng, size)
    matrix[: size // 2, size // 2 :] = 0
    return matrix


def rotated(rng, matrix):
    basis = np.linalg.qr(rng.normal(size=matrix.shape))[0]
    return basis @ matrix @ basis.T


def nilpotent(rng, size):
    return rotated(rng, np.triu(dense(rng, size), 1))


def defective(rng, size):
    return rotated(rng, rng.uniform(0.9, 1.1) * np.eye(size) + np.eye(size, k=1))


def badly_scaled(rng, size):
    scale = 10 ** rng.uniform(-8, 8, size)
    return dense(rng, size) * scale / scale[:, None]


def clustered(rng, size):
    return rotated(rng, np.diag(1 + 1e-7 * rng.normal(size=size)))


EASY = [leslie, lefkovitch, dense, reducible]
FAMILIES = [*EASY, imprimitive, nilpotent, defective, badly_scaled, clustered]


def low_rank_parts(rng, count, size, rank):
    """Diagonals, subdiagonals, columns and rows. The first third are easy; the rest are not."""
    diagonal, below = rng.uniform(0, 0.3, (count, size)), rng.uniform(0.2, 1, (count, size))
    columns = rng.normal(size=(count, size, rank)) / np.sqrt(size)
    rows = rng.uniform(-1, 1, (count, rank, size))
    columns[..., 0], below[:, 0] = np.eye(size)[0], 0
    diagonal[: count // 3, :-1] = 0
    for k in range(count // 3, count):
        match rng.integers(7):
            case 0:  # classes that linger
                diagonal[k] = 1 - 10 ** rng.uniform(-8, 0, size)
            case 1:  # terms that all but cancel
                big = 10 ** rng.uniform(0, 9)
                columns[k, :, -1], rows[k, -1] = columns[k, :, 0], rows[k, -1] - big * rows[k, 0]
                rows[k, 0] *= big
            case 2:  # units that span sixteen decades
                scale = 10 ** rng.uniform(-8, 8, size)
                below[k] *= scale / np.roll(scale, 1)
                columns[k], rows[k] = columns[k] * scale[:, None], rows[k] / scale
            case 3:  # nearly imprimitive
                diagonal[k], rows[k] = 0, rows[k] * 10 ** rng.uniform(-14, -2)
                rows[k, 0, -1] = rng.uniform(0.5, 4) / below[k, 1:].prod()
            case 4:  # nearly defective
                diagonal[k], rows[k] = rng.uniform(0.9, 1.1), rows[k] * 10 ** rng.uniform(-30, -3)
            case 5:  # so small or large that coefficients underflow or overflow
                factor = 10 ** (rng.uniform(-330, 330) / max(size, 2))
                diagonal[k], below[k], rows[k] = (x[k] * factor for x in (diagonal, below, rows))
            case 6:  # within rounding of the unit circle
                parts = (x[k : k + 1] for x in (diagonal, below, columns, rows))
                radius = np.abs(np.linalg.eigvals(assembled(*parts))).max()
                factor = (1 + rng.normal() * 10 ** rng.uniform(-16, -8)) / radius
                diagonal[k], below[k], rows[k] = (x[k] * factor for x in (diagonal, below, rows))
    return diagonal, below, columns, rows


def assembled(diagonal, below, columns, rows):
    size = below.shape[1]
    bands = diagonal[:, :, None] * np.eye(size) + below[:, :, None] * np.eye(size, k=-1)
    return bands + columns @ rows


def _judged(jacobian):
    polynomial = charpoly.of(jacobian)
    return *dominant_root(polynomial, np.True_), *inside_unit_circle(polynomial)


def judge_dense(matrix):
    return _judged(Dense(matrix))


def judge_low_rank(diagonal, below, columns, rows):
    return _judged(LowRank(diagonal, below, columns, rows, tuple(range(len(below)))))


def unflagged_errors(matrices, modulus, angle, certified, stable, decided):
    """Which matrices have a certified answer that LAPACK contradicts."""
    values = np.linalg.eigvals(matrices)
    leading = values[np.arange(len(values)), np.abs(values).argmax(axis=1)]
    right = np.isclose(modulus, np.abs(leading), rtol=1e-9, atol=0)
    right &= np.isclose(angle, np.abs(np.angle(leading)), rtol=0, atol=1e-9)
    return (certified & ~right) | (decided & (stable != (np.abs(leading) < 1)))
