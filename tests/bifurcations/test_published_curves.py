"""Values from MatContM, AUTO and closed forms. No starting point is given for any.

Our coefficient of a flip has the opposite sign to MatContM's, so that negative is supercritical.
"""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxleslie as jl
from tests.bifurcations.planes import (
    cod,
    curves,
    end_at,
    generalized_henon,
    listed,
    of_kind,
    special,
    two_ages,
)
from tests.examples import printed, words

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TONGUE = {"m2": 0.5, "B1": 3, "B2": 2}


def beetles(unit=1.0):
    crowding = {"c_el": 0.009264, "c_ea": 0.01097, "c_pa": 0.01779}
    return jl.models.lpa(**{name: c * unit for name, c in crowding.items()}, mu_l=0.5129)


@pytest.mark.parametrize("unit", [(1.0, 1.0), (1e9, 1e-4)])
def test_the_cods_resonances_in_any_units(unit):
    result = curves(cod(unit), F=(1, 500), m2=(0.1, 1))
    assert listed(result) == [(1, "flip"), (1, "neimark_sacker")]
    half, third = (points := special(result))["resonance_1_2"], points["resonance_1_3"]
    assert len(points) == 2
    printed(
        [*half.special_value, *half.special_state / unit], "117.303643 .997942 32.714248 2.069443"
    )
    printed(
        [*third.special_value, *third.special_state / unit], "399.586101 .505977 61.127825 3.001853"
    )


def test_the_cods_coefficients():
    (curve,) = of_kind(curves(cod(), F=(1, 500), m2=(0.7, 0.9)), "neimark_sacker")
    for m2, text in [
        (0.9, "130.609334 34.287724 2.171557 -5.72187e-4"),
        (0.7, "188.405606 41.032247 2.472611 -2.83677e-4"),
    ]:
        end = end_at(curve, "m2", m2)
        printed([end.value[0], *end.state, end.normal_form], text)
    (curve,) = of_kind(curves(cod(), TONGUE, F=(40, 80), B3=(1, 1.1)), "neimark_sacker")
    end = end_at(curve, "B3", 1)
    printed([end.value[0], *end.state, end.normal_form], "50.903622 2.718282 1.000000 -.0371735")


@pytest.mark.parametrize(("F", "edges"), [(62, "1.109375 1.131344"), (70, "1.069866 1.134051")])
def test_the_cods_period_four_tongue(F, edges):
    result = curves(cod(), TONGUE, periods=[4], F=(40, F), B3=(0.9, 1.3))
    root, folds = special(result)["resonance_1_4"], of_kind(result, "fold", 4)
    printed([*root.special_value, *root.special_state], "58.799673 1.131015 3.119219 1.003084")
    printed([root.special_alpha_real, root.special_alpha_imag], "-4.61075 -1.14247")
    printed(sorted(end_at(fold, "F", F).value[1] for fold in folds), edges)
    for fold in folds:
        assert words(fold.ended_by) == ["shorter_cycle", "bounds"]
        np.testing.assert_allclose(fold.value[0], root.special_value, rtol=1e-12)


def test_two_ages_have_their_closed_forms_and_no_neutral_saddle():
    result = curves(two_ages(), f=(0.2, 100), p=(0.05, 1))
    assert listed(result) == [(1, "transcritical"), (1, "flip"), (1, "neimark_sacker")]
    totals = {
        "transcritical": lambda p: 0 * p,
        "flip": lambda p: 2 / (1 - p),
        "neimark_sacker": lambda p: 2 + 1 / p,
    }
    for kind, total in totals.items():
        (curve,) = of_kind(result, kind)
        f, p = curve.value.values.T
        np.testing.assert_allclose(f, np.exp(total(p)) / (1 + p), rtol=1e-10)
        np.testing.assert_allclose(curve.state.sum("class"), total(p), atol=1e-10)
    np.testing.assert_allclose(np.cos(curve.angle), -1 / (2 * p), atol=1e-10)
    assert (p.min(), words(curve.ended_by)) == (
        pytest.approx(0.5, abs=1e-12),
        ["bounds", "resonance"],
    )
    (flip,) = of_kind(result, "flip")
    np.testing.assert_array_equal(flip.bounds_stability, flip.value[:, 1] < 0.5 + 1e-9)
    points = special(result)
    np.testing.assert_allclose(
        points.pop("resonance_1_2").special_value, [np.e**4 / 1.5, 0.5], rtol=1e-11
    )
    np.testing.assert_allclose(
        points.pop("resonance_1_3").special_value, [np.e**3 / 2, 1], rtol=1e-11
    )
    assert not points


def test_the_coefficients_of_two_ages():
    result = curves(two_ages(), f=(5, 60), p=(0.25, 0.75))
    flip, loop = (
        end_at(*of_kind(result, "flip"), "p", 0.25),
        end_at(*of_kind(result, "neimark_sacker"), "p", 0.75),
    )
    printed([flip.value[0], -flip.normal_form], "11.5135329 .0661765")
    printed([loop.value[0], loop.normal_form], "16.0180714 -.0371020")
    assert words(flip.criticality) == words(loop.criticality) == "supercritical"


