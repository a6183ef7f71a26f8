"""Time against the number of classes and of cells, with solving included."""

import time

import _user_models as user
import jax
import numpy as np
from _timing import header, race

import jaxleslie as jl

jax.config.update("jax_enable_x64", True)
header("Scaling")
print("| Classes | Leslie, µs a cell | plain recipe | ratio | to LAPACK | first call, s |")
for size in (2, 4, 8, 16, 32, 48, 100, 200):
    step, side = user.leslie(size, crowded_survival=False), int(np.clip(2400 // size, 12, 256))
    model = jl.Model(step, {"f": 10.0, "s": 0.9}, np.full(size, 10.0))
    grid = {"f": np.geomspace(2, 100, side), "s": np.linspace(0.85, 0.95, side)}
    start = time.perf_counter()
    result = jl.stability_map(model, grid)
    first = time.perf_counter() - start
    plain = user.plain_recipe(step)
    inputs = (result.equilibrium.values.reshape(-1, size), user.mesh(grid))
    radius, persists = result.spectral_radius.values.ravel(), result.status.values.ravel() == 0
    np.testing.assert_allclose(radius[persists], plain(*inputs)[persists], atol=1e-8)
    runs = {
        "ours": lambda m=model, g=grid: jl.stability_map(m, g),
        "plain": lambda f=plain, x=inputs: f(*x),
    }
    ours, theirs = (1e6 * t / side**2 for t in race(runs, repeats=2, warm=False).values())
    share = result.lapack_cells / side**2
    print(
        f"| {size} | {ours:.3g} | {theirs:.3g} | {theirs / ours:.2g} | {share:.1%} | {first:.1f} |",
        flush=True,
    )

print("\n| Cells | bass radius, ms | bass verdict, ms |")
bass = jl.models.striped_bass()
for side in (10, 32, 100, 316, 1000, 3162):
    grid = {"ln_alpha": np.linspace(0.1, 6, side), "z": np.linspace(0.05, 3, side)}
    runs = {
        d: lambda d=d, g=grid: jl.stability_map(bass, g, detail=d) for d in ("radius", "verdict")
    }
    radius, verdict = (1e3 * t for t in race(runs, repeats=2, warm=side == 10).values())
    print(f"| {side**2:,} | {radius:.1f} | {verdict:.1f} |", flush=True)
