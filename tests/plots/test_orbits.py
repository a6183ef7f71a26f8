import numpy as np

import jaxleslie as jl
from tests import examples
from tests.plots.test_stability import legend


def test_the_raster_has_ink_where_the_orbit_is_and_the_exponent_beneath():
    result = jl.orbit_diagram(examples.ricker(), {"r": np.linspace(1.5, 2.4, 5000)}, steps=64)
    top, bottom = jl.plot(result).axes
    (mesh,) = top.collections
    ink, heights = mesh.get_array()[..., 3], mesh.get_coordinates()[:-1, 0, 1]
    assert ink.size <= 1200 * 700
    np.testing.assert_allclose(heights[ink[:, 0] > 0], 1, atol=0.005)
    assert np.abs(heights[ink[:, -1] > 0] - 1).min() > 0.5
    np.testing.assert_array_equal(bottom.lines[0].get_ydata(), result.lyapunov)


def test_a_period_map_lists_what_occurs():
    result = jl.attractor_map(examples.ricker(), {"r": [-0.5, 1.5, 2.3, 3], "K": [1, 2]})
    assert legend(jl.plot(result).axes[0]) == ["equilibrium", "period 2", "extinct", "chaotic"]


def test_branches_are_solid_only_where_stable():
    ax = jl.plot(jl.bifurcation_diagram(examples.allee(), along="a", bounds=(1, 4))).axes[0]
    dashed = [line.get_ydata() for line in ax.lines if line.get_linestyle() == "--"]
    assert len(dashed) == 1
    assert 0 < dashed[0].min() < dashed[0].max() <= 1 + 1e-6
    assert "fold" in legend(ax)