def test_three_ages_have_a_flip_neimark_sacker_point():
    def step(n, p):
        return jnp.append(p["f"] * (n[0] + n[2]) * jnp.exp(-n.sum()), p["p"] * n[:2])

    result = curves(
        jl.Model(step, {"f": 10, "p": 0.5}, [1, 1, 1]), periods=2, f=(1, 300), p=(0.3, 0.95)
    )
    point = special(result)["flip_neimark_sacker"]
    printed(point.special_value, "186.162669 .738984")
    np.testing.assert_allclose(point.special_state[0], point.special_value[1] ** -3, rtol=1e-10)
    (curve,) = of_kind(result, "neimark_sacker")
    (angle,) = curve.angle.values[np.isclose(curve.value, point.special_value, 1e-9).all(axis=1)]
    printed([np.cos(angle), np.sin(angle)], "-.415589 .909553")
    (born,) = of_kind(result, "neimark_sacker", 2)
    np.testing.assert_allclose(born.value[0], point.special_value, rtol=1e-10)
    np.testing.assert_allclose(np.cos(born.angle[0]), np.cos(2 * angle), atol=1e-9)


@pytest.mark.parametrize("unit", [1.0, 100.0, 1e-6])
def test_the_beetles_have_one_generalized_flip_in_any_units(unit):
    points = special(curves(beetles(unit), b=(1, 30), mu_a=(0.05, 0.9)))
    assert list(points) == ["generalized_flip", "resonance_1_2"]
    expected = [
        "10.51833 .287100 114.7757 55.9073 63.2294",
        "22.797178 .675673 154.2635 75.1418 47.6460",
    ]
    for point, text in zip(points.values(), expected, strict=True):
        printed([*point.special_value, *point.special_state * unit], text)


def test_the_beetles_coefficients_and_the_fold_that_begins_between_them():
    result = curves(beetles(), periods=[2], b=(5, 30), mu_a=(0.1108, 0.5))
    (curve,), (fold,) = of_kind(result, "flip"), of_kind(result, "fold", 2)
    for mu_a, text, word in [
        (0.1108, "8.738371 107.8714 52.5442 92.1122 5.28737e-6", "supercritical"),
        (0.5, "15.000201 130.5991 63.6148 51.1841 -1.17425e-5", "subcritical"),
    ]:
        end = end_at(curve, "mu_a", mu_a)
        printed([end.value[0], *end.state, -end.normal_form], text)
        assert words(end.criticality) == word
    printed(fold.value[0], "10.51833 .287100")


@pytest.mark.parametrize("signed", [True, False])
def test_the_generalized_henon_map(signed):
    result = curves(generalized_henon(signed=signed), a=(-2, 7), b=(-3, 3))
    assert words(result.kind) == ["fold", "flip", "flip", "neimark_sacker"]
    found = {
        k: [*p.special_value.values, *p.special_state.values] for k, p in special(result).items()
    }
    printed(found.pop("resonance_1_1"), "-.860243 .453012 -1.093976 -1.093976")
    printed(found.pop("resonance_1_3"), "2.162179 1.396087 .792175 .792175")
    exact = {
        "cusp": [-25 / 54, -11 / 6, 5 / 3, 5 / 3],
        "chenciner": [305 / 54, 11 / 6, 5 / 3, 5 / 3],
        "resonance_1_4": [0, 1, 0, 0],
        "fold_flip": [0, -1, 0, 0],
    }
    assert found == {name: pytest.approx(place, abs=1e-10) for name, place in exact.items()}
    (curve,) = of_kind(result, "neimark_sacker")
    np.testing.assert_allclose(curve.value[:, 1], 1 + curve.state[:, 0] / 2, atol=1e-10)


def test_a_quarter_resonance_with_small_alpha_has_no_tongue():
    result = curves(generalized_henon(signed=True), periods=[4], a=(-0.1, 0.1), b=(0.9, 1.1))
    root = special(result.sel(special=result.special_period == 1))["resonance_1_4"]
    printed([root.special_alpha_real, root.special_alpha_imag], ".0927518 -.315356")
    for fold in of_kind(result, "fold", 4):
        assert np.abs(fold.value - root.special_value).max("parameter").min() > 1e-3


def test_an_area_preserving_curve_has_resonances_and_no_chenciner_point():
    def step(n, p):
        return jnp.stack([n[1], p["alpha"] - p["beta"] * n[0] - n[1] ** 2])

    model = jl.Model(step, {"alpha": 0, "beta": 0}, [0.1, 0.1], signed=True)
    result = curves(model, alpha=(-2, 4), beta=(-1.5, 1.5))
    exact = {f"resonance_1_{k}": [a, 1] for k, a in enumerate([-1, 3, 1.25, 0], 1)} | {
        "fold_flip": [0, -1]
    }
    found = {name: point.special_value.values.tolist() for name, point in special(result).items()}
    assert found == {name: pytest.approx(place, abs=1e-10) for name, place in exact.items()}
    assert set(words(of_kind(result, "neimark_sacker")[0].criticality)) == {"degenerate"}
