"""Whole bifurcation diagrams in two parameters, with no starting points."""

from pathlib import Path

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import jaxleslie as jl

RESULTS = Path(__file__).parents[1] / "results"

figure, axes = plt.subplots(1, 3, figsize=(12, 4.4), layout="constrained")
bounds = {"A": (1e-4, 0.1), "B": (2e-4, 1e-2)}
grid = {name: np.geomspace(*pair, 600) for name, pair in bounds.items()}
cases = (jl.models.smouse_weiss_periodic(), jl.models.smouse_weiss_seasonal())
for ax, model in zip(axes[1:], cases, strict=True):
    curves = jl.bifurcation_curves(
        model, along=("A", "B"), bounds=list(bounds.values()), periods=[2]
    )
    jl.plot(jl.stability_map(model, grid, detail="verdict"), curves, ax=ax)

bass = jl.models.striped_bass()
jl.plot(
    jl.bifurcation_curves(bass, along=("ln_alpha", "z"), bounds=((-0.5, 12), (0.05, 3))), ax=axes[0]
)
figure.savefig(RESULTS / "bifurcation_curves.png", dpi=130)


def cod(n, p):
    young, old = n
    born, stay = p["F"] * jnp.exp(-3 * old) * old, 0.5 * jnp.exp(-2 * old) * young
    return jnp.stack([born + stay, 0.5 * jnp.exp(-p["B3"] * old) * young + 0.5 * old])


model = jl.Model(
    cod,
    {"F": 55, "B3": 1},
    [3, 1],
    name="cod",
    mathtext={"cod": "Cod with cannibalism", "F": "$F$", "B3": r"$\beta_3$"},
)
curves = jl.bifurcation_curves(model, along=("F", "B3"), bounds=((45, 90), (0.9, 1.3)), periods=[4])
grid = {"F": np.linspace(45, 90, 400), "B3": np.linspace(0.9, 1.3, 400)}
figure = jl.plot(jl.attractor_map(model, grid, max_period=8), curves, width=6)
figure.savefig(RESULTS / "cod_tongue.png", dpi=150)
