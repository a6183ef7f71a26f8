"""The time, prints, boolean products and constant zeros, on every path."""

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxleslie as jl
from jaxleslie._model.product import masked_product


def test_arithmetic_on_the_time_is_float64():
    def step(n, p, t):
        seasonal = jnp.asarray(np.array([0.1, 0.7]))[t % 2]
        branch = lax.cond(t > 0, lambda: t / 3, lambda: n[0])
        return jnp.stack([1 + t / 1000, jnp.sin(t), t * 0.1, jnp.exp(-t), seasonal, branch])

    expected = [1.001, np.sin(1), 0.1, np.exp(-1), 0.7, 1 / 3]
    for options in ({"time_dependent": True}, {"period": 2}):
        model = jl.Model(step, {}, np.ones(6), **options)
        np.testing.assert_allclose(jl.time_series(model, steps=2).state[2], expected, rtol=1e-15)
    np.testing.assert_allclose(jl.trajectory(model, steps=2)[2], expected, rtol=1e-6)


def test_the_square_of_the_time_does_not_overflow():
    model = jl.Model(lambda n, p, t: 1.0 * t**2, {}, [0], time_dependent=True)
    assert jl.time_series(model, transient=50_000, steps=1).state[1].item() == 50_000**2


def test_prints_and_boolean_products_run(capsys):
    def say(n):
        jax.debug.print("n = {}", n, ordered=True)
        return n

    def step(n, p):
        jax.debug.callback(lambda _: None, n)
        n = lax.cond(n[0] > 0, jax.jit(say), lambda x: x, n)
        return 0.5 * n + p["a"] * jnp.dot(n > 0, np.array([True]))

    model = jl.Model(step, {"a": 1}, [1], equilibrium=lambda p: 2 * p["a"])
    for backend in ("fused", "xla"):
        assert jl.stability_map(
            model, {"a": [1, 2]}, backend=backend, detail="verdict"
        ).stable.all()
    assert jl.time_series(model, steps=1).state[1].values.tolist() == [1.5]
    assert cloudpickle.loads(cloudpickle.dumps(model)).dynamics == model.dynamics
    assert not capsys.readouterr().out
    assert jl.trajectory(model, steps=2)[2].tolist() == [1.75]
    jax.effects_barrier()
    assert capsys.readouterr().out == "n = [1.]\nn = [1.5]\n"


FIRST = np.array([1.0, 0.0])
# Each is [1, 0] @ x, and the second entry of x is NaN or infinite.
PRODUCTS = {
    "scalar": lambda x: x[0] + 0 * x[1],
    "mask": lambda x: jnp.sum(x * (FIRST > 0)),
    "quotient": lambda x: jnp.sum(FIRST / x),
    "assembled": lambda x: (jnp.zeros((2, 2)).at[1, 0].set(x[0]) @ x)[1],
    "long": lambda x: (np.eye(2, 40) @ jnp.outer(jnp.tile(x, 20), np.ones(2)))[0, 0],
    "nested": lambda x: lax.cond(x[0] > 0, jax.jit(lambda a, b: b @ a), lambda *_: x[0], FIRST, x),
    "loop": lambda x: lax.fori_loop(0, 2, lambda _, total: total + FIRST @ x / 2, 0.0),
}


@pytest.mark.parametrize("size", [1, 13])  # the scalar form of orbits, and the other
def test_a_constant_zero_times_anything_is_zero(size):
    def step(n, p):
        x = jnp.stack([p["one"], jnp.log(p["bad"])])
        return 0.5 * n + sum(product(x) for product in PRODUCTS.values())

    count, grid = len(PRODUCTS), {"bad": [-1, 0]}
    start = np.full(size, 2.0 * count)
    model = jl.Model(step, {"one": 1, "bad": -1}, start, equilibrium=lambda p: start)
    assert (jl.time_series(model, grid, steps=1).state == 2 * count).all()
    if size == 1:
        assert (jl.trajectory(model, steps=1) == 2 * count).all()
        for backend in ("fused", "xla"):
            assert jl.stability_map(model, grid, backend=backend, detail="verdict").stable.all()


def test_a_parameter_that_is_zero_is_no_structure():
    model = jl.Model(lambda n, p: p["a"] * jnp.log(n), {"a": 0}, [-1])
    assert np.isnan(jl.time_series(model, steps=1).state[1])
    assert np.isnan(jl.trajectory(model, steps=1)[1])


@pytest.mark.parametrize("length", [3, 40])
def test_derivatives_of_a_masked_product(x64, length):
    rng = np.random.default_rng(0)
    keep, a, b = rng.random((2, length)) < 0.5, rng.random((2, length)), rng.random((4, 1, length))

    def slopes(product):
        def total(a, b):
            return jnp.sum(jax.vmap(lambda x: product(jnp.where(keep, a, 0), x))(b) ** 2)

        return jax.tree.leaves(jax.jit(jax.hessian(total, (0, 1)))(a, b))

    found = slopes(lambda a, b: masked_product(a, b, keep, (-1,)))
    for ours, plain in zip(found, slopes(lambda a, b: a @ b.T), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-12)
