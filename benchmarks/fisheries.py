"""Reference points for a million draws of a ten-age stock's inputs, against a SciPy loop."""

import numpy as np
import xarray as xr
from _timing import compare, header, race
from scipy.optimize import brentq, minimize_scalar

import jaxleslie as jl

DRAWS, LOOPED = 10**6, 500
rng, ages = np.random.default_rng(0), np.arange(1, 11)
weight, maturity = (1 - np.exp(-0.3 * ages)) ** 3, 1 / (1 + np.exp(2 * (3 - ages)))
M, h = rng.lognormal(np.log(0.2), 0.2, DRAWS), rng.uniform(0.4, 0.8, DRAWS)
selectivity = 1 / (1 + np.exp(1.5 * (rng.uniform(1.5, 2.5, (DRAWS, 1)) - ages)))
model = jl.models.fishery(
    M=0.2, weight=weight, maturity=maturity, selectivity=selectivity[0], steepness=0.7
)
grid = {
    "M": xr.DataArray(M, dims="draw"),
    "steepness": xr.DataArray(h, dims="draw"),
    "selectivity": xr.DataArray(selectivity, dims=["draw", "age"]),
}


def by_scipy(M, h, selectivity):
    """The five values of F. It is spared the scan for other maxima, and all stability."""
    mature = maturity * weight

    def per_recruit(F):
        deaths = M + F * selectivity
        alive, dying = np.exp(deaths - np.cumsum(deaths)), -np.expm1(-deaths)
        alive[-1] /= dying[-1]
        return alive @ mature, (alive * dying * F * selectivity / deaths) @ weight

    def slope(F):
        return (per_recruit(F + 1e-6)[1] - per_recruit(F - 1e-6)[1]) / 2e-6

    def loss(F):
        spr, ypr = per_recruit(F)
        return ((1 - h) * unfished / spr - 4 * h) * ypr

    unfished, first = per_recruit(0)[0], slope(0)
    crash = brentq(lambda F: per_recruit(F)[0] - unfished * (1 - h) / (4 * h), 0, 20)
    return [
        minimize_scalar(loss, bounds=(0, crash), options={"xatol": 1e-8}).x,
        minimize_scalar(lambda F: -per_recruit(F)[1], bounds=(0, 5), options={"xatol": 1e-8}).x,
        brentq(lambda F: slope(F) - 0.1 * first, 0, 2),
        brentq(lambda F: per_recruit(F)[0] - 0.3 * unfished, 0, 5),
        crash,
    ]


def loop():
    return np.array([by_scipy(*draw) for draw in zip(M[:LOOPED], h, selectivity, strict=False)])


header("Reference points")
found = jl.reference_points(model, grid)[["F_msy", "F_max", "F_01", "F_spr", "F_crash"]]
print(
    "largest relative difference:",
    np.abs(found.to_dataarray().values.T[:LOOPED] / loop() - 1).max(),
)
times = race(
    {"ours": lambda: len(jl.reference_points(model, grid)), "scipy": loop}, repeats=3, warm=False
)
compare(
    "SciPy loop / ours, a draw",
    times["scipy"].per(LOOPED),
    times["ours"].per(DRAWS),
    100,
    unit="µs",
)
