import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxleslie._compiler.scalarise import flatten
from jaxleslie._orbits.loops import Cell, after, monodromy, skip_ahead
from tests.compiler.running import by_xla, fused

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
def test_a_step_and_its_tangents_equal_plain_jacfwd(x64, name):
    step, rng = {**SCALAR, **OTHER}[name], np.random.default_rng(0)
    state, a, v = rng.uniform(0.1, 1, (5, 4)), rng.uniform(0.1, 1, 5), rng.uniform(0.1, 1, 4)
    flat = flatten(jax.make_jaxpr(step)(state[0], {"a": a[0], "v": v}))
    assert (flat is not None) == (name in SCALAR)

    def linearize(n, a, v):
        return monodromy(Cell(lambda n, _: step(n, {"a": a, "v": v})), n, np.int32(1))

    run = by_xla if name in ("sorted", "solved") else fused
    following, jacobian = run(linearize, state, a, shared=(v,))
    plain = jax.jit(lambda n, p: (step(n, p), jax.jacfwd(step)(n, p)))
    for k in range(5):
        expected, slopes = plain(state[k], {"a": a[k], "v": v})
        np.testing.assert_allclose(following[k], expected, rtol=1e-13)
        np.testing.assert_allclose(jacobian[k], slopes, rtol=1e-12, atol=1e-14)


def ricker(r):
    return Cell(lambda n, _: n * jnp.exp(r * (1 - n)))


@settings(max_examples=8)
@given(count=st.integers(0, 5000))
def test_skipping_repeats_changes_no_bit(count):
    def both(n, r, count):
        return skip_ahead(ricker(r), n, count), after(ricker(r), n, count)

    r = np.linspace(-0.5, 4, 900)
    skipped, stepped = fused(both, np.full((900, 1), 0.3), r, shared=(np.int32(count),))
    np.testing.assert_array_equal(skipped, stepped)


def test_an_orbit_that_has_settled_takes_no_more_steps(x64):
    steps = []

    def swap(n, _):
        jax.debug.callback(lambda: steps.append(1))
        return jnp.roll(n, 1)

    end = jax.jit(lambda n: skip_ahead(Cell(swap), n, np.int32(10**9)))(np.arange(7.0))
    np.testing.assert_array_equal(end, np.roll(np.arange(7), 10**9))
    assert len(steps) < 3000


def test_a_dying_class_reaches_zero():
    def fade(n):
        return after(Cell(lambda n, _: 0.9 * n), n, np.int32(7000))

    assert not fused(fade, np.ones((3, 1)))[0].any()
