"""Time against the number of classes and of cells, with solving included."""

import time

import _user_models as user
import jax
import numpy as np
from _timing import header, race, spread

import jaxleslie as jl

jax.config.update("jax_enable_x64", True)


def measure(step, size, side):
    """CPU microseconds a cell, times faster than the rival, and seconds for the first call."""
    model = jl.Model(step, {"f": 10.0, "s": 0.9}, np.full(size, 10.0))
    grid = {"f": np.geomspace(10, 100, side), "s": np.linspace(0.92, 0.97, side)}
    start = time.perf_counter()
    result = jl.stability_map(model, grid)
    first = time.perf_counter() - start
    assert (result.status == 0).all(), "both sides must do the same work in every cell"
    plain = user.plain_recipe(step)
    inputs = (result.equilibrium.values.reshape(-1, size), user.mesh(grid))
    np.testing.assert_allclose(result.spectral_radius.values.ravel(), plain(*inputs), atol=1e-8)
    runs = {"ours": lambda: jl.stability_map(model, grid), "plain": lambda: plain(*inputs)}
    ours, theirs = (times.cpu for times in race(runs, repeats=3, warm=False).values())
    cost = f"{1e6 * np.median(ours) / side**2:,.2f}" + " (XLA)" * ("xla" in result.backend)
    return f"{cost} | {spread(theirs / ours)} | {first:.1f}"


header("Scaling")
print("| Classes | Leslie: µs | times faster | first call, s | Crowded survival: the same three |")
for size in (4, 8, 16, 32, 100, 200):
    side = int(np.clip(2400 // size, 12, 256))
    leslie = measure(user.leslie(size, crowded_survival=False), size, side)
    print(f"| {size} | {leslie} | {measure(user.leslie(size), size, side)} |", flush=True)

print("\n| Cells | bass radius, CPU ms | bass verdict, CPU ms |")
bass = jl.models.striped_bass()
for side in (10, 100, 1000, 3162):
    grid = {"ln_alpha": np.linspace(0.1, 6, side), "z": np.linspace(0.05, 3, side)}
    runs = {
        d: lambda d=d, g=grid: jl.stability_map(bass, g, detail=d) for d in ("radius", "verdict")
    }
    radius, verdict = (spread(1e3 * times.cpu) for times in race(runs).values())
    print(f"| {side**2:,} | {radius} | {verdict} |", flush=True)
