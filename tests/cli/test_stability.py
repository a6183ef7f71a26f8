from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxleslie as jl
from tests import examples
from tests.cli.commands import fail, run

FILE = """
import jax.numpy as jnp, numpy as np, jaxleslie as jl
def step(n, p): return n * jnp.exp(p["r"] * (1 - n))
model = jl.Model(step, {"r": 1}, [0.5])
def broken(): return jl.Model(lambda n, p: np.exp(n), {}, [1])
"""


def test_a_map_is_saved_drawn_and_summarised():
    output = run(
        "stability striped_bass ln_alpha=0.1:6:20 z=0.05:3:10:log -o b.nc --plot b.png --boundary"
    )
    result = xr.load_dataset("b.nc")
    np.testing.assert_allclose(result.z, np.geomspace(0.05, 3, 10))
    stable = sum(
        examples.bass_radius(a, z) < 1 for a in result.ln_alpha.values for z in result.z.values
    )
    assert f"stable: {stable} " in output
    assert Path("b.png").read_bytes().startswith(b"\x89PNG")


def test_a_users_file():
    Path("mine.py").write_text(FILE)
    assert "2 flip" in run("boundary mine.py:model --along r=1:3")
    assert "Did you mean 'model'" in fail("stability mine.py:modle")
    assert "is no Model" in fail("stability mine.py:step")
    assert "NumPy" in fail("stability mine.py:broken")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("striped_bas", "Did you mean 'striped_bass'"),
        ("striped_bass ln_alhpa=1:2:3", "Did you mean 'ln_alpha'"),
        ("striped_bass z=1:2:0", "count in z=1:2:0"),
        ("striped_bass z=nan", "finite"),
        ("striped_bass z=1:2", "low:high:count"),
        ("striped_bass z=0:2:5:log", "above zero"),
        ("striped_bass z", "no spaces"),
        ("striped_bass z=1 z=2", "twice"),
        ("striped_bass z=1:2:1e6 beta=1:2:1e6", "too large for memory"),
        ("striped_bass -o absent/r.nc", "does not exist"),
        ("striped_bass -o r.xyz", ".nc, .csv, .zarr"),
        ("absent.py:model", "no file"),
    ],
)
def test_bad_input_gets_one_clear_message_at_once(arguments, message, compilations):
    assert message in fail(f"stability {arguments}")
    assert not compilations


def test_models_and_version():
    assert "striped_bass (15 classes): ln_alpha=2.708 z=1.5 beta=1" in run("models")
    assert jl.__version__ in run("--version")


def test_help_does_not_import_jax():
    examples.python(
        """
import sys
from jaxleslie._cli.main import cli
for command in [[], *([name] for name in cli.commands)]:
    cli([*command, "--help"], standalone_mode=False)
assert not {"jax", "numpy", "xarray"} & set(sys.modules)
"""
    )
