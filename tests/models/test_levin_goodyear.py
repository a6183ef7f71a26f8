import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxleslie as jl
from tests.examples import columns, words

KINDS = {"NS": "neimark_sacker", "flip": "flip"}


@pytest.mark.parametrize(
    ("case", "key", "options"),
    [
        *(
            (name, "boundary", {"fecundity": name})
            for name in ("level_off", "delayed", "exponential")
        ),
        *(
            ("delay_truncation", f"boundary_j{j}", {"fecundity": "truncated", "ages": j})
            for j in range(2, 6)
        ),
    ],
)
def test_published_boundaries(published, case, key, options):
    table = columns(published[f"levin_goodyear_{case}"]["computed"][key])
    result = jl.stability_boundary(
        jl.models.levin_goodyear(**options), {"z": table["z"]}, along="ln_alpha", bounds=(1, 30)
    )
    assert_allclose(result.critical[:, 0], table["critical"], rtol=1e-10)
    assert_allclose(result.angle[:, 0], table["angle"], atol=1e-9)
    assert words(result.kind[:, 0]) == [KINDS[kind] for kind in table["type"]]


def test_where_the_kind_changes_and_where_the_sum_diverges(published):
    switch = published["levin_goodyear_level_off"]["computed"]["z_where_NS_becomes_flip"]
    result = jl.stability_boundary(
        jl.models.levin_goodyear(),
        {"z": [switch - 1e-5, switch + 1e-5]},
        along="ln_alpha",
        bounds=(1, 9),
    )
    assert words(result.kind[:, 0]) == ["neimark_sacker", "flip"]
    edge = published["levin_goodyear_exponential"]["computed"]["diverges_for_z_up_to"]
    model, grid = jl.models.levin_goodyear("exponential"), {"z": [1, edge - 1e-9, edge + 1e-4]}
    expected = ["invalid_parameters", "invalid_parameters", "ok"]
    assert words(jl.stability_map(model, grid).status) == expected
    assert (
        words(jl.stability_boundary(model, grid, along="ln_alpha", bounds=(1, 9)).status)
        == expected
    )


def test_an_open_class_equals_a_long_tail_of_ages():
    open_ended = jl.stability_map(jl.models.levin_goodyear([0, 1, 3], tail=1.2, ln_alpha=3, z=1.5))
    spelt_out = jl.stability_map(
        jl.models.levin_goodyear([0, 1, *(3 * 1.2 ** np.arange(30))], ln_alpha=3, z=1.5)
    )
    assert_allclose(open_ended.spectral_radius, spelt_out.spectral_radius, rtol=1e-10)


def test_the_bass_beyond_its_boundary(published):
    case = published["striped_bass_point"]["computed"]
    model = jl.models.striped_bass(z=-np.log(0.2231))
    eggs = np.array(published["striped_bass_point"]["model"]["k"])
    spawn = jl.orbit_diagram(
        model, {}, steps=40_000, transient=5000, observable=lambda n, p: eggs @ n
    ).observable
    assert_allclose([spawn.min(), spawn.max()], case["sampled_P_range"], rtol=2e-3)
    assert words(jl.attractor_map(model).regime) == "quasiperiodic"
    edge = jl.stability_boundary(model, along="ln_alpha", bounds=(1, 4))
    assert_allclose(edge.critical, case["critical_ln_alpha"], rtol=1e-10)
