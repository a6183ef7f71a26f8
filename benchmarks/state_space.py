"""State-space fits: coverage, false density dependence, time against length, and TMB.

An argument names a file of log counts for the race with TMB, such as its own `thetalog` example.
"""

import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from _timing import compare, header, process, race, spread

import jaxleslie as jl

SERIES = 200
CHI_SQUARED, DICKEY_FULLER = 3.84, 8.2
STATE_SPACE = {"method": "state_space", "forecast": 0, "particles": 0}
ricker = jl.models.ricker()
walk = jl.Model(lambda n, p: n * jnp.exp(p["r"]), {"r": 0.0}, [1])
crowded = jl.Model(lambda n, p: n * jnp.exp(p["r"] - p["b"] * n), {"r": 0.0, "b": 0.0}, [1])


def counted(rng, years, r, process_sd, error_sd):
    """A Ricker population with K = 1,000, which for r = 0 is a random walk."""
    sizes = [1000.0]
    for _ in range(years - 1):
        sizes.append(sizes[-1] * np.exp(r * (1 - sizes[-1] / 1000) + rng.normal(0, process_sd)))
    return np.array(sizes) * rng.lognormal(0, error_sd, years)


def coverage():
    header(f"Coverage of 95 % profile intervals, {SERIES} series of 50 years (target 90 to 98)")
    for r, process_sd, error_sd in [(0.5, 0.2, 0.2), (1.8, 0.2, 0.1)]:
        rng, truth = np.random.default_rng(0), np.array([r, 1000])
        series = [counted(rng, 50, r, process_sd, error_sd) for _ in range(SERIES)]
        for name, options in [("state space", STATE_SPACE), ("one step", {})]:
            fits = [jl.fit(ricker, y, ["r", "K"], profile=True, **options) for y in series]
            low, high = np.transpose([[f.profile_lower, f.profile_upper] for f in fits], (1, 0, 2))
            shares = 100 * np.mean(~(truth < low) & ~(truth > high), axis=0)
            print(
                f"r {r}, noise {process_sd}, error {error_sd}, {name}: r {shares[0]:.1f}, "
                f"K {shares[1]:.1f}; {np.isnan(low + high).any(axis=1).sum()} with an open end, "
                f"{sum(not f.converged for f in fits)} not converged",
                flush=True,
            )


def gain(counts, **options):
    """Twice what crowding adds to the log-likelihood, if its sign is right; and any warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rich = jl.fit(crowded, counts, ["r", "b"], **options)
        plain = jl.fit(walk, counts, "r", **options)
    ratio = 2 * float(rich.log_likelihood - plain.log_likelihood) * (rich.estimate[1] > 0)
    return ratio, any("Counting error" in str(warning.message) for warning in caught)


def false_alarms():
    header(f"Density dependence found in {SERIES} series of 30 years, in per cent (target near 5)")
    for r, error_sd in [(0, 0), (0, 0.2), (0, 0.4), (0.5, 0.1), (1.8, 0.1)]:
        rng = np.random.default_rng(1)
        series = [counted(rng, 30, r, 0.2, error_sd) for _ in range(SERIES)]
        one_step, warned = np.transpose([gain(y) for y in series])
        trajectory = [gain(y, method="trajectory", segment=30)[0] for y in series] if not r else []
        state_space = np.array([gain(y, **STATE_SPACE)[0] for y in series])
        found = {
            "one step": one_step > CHI_SQUARED,
            "of which unwarned": (one_step > CHI_SQUARED) & (warned == 0),
            "trajectory": np.array(trajectory) > CHI_SQUARED,
            "state space": state_space > CHI_SQUARED,
            f"state space above {DICKEY_FULLER}": state_space > DICKEY_FULLER,
        }
        shares = ", ".join(f"{name} {100 * x.mean():.1f}" for name, x in found.items() if x.size)
        print(f"r {r}, noise 0.2, error {error_sd}: {shares}", flush=True)


def length():
    header("A whole state-space fit against the length of the series")
    long = counted(np.random.default_rng(2), 5000, 0.5, 0.2, 0.2)
    runs = {
        years: lambda years=years: jl.fit(ricker, long[:years], ["r", "K"], method="state_space")
        for years in (50, 500, 5000)
    }
    times = race(runs)
    compare("500 years over 50", times[500], times[50], 10, at_most=True)
    compare("5,000 years over 500", times[5000], times[500], 10, at_most=True)


TEMPLATE = """
#include <TMB.hpp>
template<class Type> Type objective_function<Type>::operator() () {
  DATA_VECTOR(counts); PARAMETER_VECTOR(hidden); PARAMETER_VECTOR(logs);
  vector<Type> p = exp(logs);  // r, theta, K, and the two standard deviations
  Type cost = -dnorm(counts, hidden, p[4], true).sum();
  for (int t = 1; t < counts.size(); t++) {
    Type crowding = exp(p[1] * (hidden[t - 1] - logs[2]));
    cost -= dnorm(hidden[t], hidden[t - 1] + p[0] * (1 - crowding), p[3], true);
  }
  return cost;
}
"""
IN_R = """
suppressMessages(library(TMB)); counts <- scan("counts.txt", quiet = TRUE)
invisible(compile("theta.cpp", flags = commandArgs(TRUE)[1])); dyn.load(dynlib("theta"))
fit <- function() {
  start <- list(hidden = counts, logs = c(0, 0, mean(counts), 0, 0))
  problem <- MakeADFun(list(counts = counts), start, random = "hidden", silent = TRUE)
  best <- nlminb(problem$par, problem$fn, problem$gr); sdreport(problem); -best$objective
}
value <- fit(); turns <- as.integer(commandArgs(TRUE)[2])
cat("\\n", value, vapply(seq_len(turns), function(k) system.time(fit())[["elapsed"]], 0))
"""
IN_PYTHON = """
import sys, numpy as np, jax.numpy as jnp, jaxleslie as jl
def step(x, p):
    return x + p["r"] * (1 - (jnp.exp(x) / p["K"]) ** p["theta"])
