from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest

import jaxleslie as jl
from tests.equilibria import families
from tests.models import literature


def model_of(paper):
    return jl.Model(partial(paper.step, xp=jnp), paper.params, paper.initial, signed=paper.signed)


@pytest.mark.parametrize("paper", literature.MODELS, ids=lambda paper: paper.step.__name__)
def test_every_cell_has_its_closed_form_equilibrium_and_radius(paper):
    result = jl.stability_map(model_of(paper), paper.grid).stack(cell=list(paper.grid))
    ones = np.ones(result.sizes["cell"])
    params = {name: ones * result.get(name, value) for name, value in paper.params.items()}
    params = {name: np.asarray(value) for name, value in params.items()}
    with np.errstate(all="ignore"):
        state = np.array(paper.equilibrium(params))
    state = np.where(paper.signed or (state > 0).all(axis=0), state, np.nan)
    totals = paper.conserved and np.multiply.outer(paper.conserved, ones)
    sample = families.Sample(paper.step, params, None, state, paper.otherwise, conserved=totals)
    wrong, flagged = families.check(sample, result.transpose("cell", ...))
    assert (wrong.sum(), flagged.sum()) == (0, 0)
