import sys

import jax.numpy as jnp
import pytest

import jaxleslie as jl
from jaxleslie._numerics import compiled


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
def test_a_new_model_frees_the_kernels_of_others_once_mappings_run_short(monkeypatch):
    def ricker(capacity):
        return jl.Model(lambda n, p: n * jnp.exp(p["r"] * (1 - n / capacity)), {"r": 1.5}, [1])

    used = compiled._share_of_mappings_used
    jl.time_series(ricker(17.0))
    before = used()
    monkeypatch.setattr(compiled, "_share_of_mappings_used", lambda: 0.9)
    compiled.make_room(ricker(17.0).dynamics.fingerprint)
    assert any(cache.cache_info().currsize for cache in compiled._caches), "it is no new model"
    compiled.make_room(ricker(19.0).dynamics.fingerprint)
    assert used() < before
    assert float(jl.time_series(ricker(19.0)).total[-1]) == pytest.approx(19)
