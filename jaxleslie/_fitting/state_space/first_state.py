"""What is assumed about the state at which each replicate begins.

A free state has a flat prior in each class that the first census counts alone, or else in the
overall level. Other classes get a wide prior about the share that the model gives them: under a
flat one, the likelihood would grow without limit as their effect on the counts vanished.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._numerics.covariance import accumulated
from ..._numerics.linear import solve_square
from ..scheme import Scheme

WORDS = ("free", "estimated", "stationary")
UNSEEN_SD = 1.5  # in ln n, so 95 % of the prior lies within a factor of 20
NEWTON_STEPS, DOUBLINGS = 20, 30  # the second sums a billion steps of noise
OFF_EQUILIBRIUM = 1e-3  # of the noise, beyond which Newton's method has failed


def flat_directions(
    scheme: Scheme, used: np.ndarray, logs: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """A column for each class, which is zero if that has a proper prior. `used` is one census."""
    anchors = scheme.alone[used].any(axis=0)
    if not anchors.any():
        sizes = np.where(scheme.of_columns.classes[used].any(axis=0), 1 + np.abs(shape), 0)
        anchors[sizes.argmax()] = sizes.any()
    carried = np.outer(logs & ~anchors, logs & anchors) / max(np.sum(logs & anchors), 1)
    return np.diag(anchors) + carried


def free(
    centre: Array, flat: Array, units: Array, logs: np.ndarray, least: Array
) -> tuple[Array, Array]:
    """The prior's factor, and which entries are proper.

    A flat prior has density one in its `units`. `least` is a size for signed classes.
    """
    proper = 1 - jnp.diag(flat)
    widths = UNSEEN_SD * jnp.where(logs, 1, jnp.maximum(jnp.abs(centre), least))
    return flat * units[None] + jnp.diag(proper * widths), proper


def _cholesky(matrix: Array) -> Array:
    """By columns, with zero for one that has nothing left, as where a class has no noise."""
    columns, least = [], 1e3 * jnp.finfo(matrix.dtype).eps * jnp.diag(matrix)
    for k in range(len(matrix)):
        is_spent = matrix[k, k] <= least[k]
        column = jnp.where(is_spent, 0, matrix[k]) / jnp.sqrt(jnp.where(is_spent, 1, matrix[k, k]))
        matrix -= jnp.outer(column, column)
        columns.append(column)
    return jnp.stack(columns, axis=1)


def stationary(
    step: Callable[[Array], Array], guess: Array, noise: Array, logs: np.ndarray
) -> tuple[Array, Array]:
    """The equilibrium near the counts, and the factor of the linearised fluctuations about it.

    That is exact for a step that is linear on the noise's scale. It is NaN without a stable one.
    """
    identity, longest = np.eye(len(guess), dtype=guess.dtype), np.where(logs, 1, np.inf)

    def newton(x: Array, _: None) -> tuple[Array, None]:
        move = solve_square(identity - jax.jacfwd(step)(x), (step(x) - x)[:, None])[:, 0]
        return x + move / jnp.maximum(1, jnp.max(jnp.abs(move) / longest)), None

    centre = lax.scan(newton, guess, length=NEWTON_STEPS)[0]
    covariance, power = accumulated(jax.jacfwd(step)(centre), jnp.diag(noise**2), DOUBLINGS)
    allowed = OFF_EQUILIBRIUM * jnp.max(noise) + 1e3 * jnp.finfo(guess.dtype).eps * jnp.abs(centre)
    holds = jnp.all(jnp.abs(step(centre) - centre) <= allowed) & jnp.all(jnp.abs(power) < 1e-6)
    return jnp.where(holds, centre, np.nan), _cholesky(covariance)
