"""Compares a device's results and speed with the CPU's."""

import time
from collections.abc import Callable
from typing import Any

import click
import numpy as np
import xarray as xr

import jaxleslie as jl

from .._engine.devices import choose_devices, describe


def _cases(side: int) -> dict[str, tuple[Callable[..., xr.Dataset], str, float]]:
    """Each sweep, the variable to compare, and the difference allowed."""
    bass, seasonal = jl.models.striped_bass(), jl.models.smouse_weiss_seasonal()
    plane = {"ln_alpha": np.linspace(0.1, 6, side), "z": np.linspace(0.05, 3, side)}
    damping = {"A": np.geomspace(1e-4, 0.1, side), "B": np.geomspace(1e-3, 1e-2, side)}
    # Chaotic orbits part at the first rounding difference, so only periodic ones are compared.
    rates = {"r": np.linspace(1.2, 2.5, 64 * side)}
    return {
        "bass radius": (lambda **o: jl.stability_map(bass, plane, **o), "spectral_radius", 1e-9),
        "bass verdict, float32": (
            lambda **o: jl.stability_map(bass, plane, detail="verdict", precision="float32", **o),
            "stable",
            0,
        ),
        "solved equilibria": (
            lambda **o: jl.stability_map(seasonal, damping, **o),
            "spectral_radius",
            1e-9,
        ),
        "attractors": (lambda **o: jl.attractor_map(jl.models.ricker(), rates, **o), "mean", 1e-9),
        "simulation": (
            lambda **o: jl.simulate(
                jl.models.howard_zia(), seed=0, steps=100, replicates=32 * side, **o
            ),
            "mean",
            1e-3,
        ),
    }


def _timed(sweep: Callable[..., xr.Dataset], name: str, device: Any) -> tuple[np.ndarray, float]:
    sweep(device=device)
    start = time.perf_counter()
    values = sweep(device=device)[name].values.astype(float)
    return values, time.perf_counter() - start


def check_device(device: str, side: int) -> bool:
    click.echo(f"Comparing {describe(choose_devices(device))} with the CPU, after compiling.")
    all_agree = True
    for title, (sweep, name, allowed) in _cases(side).items():
        expected, on_cpu = _timed(sweep, name, "cpu")
        found, on_device = _timed(sweep, name, device)
        agrees = np.allclose(found, expected, rtol=allowed, atol=allowed, equal_nan=True)
        all_agree &= agrees
        click.echo(
            f"{title:<22} {'agrees' if agrees else 'DIFFERS'}  (by "
            f"{np.nanmax(np.abs(found - expected)):.1e})  {on_device:.3f} s against {on_cpu:.3f} "
            f"s: {on_cpu / on_device:.1f} times the speed"
        )
    return all_agree
