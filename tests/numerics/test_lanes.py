import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxleslie._numerics.lanes import LaneMap, TracedStep

WEIGHTS = np.arange(16.0).reshape(4, 4) / 20
PICK = np.array([2, 0, 0, 3])

SCALAR = {
    "unpacked": lambda n, p: jnp.stack([a * jnp.exp(-p["a"] * n[0]) for a in n]),
    "matrix": lambda n, p: (WEIGHTS / (1 + p["a"] * n.sum())) @ n,
    "assigned": lambda n, p: jnp.diag(p["v"][:3], -1).at[0].set(p["v"] / n.sum()) @ n,
    "scattered": lambda n, p: jnp.zeros((4, 4)).at[np.arange(4), PICK].set(p["v"]) @ n,
    "added twice": lambda n, p: n.at[PICK].add(n**2 * p["v"]),
    "gathered": lambda n, p: n[PICK] * n[::-1] + jnp.roll(n, 1),
    "running": lambda n, p: jnp.cumsum(n) / jnp.cumprod(p["v"]) + jnp.prod(n),
    "clipped": lambda n, p: jnp.where(n > 0.5, jnp.clip(n, 0, 0.8), jnp.maximum(n, p["a"]) ** 1.5),
    "custom rules": lambda n, p: jax.nn.softplus(n) + jax.nn.relu(n - 0.5) + jax.nn.sigmoid(n),
    "outer": lambda n, p: jnp.einsum("ij,j", jnp.outer(n, p["v"]).T, n) + jnp.pad(n[:2], (1, 1)),
    "patches": lambda n, p: (n.reshape(2, 2).T @ WEIGHTS[:2, :2]).ravel() * jnp.tile(n[:2], 2),
    "constant": lambda n, p: jnp.array([1.0, p["a"], 0, n[3]]),
}
OTHER = {
    "sorted": lambda n, p: jnp.sort(n) * p["v"],
    "solved": lambda n, p: jnp.linalg.solve(np.eye(4) + p["a"] * WEIGHTS, n),
    "branching": lambda n, p: jax.lax.cond(n[0] > 0.5, jnp.sin, jnp.cos, n),
    "moving index": lambda n, p: n * n[jnp.argmax(n)],
}


@pytest.mark.parametrize("name", [*SCALAR, *OTHER])
def test_lanes_equal_plain_jacfwd(x64, name):
    step, rng = {**SCALAR, **OTHER}[name], np.random.default_rng(0)
    traced = TracedStep(lambda n, p, t: step(n, p), 4, {"a": (), "v": (4,)})
    assert (traced.program is not None) == (name in SCALAR)
    state, a, v = rng.uniform(0.1, 1, (4, 5)), rng.uniform(0.1, 1, 5), rng.uniform(0.1, 1, (4, 1))
    following, jacobian = jax.jit(lambda n, p: LaneMap(traced, p).linearize(n))(
        state, {"a": a, "v": v}
    )
    plain = jax.jit(lambda n, p: (step(n, p), jax.jacfwd(step)(n, p)))
    for lane in range(5):
        expected, slopes = plain(state[:, lane], {"a": a[lane], "v": v[:, 0]})
        np.testing.assert_allclose(following[:, lane], expected, rtol=1e-13)
        np.testing.assert_allclose(jacobian[..., lane], slopes, rtol=1e-12, atol=1e-14)
        assert not np.asarray(slopes)[~traced.pattern].any()


def test_sparsity_is_read_through_a_matrix_function(x64):
    traced = TracedStep(lambda n, p, t: SCALAR["assigned"](n, p), 4, {"a": (), "v": (4,)})
    expected = np.eye(4, k=-1, dtype=bool)
    expected[0] = True
    np.testing.assert_array_equal(traced.pattern, expected)


def ages(n, p):
    """Reverse mode alone would give NaN, from the branch that is not taken."""
    total = n.sum()
    births = p["a"] * total * jnp.where(total < 1e3, jnp.exp(-total), jnp.sqrt(total - 1e3))
    older = 0.9 * n[:-1] / (1 + n[1:]) + 0.1 * n[1:]
    return jnp.concatenate([births[None], older])


def ages_by_matrix(n, p):
    size = len(n)
    births = jnp.outer(np.eye(size)[0], p["a"] * np.arange(size))
    whole = births + jnp.diag(jnp.full(size - 1, p["a"]), -1)
    return ((whole - births) / 2 + births * jnp.exp(-n.sum())) @ n


@pytest.mark.parametrize("step", [ages, ages_by_matrix])
@pytest.mark.parametrize("size", [5, 120])
def test_bands_equal_plain_jacfwd(x64, step, size):
    traced = TracedStep(lambda n, p, t: step(n, p), size, {"a": ()})
    assert traced.is_leslie_shaped
    state, a = np.random.default_rng(0).uniform(0, 0.1, (size, 3)), np.array([0.2, 0.5, 0.9])
    bands = jax.jit(lambda n, p: LaneMap(traced, p).bands(n)[1])(state, {"a": a})
    diagonal = 0 * state if bands.diagonal is None else bands.diagonal
    for lane in range(3):
        matrix = np.diag(bands.below[1:, lane], -1) + np.diag(diagonal[:, lane])
        matrix[0] = bands.top[:, lane]
        expected = jax.jit(jax.jacfwd(step))(state[:, lane], {"a": a[lane]})
        np.testing.assert_allclose(matrix, expected, rtol=1e-12, atol=1e-15)
