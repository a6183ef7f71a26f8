import numpy as np
from numpy.testing import assert_allclose

import jaxleslie as jl
from tests import examples
from tests.examples import words


def test_bass_against_differences_of_its_closed_forms():
    result, h = jl.sensitivity(jl.models.striped_bass(), {"ln_alpha": [-1, 4.0], "z": 2.5}), 1e-6
    assert words(result.status) == ["cannot_persist", "ok"]
    assert result.radius_sensitivity[0].isnull().all()
    here = result.isel(ln_alpha=1)
    for name, step in (("ln_alpha", np.array([h, 0])), ("z", np.array([0, h]))):
        for variable, exact in (
            ("radius", examples.bass_radius),
            ("equilibrium", examples.bass_equilibrium),
        ):
            slope = (exact(*np.add([4, 2.5], step)) - exact(*([4, 2.5] - step))) / (2 * h)
            assert_allclose(here[f"{variable}_sensitivity"].sel(parameter=name), slope, rtol=1e-6)
    assert_allclose(here.equilibrium_elasticity.sel(parameter="beta"), -1)
    assert_allclose(here.radius_elasticity.sel(parameter="beta"), 0, atol=1e-12)
    assert len(jl.plot(here).axes) == 2


def test_boundaries_with_post_reproductive_classes():
    s = np.array([0.7, 0.8])
    result = jl.sensitivity(examples.post_reproductive(), {"s": s}, along="f", bounds=(0.1, 60))
    expected = np.column_stack([-s / (1 + s), -1 / s - s / (1 + s)])
    assert_allclose(result.critical_elasticity.sel(parameter="s"), expected, rtol=1e-6)
    assert_allclose(jl.plot(result).axes[0].lines[0].get_ydata(), expected[:, 0], rtol=1e-6)


def test_array_parameters_and_ties():
    result = jl.sensitivity(jl.models.howard_zia(litter=[0, 4]))
    assert result.parameter.values.tolist() == ["litter[0]", "litter[1]", "breeding", "s0", "n0"]
    # N = N₀ ln(F r)/2, so its slope in the litter size F is N₀/(2F).
    assert_allclose(result.equilibrium_sensitivity.sel(parameter="litter[1]").sum(), 1000 / 8)
    tied = jl.sensitivity(examples.competitors(), {"r2": 1, "a12": 0, "a21": 0, "r1": 1.0})
    assert words(tied.status) == "tied_eigenvalues"
