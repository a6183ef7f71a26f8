import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxleslie as jl
from jaxleslie import models
from tests.examples import LESLIE, columns, words


def growth_in_patches(dispersal, moves):
    local = models.leslie_matrix([0.5, 1.2], [0.5], census="entries")
    model = models.patches(local, dispersal, moves=moves)
    return jl.demography(model, state=np.zeros(len(model.classes))).growth_rate


def test_islands(published):
    case = published["island_critical_patches"]["computed"]
    table = columns(case["cases"])
    limit = models.island_limit(case["lambda"], table["d1"], table["d2"], moves=table["k"])
    assert_allclose(limit.threshold, table["threshold"], rtol=1e-9)
    assert_allclose(limit.patches, table["largest_persistent_n"])
    for k, d1, d2, _, n, *rates, _ in case["cases"]["rows"]:
        assert_allclose(
            [growth_in_patches(models.island(m, d1, d2), k) for m in (n, n + 1)], rates, rtol=1e-10
        )


def test_stepping_stones(published):
    case = published["stepping_stone_critical_patches"]["computed"]
    table = columns(case["cases"])
    limit = models.stepping_stone_limit(case["lambda"], table["d"], moves=table["k"])
    assert_allclose(limit.threshold, table["threshold"], rtol=1e-9)
    assert_allclose(limit.patches, table["smallest_persistent_n"])
    for k, d, _, n, _, rate, _ in case["cases"]["rows"]:
        assert_allclose(growth_in_patches(models.stepping_stone(n, d), k), rate, rtol=1e-10)


@pytest.mark.parametrize("local", ["matrix", "step"])
def test_crowded_patches_die_out_where_the_linear_theory_says(local):
    build = {
        "matrix": lambda: models.density_dependent(LESLIE),
        "step": lambda: models.beverton_holt(growth=1.5),
    }
    model = models.patches(
        build[local](), lambda p: models.stepping_stone(2, p["d"]), moves=2, params={"d": 0.1}
    )
    result = jl.stability_boundary(model, along="d", bounds=(0.05, 0.4))
    assert_allclose(result.critical, 1 - 1.5**-0.5, atol=1e-10)
    assert words(result.kind) == ["transcritical"]
