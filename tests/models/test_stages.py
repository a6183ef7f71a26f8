import numpy as np
from numpy.testing import assert_allclose

from jaxleslie import models


def test_fixed_durations(published):
    case = published["brown_ziebur_vs_exact"]
    rates = (case["model"]["r"], case["model"]["b"], 1 - np.array(case["model"]["d"]))
    values = case["computed"]
    assert_allclose(models.ziebur_matrix(*rates), values["ziebur_matrix"], rtol=1e-12)
    assert_allclose(models.matched_transfer(*rates), values["matched_advance"], rtol=1e-10)
    table = models.ziebur_error(*rates)
    for version in ("ziebur", "exact"):
        row = table.sel(version=version)
        assert_allclose(row.growth_rate, values[f"lambda_{version}"], rtol=1e-11)
        assert_allclose(row.net_reproductive_rate, values[f"R0_{version}"], rtol=1e-11)
        assert_allclose(row.stable_distribution, values[f"stages_{version}"], rtol=1e-10)
    assert abs(table.error.sel(version="corrected")) < 1e-13


def test_browns_roots(published):
    for duration, *extremes in published["brown_roots_of_G"]["computed"]["moduli"]["rows"]:
        moduli = np.abs(models.brown_roots(duration))
        assert_allclose([moduli.min(), moduli.max()], extremes, rtol=1e-10)
