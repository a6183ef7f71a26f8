import numpy as np
import pytest

import jaxleslie as jl
from tests.examples import printed
from tests.harvest.stocks import plaice

RECRUITMENT = {"noise": {"deviation": 0.01}, "demographic": False}


def deviations(result):
    recruits = np.sqrt(result.covariance[0, 0]) / result.equilibrium[0]
    return np.array([recruits, np.sqrt(result.observable_variance) / result.observable]) / 0.01


@pytest.mark.parametrize(
    ("k", "expected"),
    [
        (0.2, ".675178 .241697 1.114414 1.007700 .621677"),
        (0.8, ".945924 .244446 1.686697 1.240567 .917714"),
    ],
)
def test_cohort_resonance_in_a_salmon(k, expected):
    model = jl.models.fishery(
        M=0,
        weight=[1, 2, 1],
        maturity=1,
        selectivity=1,
        first_age=3,
        plus_group=False,
        a=0.25 / k,
        b=1,
    )
    frequencies = np.append(0.25, np.linspace(0.2416, 0.2445, 29_001))
    result = jl.fluctuations(
        model, **RECRUITMENT, frequencies=frequencies, observable=model.spawners
    )
    gain = result.gain.sel({"source": "deviation", "class": "age 1"})
    printed([result.spectral_radius, gain.idxmax(), gain.max(), *deviations(result)], expected)
    assert gain[0] == pytest.approx(1 / (1 - k / 2))


@pytest.mark.parametrize(
    ("F", "expected"),
    [
        (0, ".885107 1.072517 .068361 1.036157 .144543"),
        (None, ".827394 1.034009 .161934 1.001070 .218165"),
        (0.45, ".957880 .860937 .236183 1.043371 .444772"),
    ],
)
def test_fishing_changes_the_plaices_response(F, expected):
    model = plaice()
    F = float(jl.reference_points(model).F_msy) if F is None else F
    result = jl.fluctuations(
        model, {"F": F}, **RECRUITMENT, frequencies=0.1, observable=model.spawners
    )
    gains = [result.gain[0, 0, 0], result.observable_gain[0, 0]]
    printed([result.spectral_radius, *gains, *deviations(result)], expected)


def test_a_spectrum_averages_to_the_variance():
    frequencies, model = (np.arange(400) + 0.5) / 800, jl.models.lpa(mu_a=0.2)
    result = jl.fluctuations(
        model,
        {"b": [3, 4, 30]},
        noise={"mu_l": 0.02},
        frequencies=frequencies,
        observable=lambda n, p: n[0] * p["mu_l"],
    )
    variances = np.einsum("nii->ni", result.covariance)
    assert np.isnan(variances[:, 0]).tolist() == [False, False, True]
    np.testing.assert_allclose(result.spectrum.mean("frequency"), variances, rtol=1e-9)
    np.testing.assert_allclose(
        result.observable_spectrum.mean("frequency"), result.observable_variance, rtol=1e-9
    )
    assert len(jl.plot(result).axes[0].lines) == 3


def test_demographic_noise_alone_has_a_spectrum():
    result = jl.fluctuations(jl.models.howard_zia(), frequencies=(np.arange(200) + 0.5) / 400)
    assert result.observable_spectrum.mean() == pytest.approx(result.covariance.sum())


def test_periods_are_not_frequencies():
    with pytest.raises(ValueError, match="give 1 / T"):
        jl.fluctuations(jl.models.howard_zia(), frequencies=[4])
