"""The two oscillating cases of Smouse & Weiss (1975) over their damping rates A and B."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import jaxleslie as jl

RESULTS = Path(__file__).parents[1] / "results"

A, B = np.geomspace(1e-4, 0.1, 300), np.geomspace(2e-4, 1e-2, 300)
cases = (jl.models.smouse_weiss_periodic(), jl.models.smouse_weiss_seasonal())
figure, axes = plt.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
for ax, model in zip(axes, cases, strict=True):
    boundary = jl.stability_boundary(model, {"B": B}, along="A", bounds=(A[0], A[-1]))
    jl.plot(jl.stability_map(model, {"A": A, "B": B}), boundary, ax=ax)
figure.savefig(RESULTS / "smouse_weiss.png", dpi=150)
