import pandas as pd
import pytest
import xarray as xr

import jaxleslie as jl


def test_tidy_csv_has_words_and_no_formulas(tmp_path):
    model = jl.Model(lambda n, p: p["r"] * n / (1 + n), {"r": 1}, [1], classes=["=1+1"])
    jl.io.save(jl.stability_map(model, {"r": [0.5, 2]}), tmp_path / "r.csv")
    table = pd.read_csv(tmp_path / "r.csv", keep_default_na=False, dtype=str)
    assert table.to_dict("list") == {
        "r": ["0.5", "2.0"],
        "class": ["'=1+1"] * 2,
        "equilibrium": ["NA", "1.0"],
        "spectral_radius": ["NA", "0.5"],
        "angle": ["NA", "0.0"],
        "stable": ["FALSE", "TRUE"],
        "status": ["cannot_persist", "ok"],
    }


def test_a_failed_save_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "r.nc"
    jl.io.save(xr.Dataset({"x": 1}), path)
    with pytest.raises(TypeError):
        jl.io.save(xr.Dataset({"x": 2}, attrs={"bad": object()}), path)
    assert xr.load_dataset(path).x == 1
    assert list(tmp_path.iterdir()) == [path]
