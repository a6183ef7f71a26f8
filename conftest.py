"""Settings for the tests and for the examples in docstrings."""

import gc
import os
from importlib.metadata import version

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # every core has a worker already
gc.set_threshold(100_000, 20, 100)  # tracing makes many objects that live long
matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--optimised",
        action="store_true",
        help="Compile as for users. Otherwise XLA and LLVM hurry, since most tests run little.",
    )


def pytest_configure(config):
    if not config.getoption("--optimised"):
        flags = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
        if version("jaxlib").startswith("0.10."):  # XLA aborts on a flag that it does not know
            flags += " --xla_cpu_use_fusion_emitters=false --xla_cpu_opt_preset=FAST_COMPILE"
        os.environ.setdefault("XLA_FLAGS", flags)


@pytest.fixture(autouse=True)
def _hurry_llvm(request, monkeypatch):
    """The compiler's tests always optimise, and show that doing so changes no bit of a result."""
    from jaxleslie._compiler import machine

    if not request.config.getoption("--optimised") and request.path.parent.name != "compiler":
        cached = machine.cached_object
        monkeypatch.setattr(machine, "cached_object", lambda text, to, _: cached(text, to, 0))
