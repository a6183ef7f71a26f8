"""The Laplace approximation to the integral over a chain of hidden states.

Each state is x = m + S ε, where m is the step from the state before and ε is standard normal. The
Hessian in the states is block tridiagonal, and is factored by the Riccati recursion, in time linear
in the rows. No variance is ever inverted, so a class may move without noise. The mode is found by
differential dynamic programming (Jacobson & Mayne 1970), damped as by Levenberg and Marquardt.

The search is not differentiated. Each Newton step from its end doubles the order to which the mode
follows the parameters, so one gives exact gradients and two exact third derivatives.

Only one mode counts. Under chaos there may be others, or a skew, which `particles` looks for.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

MAX_ITERATIONS = 200
FIRST_DAMPING, LEAST_DAMPING = 10.0, 0.1  # over a squared relative change; the first holds a guess
SETTLED = 1e-7  # a change in the cost, after which one more Newton step leaves only rounding
MAX_ELIMINATION = 8  # entries of ε, up to which a library call for each row would be slower


class Entry(NamedTuple):
    """How chance enters one row."""

    centre: Any  # m, where the row begins a replicate
    factor: Any  # S, with a column for each entry of ε
    is_proper: Any  # by entry of ε; the others have a flat prior


class Chain(NamedTuple):
    """Functions of a state and a row, and the rows, which have the flags `begins` and `ends`."""

    rows: Any
    step: Callable[[Array, Any], Array]
    misfit: Callable[[Array, Any], Array]  # −ln p(counts | state), but for a constant
    entry: Callable[[Any], Entry]
    unit: Callable[[Array], Array]  # in which a change of state is damped


class Path(NamedTuple):
    states: Array
    shocks: Array  # ε


class Stage(NamedTuple):
    """One row of the recursion. Given the counts, ε ≈ shock + gain (m − reference) + noise."""

    shock: Array
    gain: Array
    reference: Array
    spread: Array  # the covariance of that noise
    slope: Array  # of the later rows' cost in this state
    curvature: Array
    jacobian: Array  # of the step from this row


def _inverse(matrix: Array) -> tuple[Array, Array]:
    """With the log determinant, which is NaN unless the matrix is positive definite."""
    size = len(matrix)
    identity = np.eye(size, dtype=matrix.dtype)
    if size > MAX_ELIMINATION:
        root = jnp.linalg.cholesky(matrix)
        inverse = jax.scipy.linalg.cho_solve((root, True), identity)
        return inverse, 2 * jnp.sum(jnp.log(jnp.diag(root)))
    system, pivots = jnp.concatenate([matrix, identity], axis=1), []
    for _ in range(size):
        pivots.append(system[0, 0])
        row = system[:1, 1:] / pivots[-1]
        system = jnp.concatenate([system[1:, 1:] - system[1:, :1] * row, row])
    return system, jnp.sum(jnp.log(jnp.stack(pivots)))


def _second_order(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    curvature, slope = jax.jacfwd(lambda x: (jax.grad(function)(x),) * 2, has_aux=True)(x)
    return slope, curvature


def backward(chain: Chain, path: Path, damping: Any) -> tuple[Stage, Array]:
    """Eliminates the rows from last to first. Also gives the Hessian's log determinant."""
    size = path.states.shape[1]
    zeros = np.zeros((size, size), path.states.dtype)

    def eliminate(carry: Any, given: Any) -> tuple[Any, Stage]:
        (later, bend, reference, total), (state, shock, row) = carry, given
        later, bend = (jnp.where(row.ends, 0, x) for x in (later, bend))

        def step(x: Array) -> Array:
            return jnp.where(row.ends, 0, chain.step(x, row))

        jacobian, following = jax.jacfwd(lambda x: (step(x),) * 2, has_aux=True)(state)
        later += bend @ (following - reference)
        bend = (bend + bend.T) / 2  # or else rounding that is not symmetric would grow
        slope, curvature = _second_order(lambda x: later @ step(x), state)
        curvature += jacobian.T @ bend @ jacobian
        own = _second_order(lambda x: chain.misfit(x, row), state)
        g, p = slope + own[0], curvature + own[1] + jnp.diag(damping / chain.unit(state) ** 2)
        _, factor, proper = chain.entry(row)
        felt = factor.T @ p
        spread, log_determinant = _inverse(jnp.diag(proper) + felt @ factor)
        move, gain = -spread @ (proper * shock + factor.T @ g), -spread @ felt
        # Joseph's form keeps its digits where counts are nearly exact, and p is huge.
        g, p = g + felt.T @ move, p + felt.T @ gain
        later = g + gain.T @ (factor.T @ g + proper * (shock + move))
        bend = p + gain.T @ (factor.T @ p + proper[:, None] * gain)
        reference = state - factor @ shock
        stage = Stage(shock + move, gain, reference, spread, slope, curvature, jacobian)
        return (later, bend, reference, total + log_determinant), stage

    last = (zeros[0], zeros, zeros[0], zeros[0, 0])
    (*_, total), stages = lax.scan(eliminate, last, (*path, chain.rows), reverse=True)
    return stages, total


