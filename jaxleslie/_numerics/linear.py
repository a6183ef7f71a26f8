"""Linear systems, one to a lane."""

import jax.numpy as jnp
from jax import Array, lax

# Up to this size, elimination across lanes beats one library call for each matrix.
MAX_LANE_ELIMINATION = 32


def solve_for_newton(matrix: Array, right: Array) -> Array:
    """Solve (size, size, lanes) systems with entries of order one for (size, k, lanes).

    Lanes cannot swap rows cheaply, so a vanishing pivot is nudged instead. That perturbs the
    system by about the square root of rounding error, which a Newton iteration absorbs.
    """
    size = len(matrix)
    if size > MAX_LANE_ELIMINATION:
        solution = jnp.linalg.solve(jnp.moveaxis(matrix, -1, 0), jnp.moveaxis(right, -1, 0))
        return jnp.moveaxis(solution, 0, -1)
    smallest = float(jnp.finfo(matrix.dtype).eps) ** 0.6
    rows = jnp.arange(size)[:, None, None]

    def eliminate(k: Array, system: Array) -> Array:
        pivot = system[k, k]
        row = system[k] / jnp.where(jnp.abs(pivot) < smallest, smallest, pivot)[None]
        return jnp.where(rows == k, row[None], system - system[:, k][:, None] * row[None])

    return lax.fori_loop(0, size, eliminate, jnp.concatenate([matrix, right], axis=1))[:, size:]
