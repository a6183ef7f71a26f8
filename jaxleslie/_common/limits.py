"""The memory and cores that this process may use, within the limits of Linux's control groups.

psutil sees only the whole machine. Dask and joblib look at one group, and so miss the limit that
SLURM or systemd sets on an ancestor.
"""

import math
import os
import re
import time
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path, PurePosixPath

import psutil

PROC = Path("/proc/self")
QUOTA_KEPT = 60  # seconds


def _text(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""


def _numbers(*files: Path) -> list[int]:
    """Without "max" and -1, which both mean that there is no limit."""
    return [int(word) for file in files for word in _text(file).split() if word.isdecimal()]


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of its visible ancestors, in either version."""
    # Version 2 lists no controllers, and so goes under the empty name.
    places = {
        name: PurePosixPath(place)
        for names, place in re.findall(r"(?m)^\d+:([^:\n]*):(.*)$", _text(PROC / "cgroup"))
        for name in names.split(",")
    }
    mounts = r"(?m)^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for root, point, kind, options in re.findall(mounts, _text(PROC / "mountinfo")):
        if kind == "cgroup" and controller not in options.split(","):
            continue
        # A container mounts only its own branch of the tree.
        place, root = places.get(controller if kind == "cgroup" else ""), _unescaped(root)
        if place is None or not place.is_relative_to(root):
            continue
        if ".." not in (inner := place.relative_to(root)).parts:
            yield from (Path(_unescaped(point), part) for part in (inner, *inner.parents))


def _headroom() -> Iterator[int]:
    for depth, group in enumerate(_groups("memory")):
        if depth and _numbers(group / "memory.use_hierarchy") == [0]:
            continue
        stat = {
            name: int(value)
            for name, value in re.findall(r"(?m)^(\w+) (\d+)$", _text(group / "memory.stat"))
        }
        # Beyond memory.high a process is not killed, but it is slowed to a crawl.
        limits = _numbers(*(group / f"memory.{x}" for x in ("max", "high", "limit_in_bytes")))
        if "hierarchical_memory_limit" in stat:  # it covers ancestors that are out of sight
            limits.append(stat["hierarchical_memory_limit"])
        used = sum(_numbers(group / "memory.current", group / "memory.usage_in_bytes"))
        # The kernel drops cached files to make room. These two leave out tmpfs, which it cannot.
        cached = sum(
            stat.get(f"total_{name}", stat.get(name, 0))
            for name in ("active_file", "inactive_file")
        )
        yield from (max(limit - max(used - cached, 0), 0) for limit in limits)


def free_memory() -> int:
    """In bytes."""
    return min([int(psutil.virtual_memory().available), *_headroom()])


def usable_cores() -> int:
    """A cpuset shows in the affinity. A quota of processor time is rounded up."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_quotas(PROC, time.monotonic() // QUOTA_KEPT)])


@lru_cache(1)
def _quotas(*_: object) -> list[int]:
    """The arguments say when to read them again, which takes a tenth of a small sweep's time."""
    quotas = (
        _numbers(*(group / f"cpu.{x}" for x in ("max", "cfs_quota_us", "cfs_period_us")))
        for group in _groups("cpu")
    )
    return [math.ceil(q[0] / q[1]) for q in quotas if len(q) == 2 and all(q)]
