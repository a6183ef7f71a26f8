import jax.numpy as jnp
import numpy as np
import pytest

import jaxleslie as jl
from tests import examples
from tests.examples import columns, words

BASS = pytest.mark.parametrize("build", [jl.models.striped_bass, examples.bass_by_hand])


@BASS
def test_published_bass_boundary(published, build):
    case = published["striped_bass_boundary"]["computed"]
    table = columns(case["boundary"])
    result = jl.stability_boundary(build(), {"z": table["z"]}, along="ln_alpha", bounds=(0.1, 15))
    assert result.sizes["crossing"] == 1, "later crossings never restore stability"
    np.testing.assert_allclose(result.critical[:, 0], table["critical"], atol=1e-10)
    np.testing.assert_allclose(result.angle[:, 0], table["angle"], atol=1e-10)
    assert words(result.kind[:, 0]) == ["neimark_sacker"] * len(table["z"])
    hump = jl.stability_boundary(build(), along="z", bounds=(0.05, 3))
    np.testing.assert_allclose(
        hump.critical, case["stable_z_interval_at_ln_alpha_2.708"], atol=1e-10
    )
    assert hump.stable_below.values.tolist() == [False, True]
    near_peak = {"z": case["peak_z_approximate"] + np.linspace(-1e-4, 1e-4, 41)}
    peak = jl.stability_boundary(build(), near_peak, along="ln_alpha", bounds=(2, 4))
    np.testing.assert_allclose(peak.critical.max(), case["peak_critical"], atol=1e-8)


def test_published_later_crossings_lie_on_the_unit_circle(published):
    rows = published["striped_bass_boundary"]["computed"]["later_crossings"]["rows"]
    for z, ln_alpha, _, angle in rows:
        at = jl.stability_map(jl.models.striped_bass(z=z, ln_alpha=ln_alpha), detail="spectrum")
        values = at.eigenvalue_real + 1j * at.eigenvalue_imag
        assert np.abs(values - np.exp(1j * angle)).min() < 1e-8


@pytest.mark.parametrize(
    ("build", "flip", "total"),
    [
        (jl.models.smouse_weiss_periodic, 0.0382847030933, 294.643887406),
        (jl.models.smouse_weiss_seasonal, 0.00946486103946, 208.660527023),
    ],
)
def test_published_smouse_weiss_flips(build, flip, total):
    # Far beyond the flip, eq. 15 is within rounding of −1; that must not read as more crossings.
    result = jl.stability_boundary(build(), along="A", bounds=(1e-3, 0.5))
    np.testing.assert_allclose(result.critical, [flip], atol=1e-10)
    np.testing.assert_allclose(result.equilibrium.sum(), total, rtol=1e-10)
    assert (words(result.kind), words(result.criticality)) == (["flip"], ["supercritical"])


@pytest.mark.parametrize(
    ("build", "along", "bounds", "critical", "kinds", "angles"),
    [
        (jl.models.striped_bass, "ln_alpha", (-1, 1), [0], ["transcritical"], [0]),
        (examples.bass_by_hand, "ln_alpha", (-1, 1.5), [0], ["transcritical"], [0]),
        (examples.allee, "a", (1, 5), [2], ["fold"], [0]),
        (examples.ricker, "r", (1, 3.55), [2], ["flip"], [np.pi]),
        (examples.competitors, "a12", (0, 2), [1], ["transcritical"], [0]),
        (
            examples.delayed_logistic,
            "r",
            (0.5, 3),
            [1, 2],
            ["transcritical", "neimark_sacker"],
            [0, np.pi / 3],
        ),
    ],
)
def test_each_kind_against_its_closed_form(build, along, bounds, critical, kinds, angles):
    result = jl.stability_boundary(build(), along=along, bounds=bounds)
    np.testing.assert_allclose(result.critical, critical, atol=1e-10)
    np.testing.assert_allclose(result.angle, angles, atol=1e-9)
    assert (words(result.kind), words(result.status)) == (kinds, "ok")


def test_a_kink_is_not_called_a_bifurcation():
    def step(n, p):
        return n * jnp.exp(jnp.where(p["x"] < 1, 1.5, 2.5) * (1 - n))

    result = jl.stability_boundary(jl.Model(step, {"x": 0}, [0.5]), along="x", bounds=(0, 3))
    assert words(result.kind) == ["nonsmooth"]
    np.testing.assert_allclose(result.critical, 1, atol=1e-12)


