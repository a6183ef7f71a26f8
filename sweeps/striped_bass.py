"""Stability of the Hudson River striped bass over lifetime reproduction and adult mortality."""

from pathlib import Path

import numpy as np

import jaxleslie as jl

RESULTS = Path(__file__).parents[1] / "results"

model = jl.models.striped_bass()
z = np.linspace(0.05, 3, 512)
stability = jl.stability_map(model, {"ln_alpha": np.linspace(0.1, 6, 512), "z": z})
boundary = jl.stability_boundary(model, {"z": z}, along="ln_alpha", bounds=(0.1, 6))

jl.plot(stability, boundary, width=3.4).savefig(RESULTS / "striped_bass.png", dpi=250)
