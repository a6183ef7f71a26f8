"""A stock table to reference points. It writes to the current folder."""

from pathlib import Path

import numpy as np

import jaxleslie as jl

Path("whiting.csv").write_text("""age,M,weight,maturity,selectivity
1,0.9,0.08,0.1,0.1
2,0.45,0.2,0.9,0.5
3,0.35,0.33,1,0.9
4,0.3,0.45,1,1
5,0.25,0.55,1,1
6+,0.25,0.65,1,1
""")
stock = jl.io.read_model("whiting.csv", steepness=0.7).model
points = jl.reference_points(stock)
print(float(points.F_msy), float(points.F_01), float(points.F_crash))  # 0.4122, 0.3234, 3.7304
print(bool(points.stable.sel(point="F_msy")))  # True

grid = {"F": np.linspace(0, 2, 200), "steepness": np.linspace(0.3, 0.95, 200)}
jl.plot(jl.reference_points(stock, grid)).savefig("whiting.png", dpi=150)
