"""Dense models that are too large for elimination, written as users write them."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import jaxleslie as jl
from jaxleslie._stability.arnoldi import _certified
from tests.examples import words

SIZE = 40
Z = np.linspace(0, 1, SIZE)
GROWTH = np.exp(-(((Z[:, None] - 0.3 - 0.5 * Z) / 0.08) ** 2))
GROWTH /= GROWTH.sum(axis=0)
BORN = np.exp(-(((Z - 0.2) / 0.05) ** 2)) / np.exp(-(((Z - 0.2) / 0.05) ** 2)).sum()
LIFE = np.linalg.solve(np.eye(SIZE) - 0.6 * GROWTH, BORN)


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def crowded(response):
    def step(n, p):
        return 0.6 * GROWTH @ n + BORN * (Z @ n) / (Z @ LIFE) * response(n.sum(), p)

    return jl.Model(step, {"a": 2.0, "b": 1.0}, np.full(SIZE, 0.01))


def test_a_ricker_kernel_has_its_closed_form_and_lapacks_radius():
    a = np.array([0.5, 1.001, 3, 60])
    result = jl.stability_map(crowded(lambda N, p: p["a"] * jnp.exp(-p["b"] * N)), {"a": a})
    assert (words(result.status), result.lapack_cells) == (["cannot_persist"] + ["ok"] * 3, 0)
    for k in (1, 2, 3):
        state = LIFE / LIFE.sum() * np.log(a[k])
        np.testing.assert_allclose(result.equilibrium[k], state, rtol=1e-9)
        matrix = 0.6 * GROWTH + np.outer(BORN, Z - Z @ state) / (Z @ LIFE)
        assert result.spectral_radius[k] == pytest.approx(radius(matrix), rel=1e-10)


def test_the_largest_of_several_equilibria_is_not_missed():
    def response(N, p):
        return p["a"] * jnp.exp(-N) + p["b"] * jnp.exp(-(jnp.log(N / 50) ** 2))

    result = jl.stability_map(crowded(response), {"a": [0.5, 2], "b": [0.5, 3]})
    assert words(result.status) == [["cannot_persist", "ok"], ["ok", "ok"]]
    upper = 50 * np.exp(np.sqrt(np.log(3)))
    lower = brentq(
        lambda N: 2 * np.exp(-N) + 0.5 * np.exp(-(np.log(N / 50) ** 2)) - 1, 0.1, 2, xtol=1e-14
    )
    totals = result.equilibrium.sum("class", skipna=False)
    np.testing.assert_allclose(totals, [[np.nan, upper], [lower, upper]], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("size", [16, 48])
def test_an_allee_effect_through_a_second_total_of_a_smooth_kernel(size):
    z = np.linspace(0, 1, size)
    growth, born = (
        np.exp(-(((z[:, None] - 0.2 - 0.75 * z) / 0.1) ** 2)),
        np.exp(-(((z - 0.1) / 0.08) ** 2)),
    )
    moves = growth / growth.sum(axis=0) * (0.3 + 0.5 * z)
    life = np.linalg.solve(np.eye(size) - moves, born)

    def per_head(n, a, h, xp=jnp):
        return a / (1 + (h / (z**3 @ n)) ** 2) * xp.exp(-n.sum(axis=0) / 1000)

    def step(n, p):
        large = z**3 @ n
        births = p["a"] * (z**2 @ n) / (z**2 @ life) * large**2 / (p["h"] ** 2 + large**2)
        return moves @ n + born * births * jnp.exp(-n.sum() / 1000)

    grid = {"a": np.geomspace(1.5, 40, 7), "h": np.geomspace(0.5, 100, 6)}
    result = jl.stability_map(jl.Model(step, {"a": 5, "h": 10}, np.ones(size) / size), grid)
    totals = np.geomspace(1, 1e4, 20_000)
    grows = [
        [per_head(np.outer(life / life.sum(), totals), a, h, np) > 1 for h in grid["h"]]
        for a in grid["a"]
    ]
    expected = np.nanmax(np.where(grows, totals, 0), axis=2)
    np.testing.assert_allclose(result.equilibrium.sum("class"), expected, rtol=1e-3)


@pytest.mark.parametrize("size", [6, 16])
def test_no_upper_equilibrium_is_lost_in_the_tails_of_a_narrow_kernel(size):
    z, totals = np.linspace(0, 1, size), np.geomspace(0.01, 1e4, 20_000)
    for seed in (0, 1, 22, 25):
        draw = np.random.default_rng(seed).uniform
        spread = (z[:, None] - draw(0.05, 0.3) - draw(0.5, 0.9) * z) / draw(0.04, 0.15)
        growth = np.exp(-(spread**2)) + 1e-300
        born = np.exp(-(((z - draw(0.05, 0.2)) / draw(0.04, 0.1)) ** 2))
        moves = growth / growth.sum(axis=0) * (draw(0.1, 0.5) + draw(0.1, 0.45) * z)
        life = np.linalg.solve(np.eye(size) - moves, born)
        mates, eggs = z ** draw(2, 8) + 1e-300, z ** draw(1, 4) + 1e-300
        mates, eggs = mates * life.sum() / (mates @ life), eggs / (eggs @ life)

        def step(n, p, moves=moves, born=born, mates=mates, eggs=eggs):
            found = (mates @ n) ** 2 / (p["h"] ** 2 + (mates @ n) ** 2)
            return moves @ n + born * p["a"] * (eggs @ n) * found * jnp.exp(-n.sum() / 1000)

        a, h = np.geomspace(1.3, 140, 12), np.geomspace(1, 3000, 12)
        model = jl.Model(step, {"a": 5, "h": 10}, np.full(size, 400.0))
        result = jl.stability_map(model, {"a": a, "h": h})
        # Every equilibrium has the shape of `life`, so its total solves one equation.
        grows = a[:, None, None] * np.exp(-totals / 1000) > 1 + (h[:, None] / totals) ** 2
        expected = np.where(grows, totals, 0).max(axis=2)
        np.testing.assert_allclose(result.equilibrium.sum("class"), expected, rtol=2e-3)
        assert (result.status == (expected == 0)).all()


def test_a_ring_that_mixes_slowly_falls_back_to_elimination_and_lapack():
    apart = np.abs(Z[:, None] - Z) * (SIZE - 1)
    spread = np.exp(-3 * np.minimum(apart, SIZE - apart))
    spread /= spread.sum(axis=0)
    model = jl.Model(lambda n, p: spread @ (n * jnp.exp(p["r"] - n)), {"r": 1.5}, 1 + Z)
    result = jl.stability_map(model, {"r": [1.5, 2.5]})
    np.testing.assert_allclose(result.equilibrium, np.outer([1.5, 2.5], np.ones(SIZE)), rtol=1e-10)
    np.testing.assert_allclose(result.spectral_radius, [0.5, 1.5], rtol=1e-10)
    assert result.lapack_cells == 2


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.floats(0.05, 0.9), st.floats(0, 2), st.floats(0.9, 1.1))
def test_a_certified_value_is_the_largest_however_skew_the_matrix(seed, decay, skew, hidden):
    rng = np.random.default_rng(seed)
    values = np.append(hidden, decay ** np.arange(SIZE - 1)) * rng.choice([-1, 1], SIZE)
    turn = np.linalg.qr(rng.normal(size=(SIZE, SIZE)))[0]
    matrix = (
        turn
        @ (np.diag(values) + skew * np.triu(rng.normal(size=(SIZE, SIZE)), 1) * values)
        @ turn.T
    )
    basis = np.linalg.qr(rng.normal(size=(SIZE, 1)))[0]
    for _ in range(20):
        basis = np.linalg.qr(np.column_stack([basis, matrix @ basis[:, -1]]))[0]
    reduced = np.triu(basis.T @ matrix @ basis[:, :-1], -1)
    found = _certified(reduced[None], SIZE)[0]
    assert np.isnan(found) or abs(found) == pytest.approx(max(hidden, 1), rel=1e-9)
    assert np.isfinite(found) or decay > 0.5 or skew > 0.5 or abs(hidden - 1) < 0.01
