import jax.numpy as jnp
import numpy as np
import pytest

import jaxleslie as jl
from tests import examples
from tests.examples import words

DOUBLINGS = [2.0, 2.52646772585, 2.65635326516, 2.68462335829, 2.6907088026]
LONG = {"steps": 60_000, "transient": 20_000}


def test_published_beetle_regimes():
    result = jl.attractor_map(
        jl.models.lpa(mu_a=0.96), {"c_pa": [0, 0.05, 0.1, 0.25, 0.35, 0.5, 1]}, **LONG
    )
    assert words(result.regime) == [
        "equilibrium",
        "cycle",
        "quasiperiodic",
        *["chaotic"] * 3,
        "cycle",
    ]
    assert result.period.values.tolist() == [1, 8, 0, 0, 0, 0, 3]
    expected = np.array([-0.299, -0.026, 0, 0.025, 0.103, 0.070, -0.187])
    # The reference's own positive exponents are uncertain by about 0.005.
    allowed = 3 * np.hypot(result.lyapunov_error, 0.005 * (expected > 0)) + 5e-4
    assert (np.abs(result.lyapunov - expected) < allowed).all()
    np.testing.assert_allclose(result["mean"][0], 78.41 + 62.30 + 64.89, atol=0.015)


@pytest.mark.parametrize(
    ("values", "period", "exponent", "allowed"),
    [
        ((11.68, 0.009264, 0.01097, 0.01779, 0.5129, 0.1108), 2, -0.372, 5e-4),
        ((6.598, 0.01209, 0.01155, 0.0047, 0.2055, 0.007629), 1, -0.045, 5e-4),
        ((10.67, 0.01647, 0.01313, 0.35, 0.1955, 0.96), 0, 0.093, 5e-3),
    ],
)
def test_published_beetle_parameter_sets(values, period, exponent, allowed):
    model = jl.models.lpa()
    result = jl.attractor_map(model, dict(zip(model.params, values, strict=True)), **LONG)
    assert result.period == period
    assert result.lyapunov.item() == pytest.approx(exponent, abs=allowed)


def test_published_henon_exponents():
    result = jl.attractor_map(examples.henon(), steps=200_000, spectrum=True)
    assert words(result.regime) == "chaotic"
    assert abs(result.lyapunov - 0.4192) < 4 * result.lyapunov_error < 0.005
    np.testing.assert_allclose(result.lyapunov_spectrum, [0.4204, -1.6244], atol=0.003)
    np.testing.assert_allclose(result.lyapunov_spectrum.sum(), np.log(0.3), atol=1e-10)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_slow_transient_is_never_given_the_wrong_period(precision):
    offsets = np.geomspace(1e-8, 1e-3, 60)
    r = np.concatenate([d + sign * offsets for d in DOUBLINGS[:4] for sign in (-1, 1)])
    result = jl.attractor_map(examples.ricker(), {"r": r}, precision=precision)
    right = result.period == 2 ** np.searchsorted(DOUBLINGS, r)
    assert (right | (np.array(words(result.regime)) == "undetermined")).all()
    assert right[59::60].mean() > 0.7


def test_a_slow_spiral_is_not_a_closed_curve_and_neither_is_a_weak_flip():
    result = jl.attractor_map(examples.delayed_logistic(), {"r": 2 - np.geomspace(1e-6, 1e-1, 80)})
    assert set(words(result.regime)) == {"equilibrium", "undetermined"}
    weak = jl.attractor_map(jl.models.smouse_weiss_periodic(), {"A": [0.03, 0.035, 0.038]})
    assert set(words(weak.regime)) <= {"equilibrium", "undetermined"}


def test_the_exponent_at_an_equilibrium_is_the_log_of_its_radius():
    ln_alpha = np.linspace(0.3, 2.5, 9)
    result = jl.attractor_map(jl.models.striped_bass(), {"ln_alpha": ln_alpha})
    expected = np.log([examples.bass_radius(a, 1.5) for a in ln_alpha])
    np.testing.assert_allclose(result.lyapunov, expected, atol=1e-9)


