"""The dominant eigenvalue of one matrix, differentiable to any order.

JAX's own `eigvals` derivative inverts the whole eigenvector matrix, and is NaN whenever any
eigenvalue is defective, as zero is with several post-reproductive classes. The rule here (Magnus
1985) needs only the eigenvalue in question to be simple.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def dominant_pair(matrix: Array, rightmost: bool) -> tuple[Array, Array]:
    """The eigenvalue of largest modulus, or else largest real part, and its unit vector."""
    values, vectors = jnp.linalg.eig(matrix)
    index = jnp.argmax(values.real if rightmost else jnp.abs(values))
    return values[index], vectors[:, index]


@dominant_pair.defjvp
def _dominant_pair_jvp(
    rightmost: bool, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    value, vector = dominant_pair(primals[0], rightmost)
    matrix, change = primals[0].astype(value.dtype), tangents[0].astype(value.dtype)
    shifted = matrix - value * jnp.eye(len(matrix), dtype=value.dtype)
    corner = jnp.zeros((1, 1), value.dtype)
    bordered = jnp.block([[shifted, -vector[:, None]], [vector.conj()[None], corner]])
    solution = jnp.linalg.solve(bordered, jnp.concatenate([-change @ vector, corner[0]]))
    return (value, vector), (solution[-1], solution[:-1])


def dominant_size(matrix: Array, *, rightmost: bool = False) -> Array:
    """The largest modulus (or real part). A matrix holding NaN gives NaN, and no gradient."""
    finite = jnp.all(jnp.isfinite(matrix))
    placeholder = np.diag(np.arange(1, len(matrix) + 1)).astype(matrix.dtype)
    value, _ = dominant_pair(jnp.where(finite, matrix, placeholder), rightmost)
    return jnp.where(finite, value.real if rightmost else jnp.abs(value), np.nan)
