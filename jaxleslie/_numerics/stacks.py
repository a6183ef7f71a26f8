"""LAPACK on stacks of matrices, where one bad matrix gives NaN and spoils no other."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

_limit_lock, _limits = threading.Lock(), list[Any]()


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController  # it takes a moment to find them

    return ThreadpoolController()


@contextmanager
def one_thread_each() -> Iterator[None]:
    """For large matrices, when every core has a worker: BLAS's own threads would only spin."""
    with _limit_lock:
        _limits.append(_libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _limit_lock:  # last in, first out, whichever thread ends first
            _limits.pop().restore_original_limits()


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
    columns = vectors if vectors.ndim == 3 else vectors[..., None]
    solved = np.linalg.solve(matrices[regular], columns[regular])
    solution[regular] = solved if vectors.ndim == 3 else solved[..., 0]
    return solution


def pair_nearest(matrices: np.ndarray, target: np.ndarray) -> tuple[Any, Any, Any]:
    """The eigenvalue nearest each target, its unit vector, and all the eigenvalues."""
    values, vectors = np.linalg.eig(matrices)
    rows, index = np.arange(len(target)), np.argmin(np.abs(values - target[:, None]), axis=1)
    return values[rows, index], vectors[rows, :, index], values
