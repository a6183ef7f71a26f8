"""A matrix to a map. It writes to the current folder."""

from pathlib import Path

import numpy as np

import jaxleslie as jl

Path("perch.csv").write_text("0,4,9,12\n0.6,0,0,0\n0,0.583333,0,0\n0,0,0.428571,0\n")
matrix = jl.io.read_matrix("perch.csv", fertility="first_row")
rates = jl.demography(matrix)
print(float(rates.growth_rate), float(rates.net_reproductive_rate))  # 2.08077, 7.35

model = jl.models.density_dependent(
    matrix, "ricker", strength=0.001, weights=[0, 1, 1, 1], harvest=[0, 0, 0.2, 0.2], name="perch"
)
effort = {"effort": np.linspace(0, 5, 200)}
stability = jl.stability_map(model, {"fertility_scale": np.geomspace(0.05, 20, 200), **effort})
edge = jl.stability_boundary(model, effort, along="fertility_scale", bounds=(0.05, 20))
print(edge.critical.sel(effort=0).values)  # 0.13605, 1.42886
jl.plot(stability, edge).savefig("perch.png", dpi=150)
