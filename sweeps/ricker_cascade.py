"""Ricker's map: the period-doubling cascade, and the branches that lie behind it."""

from pathlib import Path

import numpy as np

import jaxleslie as jl

RESULTS = Path(__file__).parents[1] / "results"

model, bounds = jl.models.ricker(), (1.8, 3.3)
cascade = jl.period_doubling(model, along="r", bounds=bounds)
orbits = jl.orbit_diagram(model, {"r": np.linspace(*bounds, 4800)}, steps=2000)
jl.plot(orbits, cascade).savefig(RESULTS / "ricker_cascade.png", dpi=150)
jl.io.save(cascade[["period", "critical", "ratio"]], RESULTS / "ricker_cascade.csv")

branches = jl.bifurcation_diagram(model, along="r", bounds=bounds, max_period=4)
jl.plot(branches).savefig(RESULTS / "ricker_branches.png", dpi=150)
