import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxleslie._numerics.lanes import LaneMap, TracedStep, join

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
    "branching": lambda n, p: jax.lax.cond(n[0] > 0.5, jnp.sin, jnp.cos, n),
    "rounded": lambda n, p: jnp.round(4 * n) * jnp.sign(n - 0.5) + n * (~(n > 0.5) | (n < 0.7)),
}
OTHER = {
    "sorted": lambda n, p: jnp.sort(n) * p["v"],
    "solved": lambda n, p: jnp.linalg.solve(np.eye(4) + p["a"] * WEIGHTS, n),
    "moving index": lambda n, p: n * n[jnp.argmax(n)],
}


@pytest.mark.parametrize("name", [*SCALAR, *OTHER])
def test_lanes_equal_plain_jacfwd(x64, name):
    step, rng = {**SCALAR, **OTHER}[name], np.random.default_rng(0)
    traced = TracedStep(lambda n, p, t: step(n, p), 4, {"a": (), "v": (4,)})
    assert (traced.flat is not None) == (name in SCALAR)
    state, a, v = rng.uniform(0.1, 1, (4, 5)), rng.uniform(0.1, 1, 5), rng.uniform(0.1, 1, (4, 1))

    def linearize(n, p):
        lanes = LaneMap(traced, p)
        return tuple(map(join, lanes.push(lanes.split(n), lanes.split(np.eye(4)[:, :, None]))))

    following, jacobian = jax.jit(linearize)(state, {"a": a, "v": v})
    plain = jax.jit(lambda n, p: (step(n, p), jax.jacfwd(step)(n, p)))
    for lane in range(5):
        expected, slopes = plain(state[:, lane], {"a": a[lane], "v": v[:, 0]})
        np.testing.assert_allclose(following[:, lane], expected, rtol=1e-13)
        np.testing.assert_allclose(jacobian[..., lane], slopes, rtol=1e-12, atol=1e-14)
