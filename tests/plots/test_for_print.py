"""What a referee asks of a figure: named regions, the model, symbols, grey and one column."""

import pickle

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from matplotlib.text import Text

import jaxleslie as jl
from tests import examples
from tests.plots.test_stability import GRID

LUMINANCE = [0.2126, 0.7152, 0.0722]


@pytest.fixture(scope="module")
def bass():
    return jl.stability_map(jl.models.striped_bass(), GRID | {"ln_alpha": np.linspace(-2, 6, 60)})


def names_on(ax):
    """Each region's name that is drawn, with the corners of its box in the data's units."""
    ax.figure.canvas.draw()
    return {
        text.get_text(): ax.transData.inverted().transform(text.get_window_extent().corners())
        for text in ax.texts
        if getattr(text, "is_shown", False)
    }


@settings(max_examples=4, phases=[Phase.generate])
@given(width=st.floats(3.4, 9), height=st.floats(3, 7))
def test_each_name_lies_in_its_region_at_any_size(bass, width, height):
    figure = jl.plot(bass)
    figure.set_size_inches(width, height)
    names = names_on(figure.axes[0])
    assert names.keys() == {"stable", "unstable", "cannot persist"}
    assert all(examples.bass_radius(*corner) < 1 for corner in names["stable"])
    assert all(examples.bass_radius(*corner) > 1 for corner in names["unstable"])
    assert names["stable"][:, 0].min() > 0 > names["cannot persist"][:, 0].max()


def test_a_name_that_does_not_fit_is_left_out_and_a_lone_boundary_names_its_sides():
    grid = {"r": np.linspace(0.5, 2.02, 200), "K": np.geomspace(1, 100, 20)}
    assert names_on(jl.plot(jl.stability_map(examples.ricker(), grid)).axes[0]).keys() == {"stable"}
    z = {"z": GRID["z"]}
    edge = jl.stability_boundary(jl.models.striped_bass(), z, along="ln_alpha", bounds=(1, 6))
    names = names_on(jl.plot(edge).axes[0])
    assert all(examples.bass_radius(y, x) < 1 for x, y in names["stable"])
    assert all(examples.bass_radius(y, x) > 1 for x, y in names["not stable"])


def test_a_jump_between_equilibria_is_no_bifurcation_and_whole_numbers_get_no_line():
    def step(n, p):
        return jnp.stack([1 - p["a"] * n[0] ** 2 + n[1], p["b"] * n[0]])

    # The total is (1 + b) x, so the largest root changes at b = −1.
    henon = jl.Model(step, {"a": 0.3, "b": 0.3}, [0.1, 0.1], signed=True)
    grid = {"a": np.linspace(0.6, 1.5, 40), "b": np.linspace(-1.3, 0.5, 40)}
    lines = {
        line.get_label(): line.get_data()
        for line in jl.plot(jl.stability_map(henon, grid)).axes[0].lines
    }
    assert lines.keys() == {"equilibrium jumps", "flip"}
    np.testing.assert_allclose(lines["equilibrium jumps"][1], -1, atol=0.05)
    np.testing.assert_allclose(lines["flip"][0], 0.75 * (1 - lines["flip"][1]) ** 2, atol=0.01)
    steps = jl.stability_map(examples.ricker(), {"r": np.linspace(1, 3, 30), "K": np.arange(1, 9)})
    assert not jl.plot(steps).axes[0].lines


def test_empty_cells_of_any_map_say_why_also_in_a_selection(bass):
    ax = jl.plot(bass.where(bass.z < 2), variable="angle").axes[0]
    assert [text.get_text() for text in ax.get_legend().texts] == ["cannot persist or left out"]
    assert "cannot persist" in names_on(ax)


def test_in_grey_a_larger_radius_is_darker_with_a_step_at_one(bass):
    mesh = jl.plot(bass).axes[0].collections[0]
    radii = np.sort([*np.linspace(0.4, 1.7, 300), 1 - 1e-12, 1 + 1e-12])
    steps = np.diff(mesh.to_rgba(radii)[:, :3] @ LUMINANCE)
    assert steps.max() <= 0
    assert steps[np.searchsorted(radii, 1) - 1] < -0.15


def test_radii_a_hair_above_one_get_no_scale_of_their_own():
    grid = {"A": np.geomspace(1e-4, 0.1, 40), "B": np.geomspace(2e-4, 1e-2, 40)}
    result = jl.stability_map(jl.models.smouse_weiss_periodic(), grid)
    assert 1 < result.spectral_radius.max() < 1.0001
    ax, bar = jl.plot(result).axes
    assert ax.collections[0].norm(float(result.spectral_radius.max())) < 0.501
    assert bar.get_yscale() == "linear"
    assert 1.01 < bar.get_yticks().max() < 1.1


