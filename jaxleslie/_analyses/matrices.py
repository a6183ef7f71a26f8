"""LAPACK on stacks of matrices, where one bad matrix gives NaN and spoils no other."""

import numpy as np


def sorted_eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """By LAPACK: falling modulus, then falling imaginary part. NaN for a non-finite matrix."""
    values = np.full(matrices.shape[:-1], np.nan + 1j * np.nan)
    finite = np.isfinite(matrices).all(axis=(-2, -1))
    try:
        values[finite] = np.linalg.eigvals(matrices[finite])
    except np.linalg.LinAlgError:
        # One matrix on which QR stalls must not cost the others their answers.
        if len(matrices) > 1:
            return np.concatenate([sorted_eigenvalues(matrix[None]) for matrix in matrices])
    order = np.lexsort((-values.imag, -np.abs(values)), axis=-1)
    return np.take_along_axis(values, order, axis=-1)


def solve_each(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """NaN where a matrix is singular or not finite."""
    regular = np.isfinite(matrices).all(axis=(1, 2))
    regular[regular] = np.linalg.slogdet(matrices[regular])[0] != 0
    solution = np.full(vectors.shape, np.nan, dtype=np.result_type(matrices, vectors))
    solution[regular] = np.linalg.solve(matrices[regular], vectors[regular, :, None])[..., 0]
    return solution
