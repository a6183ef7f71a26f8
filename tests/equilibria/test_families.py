"""A sample of each family of random models. `benchmarks/equilibria.py` runs far more."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.equilibria import families


@pytest.mark.filterwarnings("ignore:A class goes negative")
@pytest.mark.parametrize("name", families.FAMILIES)
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6))
def test_no_claim_is_wrong_and_few_cells_make_none(name, seed):
    sample = families.draw(name, 1000, seed)
    wrong, flagged = families.check(sample, families.solve(sample))
    assert not wrong.any()
    assert flagged.mean() <= 0.001


def test_the_check_catches_wrong_answers():
    sample = families.draw("ricker", 200, 0)
    result = families.solve(sample)
    solved = (result.status == 0).values
    for name in ("equilibrium", "spectral_radius"):
        spoilt = result.assign({name: result[name] * 1.00001})
        assert (families.check(sample, spoilt)[0] == solved).all()
    assert families.check(
        sample, result.assign(status=result.status.copy(data=solved.astype("i1")))
    )[0].all()