def forward(chain: Chain, stages: Stage) -> tuple[Path, Array]:
    """The path that the stages lead to under the true step, and its cost."""

    def advance(carry: Any, given: Any) -> tuple[Any, Path]:
        (mean, total), (shock, gain, reference, row) = carry, given
        centre, factor, proper = chain.entry(row)
        mean = jnp.where(row.begins, centre, mean)
        shock += gain @ (mean - reference)
        state = mean + factor @ shock
        total += chain.misfit(state, row) + jnp.sum(proper * shock**2) / 2
        return (jnp.where(row.ends, 0, chain.step(state, row)), total), Path(state, shock)

    zeros = np.zeros(stages.reference.shape[1], stages.shock.dtype)
    (_, total), path = lax.scan(advance, (zeros, zeros[0]), (*stages[:3], chain.rows))
    return path, total


def mode(chain: Chain, guess: Path) -> tuple[Path, Array]:
    """The likeliest path, and whether it was found. The guess need not obey the step."""
    real = guess.states.dtype.type

    def iterate(carry: Any) -> Any:
        path, cost, damping, count, _ = carry
        stages, log_determinant = backward(chain, path, damping)
        trial, new = forward(chain, stages)
        tolerance = SETTLED + 100 * jnp.finfo(real).eps * (jnp.abs(new) + len(guess.states))
        is_better = jnp.isfinite(log_determinant + new) & (new < cost + tolerance)
        is_done = is_better & (damping == 0) & (new > cost - tolerance)
        eased = jnp.where(damping > 5 * LEAST_DAMPING, damping / 30, 0)
        damping = jnp.where(is_better, eased, jnp.maximum(10 * damping, LEAST_DAMPING))
        path = lax.cond(is_better, lambda: trial, lambda: path)
        return path, jnp.where(is_better, new, cost), damping, count + 1, is_done

    def goes_on(carry: Any) -> Array:
        return ~carry[4] & (carry[3] < MAX_ITERATIONS) & (carry[2] < 1 / jnp.finfo(real).eps)

    first: Any = (guess, real(np.inf), real(FIRST_DAMPING), np.int32(0), np.False_)
    path, *_, is_found = lax.while_loop(goes_on, iterate, first)
    return path, is_found


def log_integral(chain: Chain, found: Path, newton_steps: int) -> Array:
    """About a mode `found` without derivatives. It leaves out a √2π for each flat prior."""

    def improve(carry: Any, _: None) -> tuple[Any, None]:
        path, cost, _ = carry
        stages, log_determinant = backward(chain, path, 0)
        return (*forward(chain, stages), -cost - log_determinant / 2), None

    zero: Any = np.zeros((), found.states.dtype)
    return lax.scan(improve, (found, zero, zero), length=newton_steps + 1)[0][2]
