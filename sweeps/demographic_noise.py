"""Howard & Zia's model: a fan chart, and theory against simulation up to the flip."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import jaxleslie as jl

RESULTS = Path(__file__).parents[1] / "results"

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
small = jl.models.howard_zia().replace(initial=[6, 4])
jl.plot(jl.simulate(small, seed=0, steps=50, replicates=2000, series=True), ax=left)

model = jl.models.howard_zia(litter=[8, 8], n0=2000)
flip = float(jl.stability_boundary(model, along="breeding", bounds=(0.2, 1)).critical[0])
theory = jl.fluctuations(model, {"breeding": flip - np.geomspace(1e-3, flip - 0.15, 400)})
grid = {"breeding": np.linspace(0.16, flip, 22)}
jl.plot(theory, jl.simulate(model, grid, seed=0, steps=2000, transient=500), ax=right)
right.axvline(flip, color="black", linewidth=0.8)
right.annotate(
    f"flip at {flip:.4f} ", (flip, 0.03), xycoords=right.get_xaxis_transform(), ha="right"
)
figure.savefig(RESULTS / "demographic_noise.png", dpi=130)