def test_odd_cells_are_named_and_spoil_no_neighbour():
    result = jl.attractor_map(
        examples.ricker(), {"r": [-0.5, 1, 1.5, 3, 30], "initial_n1": [0.3, 1, -1]}
    )
    assert words(result.regime[:, 0]) == [
        "extinct",
        "equilibrium",
        "equilibrium",
        "chaotic",
        "extinct",
    ]
    assert words(result.status[4, 0]) == "collapsed"
    assert result.lyapunov[1, 0] < -30
    assert (words(result.regime[3, 1]), words(result.status[3, 1])) == (
        "undetermined",
        "on_repeller",
    )
    assert words(result.regime[1:, 2]) == ["unbounded"] * 4
    assert result.lyapunov[2, 0] == pytest.approx(np.log(0.5), abs=1e-12)


def test_slow_growth_and_decay_and_nan():
    linear = jl.Model(lambda n, p: p["s"] * n, {"s": 1}, [1])
    result = jl.attractor_map(linear, {"s": [0.5, 0.9999, 1.0001, 1.002, 1.05, 2]})
    assert words(result.regime) == [
        "extinct",
        "extinct",
        "undetermined",
        "unbounded",
        "unbounded",
        "unbounded",
    ]
    broken = jl.attractor_map(jl.Model(lambda n, p: jnp.sqrt(n - 1), {}, [6]))
    assert (words(broken.regime), words(broken.status)) == ("undetermined", "not_finite")


def test_the_period_is_that_of_the_whole_state_at_any_scale():
    def step(n, p):
        small = n[1] * jnp.exp(p["r"] * (1 - n[1] / 1e-12))
        return jnp.stack([0.5 * n[0] + 1e6, small])

    result = jl.attractor_map(jl.Model(step, {"r": 1}, [1, 3e-13]), {"r": [1.5, 2.3, 2.6, 3.12]})
    assert result.period.values.tolist() == [1, 2, 4, 3]


def test_rotation_number_of_a_known_rotation():
    def step(n, p):
        turned = (n[0] - 3 + 1j * (n[1] - 3)) * jnp.exp(2j * np.pi * p["turn"])
        turned = turned * jnp.exp(0.3 * (1 - jnp.abs(turned) ** 2))
        return 3 + jnp.stack([turned.real, turned.imag])

    turns = [np.sqrt(0.02), np.sqrt(0.2), 0.4, 1 / np.sqrt(2)]
    result = jl.attractor_map(jl.Model(step, {"turn": 0}, [3.5, 3]), {"turn": turns}, rotation=True)
    np.testing.assert_allclose(result.rotation, [*turns[:3], 1 - turns[3]], atol=1e-8)
    assert words(result.regime) == ["quasiperiodic", "quasiperiodic", "cycle", "quasiperiodic"]


def test_basins_and_shares_follow_the_allee_threshold():
    threshold, upper = (3 - np.sqrt(5)) / 2, (3 + np.sqrt(5)) / 2
    starts = np.linspace(0.01, 1, 40)
    basins = jl.attractor_map(examples.allee(), {"initial_n1": starts})
    np.testing.assert_array_equal(basins.period, starts > threshold)
    result = jl.attractors(examples.allee(), {"a": [1, 3]}, starts=starts[:, None])
    assert result.attractors.values.tolist() == [1, 2]
    above = (starts > threshold).mean()
    np.testing.assert_allclose(result.share, [[1, 0], [above, 1 - above]])
    np.testing.assert_allclose(result["mean"][1], [upper, 0], atol=1e-10)


def test_mirror_image_attractors_are_told_apart():
    params = {"r2": 1.0, "a12": 1.5, "a21": 1.5}
    result = jl.attractors(examples.competitors().replace(initial=[0.1, 0.2]), params, seed=3)
    np.testing.assert_allclose(sorted(result.state.values.round(9).tolist()), [[0, 1], [1, 0]])


def test_chaos_counts_once():
    assert jl.attractors(examples.ricker(), {"r": [2.6, 3.0]}).attractors.values.tolist() == [1, 1]


def test_the_state_tells_which_competitor_wins():
    grid = {"a": 2, "initial_n2": [1e-3, 1.4], "initial_n1": 0}
    result = jl.attractor_map(examples.staged_competitors(), grid | {"initial_n3": 0.1})
    winners = np.diag(np.log([5 / 1.2, 4 / 1.2]))[::-1]
    np.testing.assert_allclose(result.state[:, 1::2], winners, atol=1e-9)
