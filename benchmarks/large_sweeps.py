"""Memory and overhead of sweeps that stream to Zarr, and of sweeps on Dask."""

import itertools
import tempfile
from pathlib import Path

import numpy as np
from _timing import compare, header, process, race, report, spread
from distributed import Client, LocalCluster

import jaxleslie as jl

PEAK = """
import sys, numpy as np, xarray as xr, jaxleslie as jl
if sys.argv[2] == "plot":
    jl.plot(xr.open_zarr(sys.argv[1])).savefig(sys.argv[1] + ".png")
else:
    side = int(sys.argv[2])
    grid = {"ln_alpha": np.linspace(0.1, 6, side), "z": np.linspace(0.05, 3, side)}
    jl.stability_map(jl.models.striped_bass(), grid, detail="verdict", store=sys.argv[1])
peak = [line for line in open("/proc/self/status") if line.startswith("VmHWM")]
print(int(peak[0].split()[1]) / 1e6)
"""
INTERRUPTED = """
import os, signal, threading, time, numpy as np, jaxleslie as jl, _user_models as user
signal.signal(signal.SIGINT, signal.default_int_handler)
model = jl.Model(user.leslie(24), {"f": 10.0, "s": 0.9}, np.full(24, 10.0))
def plane(side):
    return {"f": np.geomspace(10, 100, side), "s": np.linspace(0.8, 0.97, side)}
for sweep in (
    lambda side: jl.stability_map(model, plane(10 * side), detail="verdict"),
    lambda side: jl.stability_map(model, plane(side), method="lapack"),
    lambda side: jl.sensitivity(model, plane(side)),
    lambda side: jl.stability_boundary(
        model, {"s": np.linspace(0.8, 0.97, side**2)}, along="f", bounds=(1, 900)
    ),
):
    sweep(3)
    start = time.perf_counter() + 1
    threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        sweep(700)
    except KeyboardInterrupt:
        print(time.perf_counter() - start)
"""


def main(folder):
    header("Large sweeps")
    small, large = (float(process(PEAK, folder / f"{side}.zarr", side)) for side in (3163, 10_000))
    report("Peak GB, 10⁸ verdicts into Zarr", large, 0.6, at_most=True)
    report("  over that for 10⁷", large / small, 1.2, at_most=True)
    print(
        f"Peak for plotting that store: "
        f"{float(process(PEAK, folder / '10000.zarr', 'plot')):.2f} GB"
    )

    waits = np.array(process(INTERRUPTED).split(), float)
    report(f"Longest wait after Ctrl-C in {len(waits)} analyses, s", waits.max(), 1, at_most=True)

    model, names = jl.models.striped_bass(), itertools.count()
    grid = {"ln_alpha": np.linspace(0.1, 6, 10_000), "z": np.linspace(0.05, 3, 10_000)}
    jl.stability_map(model, {name: axis[:9] for name, axis in grid.items()}, detail="verdict")
    runs = {
        "memory": lambda: jl.stability_map(model, grid, detail="verdict"),
        "zarr": lambda: jl.stability_map(
            model, grid, detail="verdict", store=folder / f"{next(names)}.zarr"
        ),
    }
    times = race(runs, repeats=3, warm=False)
    compare(
        "Time streamed, over time in memory",
        times["zarr"],
        times["memory"],
        1.25,
        by="clock",
        at_most=True,
    )

    beetles = jl.models.lpa(mu_a=0.96)
    grid = {"b": np.linspace(2, 14, 200), "c_pa": np.linspace(0, 1, 1000)}
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        runs = {
            "threads": lambda: jl.attractor_map(beetles, grid, threads=2),
            "dask": lambda: jl.attractor_map(beetles, grid, client=client),
        }
        times = race(runs, repeats=3)
    # The workers are still alive, so their CPU time is not counted.
    ratio = times["dask"].clock / times["threads"].clock
    print(f"Clock on two Dask workers, over two threads: {spread(ratio)} (target ≤ 1.3)")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
