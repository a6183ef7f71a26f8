"""stability_map against jit(vmap(jacfwd + eigvals)) that is handed its equilibria for free."""

import time

import _user_models as user
import jax
import numpy as np
from _timing import header, process, race, report

import jaxleslie as jl

jax.config.update("jax_enable_x64", True)
COLD_PLAIN = """
import jax, numpy as np, _user_models as user
jax.config.update("jax_enable_x64", True)
p = user.mesh(user.BASS_GRID)
alive = np.exp(-p["z"][:, None] * np.arange(15))
np.asarray(user.plain_recipe(user.bass)(alive * (p["ln_alpha"] / (alive @ user.EGGS))[:, None], p))
"""
COLD_OURS = """
import jaxleslie as jl, _user_models as user
jl.stability_map(jl.models.striped_bass(), user.BASS_GRID)
"""


def compare(title, model, step, grid, targets):
    result = jl.stability_map(model, grid)
    assert (result.status == 0).all(), "both sides must do the same work in every cell"
    states = result.equilibrium.values.reshape(-1, len(model.classes))
    plain, inputs = user.plain_recipe(step), jax.device_put((states, user.mesh(grid)))
    np.testing.assert_allclose(result.spectral_radius.values.ravel(), plain(*inputs), atol=1e-9)
    runs = {d: lambda d=d: jl.stability_map(model, grid, detail=d) for d in targets}
    runs["plain"] = lambda: plain(*inputs)
    cost = {name: 1e6 * seconds / len(states) for name, seconds in race(runs).items()}
    # XLA gives the rival one core on some runs and all on others. CPU time shows the latter.
    work = race(runs, warm=False, clock=time.process_time)
    for detail, target in targets.items():
        costs = f"{cost[detail]:.2f} against {cost['plain']:.1f} µs a cell"
        costs += f"; {work['plain'] / work[detail]:.1f} in CPU time"
        report(f"{title}, {detail}", cost["plain"] / cost[detail], target, costs)
    report("  per cent handed to LAPACK", 100 * result.lapack_cells / len(states), 1, at_most=True)


header("Stability maps")
bass = jl.models.striped_bass()
compare("Striped bass, 512 × 512", bass, user.bass, user.BASS_GRID, {"radius": 20, "verdict": 100})
for title, step, size, fertility in [
    ("12-class Leslie", user.leslie(12, crowded_survival=False), 12, (30, 600)),
    ("12-class Leslie, crowded survival", user.leslie(12), 12, (30, 600)),
    ("Dense 8-class", user.dense(8), 8, (1, 20)),
]:
    model = jl.Model(step, {"f": 10.0, "s": 0.5}, np.full(size, 10.0))
    grid = {"f": np.geomspace(*fertility, 256), "s": np.linspace(0.5, 0.9, 256)}
    compare(title, model, step, grid, {"radius": 5})

tenfold = {**user.BASS_GRID, "z": np.linspace(0.05, 3, 5120)}
times = race(
    {k: lambda g=g: jl.stability_map(bass, g) for k, g in enumerate([user.BASS_GRID, tenfold])}
)
report("Time for ten times the cells", times[1] / times[0], 11, at_most=True)
times = race(
    {"plain": lambda: process(COLD_PLAIN), "ours": lambda: process(COLD_OURS)}, 2, warm=False
)
seconds = f"{times['ours']:.1f} against {times['plain']:.1f} s"
report("Striped bass, whole process from cold", times["plain"] / times["ours"], 1.5, seconds)
