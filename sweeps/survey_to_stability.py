"""A survey to the probability of stability. It writes to the current folder."""

import numpy as np

import jaxleslie as jl

counts = [
    903, 1191, 1107, 988, 910, 1133, 855, 1263, 916, 1249, 536, 1652, 536, 1562, 576,
    1097, 841, 1019, 804, 1198, 909, 1026, 941, 1253, 799, 973, 848, 1017, 921, 743,
]  # fmt: skip
model = jl.models.ricker()
fit = jl.fit(model, counts, ["r", "K"], method="state_space")
r = fit.sel(parameter="r")
print(
    bool(fit.converged), float(r.estimate), float(r.lower), float(r.upper)
)  # True, 2.01, 1.81, 2.21
print(float(jl.stability_probability(model, fit).probability))  # 0.47

plane = {"r": np.linspace(1.4, 2.3, 200), "K": np.linspace(850, 1150, 200)}
jl.plot(jl.stability_map(jl.fitted_model(model, fit), plane), fit).savefig("survey.png", dpi=150)
