"""Times rivals side by side, in turns, so that a noisy machine treats them alike."""

import os
import platform
import subprocess
import sys
import time

import jax


def header(title):
    print(f"\n## {title}")
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, JAX {jax.__version__}\n")


def race(runs, repeats=3, warm=True, clock=time.perf_counter):
    """The best time of each named function, after one untimed call of each."""
    best = dict.fromkeys(runs, float("inf"))
    for turn in range(-warm, repeats):
        for name, run in runs.items():
            start = clock()
            jax.block_until_ready(run())
            if turn >= 0:
                best[name] = min(best[name], clock() - start)
    return best


def report(what, ratio, target, detail="", at_most=False):
    met = ratio <= target if at_most else ratio >= target
    goal = f"target {'≤' if at_most else '≥'} {target:g}, {'met' if met else 'MISSED'}"
    print(f"{what:<52} {ratio:8.2f}  ({goal})  {detail}", flush=True)


def process(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    here = os.path.dirname(__file__)
    return subprocess.run(command, cwd=here, check=True, stdout=subprocess.PIPE, text=True).stdout
