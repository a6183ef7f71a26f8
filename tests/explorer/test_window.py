"""The explorer, driven by matplotlib's own mouse events."""

import numpy as np
import pytest
from matplotlib.backend_bases import FigureManagerBase, MouseEvent, NavigationToolbar2

import jaxleslie as jl
from tests import examples
from tests.cli.commands import fail


def send(ax, name, place, **details):
    canvas = ax.figure.canvas
    MouseEvent(name, canvas, *ax.transData.transform(place), **details)._process()


def drag(ax, start, end=None):
    send(ax, "button_press_event", start, button=1)
    send(ax, "motion_notify_event", end or start, button=1, buttons={1})
    send(ax, "button_release_event", end or start, button=1)


def test_click_zoom_slide_and_switch_without_recompiling(compilations):
    grid = {"ln_alpha": np.linspace(-1, 6, 40), "z": np.linspace(0.05, 3, 30)}
    window = jl.explore(examples.bass_by_hand(), grid, show=False)
    window.figure.canvas.draw()
    compilations.clear()

    drag(window.map, (4, 2))
    assert window.point == pytest.approx({"ln_alpha": 4, "z": 2}, abs=0.02)
    radius = np.hypot(*window.eigenvalues.lines[1].get_data()).max()
    assert radius == pytest.approx(examples.bass_radius(*window.point.values()))
    assert window.series.lines[0].get_ydata()[0] == 15
    drag(window.map, (-0.5, 1))
    assert window.eigenvalues.get_title() == "cannot persist"

    toolbar = NavigationToolbar2(window.figure.canvas)
    toolbar.zoom()
    drag(window.map, (2, 1), (3, 1.5))
    toolbar.zoom()
    window.refresh()  # a real window's timer does this
    assert window.result.stable.shape == (40, 30)
    np.testing.assert_allclose(window.result.z[[0, -1]], [1, 1.5], atol=0.02)
    assert window.point["ln_alpha"] < 0, "zooming is no click"
    send(window.map, "scroll_event", (2.5, 1.25), step=1)
    window.refresh()
    assert np.ptp(window.result.ln_alpha.values) == pytest.approx(1 / 1.5, abs=0.03)

    before = window.result.equilibrium
    drag(window.sliders["beta"].ax, (2, 0.5))
    assert window.sliders["beta"].val == pytest.approx(2, abs=0.02)
    np.testing.assert_allclose(window.result.equilibrium * window.sliders["beta"].val, before)

    drag(
        window.switch.ax,
        window.switch.ax.transData.inverted()
        .transform(window.switch.labels[1].get_window_extent().get_points().mean(axis=0))
        .tolist(),
    )
    assert window.result.analysis == "attractor_map"
    assert window.result.period[0, 0] == 1
    assert not compilations


def test_home_goes_back_to_the_first_view_and_a_bad_zoom_says_why(monkeypatch):
    monkeypatch.setattr(FigureManagerBase, "_toolbar2_class", NavigationToolbar2)
    grid = {"r": [0.500001, 1, 1.5, 2.2, 2.3, 4], "K": np.geomspace(1, 100, 8)}
    window = jl.explore(jl.models.ricker(), grid, show=False)
    window.figure.canvas.draw()
    for _ in range(2):
        send(window.map, "scroll_event", (2, 10), step=1)
        window.refresh()
    assert np.ptp(window.result.r.values) == pytest.approx(3.5 / 1.5**2, abs=0.01)
    window.figure.canvas.toolbar.home()
    window.refresh()
    assert window.result.r.values.tolist() == grid["r"]
    assert (
        window.map.format_coord(1.5, 1)
        == "r = 1.5, K = 1: stable, radius 0.5, angle 3.142, status ok"
    )
    window.map.set_xlim(1, 1 + 1e-14)
    window.refresh()
    assert "nothing to map for r" in window.map.get_title()
    assert window.map.get_xlim() == (0.500001, 4)


def test_a_window_without_a_display_says_what_to_do():
    assert "--plot map.png" in fail("explore ricker r=1:3:20 K=1:2:20 --window")


def test_it_needs_two_parameters():
    with pytest.raises(ValueError, match="exactly two"):
        jl.explore(examples.ricker(), {"r": np.arange(1, 9)}, show=False)
