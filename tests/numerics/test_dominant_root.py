import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxleslie._numerics import charpoly
from jaxleslie._numerics.dominant_root import dominant_root, inside_unit_circle
from jaxleslie._numerics.lanes import Bands

COUNT = 40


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


def judge(polynomial):
    wanted = jnp.ones(polynomial.coefficients.shape[1], dtype=bool)
    return dominant_root(polynomial, wanted), inside_unit_circle(polynomial)


def check(matrices, root, verdict):
    values = np.linalg.eigvals(matrices)
    leading = values[np.arange(len(values)), np.abs(values).argmax(axis=1)]
    sure, decided = np.asarray(root.certified), np.asarray(verdict[1])
    np.testing.assert_allclose(root.modulus[sure], np.abs(leading)[sure], rtol=1e-9)
    np.testing.assert_allclose(root.angle[sure], np.abs(np.angle(leading))[sure], atol=1e-9)
    np.testing.assert_array_equal(verdict[0][decided], (np.abs(leading) < 1)[decided])
    return sure


@pytest.mark.parametrize("size", [1, 2, 3, 7, 15, 32, 60])
def test_certified_answers_agree_with_lapack(x64, size):
    rng = np.random.default_rng(size)
    matrices = np.array([family(rng, size) for family in FAMILIES for _ in range(COUNT)])
    kernel = jax.jit(lambda a: judge(charpoly.of_matrix(a, is_hessenberg=False)))
    sure = check(matrices, *jax.device_get(kernel(np.moveaxis(matrices, 0, -1))))
    if size <= 15:
        assert sure[: len(EASY) * COUNT].mean() >= 0.9


@pytest.mark.parametrize("size", [2, 6, 20, 60, 200])
def test_leslie_shaped_recurrence_agrees_with_lapack(x64, size):
    rng = np.random.default_rng(size)
    families = (leslie, lefkovitch, imprimitive)
    matrices = np.array([family(rng, size) for family in families for _ in range(COUNT)])
    index = np.arange(size)
    below = np.where(index > 0, matrices[:, index, index - 1], 1).T
    diagonal = np.where(index > 0, matrices[:, index, index], 0).T
    kernel = jax.jit(lambda *parts: judge(charpoly.of_bands(Bands(*parts))))
    sure = check(matrices, *jax.device_get(kernel(matrices[:, 0].T, below, diagonal)))
    assert sure[:COUNT].mean() > (0.9 if size < 200 else 0.5)
    assert not sure[2 * COUNT :].any(), "tied moduli have no one dominant root"
