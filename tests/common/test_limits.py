import os
from types import SimpleNamespace

import jax
import numpy as np
import psutil
import pytest

import jaxleslie as jl
from jaxleslie._common import limits
from jaxleslie._engine.devices import default_threads

GB = 10**9
UNLIMITED = 9223372036854771712


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Lays out a tree of groups on a machine with 64 cores and 100 GB."""
    monkeypatch.setattr(limits, "PROC", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100 * GB))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)

    def lay_out(membership, mounts, files):
        (tmp_path / "cgroup").write_text(membership)
        lines = [
            f"30 20 0:9 {root} {tmp_path}/{point} rw shared:4 - {kind} cgroup {options}\n"
            for root, point, kind, options in mounts
        ]
        (tmp_path / "mountinfo").write_text("1 0 8:1 / / rw - ext4 /dev/sda rw\n" + "".join(lines))
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        return limits.free_memory(), limits.usable_cores()

    return lay_out


V2 = [("/", "v2", "cgroup2", "rw,nsdelegate")]


def test_version_2_with_limits_on_ancestors_and_a_full_cache(machine):
    files = {
        "v2/slurm/memory.max": 50 * GB,
        "v2/slurm/memory.current": 20 * GB,
        "v2/slurm/cpu.max": "250000 100000",
        "v2/slurm/job/memory.max": 8 * GB,
        "v2/slurm/job/memory.current": 8 * GB,
        "v2/slurm/job/memory.stat": f"file {6 * GB}\nshmem {GB}\ninactive_file {3 * GB}\n"
        f"active_file {2 * GB}",
        "v2/slurm/job/step/memory.max": "max",
        "v2/slurm/job/step/memory.current": GB,
        "v2/slurm/job/step/cpu.max": "max 100000",
        "v2/slurm/other/memory.max": 1,
    }
    assert machine("0::/slurm/job/step\n", V2, files) == (5 * GB, 3)
    assert machine("0::/slurm/job/step\n", V2, {"v2/slurm/memory.high": 21 * GB}) == (GB, 3)
    assert machine("0::/slurm/job/step\n", V2, {"v2/slurm/memory.high": GB}) == (0, 3)


def test_version_1_beside_an_empty_version_2(machine):
    mounts = [("/", "mem", "cgroup", "rw,memory"), ("/", "cpu", "cgroup", "rw,cpu,cpuacct"), *V2]
    files = {
        "mem/job/memory.limit_in_bytes": 4 * GB,
        "mem/job/memory.usage_in_bytes": 3 * GB,
        "mem/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}",
        "mem/job/task/memory.limit_in_bytes": UNLIMITED,
        "cpu/batch/cpu.cfs_quota_us": 50000,
        "cpu/batch/cpu.cfs_period_us": 100000,
        "cpu/cpu.cfs_quota_us": -1,
        "cpu/cpu.cfs_period_us": 100000,
    }
    groups = "5:cpuset:/x\n4:memory:/job/task\n2:cpu,cpuacct:/batch\n0::/\n"
    assert machine(groups, mounts, files) == (2 * GB, 1)
    assert machine(groups, mounts, {"mem/job/memory.use_hierarchy": 0}) == (100 * GB, 1)


def test_a_container_sees_only_its_own_branch(machine):
    files = {
        "my mem/memory.limit_in_bytes": UNLIMITED,
        "my mem/memory.usage_in_bytes": GB,
        "my mem/memory.stat": f"hierarchical_memory_limit {3 * GB}",
    }
    mounts = [("/docker/abc", r"my\040mem", "cgroup", "rw,memory")]
    assert machine("4:memory:/docker/abc\n", mounts, files) == (2 * GB, 64)
    assert machine("4:memory:/docker/xyz\n", mounts, {}) == (100 * GB, 64)


def test_no_groups_or_unreadable_ones_set_no_limit(machine):
    assert (limits.free_memory(), limits.usable_cores()) == (100 * GB, 64)
    files = {"v2/memory.max": "", "v2/cpu.max": "100000 0", "v2/memory.stat": "?"}
    assert machine("0::/gone\n", V2, files) == (100 * GB, 64)
    assert machine("0::/../outside\n", V2, {"v2/memory.max": GB}) == (100 * GB, 64)


def test_sweeps_keep_within_the_limits(machine):
    machine("0::/\n", V2, {"v2/memory.max": GB // 10, "v2/cpu.max": "200000 100000"})
    assert default_threads(jax.devices("cpu")[:1]) == 2
    with pytest.raises(ValueError, match=r"0\.1 GB is free"):
        jl.stability_map(jl.models.ricker(), dict.fromkeys("rK", np.linspace(1, 2, 3000)))
