"""Derivatives against closed forms, or finite differences of an independent calculation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxleslie as jl
from tests import examples

pytestmark = pytest.mark.usefixtures("x64")
MODES = pytest.mark.parametrize("mode", [jax.grad, jax.jacfwd])


def differences(function, x, h=1e-4):
    """The gradient and Hessian by central differences."""
    steps = h * np.eye(len(x))

    def gradient(at):
        return np.array([(function(at + s) - function(at - s)) / (2 * h) for s in steps])

    return gradient(x), np.array([(gradient(x + s) - gradient(x - s)) / (2 * h) for s in steps])


def post_reproductive_radius(f, s):
    slope = (1 - np.log(f * (1 + s))) / (1 + s)
    return np.abs(np.roots([1, -slope, -slope * s])).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "point", "exact"),
    [
        (examples.bass_by_hand, {"ln_alpha": 4.0, "z": 1.5}, examples.bass_radius),
        (examples.post_reproductive, {"f": 9.0, "s": 0.8}, post_reproductive_radius),
    ],
)
def test_radius_to_second_order_with_a_complex_pair(build, point, exact):
    model, x = build(), np.array(list(point.values()))

    def radius(values):
        return jl.spectral_radius(jl.jacobian(model, dict(zip(point, values, strict=True))))

    gradient, hessian = differences(lambda v: exact(*v), x)
    np.testing.assert_allclose(jax.grad(radius)(x), gradient, atol=1e-7)
    np.testing.assert_allclose(jax.jacfwd(radius)(x), gradient, atol=1e-7)
    np.testing.assert_allclose(jax.jit(jax.hessian(radius))(x), hessian, atol=1e-6)


def test_unstable_equilibrium_to_second_order():
    model, x = examples.bass_by_hand(), np.array([4.0, 2.5])

    def log_oldest(values):
        return jnp.log(jl.equilibrium(model, {"ln_alpha": values[0], "z": values[1]})[-1])

    gradient, hessian = differences(lambda v: np.log(examples.bass_equilibrium(*v)[-1]), x)
    np.testing.assert_allclose(jax.grad(log_oldest)(x), gradient, atol=1e-7)
    np.testing.assert_allclose(jax.hessian(log_oldest)(x), hessian, atol=1e-6)


def test_growth_rate_of_an_imprimitive_matrix_with_idle_ages():
    def rate(f):
        return jl.growth_rate(jnp.diag(jnp.full(6, 0.5), -1).at[0, 2].set(f))

    values = rate(32.0), jax.grad(rate)(32.0), jax.jit(jax.hessian(rate))(32.0)
    np.testing.assert_allclose(values, [2, 2 / 96, -4 / (9 * 32**2)], rtol=1e-10)


@pytest.mark.slow
@MODES
def test_critical_value_of_each_kind(mode):
    def slope(model, name, at, **search):
        return mode(lambda x: jl.critical_value(model, {name: x}, **search))(at)

    model, s = examples.post_reproductive(), 0.8
    # Persistence begins at f = 1/(1 + s); the pair leaves at f = exp(2 + 1/s)/(1 + s).
    assert slope(model, "s", s, along="f", bounds=(0.1, 2)) == pytest.approx(-1 / 1.8**2, rel=1e-6)
    exact = -np.exp(2 + 1 / s) / (1 + s) * (1 / s**2 + 1 / (1 + s))
    assert slope(model, "s", s, along="f", bounds=(2, 40)) == pytest.approx(exact, rel=1e-9)
    fold = jl.Model(lambda n, p: p["a"] * n**2 / (p["h"] + n**2), {"a": 3, "h": 1}, [1])
    assert slope(fold, "h", 4.0, along="a", bounds=(1, 9)) == pytest.approx(0.5, rel=1e-6)
    flip = jl.Model(lambda n, p: n * jnp.exp(p["a"] * p["h"] * (1 - n)), {"a": 1, "h": 1}, [1])
    assert slope(flip, "h", 2.0, along="a", bounds=(0.1, 9)) == pytest.approx(-0.5, rel=1e-9)


@MODES
def test_orbits(mode):
    growth = jl.Model(lambda n, p: p["s"] * n, {"s": 1}, [1])
    slope = mode(lambda s: jl.trajectory(growth, {"s": s}, steps=1000)[-1, 0])(1.001)
    assert slope == pytest.approx(1000 * 1.001**999, rel=1e-11)
    assert mode(lambda r: jl.lyapunov(examples.ricker(), {"r": r}))(1.5) == pytest.approx(2)


@pytest.mark.slow
def test_a_failed_cell_leaves_its_neighbours_gradients_alone():
    model = examples.post_reproductive()

    def losses(s, f):
        params = {"f": f, "s": s}
        edge = jl.critical_value(model, {"s": s}, along="f", bounds=(2, 4 * f + 2))
        radius = jl.spectral_radius(jl.jacobian(model, params))
        return jnp.stack([jl.equilibrium(model, params)[0], radius, edge])

    def total(s, fs):
        return jnp.nansum(jax.vmap(losses, (None, 0))(s, fs), axis=0)

    slopes = jax.jit(jax.jacrev(total))
    mixed, alone = slopes(0.8, jnp.array([0.1, 9.0])), slopes(0.8, jnp.array([9.0, 9.0])) / 2
    assert np.isfinite(mixed).all()
    np.testing.assert_allclose(mixed, alone, rtol=1e-12)


def test_an_overflowing_orbit_leaves_its_neighbours_gradients_alone():
    def total(b, a):
        def one(a):
            params = {"a": a, "b": b}
            last = jl.trajectory(examples.henon(), params, steps=50)[-1, 0]
            return jnp.where(jnp.isfinite(last), last + jl.lyapunov(examples.henon(), params), 0)

        return jax.vmap(one)(a).sum()

    mixed = jax.grad(total)(0.3, jnp.array([0.2, 5.0]))
    assert mixed == pytest.approx(jax.grad(total)(0.3, jnp.array([0.2])))


def test_reverse_mode_through_a_long_orbit_keeps_little():
    model = examples.bass_by_hand()

    def last(z):
        return jl.trajectory(model, {"z": z}, steps=1, transient=10**5)[-1, 0]

    compiled = jax.jit(jax.grad(last)).lower(1.0).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 10**5 * 15 * 8 / 20
    exact = differences(lambda v: examples.bass_equilibrium(2.708, v[0])[0], np.ones(1))[0]
    np.testing.assert_allclose(compiled(1.0), exact, rtol=1e-6)


def test_the_edge_of_valid_parameters_is_no_boundary_and_a_kink_has_no_slope(x64):
    def step(n, p):
        return p["s"] * n + jnp.minimum(p["a"] * n, 10)

    hockey_stick = jl.Model(step, {"s": 0.5, "a": 0.4}, [1], valid=lambda p: p["s"] < 0.9)
    critical = jax.value_and_grad(
        lambda a: jl.critical_value(hockey_stick, {"a": a}, along="s", bounds=(0.1, 0.95))
    )
    for a in (0.3, 0.4):
        np.testing.assert_allclose(critical(a), [1 - a, np.nan], rtol=1e-10)
    np.testing.assert_array_equal(critical(2.0), [np.nan, 0])
