import numpy as np
import pytest

import jaxleslie as jl
from tests.bifurcations.planes import curves, generalized_henon, two_ages


def test_curves_are_named_points_labelled_and_subcritical_parts_dashed():
    ax = jl.plot(curves(generalized_henon(signed=True), a=(-2, 7), b=(-3, 3))).axes[0]
    names = {"NS", "flip", "fold", "cusp", "CH", "fold–flip", "1:1", "1:3", "1:4"}
    assert {text.get_text() for text in ax.texts} == names
    loops = {
        line.is_dashed(): line.get_xdata()
        for line in ax.lines
        if line.get_color() == "black" and len(line.get_xdata()) > 1
    }
    assert loops[True].max() == loops[False].min() == pytest.approx(305 / 54)
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_curves_follow_the_axes_of_a_map():
    found = curves(model := two_ages(), f=(5, 60), p=(0.3, 0.9))
    grid = {"p": np.linspace(0.4, 0.8, 9), "f": np.linspace(5, 50, 9)}
    ax = jl.plot(jl.stability_map(model, grid), found).axes[0]
    np.testing.assert_allclose(ax.get_xlim(), [0.375, 0.825])
    (label,) = [text for text in ax.texts if text.get_text() == "1:2"]
    np.testing.assert_allclose(label.xy, [0.5, np.e**4 / 1.5])
    assert [t.get_text() for t in jl.plot(found.sel(curve=1, special=0)).axes[0].texts] == [
        "1:2",
        "NS",
    ]
    other = jl.stability_map(jl.models.ricker(), {"r": [1, 2], "K": [1, 2]})
    with pytest.raises(ValueError, match="curves are in f and p, but the axes show r and K"):
        jl.plot(other, found)
