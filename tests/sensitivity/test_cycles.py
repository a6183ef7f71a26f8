import jax.numpy as jnp
import numpy as np
import pytest

import jaxleslie as jl
from tests.examples import printed, words


def test_the_beetles_equilibrium():
    result = jl.sensitivity(jl.models.lpa())
    printed(result.equilibrium, "22.608088 17.962126 385.180984")
    rows = [
        ".399916 -.109310 -1.779163 .888473 .126940 .490774",
        ".399916 -.109310 -1.779163 .888473 -.131713 .490774",
        ".142301 -.038895 -.633075 -.328029 -.046867 -.181197",
    ]
    printed(result.equilibrium_elasticity.T, " ".join(rows))


def test_the_beetles_two_cycle():
    model = jl.models.lpa(
        b=11.68, c_el=0.009264, c_ea=0.01097, c_pa=0.01779, mu_l=0.5129, mu_a=0.1108
    )
    result = jl.sensitivity(model, period=2)
    own = result.sel({"class": ["larvae", "adults"]})
    printed(own.state, "326.164728 118.618303 18.374355 106.560254")
    rows = [
        "1.604031 .681966 -1.830754 .148788 .082063 .095246",
        ".513107 .193621 -.586771 -.606850 -.336409 -.222881",
        "-4.001293 -5.140538 4.407307 -.266769 -.146620 -.220652",
        ".456124 .135155 -.523322 -.611834 -.337969 -.341408",
    ]
    printed(own.state_elasticity.transpose("phase", "class", "parameter"), " ".join(rows))
    printed(result.mean_elasticity, "1.055063 .308710 -1.210680 -.098030 -.293997 -.030709")
    assert "mean total" in jl.plot(result).axes[1].get_xlabel()


def test_the_logistic_maps_cycle_over_a_grid():
    model = jl.Model(lambda n, p: p["r"] * n * (1 - n), {"r": 3.2}, jnp.array([0.3]))
    result = jl.sensitivity(model, {"r": [2.5, 3.1, 3.4, 3.5]}, period=2).squeeze()
    assert words(result.status) == ["not_converged", "ok", "ok", "not_converged"]
    r = result.r.where(result.status == 0)
    np.testing.assert_allclose(result.mean_sensitivity, -0.5 / r**2, rtol=1e-9)
    np.testing.assert_allclose(
        result.radius_sensitivity, np.sign(4 + 2 * r - r * r) * (2 - 2 * r), rtol=1e-9
    )
    with pytest.raises(ValueError, match="no period="):
        jl.sensitivity(model, along="r", bounds=(2, 3), period=2)
