import json
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

from jaxleslie._compiler import machine

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the third-party data are not beside this checkout")
    return SHARED


@pytest.fixture(scope="session")
def published():
    """Cases from the literature: each source's `model`, and values `computed` without jaxleslie.

    They carry 12 digits, but for those called `sampled_`, which come from finite runs.
    """
    return json.loads(Path(__file__).with_name("published.json").read_text())


@pytest.fixture
def x64():
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        yield


@pytest.fixture
def compilations(monkeypatch):
    """A list that grows by one entry for each compilation, by XLA or LLVM, in any thread."""
    seen, compile_object = [], machine.compile_object
    monkeypatch.setattr(
        machine, "compile_object", lambda *x: seen.append("llvm") or compile_object(*x)
    )

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
