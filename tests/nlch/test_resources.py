"""Cores and memory under nested cgroups, laid out as the kernel does, and under Slurm."""

import os

import pytest

from mfmc import InputError
from nlch import resources
from nlch.problem import memory


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "_PROC", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text.format(tmp_path) + "\n")

    return lay_out


VERSION_2 = {
    "cgroup": "0::/slurm/job/step/task",
    "mountinfo": "30 23 0:26 / {0}/v2 rw shared:4 - cgroup2 cgroup2 rw",
    "v2/slurm/memory.max": "8000000000",
    "v2/slurm/job/memory.max": "500000000",
    "v2/slurm/job/step/cpu.max": "250000 100000",
    "v2/slurm/job/step/task/memory.max": "max",
    "v2/slurm/job/step/task/cpu.max": "max 100000",
    "v2/slurm/other/memory.max": "1",
}
VERSION_1_IN_A_CONTAINER = {
    "cgroup": "4:memory:/box/job/step\n3:cpuset:/\n2:cpu,cpuacct:/box/job\n0::/",
    "mountinfo": "1 0 0:1 /box {0}/m rw - cgroup cgroup rw,memory\n"
    "2 0 0:2 /box {0}/c rw - cgroup cgroup rw,cpu,cpuacct",
    "m/job/memory.limit_in_bytes": "500000000",
    "m/job/step/memory.limit_in_bytes": "9223372036854771712",
    "c/cpu.cfs_quota_us": "300000",
    "c/cpu.cfs_period_us": "100000",
    "c/job/cpu.cfs_quota_us": "-1",
    "c/job/cpu.cfs_period_us": "100000",
}


@pytest.mark.parametrize("files", [VERSION_2, VERSION_1_IN_A_CONTAINER])
def test_the_tightest_of_nested_cgroups_holds(machine, files):
    machine(files)
    assert resources.cores() == 3
    memory.require(1e8)
    with pytest.raises(InputError, match=r"there are 0\.5 GB; use fewer --ranks"):
        memory.require(1e8, ranks=2)


@pytest.mark.parametrize(
    ("slurm", "cores"),
    [
        ({}, 64),
        ({"CPUS_ON_NODE": "8", "CPUS_PER_TASK": "2"}, 8),
        ({"CPUS_ON_NODE": "8", "CPUS_PER_TASK": "2", "STEP_ID": "0"}, 2),
        ({"CPUS_ON_NODE": "8", "CPUS_PER_TASK": "2", "STEP_ID": "0", "PTY_PORT": "1"}, 8),
        ({"JOB_CPUS_PER_NODE": "6(x2),4"}, 6),
        ({"CPUS_ON_NODE": "128"}, 64),
        ({"CPUS_ON_NODE": "", "CPUS_PER_TASK": "0"}, 64),
    ],
)
def test_slurms_allocation_bounds_the_cores(machine, monkeypatch, slurm, cores):
    for name, value in slurm.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert resources.cores() == cores
