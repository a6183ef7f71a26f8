"""Regenerates the tables and figures of the papers behind the built-in models."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jaxleslie as jl
from jaxleslie import models

RESULTS = Path(__file__).parents[1] / "results"


def save_table(rows, name):
    pd.DataFrame(rows).to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.6g")


def panels(rows, columns):
    return plt.subplots(rows, columns, figsize=(3.7 * columns, 3.1 * rows), layout="constrained")


def as_printed(model, times):
    """Smouse & Weiss tabulate the matrix of the step before, applied to the present state."""
    states = jl.time_series(model, steps=max(times) + 1).state.values
    for t in times:
        matrix = np.asarray(jl.demography(model, state=states[t - 1]).matrix.values)
        total = states[t].sum()
        yield {
            "t": t,
            "rho_as_printed": (matrix @ states[t]).sum() / total - 1,
            "rho": states[t + 1].sum() / total - 1,
            "F_odd": matrix[0, 0],
            "F_even": matrix[0, 1],
        }


def smouse_weiss_tables():
    rows = []
    for c in (0.99, 0.75, 0.51):
        for damped in ("fertility", "survival", "post_infant"):
            result = jl.equilibria(models.smouse_weiss_strategy(damped, c=c)).isel(branch=0)
            shares = (result.equilibrium / result.total).to_series().to_dict()
            rows.append({"c": c, "damped": damped, "total": float(result.total), **shares})
    save_table(rows, "smouse_weiss_table1")
    times = [*range(1, 13), 24, 48, 96, 192, 384, 432]
    save_table(as_printed(models.smouse_weiss_periodic(A=0.013), times), "smouse_weiss_table2")
    dampings = [0.001, 0.007, 0.01, 0.013, 0.015, 0.017, 0.02, 0.05, 1e300]
    rows = [
        {"A": a, **next(as_printed(models.smouse_weiss_periodic(A=a), [432]))} for a in dampings
    ]
    save_table(rows, "smouse_weiss_table3")
    save_table(
        as_printed(models.smouse_weiss_seasonal(A=0.009), range(1, 49)), "smouse_weiss_table4"
    )


def smouse_weiss_convergence():
    figure, axes = panels(2, 3)
    for ax, damped in zip(axes[0], ("fertility", "survival", "post_infant"), strict=True):
        model = models.smouse_weiss_strategy(damped, c=0.75)
        jl.plot(jl.convergence(model, steps=40, indices=True), ax=ax)
    jl.plot(jl.convergence(models.smouse_weiss_periodic(), steps=432, indices=True), ax=axes[1, 0])
    figure.suptitle("Convergence, with c = 0.75 above and c = 0.99 below")
    grid = {"A": np.geomspace(1e-4, 0.03, 120), "B": np.geomspace(3e-4, 1e-2, 120)}
    cases = (models.smouse_weiss_periodic(), models.smouse_weiss_seasonal())
    for ax, model in zip(axes[1, 1:], cases, strict=True):
        jl.plot(jl.convergence(model, grid, steps=300), ax=ax)
    figure.savefig(RESULTS / "smouse_weiss_convergence.png", dpi=110)


def levin_goodyear():
    figure, axes = panels(2, 3)
    z = {"z": np.linspace(0.05, 4, 400)}
    search = {"along": "ln_alpha", "bounds": (1, 12)}
    cases = {name: models.levin_goodyear(name) for name in ("level_off", "delayed", "exponential")}
    for ax, (name, model) in zip(
        axes.flat, {"striped bass": models.striped_bass(), **cases}.items(), strict=False
    ):
        jl.plot(jl.stability_boundary(model, z, **search), ax=ax)
        ax.set(title=name.replace("_", "-"), xlim=(0, 4))
    for ages in range(2, 6):
        boundary = jl.stability_boundary(models.levin_goodyear("truncated", ages=ages), z, **search)
        jl.plot(boundary, ax=axes[1, 1])
        peak = boundary.critical[:, 0].argmax("z")
        axes[1, 1].annotate(
            f"$j$ = {ages}", (z["z"][peak], boundary.critical[peak, 0] + 0.03), ha="center", size=7
        )
    axes[1, 1].set(title="delay with truncation", ylim=(1.9, 4.5))
    axes[1, 2].axis("off")
    figure.suptitle("Levin–Goodyear model with five fecundity schedules: β = 1")
    figure.savefig(RESULTS / "levin_goodyear.png", dpi=110)


def common_factor():
    leslie = [
        models.leslie_matrix(f, [1 / 2, 1 / 3], census="entries") for f in ([0, 6, 12], [0, 0, 48])
    ]
    cases = {
        "Cushing 1: c = 1": models.cushing(c=1),
        "Cushing 2: c = 50": models.cushing(c=50).replace(initial=[1, 0.2, 0]),
        "Cushing 3: c = 200": models.cushing(c=200).replace(initial=[1.01, 0.01, 0.01]),
        "Leslie 1": models.leslie_logistic(leslie[0]).replace(initial=[25, 5, 1]),
        "Leslie 2": models.leslie_logistic(leslie[1]).replace(initial=[10, 10, 10]),
    }
    figure, axes = panels(2, 3)
    tables = []
    for ax, (title, model) in zip(axes.flat, cases.items(), strict=False):
        series = jl.time_series(model, steps=30)
        jl.plot(series, ax=ax)
        ax.set_title(title)
        shares = (series.state / series.total).to_pandas()
        tables.append(shares.assign(total=series.total, example=title).head(11).reset_index())
    axes[1, 2].axis("off")
    save_table(pd.concat(tables), "common_factor")
    figure.savefig(RESULTS / "common_factor.png", dpi=110)


def patch_persistence():
    growth = float(jl.demography([[0.5, 1.2], [0.5, 0]]).growth_rate)
    figure, (islands, line) = panels(1, 2)
    lost, d = np.linspace(0.001, 0.02, 400), np.linspace(0.01, 0.5, 400)
    for moves, colour, dashes in ((1, "black", "-"), (2, "#0072B2", "--"), (4, "#E69F00", "-")):
        look = {
            "color": colour,
            "linestyle": dashes,
            "label": f"$k$ = {moves}",
            "drawstyle": "steps-mid",
        }
        islands.plot(
            lost, models.island_limit(growth, 0.021, 0.021 - lost, moves=moves).patches, **look
        )
        line.plot(d, models.stepping_stone_limit(growth, d, moves=moves).patches, **look)
    islands.set(title="Islands persist below", xlabel="$d_1 - d_2$", ylabel="patches", ylim=(0, 40))
    line.set(title="Stepping stones persist above", xlabel="$d$", ylabel="patches")
    islands.legend(title=f"λ = {growth:.3f}")
    line.locator_params("y", integer=True)
    figure.savefig(RESULTS / "patch_persistence.png", dpi=110)


for study in (
    smouse_weiss_tables,
    smouse_weiss_convergence,
    levin_goodyear,
    common_factor,
    patch_persistence,
):
    study()
