"""The compiler against XLA, on random programs and on each primitive's awkward cases."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax

from jaxleslie._compiler.program import Unsupported
from tests.compiler.running import FAST, QUICK, TARGETS, by_xla, fused, pretend

TABLE = np.arange(12.0).reshape(3, 4) / 4 - 1


def place(x):
    """An index that differs between cells, and is often out of range."""
    return jnp.floor(3 * x.sum()).astype(int)


def counted(f, x, y):
    """Cells leave this loop at different times."""
    rounds = place(y) % 4
    k, x = lax.while_loop(lambda c: c[0] < rounds, lambda c: (c[0] + 1, f(c[1], y)), (0, x))
    return x + k


def recorded(f, x, y):
    """A table too large for registers, written in place by a loop that cells leave unevenly."""

    def write(c):
        k, x, table = c
        return k + 1, f(x, y), table.at[(5 * k + place(x)) % 20].set(x + table[k])

    first = (0, x, jnp.ones((20, len(x))))
    table = lax.while_loop(lambda c: c[0] < place(y) % 5, write, first)[2]
    return table.at[7].add(y).sum(axis=0) - table[place(x)] + table.at[3].set(x)[2]


def swapped(f, x, y):
    first = (jnp.tile(x, (15, 1)), jnp.tile(y, (15, 1)))
    a, b = lax.fori_loop(
        0, 3, lambda k, c: (c[1], c[0].at[k].set(f(c[0][k], c[1][2])).at[1].add(1)), first
    )
    return a.sum(axis=0) - b[1]


def scanned(f, x, y):
    rows = jnp.stack([x, y, x - y])
    last, seen = lax.scan(lambda c, row: (f(c, row), c), x, rows, reverse=len(x) % 2 == 1)
    return last + seen[0] - seen[place(y)]


LEAVES = [
    lambda x, y: x + y,
    lambda x, y: x * y - 1,
    lambda x, y: jnp.maximum(x, -y) - jnp.minimum(y, 0.5),
    lambda x, y: jnp.where(x > y, jnp.roll(x, 1), y[::-1]),
    lambda x, y: jnp.cumsum(x) - lax.cummax(y, reverse=True),
    lambda x, y: x[place(y)] - y,
    lambda x, y: x.at[place(y)].add(y[0]),
    lambda x, y: x.at[place(y)].multiply(2).at[-1].add(y[0]).at[len(x) // 2].set(x[0]),
    lambda x, y: x.at[jnp.array([place(y), -1, len(x) // 2])].add(jnp.resize(y, 3)),
    lambda x, y: lax.dynamic_update_slice(x.at[place(y)].set(1), y[:1], [len(x) - 1]),
    lambda x, y: x.at[jnp.argmax(y)].set(2.0) + jnp.argmin(x),
    lambda x, y: x + jnp.take(y, place(x), mode="fill", fill_value=0.25),
    lambda x, y: lax.dynamic_update_slice(x, lax.dynamic_slice(y, [place(x)], [1]), [place(y)]),
    lambda x, y: x * jnp.asarray(TABLE)[place(x), place(y)],
    lambda x, y: jnp.outer(x, y) @ x / 4,
    lambda x, y: jnp.sign(x) * jnp.round(y) + jnp.clip(x, -1, 1) ** 2,
    lambda x, y: x + (place(x) // 3 - place(y) % 3) + (jnp.any(x > 1) ^ jnp.all(y < 1)),
]
LOOPS = [
    counted,
    recorded,
    swapped,
    scanned,
    lambda f, x, y: lax.cond(x[0] > y[0], f, lambda x, y: y, x, y),
    lambda f, x, y: lax.switch(place(x), [lambda x, y: -x, f, lambda x, y: f(y, x)], x, y),
    lambda f, x, y: jax.vmap(lambda a, b: a[place(b)])(jnp.outer(x, y), f(x, y)),
]


def random_function(rng, depth):
    """Results are rounded to quarters, so arithmetic is exact and both sides branch alike."""
    if not depth:
        chosen = LEAVES[rng.integers(len(LEAVES))]
        return lambda x, y: jnp.round(4 * jnp.clip(chosen(x, y), -3, 3)) / 4
    before, inner = random_function(rng, rng.integers(depth)), random_function(rng, depth - 1)
    loop = LOOPS[rng.integers(len(LOOPS))]
    return lambda x, y: loop(inner, before(x, y), y) % 5 - 2.5


@pytest.mark.parametrize("target", TARGETS)
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([1, 4, 5]), count=st.integers(1, 70))
def test_random_programs_agree_with_xla_to_the_bit(monkeypatch, target, seed, size, count):
    pretend(monkeypatch, target)
    rng = np.random.default_rng([seed, len(target), ord(target[0])])
    function, (x, y) = random_function(rng, 2), rng.integers(-8, 9, (2, count, size)) / 4
    each, shared = ((x, y), ()) if rng.random() < 0.7 else ((x,), (y[0],))
    found = fused(function, *each, shared=shared, tuning=FAST if rng.random() < 0.7 else QUICK)
    np.testing.assert_array_equal(found, by_xla(function, *each, shared=shared))


@pytest.mark.parametrize("rounds", [1, 17])
def test_every_operation_agrees_with_xla_in_registers_and_in_buffers(rounds):
    def function(x, y):
        # An update at a computed index moves an array into a buffer.
        x, y = (jnp.tile(z, rounds).at[place(x)].add(1) for z in (x, y))
        return [leaf(x, y) for leaf in LEAVES]

    x, y = np.random.default_rng(0).integers(-8, 9, (2, 40, 3)) / 4
    np.testing.assert_array_equal(fused(function, x, y, tuning=QUICK), by_xla(function, x, y))


def test_derivatives_of_branches_and_of_interpolation():
    def function(x):
        knots = np.array([-1, 0, 0.5, 2])
        y = lax.cond(x > 0, lambda x: x * jnp.exp(x), lambda x: x / 2, x)
        return jnp.interp(y, knots, knots**3) + jnp.searchsorted(knots, x, side="right") * x

    x, both = np.array([-3, -1, -0.0, 0, 0.3, 0.5, 0.7, 9, np.nan]), jax.value_and_grad(function)
    np.testing.assert_allclose(fused(both, x), by_xla(both, x), rtol=1e-15)


def test_a_function_that_jax_writes_for_each_platform():
    x = np.arange(18.0).reshape(2, 3, 3)
    np.testing.assert_array_equal(fused(jnp.diag, x)[0], x.diagonal(axis1=1, axis2=2))


def pairs_of(values):
    return [x.ravel() for x in np.meshgrid(values, values)]


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("dtype", [np.int8, np.int32, np.uint32, np.int64])
def test_integers_at_their_limits(monkeypatch, target, dtype):
    pretend(monkeypatch, target)

    def function(a, b):
        shifts = (lax.shift_left, lax.shift_right_logical, lax.shift_right_arithmetic)
        results = [f(a, b) for f in (lax.div, lax.rem, lax.max, lax.mul, lax.lt, *shifts)]
        return [*results, abs(a), ~a, jnp.sign(a), a.astype(float), a.astype(np.int16), a**3]

    limits = np.iinfo(dtype)
    values = np.array([limits.min, -7, -1, 0, 1, 3, limits.bits, limits.max]).astype(dtype)
    each = pairs_of(values)
    for found, expected in zip(fused(function, *each), by_xla(function, *each), strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_floats_at_their_limits(monkeypatch, target, dtype):
    pretend(monkeypatch, target)

    def function(a, b):
        both = jnp.stack([a, b])
        return [
            *(f(a, b) for f in (lax.max, lax.min, lax.div, lax.rem, lax.ne, lax.le)),
            *(f(a) for f in (jnp.floor, jnp.ceil, jnp.round, lax.round, jnp.sqrt, jnp.isfinite)),
            *(f(both) for f in (jnp.argmax, jnp.argmin, jnp.max, jnp.sign)),
            *(a.astype(kind) for kind in (np.int32, np.uint8, np.int64, bool)),
            *(jnp.maximum(a, 1), jnp.minimum(1, a), jnp.maximum(np.nan, a), jnp.clip(a, -1, b)),
        ]

    each = pairs_of(np.array([-np.inf, -1e30, -2.5, -0.5, 0, 0.5, 1.5, 7, np.inf, np.nan], dtype))
    for found, expected in zip(fused(function, *each), by_xla(function, *each), strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)


def test_rearrangements_with_constant_indices():
    def function(x):
        rows = np.array([[2, 0], [7, -1]])
        return [
            lax.pad(x, x[0, 0], [(1, -1, 1), (-1, 2, 0)]),
            x[rows],
            x[:, rows],
            x[rows, rows[::-1]],
            jnp.take_along_axis(x, np.array([[3], [0], [1]]), axis=1),
            x.at[rows].add(x[1]),
            x.at[1:, np.array([3, 0])].multiply(x[:2, :2]),
            x.at[rows[0], 1].min(0.0),
            jnp.einsum("ij,ik->ikj", x, x),
            jnp.dot(x > 0, x.T > 0),
            x[:0].sum(axis=0) + jnp.prod(x[:0]),
            jnp.diag(x[0], -1),
        ]

    x = np.random.default_rng(0).normal(size=(9, 3, 4))
    for found, expected in zip(fused(function, x), by_xla(function, x), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-15, strict=True)


def test_subnormal_numbers_are_not_flushed():
    x = np.array([1e-310, 3e-308])
    np.testing.assert_array_equal(fused(lambda x: x / 4, x)[0], x / 4)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (jnp.sort, "'sort'"),
        (lax.lgamma, "'lgamma'"),
        (lambda x: (1j * x).real, "complex128"),
        (lambda x: jnp.tanh(jnp.outer(jnp.tile(x, 200), x.repeat(200))), "too large"),
    ],
)
def test_what_it_cannot_take_is_named(function, reason):
    with pytest.raises(Unsupported, match=reason):
        fused(function, np.ones((1, 3)))
