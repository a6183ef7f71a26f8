"""Which forms are taken to have one positive equilibrium at most."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxleslie as jl
from jaxleslie._equilibria.uniqueness import prove


def two_stages(births, maturing, lasting=lambda young, adults: 0.5):
    def step(n, p):
        young, adults = n
        grown = maturing(*n) * young + lasting(*n) * adults
        return jnp.stack([p["f"] * births(*n) * adults, grown])

    return jl.Model(step, {"f": 30}, [1, 1])


def is_proven(model):
    form, numbers = model.dynamics.form()
    return prove(form.step(model.traced_values(), numbers)) is not None


def test_one_total_or_one_row_that_feels_others_is_proven():
    assert is_proven(two_stages(lambda j, a: jnp.exp(-(j + a)), lambda j, a: 1 / (2 + (j + a))))
    assert is_proven(two_stages(lambda j, a: jnp.exp(-j) / (1 + a), lambda j, a: 0.5))
    assert is_proven(jl.models.lpa())


UNPROVEN = {
    "an Allee effect": two_stages(lambda j, a: a / (1 + a * a), lambda j, a: 0.5),
    "a bottleneck of young": two_stages(lambda j, a: 1 / (1 + a), lambda j, a: jnp.exp(-j)),
    "a response that rises again": two_stages(
        lambda j, a: jnp.exp(-5 * a) + 0.001 * a, lambda j, a: 0.5
    ),
}


@pytest.mark.parametrize("name", UNPROVEN)
def test_growth_that_can_rise_or_crowding_that_crosses_is_not(name):
    assert not is_proven(UNPROVEN[name])


def test_a_cell_whose_crowding_turns_to_help_is_searched_in_full():
    def step(n, p):
        return n * (0.5 * jnp.exp(-p["c"] * n)) * jnp.exp(-n * n / 100)

    model = jl.Model(step, {"c": 1.0}, [0.1])
    assert is_proven(model)
    found = jl.stability_map(model, {"c": -1.0}).equilibrium
    np.testing.assert_allclose(found, [50 + np.sqrt(2500 - 100 * np.log(2))], rtol=1e-12)
