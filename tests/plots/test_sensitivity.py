import numpy as np

import jaxleslie as jl


def test_each_crossing_has_its_own_panel_with_the_models_labels():
    result = jl.sensitivity(jl.models.striped_bass(), along="z", bounds=(0.05, 3))
    panels = jl.plot(result).axes
    assert [label.get_text() for label in panels[0].get_yticklabels()] == ["ln α", "β"]
    widths = [panel.patches[0].get_width() for panel in panels]
    np.testing.assert_allclose(widths, result.critical_elasticity[:, 0], atol=1e-8)
    assert len(widths) == 2
