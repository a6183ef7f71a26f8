import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxleslie as jl
from tests import examples


def branching(n, p):
    return n if n[0] > 1 else 2 * n


def assigning(n, p):
    following = np.zeros(2)
    following[0] = n[1]
    return following


@pytest.mark.parametrize(
    ("step", "error", "message"),
    [
        (lambda n, p: np.exp(n), TypeError, "NumPy.*jnp"),
        (branching, TypeError, r"line \d+: return n if.*jnp.where"),
        (assigning, TypeError, "jax.numpy"),
        (lambda n, p: n * math.exp(p["rate"]), TypeError, "math module"),
        (lambda n, p: n[:1], ValueError, r"shape \(1,\).*\(2,\)"),
        (lambda n, p: n * p["rat"], ValueError, "Did you mean 'rate'"),
        (lambda n, p: None, TypeError, "must return an array"),
        (lambda n, p: n * 1j, TypeError, "complex"),
        (lambda n: n, TypeError, "argument"),
    ],
)
def test_a_bad_step_is_explained_at_once(step, error, message, compilations):
    with pytest.raises(error, match=message):
        jl.Model(step, {"rate": 1}, [1, 2])
    assert not compilations


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"params": {"r": np.nan}}, "'r' holds nan"),
        ({"params": {"class": 1}}, "cannot name a parameter"),
        ({"initial": []}, "initial is empty"),
        ({"classes": ["a", "a"]}, "2 different names"),
        ({"ranges": {"r": (2, 3)}}, "outside its valid range"),
        ({"labels": {"s": "x"}}, "Unknown parameter 's'"),
        ({"period": 0}, "period must be"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(ValueError, match=message):
        jl.Model(lambda n, p: n, **{"params": {"r": 1}, "initial": [1, 2], **changes})


def test_a_model_keeps_its_own_copy_of_its_values():
    rates = np.array([0.5, 0.25])
    model = jl.Model(lambda n, p: p["s"] * n, {"s": rates}, [4, 4])
    rates[:] = 0
    other = model.replace({"s": [1, 2]}, initial=[1, 1])
    assert jl.trajectory(model, steps=1)[1].tolist() == [2, 1]
    assert jl.trajectory(other, steps=1)[1].tolist() == [1, 2]


def test_a_matrix_function_makes_a_model():
    model = jl.Model.from_matrix(lambda n, p: [[0, p["f"]], [0.5, 0]], {"f": 3}, [2, 1])
    assert jl.trajectory(model, steps=1)[1].tolist() == [3, 1]
    with pytest.raises(ValueError, match=r"matrix function returns shape \(3, 3\)"):
        jl.Model.from_matrix(lambda n, p: jnp.eye(3), {}, [2, 1])


def test_the_fingerprint_follows_what_is_computed():
    def fingerprint(constants, inner=jnp.exp):
        nested = jax.jit(lambda n: inner(n) * constants)
        return jl.Model(lambda n, p: nested(n), {}, np.ones(2000)).dynamics.fingerprint

    ones, edited = np.ones(2000), np.ones(2000)
    edited[1000] += 1e-15
    assert fingerprint(ones) == fingerprint(ones.copy())
    assert len({fingerprint(ones), fingerprint(edited), fingerprint(ones, jnp.log)}) == 3


def test_float32_constants_draw_a_warning():
    rounded = jnp.array([0.1, 0.7])
    with pytest.warns(UserWarning, match="np.array, not jnp.array"):
        jl.Model(lambda n, p: rounded * n, {}, [1, 1])


@pytest.mark.slow
def test_importing_and_running_change_no_global_setting():
    examples.python(
        """
import jax, matplotlib
before = dict(jax.config.values), dict(matplotlib.rcParams.items())
import jaxleslie as jl
jl.plot(jl.sweep(lambda p: {"y": p["x"]}, {"x": [1, 2]}))
assert all(jax.config.values[key] == value for key, value in before[0].items())
assert before[1] == dict(matplotlib.rcParams.items())
"""
    )


def test_editing_a_constant_later_does_not_reach_an_existing_model():
    constants = {"s": 0.5}
    model = jl.Model(lambda n, p: constants["s"] * n + 1, {}, [0])
    constants["s"] = 0.75
    assert jl.equilibrium(model) == pytest.approx(2)
    assert jl.stability_map(model).equilibrium.item() == pytest.approx(2)
    assert jl.equilibrium(jl.Model(model.step, {}, [0])) == pytest.approx(4)


def test_a_numpy_constant_keeps_its_digits_whoever_else_has_traced_it():
    rates = np.array([0.1, 0.7])
    theirs = jax.jit(lambda n: rates * n)
    theirs(jnp.ones(2))
    for step in (lambda n, p: rates * n, lambda n, p: theirs(n)):
        model = jl.Model(step, {}, [1, 1])
        assert jl.time_series(model, steps=1).state[1].values.tolist() == [0.1, 0.7]
        assert jl.trajectory(model, steps=1).dtype == np.float32
    assert jax.jit(lambda n: n * rates)(jnp.ones(2)).dtype == np.float32
