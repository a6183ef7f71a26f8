import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxleslie as jl
from tests import examples

GRID = {"ln_alpha": np.linspace(-0.5, 6, 40), "z": np.linspace(0.05, 3, 30)}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_map_is_centred_on_one_and_names_what_it_shows():
    result = jl.stability_map(jl.models.striped_bass(), GRID)
    ax = jl.plot(result).axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("ln α", "z = −ln p")
    assert ax.collections[0].norm(1.0) == 0.5
    np.testing.assert_array_equal(
        ax.collections[0].get_array().filled(np.nan), result.spectral_radius.T
    )
    assert legend(ax) == ["Neimark–Sacker", "cannot persist"]


@pytest.mark.parametrize(("along", "other"), [("ln_alpha", "z"), ("z", "ln_alpha")])
def test_a_boundary_lines_up_with_the_map_whichever_way_it_was_scanned(along, other):
    model = jl.models.striped_bass()
    edge = jl.stability_boundary(model, {other: GRID[other]}, along=along, bounds=(0.1, 4))
    _, ax = plt.subplots()
    assert jl.plot(jl.stability_map(model, GRID), edge, ax=ax) is ax.figure
    points = np.concatenate([line.get_xydata() for line in ax.lines])
    assert len(points) == edge.critical.count()
    np.testing.assert_allclose([examples.bass_radius(*point) for point in points], 1, atol=1e-9)


@settings(max_examples=8)
@given(rows=st.integers(6, 60), columns=st.integers(6, 60), seed=st.integers(0, 10**6))
def test_the_contour_may_meet_any_edge_of_the_grid_or_of_failed_cells(rows, columns, seed):
    rng, template = np.random.default_rng(seed), jl.stability_map(examples.ricker())
    radius = rng.uniform(0.5, 1.5, (rows, columns))
    radius[2:-2, 2:-2] = np.where(rng.random((rows, columns)) < 0.02, np.nan, 0.9)[2:-2, 2:-2]
    result = xr.Dataset(
        {
            "spectral_radius": (("x", "y"), radius),
            "angle": (("x", "y"), np.where(radius > 1, np.pi, 1)),
            "status": (("x", "y"), np.isnan(radius).astype(np.int8), template.status.attrs),
        },
        attrs=template.attrs,
    )
    lines = jl.plot(result).axes[0].lines
    plt.close()
    crosses = np.nanmin(radius) < 1 < np.nanmax(radius)
    assert {line.get_label() for line in lines} == ({"flip"} if crosses else set())


def test_log_axes_facets_and_verdicts():
    grid = {"beta": [1, 2, 3], "ln_alpha": np.geomspace(0.1, 6, 20), "z": GRID["z"]}
    figure = jl.plot(jl.stability_map(jl.models.striped_bass(), grid, detail="verdict"))
    assert [ax.get_title() for ax in figure.axes] == ["β = 1", "β = 2", "β = 3"]
    assert (figure.axes[0].get_xscale(), figure.axes[0].get_yscale()) == ("log", "linear")
    assert legend(figure.axes[-1]) == ["unstable", "stable"]


def test_curves_and_random_samples():
    curve = jl.plot(jl.stability_map(examples.ricker(), {"r": [3, 0.5, 1.5]})).axes[0]
    np.testing.assert_allclose(curve.lines[0].get_xydata(), [[0.5, 0.5], [1.5, 0.5], [3, 2]])
    draws = {name: xr.DataArray([1, 2.5, 3], dims="draw") for name in ("r", "K")}
    scatter = jl.plot(jl.stability_map(examples.ricker(), draws)).axes[0]
    assert len(scatter.collections[0].get_offsets()) == 3


def test_users_text_is_not_read_as_mathematics():
    names = [r"$\bad$", "_50% off"]
    model = jl.Model(
        examples.competitors().step,
        examples.competitors().params,
        [1, 1],
        classes=names,
        labels={"r1": "$_$"},
    )
    figure = jl.plot(jl.stability_map(model, {"r1": [1, 2, 3]}), variable="equilibrium")
    figure.canvas.draw()
    assert [ax.get_title() for ax in figure.axes] == names


def test_what_cannot_be_drawn_says_why():
    with pytest.raises(ValueError, match="one point"):
        jl.plot(jl.stability_map(examples.ricker()))
    with pytest.raises(TypeError, match="variable="):
        jl.plot(xr.DataArray([1]))
