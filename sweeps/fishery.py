"""Yield and stability of a short-lived stock with Ricker recruitment."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import jaxleslie as jl

RESULTS = Path(__file__).parents[1] / "results"

stock = jl.models.fishery(
    M=0.6,
    weight=[0.1, 0.6, 1.5, 2.8],
    maturity=[0, 0.1, 0.9, 1],
    selectivity=[0.3, 0.8, 1, 1],
    plus_group=False,
    recruitment="ricker",
    steepness=3,
    name="short-lived stock",
)
F = np.linspace(0, 2.2, 300)
figure, axes = plt.subplots(1, 3, figsize=(13, 4.4), layout="constrained")
jl.plot(jl.reference_points(stock, {"F": F, "steepness": np.linspace(0.25, 4, 300)}), ax=axes[1])
noise = {"noise": {"deviation": 0.1}, "demographic": False, "observable": stock.spawners}
spectra = jl.fluctuations(
    stock, {"F": [0.9, 1.2, 2.0]}, frequencies=np.linspace(0, 0.5, 300), **noise
)
jl.plot(spectra, ax=axes[2])
jl.plot(jl.reference_points(stock, {"F": F}), ax=axes[0])
figure.savefig(RESULTS / "fishery.png", dpi=130)
