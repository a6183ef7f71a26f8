"""LAPACK on one small matrix, where NumPy's checks would take longer than the algebra."""

import numpy as np
from scipy.linalg.lapack import dgeev, dgesv


def eigenvalues(matrix: np.ndarray) -> np.ndarray:
    """By falling modulus; NaN for a matrix that is not finite."""
    if not matrix.size or not np.isfinite(matrix).all() or (found := dgeev(matrix, 0, 0))[-1]:
        return np.full(len(matrix), np.nan + 1j * np.nan)
    return (found[0] + 1j * found[1])[np.argsort(-np.hypot(*found[:2]), kind="stable")]


def solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """NaN if the matrix is singular."""
    *_, solution, is_singular = dgesv(matrix, right)
    return np.full(right.shape, np.nan) if is_singular else solution
