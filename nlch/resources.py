"""The cores and the memory that a container or a batch system leaves to this process."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

_PROC = Path("/proc/self")


def cores() -> int:
    """Those of this machine that the affinity, every cgroup's quota and Slurm allow."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    for group in _cgroups("cpu"):
        quota = _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota) == 2:
            counts.append(math.ceil(quota[0] / quota[1]))
    return min(filter(None, [*counts, _allocated()]), default=1)


def cgroup_memory() -> list[int]:
    """The limits in bytes of this process's cgroup, and of all that it lies in."""
    names = ("memory.max", "memory.limit_in_bytes")
    return [limit for group in _cgroups("memory") for limit in _numbers(group, *names)]


def _allocated() -> int | None:
    """Slurm's cores on this node. Not every cluster binds a job to them."""
    names = ["SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK", "SLURM_JOB_CPUS_PER_NODE"]
    # A task of srun has its own share, while a batch script or a shell has that of all the tasks.
    if "SLURM_STEP_ID" in os.environ and "SLURM_PTY_PORT" not in os.environ:
        names.insert(0, "SLURM_CPUS_PER_TASK")
    for name in names:
        if found := re.match(r"\d+", os.environ.get(name, "")):
            return int(found[0])
    return None


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, in versions 1 and 2."""
    groups = {}
    for line in _read(_PROC / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in _read(_PROC / "mountinfo").splitlines():
        words = line.split(" ")
        root, mount, kind, options = words[3], words[4], words[-3], words[-1].split(",")
        if kind in groups and (kind == "cgroup2" or controller in options):
            # A container may have mounted only its own part of the tree.
            group = groups[kind]
            inner = group.relative_to(root) if group.is_relative_to(root) else Path()
            yield from (mount / part for part in (inner, *inner.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """Without the "max" and the -1 that stand for no limit."""
    return [int(word) for name in names for word in _read(group / name).split() if word.isdigit()]


def _read(path: Path) -> str:
    with contextlib.suppress(OSError):
        return os.fsdecode(path.read_bytes())
    return ""
