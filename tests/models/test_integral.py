"""The sheep and the primrose are from the scripts of Ellner, Childs and Rees (2016)."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.nn import sigmoid
from jax.scipy.stats.norm import pdf
from scipy.stats import norm

import jaxleslie as jl
from tests.examples import printed, words

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def sheep(mesh, **change):
    def survival(z, N, p):
        return sigmoid(1.06 + 2.09 * z - 0.018 * N)

    def fecundity(z, N, p):
        recruited = sigmoid(4.43 - 0.00919 * N - p["rho"] * (N - 322.673586))
        return 0.5 * survival(z, N, p) * sigmoid(-7.23 + 2.6 * z) * recruited

    kernels = {
        "survival": survival,
        "fecundity": fecundity,
        "growth": lambda z1, z, N, p: pdf(z1, 1.41 + 0.557 * z, 0.0799),
        "offspring": lambda z1, z, N, p: pdf(z1, 0.54 + 0.71 * z - 0.000642 * N, 0.159),
    }
    options = {"sizes": (0.5, 3.8), "params": {"rho": 0}, "initial": 200, "eviction": "ignore"}
    return jl.models.integral_projection(**kernels | options | change, mesh=mesh)


@pytest.mark.slow
def test_soay_sheep_on_two_meshes():
    model = sheep(55)
    check = model.check_mesh()
    for mesh in (55, 110):
        one = check.sel(mesh=mesh)
        printed([one.total, one.mean_size, one.spectral_radius], "322.673586 2.968166 .550933")
    lost = norm.sf(3.8, 1.41 + 0.557 * model.sizes[-1], 0.0799)
    assert check.growth_eviction[-1] == pytest.approx(lost, rel=0.3)
    assert jl.plot(check).axes[0].get_xlabel() == "size"


@pytest.mark.slow
def test_the_sheeps_flip_and_two_cycles():
    model = sheep(50)
    edge = jl.stability_boundary(model, along="rho", bounds=(0, 0.1), points=8)
    assert words(edge.kind) == ["flip"]
    printed(edge.critical, ".0514435")
    series = jl.time_series(model, {"rho": [0.07981964, 0.10010020]}, steps=1, transient=1000)
    printed(np.sort(series.total), "294.28435 338.26531 287.89009 338.56242")
    assert jl.plot(series).axes[0].get_ylabel() == "size"


@pytest.mark.slow
def test_the_evening_primroses_flowering_size():
    def flowers(z, p):
        return sigmoid(p["beta"] + 6.9 * z)

    model = jl.models.integral_projection(
        survival=lambda z, N, p: (1 - flowers(z, p)) * sigmoid(-0.65 + 0.75 * z),
        growth=lambda z1, z, N, p: pdf(z1, 0.96 + 0.59 * z, 0.67),
        fecundity=lambda z, N, p: flowers(z, p) * jnp.exp(1 + 2.2 * z) * 0.01 / (1 + N),
        offspring=lambda z1, z, N, p: pdf(z1, -0.08, 0.76),
        sizes=(-5.5, 6.5),
        params={"beta": -18},
        eviction="ignore",
    )
    found = jl.stability_map(model, {"beta": [-18, -24.9235]})
    printed(0.01 / (1 + found.equilibrium.sum("class")), ".00532083 .00339867")
    mutant = jl.demography(model, {"beta": -25}, state=found.equilibrium[0])
    printed(mutant.growth_rate, "1.076878")
    assert [ax.get_xlabel() for ax in jl.plot(mutant).axes[:3]] == ["size"] * 3
    # No neighbour invades the strategy that leaves the least establishment.
    totals = jl.stability_map(model, {"beta": [-24.93, -24.9235, -24.917]}).equilibrium.sum("class")
    assert totals.argmax("beta") == 1


@pytest.mark.parametrize(("eviction", "rate"), [("rescale", 1.3), ("ignore", 0.5 + 0.4)])
def test_eviction_is_reported_and_corrected(eviction, rate):
    with pytest.warns(UserWarning, match="misses 50.0.% of the survivors"):
        model = jl.models.integral_projection(
            survival=lambda z, N, p: 0.8,
            growth=lambda z1, z, N, p: pdf(z1, 10, 1),
            fecundity=lambda z, N, p: 0.5 / (1 + N),
            offspring=lambda z1, z, N, p: pdf(z1, 5, 0.8),
            density=lambda z, p: z,
            sizes=(0, 10),
            mesh=20,
            eviction=eviction,
        )
    assert jl.demography(model, state=np.zeros(20)).growth_rate == pytest.approx(rate)
    if eviction == "rescale":
        assert jl.stability_map(model).equilibrium.values @ model.sizes == pytest.approx(1.5)


def test_a_coarse_mesh_is_found_out():
    with pytest.warns(UserWarning, match="mesh") as caught:
        sheep(4).check_mesh()
    assert any("Twice the mesh takes" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"growth": lambda z, N, p: z}, r"function of \(z1, z, N, p\)"),
        ({"survival": lambda z, N, p: z[:3]}, "returns shape"),
        ({"survival": lambda z, N, p: 0.4 * z}, "from 0 to 1"),
        ({"initial": [1, 2]}, "a total, a function"),
        ({"sizes": (3, 1)}, "low < high"),
        ({"classes": []}, "Unknown option"),
    ],
)
def test_bad_kernels(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sheep(8, **change)
