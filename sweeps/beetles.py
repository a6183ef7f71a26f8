"""Flour beetles at high adult mortality: the route to chaos, and Arnold tongues."""

from pathlib import Path

import numpy as np

import jaxleslie as jl

RESULTS = Path(__file__).parents[1] / "results"

model = jl.models.lpa(mu_a=0.96)
orbits = jl.orbit_diagram(model, {"c_pa": np.linspace(0, 1, 4800)}, steps=2000)
jl.plot(orbits).savefig(RESULTS / "beetle_orbits.png", dpi=150)

grid = {"c_pa": np.linspace(0, 0.6, 400), "b": np.linspace(2, 14, 300)}
periods = jl.attractor_map(model, grid, steps=12_000, transient=8000, max_period=200)
jl.plot(periods, width=6).savefig(RESULTS / "beetle_periods.png", dpi=180)