names = ["r", "theta", "K"]
model = jl.Model(
    step, dict.fromkeys(names, 1.0), [0], signed=True, ranges=dict.fromkeys(names, (0, np.inf))
)
def fit(path, **options):
    options |= {"method": "state_space", "process": "normal", "error": "normal"}
    return float(jl.fit(model, np.loadtxt(path), names, **options).log_likelihood)
if __name__ == "__main__":
    print(fit(sys.argv[1]))
"""


def theta_logistic():
    """200 log counts, with the parameters that are fitted to TMB's example."""
    rng, logs = np.random.default_rng(3), [3.0]
    for _ in range(199):
        logs.append(
            logs[-1] + 0.074 * (1 - (np.exp(logs[-1]) / 833) ** 2.14) + rng.normal(0, 0.093)
        )
    return logs + rng.normal(0, 0.203, 200)


def against_tmb(counts, folder):
    header("The theta-logistic model, from its text to estimates with standard errors")
    np.savetxt(path := folder / "counts.txt", counts)
    (folder / "theta.cpp").write_text(TEMPLATE)
    (folder / "fit.R").write_text(IN_R)

    def tmb(flags, turns=0):
        for built in folder.glob("theta.*o"):
            built.unlink()
        command = ["Rscript", "fit.R", flags, str(turns)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        return np.array(done.stdout.splitlines()[-1].split(), float)

    value, *warm = tmb("-O2", 5)
    np.testing.assert_allclose(float(process(IN_PYTHON, path)), value, atol=1e-4)
    runs = {
        "-O2": lambda: tmb("-O2"),
        "-O0": lambda: tmb("-O0"),
        "ours": lambda: len(process(IN_PYTHON, path)),
    }
    times = race(runs, 3, warm=False)
    for flags in ("-O2", "-O0"):
        compare(
            f"TMB at {flags} over ours, whole process", times[flags], times["ours"], 1, by="clock"
        )
    print(f"Log-likelihood {value:.5f} in both. Warm, in ms by the clock:")
    print(f"TMB, one start: {spread(1e3 * np.array(warm))}")
    exec(IN_PYTHON, scope := {"__name__": "warm"})
    bare = {"starts": 2, "forecast": 0, "particles": 0}
    for name, options in [("by default", {}), ("two starts, no forecast or check", bare)]:
        np.testing.assert_allclose(scope["fit"](path, **options), value, atol=1e-4)
        turns = race({name: lambda options=options: scope["fit"](path, **options)})[name]
        print(f"Ours, {name}: {spread(1e3 * turns.clock)}; CPU {spread(1e3 * turns.cpu)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    coverage()
    false_alarms()
    length()
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            counts = np.loadtxt(sys.argv[1]) if sys.argv[1:] else theta_logistic()
            against_tmb(counts, Path(folder))
    else:
        print("\nTMB was not timed. Install R with it: on Debian, r-cran-tmb and g++.")
