"""Fits the beetle model to simulated counts, and puts the fit on the stability map."""

from pathlib import Path

import numpy as np

import jaxleslie as jl

RESULTS = Path(__file__).parents[1] / "results"

truth = jl.models.lpa(b=7.5, c_el=0.009264, c_ea=0.01097, c_pa=0.01779, mu_l=0.5129, mu_a=0.08)
noise = {"b": ("lognormal", 0.2), "mu_l": ("logit", 0.3), "c_pa": ("lognormal", 0.2)}
counts = jl.simulate(truth, seed=1, steps=20, replicates=3, noise=noise, series=True).state

model = jl.models.lpa(mu_a=0.2)
fit = jl.fit(model, counts, list(model.params), error="sqrt")
jl.plot(fit, width=7.2).savefig(RESULTS / "fit_diagnostics.png", dpi=150)

fitted, chance = jl.fitted_model(model, fit), jl.stability_probability(model, fit)
mortality = {"mu_a": np.linspace(0.01, 0.25, 300)}
figure = jl.plot(
    jl.stability_map(fitted, {"b": np.linspace(2, 14, 300), **mortality}),
    jl.stability_boundary(fitted, mortality, along="b", bounds=(2, 14)),
    fit,
)
figure.suptitle(f"Simulated counts: stable with probability {float(chance.probability):.2f}")
figure.savefig(RESULTS / "fit_stability.png", dpi=130)
