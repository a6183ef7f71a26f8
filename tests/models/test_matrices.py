import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxleslie as jl
from jaxleslie import models
from tests.examples import LESLIE


@given(st.integers(0, 10**6), st.integers(1, 8), st.booleans())
def test_both_censuses_solve_the_euler_lotka_equation(seed, oldest, open_last):
    rng = np.random.default_rng(seed)
    fecundity = np.append(0, rng.uniform(0.5, 4, oldest))
    survival = rng.uniform(0.2, 0.7, oldest + open_last)
    extended = np.append(survival, np.full(3000, survival[-1] * open_last))
    births = (
        np.cumprod(extended)[:3000] * np.append(fecundity[1:], np.full(3000, fecundity[-1]))[:3000]
    )
    for census in ("pre", "post"):
        result = jl.demography(
            models.leslie_matrix(fecundity, survival, census=census, open_last=open_last)
        )
        alive = births > 1e-300  # a product of chances above 1/2 sticks at the least float
        terms = np.exp(
            np.log(births[alive]) - np.arange(1, 3001)[alive] * np.log(float(result.growth_rate))
        )
        assert_allclose(terms.sum(), 1, rtol=1e-9)
        assert_allclose(result.net_reproductive_rate, births.sum(), rtol=1e-10)


def test_stage_matrices_by_hand():
    usher = {"fecundity": [0, 10], "survival": [0.5, 0.8]}
    assert_allclose(
        models.usher_matrix(**usher, growth=[0.2], census="post"), [[1.4, 8], [0.1, 0.8]]
    )
    assert_allclose(
        models.usher_matrix(**usher, growth=[0.2, 1], census="pre", newborn_survival=0.3),
        [[0.4, 3], [0.1, 0]],
    )
    shrinking = models.lefkovitch_matrix(
        **usher, transitions=[[0.8, 0.25], [0.2, 0.75]], census="entries"
    )
    assert_allclose(shrinking.survival, [[0.4, 0.2], [0.1, 0.6]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.leslie_matrix([0, 1], [1.2], census="pre"), "survival holds 1.2"),
        (lambda: models.leslie_matrix([1, 1], [0.2], census="pre"), "census='entries'"),
        (lambda: models.leslie_matrix([0, 1], [0.2, 0.3], census="post"), "1 numbers"),
        (lambda: models.usher_matrix([0, 1], 0.5, 0.5, census="pre"), "newborn_survival"),
        (lambda: models.density_dependent([[0.3, 2], [0.4, 0.5]]), "fertility='first_row'"),
        (lambda: models.density_dependent([[0, -2], [0.4, 0]]), "row 1, column 2"),
        (lambda: models.density_dependent(LESLIE, "riker"), "Did you mean 'ricker'"),
        (lambda: models.density_dependent(LESLIE, on=[(0, 3)]), "from 0 to 2"),
        (lambda: models.patches(LESLIE, models.island(5, 0.3, 0.1)), "row 1, column 1"),
    ],
)
def test_bad_rates(call, message):
    with pytest.raises(ValueError, match=message):
        call()
