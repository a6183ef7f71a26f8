import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxleslie as jl
from tests import examples


def test_trajectory_matches_a_python_loop(x64):
    states = [0.3]
    for _ in range(700):
        states.append(states[-1] * np.exp(2.3 * (1 - states[-1])))
    model = examples.ricker()
    np.testing.assert_allclose(
        jl.trajectory(model, {"r": 2.3}, steps=700)[:, 0], states, rtol=1e-12
    )
    thinned = jl.trajectory(model, {"r": 2.3}, steps=300, transient=301, thin=7)
    np.testing.assert_allclose(thinned[:, 0], states[301:602:7], rtol=1e-12)
    assert jl.trajectory(model, steps=0, initial=[2]).tolist() == [[2]]


def test_they_compute_in_the_callers_precision():
    state = jl.equilibrium(examples.bass_by_hand())
    assert state.dtype == np.float32
    np.testing.assert_allclose(state, examples.bass_equilibrium(2.708, 1.5), rtol=1e-4)
    flip = jl.critical_value(examples.ricker(), along="r", bounds=(1, 3))
    np.testing.assert_allclose(flip, 2, rtol=1e-5)


def test_equilibrium_and_radius_under_jit_and_vmap(x64):
    model = examples.bass_by_hand()

    def both(ln_alpha):
        params = {"ln_alpha": ln_alpha}
        return jl.equilibrium(model, params), jl.spectral_radius(jl.jacobian(model, params))

    states, radii = jax.jit(jax.vmap(both))(jnp.array([-1.0, 1.5, 4.0]))
    assert np.isnan(states[0]).all()
    assert np.isnan(radii[0])
    np.testing.assert_allclose(states[2], examples.bass_equilibrium(4, 1.5), rtol=1e-12)
    np.testing.assert_allclose(
        radii[1:], [examples.bass_radius(a, 1.5) for a in (1.5, 4)], rtol=1e-12
    )


def test_jacobian_at_a_given_state(x64):
    np.testing.assert_allclose(jl.jacobian(examples.henon(), state=[-1, 0]), [[2.8, 1], [0.3, 0]])


def test_critical_value_is_the_first_change(x64):
    bass = jl.models.striped_bass()
    assert float(jl.critical_value(bass, along="z", bounds=(0.05, 3))) == pytest.approx(
        0.5160, abs=1e-4
    )
    assert np.isnan(jl.critical_value(bass, along="z", bounds=(0.6, 1.4)))
    weak = jl.critical_value(jl.models.smouse_weiss_periodic(), along="A", bounds=(0.01, 0.3))
    assert float(weak) == pytest.approx(0.0382847030933, abs=1e-10)


def test_lyapunov_exponents(x64):
    assert float(jl.lyapunov(examples.henon(), steps=200_000)) == pytest.approx(0.4192, abs=0.003)
    assert float(jl.lyapunov(examples.ricker())) == pytest.approx(np.log(0.5), abs=1e-12)
    assert jl.lyapunov(examples.ricker(), {"r": 1.0}, initial=[1.0]) == -np.inf
    assert np.isnan(jl.lyapunov(examples.henon(), {"a": 3.0}))


def test_bad_arguments():
    model = examples.ricker()
    with pytest.raises(ValueError, match="Did you mean 'K'"):
        jl.equilibrium(model, {"k": 1})
    with pytest.raises(ValueError, match="single number"):
        jl.equilibrium(model, {"K": [1, 2]})
    with pytest.raises(ValueError, match="steps must be a whole number"):
        jl.trajectory(model, steps=-1)
    with pytest.raises(ValueError, match="square"):
        jl.spectral_radius(np.ones((2, 3)))
    with pytest.raises(TypeError, match="Call it first"):
        jl.equilibrium(jl.models.striped_bass)