def test_the_title_states_the_model_and_what_is_fixed(tmp_path):
    result = jl.stability_map(jl.models.lpa(), {"b": [2, 5], "mu_a": [0.1, 0.2], "c_pa": [0.3, 1]})
    jl.io.save(result, tmp_path / "r.nc")
    ax = jl.plot(jl.io.read_result(tmp_path / "r.nc").sel(c_pa=0.3)).axes[0]
    for stated in ("LPA flour beetles", "$c_{el}$ = 0.01209", "$c_{pa}$ = 0.3"):
        assert stated in ax.get_title()
    assert (ax.get_ylabel(), ax.yaxis.label.get_parse_math()) == (r"$\mu_a$", True)
    assert "LPA flour beetles" in jl.plot(result).get_suptitle()
    assert jl.plot(result, title="").get_suptitle() == ""
    _, own = plt.subplots()
    own.set_title("Mine")
    assert jl.plot(result.sel(c_pa=1), ax=own).axes[0].get_title() == "Mine"


def test_only_what_is_given_as_mathtext_is_typeset():
    def model(**given):
        params = {"r": 1.5, "K": 1.0, "$x_$": 2.0}
        return jl.Model(examples.ricker().step, params, [1], name=r"$\bad$", **given)

    result = jl.stability_map(model(mathtext={"K": "$K_0$"}, labels={"r": "$_$"}), {"r": [1, 3]})
    ax = jl.plot(result).axes[0]
    ax.figure.canvas.draw()
    assert ax.get_title() == r"Model \$\bad\$: $K_0$ = 1, \$x_\$ = 2"
    assert (ax.get_xlabel(), ax.xaxis.label.get_parse_math()) == ("$_$", False)
    assert jl.plot(result, mathtext={"r": "$r_0$"}).axes[0].xaxis.label.get_parse_math()
    assert result.r.long_name == "$_$"
    with pytest.raises(ValueError, match=r"mathtext for r, .*cannot be read"):
        jl.plot(result, mathtext={"r": r"$\bad$"})
    for misspelt in (
        lambda: jl.plot(result, mathtext={"k": ""}),
        lambda: model(mathtext={"k": ""}),
    ):
        with pytest.raises(ValueError, match="Did you mean 'K'"):
            misspelt()


def test_a_model_file_may_give_mathtext(tmp_path):
    text = (
        "format_version = 2\ninitial = [1]\n[parameters]\nr0 = 2\n[step]\nn = 'r0 * n / (1 + n)'\n"
    )
    (tmp_path / "m.toml").write_text(text + "[mathtext]\nr0 = '$\\lambda_0$'\n")
    result = jl.sensitivity(jl.io.read_model(tmp_path / "m.toml").model)
    (tick,) = jl.plot(result).axes[0].get_yticklabels()
    assert (tick.get_text(), tick.get_parse_math()) == (r"$\lambda_0$", True)


def test_other_wording_does_not_stop_a_store_from_resuming(tmp_path):
    for text in ("$r$", "$r_0$"):
        model = jl.Model(examples.ricker().step, {"r": 1, "K": 1}, [1], mathtext={"r": text})
        result = jl.stability_map(model, {"r": [1, 3]}, store=tmp_path / "s.zarr")
        assert jl.plot(result).axes[0].get_xlabel() == text


@pytest.mark.parametrize("analysis", [jl.stability_map, jl.attractor_map])
def test_at_one_column_nothing_is_cut_off_crushed_or_under_seven_points(analysis):
    grid = {"b": np.linspace(0, 14, 30), "c_pa": np.linspace(0, 0.6, 30)}
    size = plt.rcParams["font.size"]
    figure = jl.plot(analysis(jl.models.lpa(mu_a=0.96), grid), width=3.4)
    figure.canvas.draw()
    left, bottom, right, top = figure.get_tightbbox().extents
    assert 0 <= left < right <= figure.get_figwidth() == 3.4
    assert 0 <= bottom < top <= figure.get_figheight()
    assert min(figure.axes[0].bbox.size) / figure.dpi > 1.8
    assert min(text.get_fontsize() for text in figure.findobj(Text)) >= 7
    assert plt.rcParams["font.size"] == size
    assert pickle.loads(pickle.dumps(figure)).get_figwidth() == 3.4


def test_in_a_fit_colour_is_the_replicate_and_the_marker_the_column_in_every_panel():
    model = jl.models.lpa(mu_a=0.2)
    counts = jl.simulate(model, seed=1, steps=12, replicates=2, series=True).state
    figure = jl.plot(fit := jl.fit(model, counts, ["b"], error="sqrt"))
    marks = [[line for line in ax.lines if line.get_linestyle() == "None"] for ax in figure.axes]
    for column in range(3):
        for replicate, counted in enumerate(marks[column]):
            one = fit.isel(replicate=replicate, column=column)
            np.testing.assert_array_equal(counted.get_ydata(), one.observed)
            look = (counted.get_color(), counted.get_marker())
            for panel in marks[3:]:
                (same,) = [line for line in panel if (line.get_color(), line.get_marker()) == look]
                np.testing.assert_array_equal(same.get_ydata(), one.residual)
    assert {"replicate 1", "pupae, observed"} < {t.get_text() for t in figure.legends[0].texts}