def test_many_crossings_are_all_found_or_the_loss_is_reported():
    model = jl.Model(lambda n, p: n * jnp.exp((2 + jnp.sin(p["x"])) * (1 - n)), {"x": 0}, [0.5])
    result = jl.stability_boundary(model, along="x", bounds=(1, 40), max_crossings=20)
    np.testing.assert_allclose(result.critical, np.pi * np.arange(1, 13), atol=1e-10)
    with pytest.warns(UserWarning, match="max_crossings"):
        assert words(jl.stability_boundary(model, along="x", bounds=(1, 40)).status) == "truncated"
    none = jl.stability_boundary(model, along="x", bounds=(1, 2))
    assert none.critical.isnull().all()
    assert words(none.kind) == ["none"]


def cod():
    def step(n, p):
        young = p["F"] * jnp.exp(-n[1]) * n[1] + 0.5 * jnp.exp(-n[1]) * n[0]
        return jnp.stack([young, 0.5 * jnp.exp(-n[1]) * n[0] + 0.1 * n[1]])

    return jl.Model(step, {"F": 120}, [30, 2])


def test_published_normal_form_coefficients():
    result = jl.stability_boundary(cod(), along="F", bounds=(100, 200))
    np.testing.assert_allclose(result.critical, 130.609334, atol=1e-6)
    np.testing.assert_allclose(result.equilibrium[0], [34.287724, 2.171557], atol=1e-6)
    np.testing.assert_allclose(result.normal_form, -5.721873e-4, atol=1e-10)
    delayed = jl.stability_boundary(examples.delayed_logistic(), along="r", bounds=(1.5, 3))
    np.testing.assert_allclose(delayed.normal_form, -1, atol=1e-9)
    assert words(delayed.criticality) == ["supercritical"]


def test_flip_criticality_follows_the_closed_form():
    # For x′ = −m x + a x² + b x³ the coefficient is −(a² + b).
    def step(n, p):
        x = n - 1
        return 1 - p["m"] * x + 0.5 * x**2 + p["b"] * x**3

    model = jl.Model(step, {"m": 1, "b": 0}, [1], equilibrium=lambda p: 1.0)
    result = jl.stability_boundary(model, {"b": [1, -0.25, -1]}, along="m", bounds=(0.5, 1.6))
    np.testing.assert_allclose(result.normal_form[:, 0], [-1.25, 0, 0.75], atol=1e-12)
    assert words(result.criticality[:, 0]) == ["supercritical", "degenerate", "subcritical"]


@pytest.mark.parametrize(
    ("grid", "along", "bounds", "message"),
    [
        ({}, "R", (1, 2), "Did you mean 'r'"),
        ({}, "r", (2, 1), "low < high"),
        ({"r": [1, 2]}, "r", (1, 2), "both in the grid"),
    ],
)
def test_bad_arguments(grid, along, bounds, message):
    with pytest.raises(ValueError, match=message):
        jl.stability_boundary(examples.ricker(), grid, along=along, bounds=bounds)


def test_a_fold_is_a_fold_wherever_rounding_ends_the_bisection():
    """Equilibria solve a N = b + N², so they meet at a = 2 √b."""
    model = jl.Model(lambda n, p: p["a"] * n**2 / (p["b"] + n**2), {"a": 3.0, "b": 1.0}, [0.5])
    b = np.linspace(0.5, 3, 400)
    result = jl.sensitivity(model, {"b": b}, along="a", bounds=(1, 4), points=16)
    np.testing.assert_allclose(result.critical_sensitivity[:, 0, 1], b**-0.5, rtol=1e-6)
    assert words(result.kind) == [["fold"]] * len(b)
    np.testing.assert_allclose(result.critical[:, 0], 2 * np.sqrt(b), rtol=1e-10)


def test_the_threshold_of_a_hockey_stick():
    model = jl.Model(lambda n, p: p["s"] * n + jnp.minimum(p["a"] * n, 10), {"s": 0.5, "a": 1}, [1])
    a = np.linspace(0.2, 0.6, 41)
    result = jl.stability_boundary(model, {"a": a}, along="s", bounds=(0.1, 0.95))
    np.testing.assert_allclose(result.critical[:, 0], 1 - a, rtol=1e-10)
    assert words(result.kind) == [["nonsmooth"]] * len(a)


def test_a_competitor_that_could_not_live_alone_makes_no_boundary():
    result = jl.stability_boundary(examples.staged_competitors(), along="b1", bounds=(0.5, 20))
    np.testing.assert_allclose(result.critical, 1.2 * (4 / 1.2) ** np.array([0.5, 2]), rtol=1e-9)
    assert words(result.kind) == ["transcritical"] * 2


def test_an_equilibrium_that_runs_off_to_infinity():
    model = jl.Model(lambda n, p: n * (p["s"] + 2 / (1 + n)), {"s": 0.5}, [1])
    result = jl.stability_boundary(model, along="s", bounds=(0.1, 1.5))
    np.testing.assert_allclose(result.critical, [1], rtol=1e-10)
    assert (words(result.kind), result.equilibrium.count()) == (["unbounded"], 0)
