"""The cores and the memory that a container or a batch system leaves to this process."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

_PROC = Path("/proc/self")


def cores() -> int:
    """The number of usable cores: the least that CPU affinity, cgroup quotas and Slurm allow."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    for group in _cgroup_folders("cpu"):
        quota = _read_limits(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota) == 2:
            counts.append(math.ceil(quota[0] / quota[1]))
    return min(filter(None, [*counts, _slurm_cores()]), default=1)


def cgroup_memory() -> list[int]:
    """The memory limits, in bytes, of this process's cgroup and of the cgroups above it."""
    names = ("memory.max", "memory.limit_in_bytes")
    return [limit for group in _cgroup_folders("memory") for limit in _read_limits(group, *names)]


def _slurm_cores() -> int | None:
    """The number of cores that Slurm allocated on this node, or None outside Slurm.

    Not every cluster binds a job to its cores, so the CPU affinity may not show this number.
    """
    names = ["SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK", "SLURM_JOB_CPUS_PER_NODE"]
    # A task of srun has its own share, while a batch script or a shell has that of all the tasks.
    if "SLURM_STEP_ID" in os.environ and "SLURM_PTY_PORT" not in os.environ:
        names.insert(0, "SLURM_CPUS_PER_TASK")
    for name in names:
        if found := re.match(r"\d+", os.environ.get(name, "")):
            return int(found[0])
    return None


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and its ancestors, under cgroups v1 and v2.

    `controller` is the resource that they limit: "cpu" or "memory".
    """
    groups = {}
    for line in _read_text(_PROC / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in _read_text(_PROC / "mountinfo").splitlines():
        words = line.split(" ")
        root, mount, kind, options = words[3], words[4], words[-3], words[-1].split(",")
        if kind in groups and (kind == "cgroup2" or controller in options):
            # A container may have mounted only its own part of the tree.
            group = groups[kind]
            inner = group.relative_to(root) if group.is_relative_to(root) else Path()
            yield from (mount / part for part in (inner, *inner.parents))


def _read_limits(group: Path, *names: str) -> list[int]:
    """The numbers in these files of a cgroup, without "max" and -1, which mean no limit."""
    return [
        int(word) for name in names for word in _read_text(group / name).split() if word.isdigit()
    ]


def _read_text(path: Path) -> str:
    """The text of the file, or an empty string if it cannot be read."""
    with contextlib.suppress(OSError):
        return os.fsdecode(path.read_bytes())
    return ""
