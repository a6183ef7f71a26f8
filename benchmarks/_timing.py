"""Times rivals side by side, in turns, so that a noisy machine treats them alike."""

import os
import platform
import resource
import subprocess
import sys
import time
from typing import NamedTuple

import jax
import numpy as np


class Times(NamedTuple):
    """Seconds in each turn. CPU time counts every thread, and finished child processes."""

    cpu: np.ndarray
    clock: np.ndarray

    def per(self, count):
        return Times(self.cpu / count, self.clock / count)


def header(title):
    print(f"\n## {title}")
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, JAX {jax.__version__}\n")


def _now():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return np.array(
        [time.process_time() + children.ru_utime + children.ru_stime, time.perf_counter()]
    )


def timed(run):
    """XLA frees its buffers after a call returns, which must not count against the next run."""
    start = _now()
    jax.block_until_ready(run())
    end = latest = _now()
    while True:
        time.sleep(0.01)
        if (now := _now())[0] - latest[0] < 0.002:
            return np.array([latest[0], end[1]]) - start
        latest = now


def race(runs, repeats=5, warm=True, measure=timed):
    """The `Times` of each named function, after one untimed call of each."""
    turns = [[measure(run) for run in runs.values()] for _ in range(warm + repeats)][warm:]
    return {
        name: Times(*pair) for name, pair in zip(runs, np.transpose(turns, (1, 2, 0)), strict=True)
    }


def _short(number):
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def spread(values):
    return f"{_short(np.median(values))} ({_short(np.min(values))}–{_short(np.max(values))})"


def _verdict(value, target, at_most):
    met = value <= target if at_most else value >= target
    return f"target {'≤' if at_most else '≥'} {target:g}, {'met' if met else 'MISSED'}"


def report(what, value, target, at_most=False):
    print(f"{what:<48} {value:.3g}  [{_verdict(value, target, at_most)}]", flush=True)


def compare(what, over, under, target=None, *, by="cpu", at_most=False, unit="s"):
    """The ratio of two `Times`, turn by turn: its median and range. The target is for `by`."""
    ratio, scale = Times(*np.divide(over, under)), {"s": 1, "ms": 1e3, "µs": 1e6, "ns": 1e9}[unit]
    costs = " / ".join(_short(scale * np.median(getattr(times, by))) for times in (over, under))
    goal = f"  [{by} {_verdict(np.median(getattr(ratio, by)), target, at_most)}]" if target else ""
    ratios = f"CPU {spread(ratio.cpu)}, clock {spread(ratio.clock)}"
    print(f"{what:<48} {ratios}; {by} {costs} {unit}{goal}", flush=True)


def process(code, *arguments, path=None):
    """`path` is a folder to import from first."""
    command, here = [sys.executable, "-c", code, *map(str, arguments)], os.path.dirname(__file__)
    env = {**os.environ, "PYTHONPATH": str(path)} if path else None
    options = {"cwd": here, "env": env, "stdout": subprocess.PIPE, "text": True}
    return subprocess.run(command, check=True, **options).stdout
