import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxleslie as jl
from tests.compiler.running import fused
from tests.stability.matrices import assembled

CUT = np.diag([0.5, 0, 0.5], -1) + np.diag([0, 0, 0, 0.5]) + np.eye(4, k=1) * [0, 9, 0, 0]
PAIR = np.kron(np.eye(2), [[0, 4], [0.5, 0.3]])


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        (lambda n, p: PAIR @ n * jnp.exp(-n.sum()), [[1, 1, 0, 0], [0, 0, 1, 1]]),
        (lambda n, p: p["a"] * n / (1 + n.sum()), np.eye(4)),
        (lambda n, p: (PAIR + p["a"] * np.eye(4, k=2)) @ n / (1 + n.sum()), []),
        (lambda n, p: CUT @ n / (1 + n.sum()), []),
    ],
    ids=["two with stages", "four without", "linked", "last classes cut off"],
)
def test_separate_populations(step, expected):
    found = jl.Model(step, {"a": 1}, np.ones(4)).dynamics.form()[0].structure.populations
    np.testing.assert_array_equal(found, np.reshape(expected, (-1, 4)))


def ramp(n):
    return np.linspace(0.2, 0.9, len(n))


def aged(births, survivors):
    return jnp.append(births, survivors[:-1])


def spoilt(n, p):
    """Reverse mode alone would give NaN, from the branch that is not taken."""
    total = n.sum()
    births = p["a"] * total * jnp.where(total < 1e3, jnp.exp(-total), jnp.sqrt(total - 1e3))
    return jnp.append(births, 0.9 * n[:-1] / (1 + n[1:]) + 0.1 * n[1:])


def by_matrix(n, p):
    births = jnp.outer(np.eye(len(n))[0], p["a"] * np.arange(len(n)))
    whole = births + jnp.diag(jnp.full(len(n) - 1, p["a"]), -1)
    return ((whole - births) / 2 + births * jnp.exp(-n.sum())) @ n


def by_python_loop(n, p):
    older = [0.8 * n[k] / (1 + 0.1 * k * sum(n)) for k in range(len(n) - 1)]
    return jnp.stack([p["a"] * n[-1] + n[-2], *older])


def two_totals(n, p):
    young, old = np.vstack([ramp(n), ramp(n)[::-1]]) @ n
    return aged(p["a"] * n.sum(), n * jnp.exp(-ramp(n) * young - ramp(n) ** 2 * old))


def total_of_survivors(n, p):
    alive = n * jnp.exp(-ramp(n) * n.sum())
    return aged(p["a"] * n[3:].sum(), alive / (1 + ramp(n) * (ramp(n) @ alive)))


def interleaved_species(n, p):
    each = n.reshape(-1, 2)
    births = p["a"] * each.sum(axis=0) * jnp.exp(-np.array([1, 2]) * n.sum())
    return jnp.vstack([births, 0.7 * each[:-1]]).ravel()


@jax.custom_jvp
def hidden_total(n):
    return n / (1 + n.sum())


hidden_total.defjvp(lambda x, t: jax.jvp(lambda n: n / (1 + n.sum()), x, t))
halved_slope = jax.custom_jvp(lambda x: x)
halved_slope.defjvp(lambda x, t: (x[0], t[0] / 2))
RANKS = {
    lambda n, p: aged(jnp.exp(-jax.lax.stop_gradient(n.sum())) * n[5], n / (1 + n.sum())): 2,
    lambda n, p: aged(jnp.exp(-jax.lax.stop_gradient(n).sum()) * n[5], n / (1 + n.sum())): 2,
    lambda n, p: aged(jnp.exp(-halved_slope(n.sum())) * n[5], n / (1 + n.sum())): 2,
    lambda n, p: aged(n[5], n * jax.lax.cond(n.sum() > 0.6, jnp.exp, jnp.cos, n.sum())): 2,
    spoilt: 1,
    by_matrix: 1,
    lambda n, p: jnp.roll(n, 1) * jnp.exp(-p["a"] * n): 1,
    lambda n, p: aged(p["a"] * n.sum(), n * jnp.exp(-ramp(n) * (ramp(n) @ n))): 2,
    lambda n, p: aged(p["a"] * n.sum(), n / (1 + np.tile(ramp(n), (len(n), 1)) @ n)): 2,
    lambda n, p: aged(p["a"] * n.sum(), n * jnp.exp(-n[-1])) + n * jax.nn.sigmoid(-n[-1]): 2,
    lambda n, p: aged(p["a"] * n.sum(), n * jnp.exp(-n.sum() - (ramp(n) @ n) ** 2)): 2,
    by_python_loop: 2,
    interleaved_species: 2,
    two_totals: 3,
    total_of_survivors: 3,
    lambda n, p: n * jnp.exp(p["a"] - np.sin(np.outer(ramp(n), 9 * ramp(n))) @ n): None,
    lambda n, p: aged(p["a"] * n.sum(), hidden_total(n) / (1 + n.sum())): None,
}


@pytest.mark.parametrize(
    ("step", "size"), [*((f, n) for f in RANKS for n in (12, 20)), (by_matrix, 120)]
)
def test_the_low_rank_form_is_found_and_equals_plain_jacfwd(x64, step, size):
    form, numbers = jl.Model(step, {"a": 1}, np.ones(size)).dynamics.form()
    state, a = np.random.default_rng(0).uniform(0, 0.1, (3, size)), np.array([0.2, 0.5, 0.9])
    if RANKS[step] is None:
        assert form.structure.chains is None
        return

    def parts(n, a, numbers):
        m = form.step({"a": a}, numbers).linearize(n)[1]
        return 0 * n if m.diagonal is None else m.diagonal, m.below, m.columns, m.rows

    found, order = fused(parts, state, a, shared=[numbers]), list(form.structure.chains.order)
    assert found[2].shape[-1] == RANKS[step]
    expected = jax.jit(jax.vmap(jax.jacfwd(step)))(state, {"a": a})
    np.testing.assert_allclose(assembled(*found), expected[:, order][..., order], 1e-12, 1e-15)
