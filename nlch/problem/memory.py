"""How much memory a problem needs, known before anything is built."""

import math
import resource

import psutil

from mfmc import InputError
from nlch.limits import cgroup_memory
from nlch.study.schema import Problem

PROCESS = 350e6
"""Bytes of a rank with DOLFINx and Numba loaded."""

_PER_NODE = {1: 600, 2: 1000, 3: 1500}  # Peak bytes for the mesh, M, K and the work arrays.


def box_bytes(problem: Problem, *, reference: bool = False) -> float:
    """The need of a problem on a box, beyond `PROCESS`; zero for a mesh file, not yet read."""
    if problem.mesh.file:
        return 0.0
    size, graded = problem.mesh.size, problem.mesh.graded
    width = max(size) / problem.mesh.cells
    thickness = problem.collar / width
    layers = min(thickness, 2 * math.log2(thickness + 1)) if graded else thickness
    inner = math.prod(side / width + 1 for side in size)
    sides = zip(size, problem.mesh.rings, strict=True)
    nodes = math.prod(side / width + 1 + 2 * layers * (not ring) for side, ring in sides)
    if problem.solver.path == "auto" and not reference:
        lattice = math.prod(side / width + 1 + 3 * thickness for side in size)
        return _PER_NODE[len(size)] * nodes + 40 * lattice
    return reference_bytes(len(size), inner, nodes, thickness)


def reference_bytes(dim: int, inner: float, nodes: float, reach: float) -> float:
    """The need of the reference path, for a kernel that reaches so many cells."""
    ball = math.pi ** (dim / 2) / math.gamma(dim / 2 + 1) * reach**dim
    # Nested dissection fills n log n entries in 2D and n^(4/3) in 3D, with two unknowns to a node.
    fill = {1: 12, 2: 22 * math.log2(inner), 3: 50 * inner ** (1 / 3)}[dim]
    return _PER_NODE[dim] * nodes + 12 * (0.8 * nodes * min(ball, nodes) + inner * fill)


def require(need: float, *, ranks: int = 1) -> None:
    """Refuse a need, in bytes on each of so many ranks, that this machine cannot meet."""
    limits = [psutil.virtual_memory().total, *cgroup_memory()]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(ranks * address_space)
    total = ranks * (PROCESS + need)
    if total > min(limits):
        fewer = "use fewer --ranks, " if ranks > 1 else ""
        raise InputError(
            f"the problem needs about {total / 1e9:.3g} GB of memory and there are "
            f"{min(limits) / 1e9:.3g} GB; {fewer}lower mesh.cells or kernel.cutoff"
        )
