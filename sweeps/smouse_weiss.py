"""The two oscillating cases of Smouse & Weiss (1975) over their damping rates A and B."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import jaxleslie as jl

RESULTS = Path(__file__).parents[1] / "results"

A, B = np.geomspace(1e-4, 0.1, 300), np.geomspace(2e-4, 1e-2, 300)
cases = {
    "Periodic fertility (eq. 15)": jl.models.smouse_weiss_periodic(),
    "Seasonal damping (eq. 16)": jl.models.smouse_weiss_seasonal(),
}
figure, axes = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
for ax, (title, model) in zip(axes, cases.items(), strict=True):
    boundary = jl.stability_boundary(model, {"B": B}, along="A", bounds=(A[0], A[-1]))
    jl.plot(jl.stability_map(model, {"A": A, "B": B}), boundary, ax=ax)
    ax.set_title(title)
figure.savefig(RESULTS / "smouse_weiss.png", dpi=130)
