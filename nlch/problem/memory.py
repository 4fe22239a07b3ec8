"""How much memory a problem needs, known before anything is built."""

import math
import resource

import numpy as np
import psutil

from fem.kernels import FINENESS, Kernel
from meshes.body import Body
from meshes.formats.contents import MOST_CELLS
from mfmc import InputError
from nlch.resources import cgroup_memory
from nlch.study.schema.study_file import Problem

PROCESS = 350e6
"""Bytes of a rank with DOLFINx and Numba loaded."""

_PER_NODE = {1: 600, 2: 1000, 3: 1500}  # Peak bytes for the mesh, M, K and the work arrays.
_PER_FILE_NODE = {1: 1000, 2: 1800, 3: 5000}  # With the multigrid's graphs.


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


def file_bytes(
    problem: Problem, body: Body, kernel: Kernel | None, *, finer: int = 0, reference: bool = False
) -> float:
    """The need of a problem on this body, when it is refined so many times more.

    `fades` is that of its kernel, which tells whether C can be interpolated.
    """
    dim, sides, cutoff = body.points.shape[1], np.ptp(body.box, axis=0), problem.collar
    growth, width = 2.0 ** (dim * finer), body.width / 2.0**finer
    if len(body.cells) * growth > MOST_CELLS:
        return math.inf
    meshed = nodes = len(body.points) * growth
    if body.made_collar:
        spacing = width if body.spacing else max(width, min(cutoff / 8, 2 * width))
        band = (np.prod(sides + 2 * cutoff) - sides.prod()) / spacing**dim
        nodes += band if body.spacing else min(band, 4 * math.factorial(dim) * meshed)
    if reference or problem.solver.path == "reference":
        return reference_bytes(dim, meshed, nodes, cutoff / width)
    product = _assembled_bytes(dim, nodes, cutoff / width)
    if cutoff and body.spacing:
        product = 40 * np.prod((sides + 3 * cutoff) / width + 1)
    elif kernel and kernel.fades:
        lattice = np.prod(1.5 * FINENESS * (sides / cutoff + 3))
        product = min(product, 40 * lattice + 20 * 4**dim * nodes)
    return float(_PER_FILE_NODE[dim] * meshed + 200 * nodes + product)


def _assembled_bytes(dim: int, nodes: float, reach: float) -> float:
    ball = math.pi ** (dim / 2) / math.gamma(dim / 2 + 1) * reach**dim
    return 12 * 0.8 * nodes * min(ball, nodes)


def reference_bytes(dim: int, inner: float, nodes: float, reach: float) -> float:
    """The need of the reference path, for a kernel that reaches so many cells."""
    # Nested dissection fills n log n entries in 2D and n^(4/3) in 3D, with two unknowns to a node.
    fill = {1: 12, 2: 22 * math.log2(inner), 3: 50 * inner ** (1 / 3)}[dim]
    return _PER_NODE[dim] * nodes + _assembled_bytes(dim, nodes, reach) + 12 * inner * fill


def require(
    need: float, *, ranks: int = 1, cure: str = "lower mesh.cells or kernel.cutoff"
) -> None:
    """Refuse a need, in bytes on each of so many ranks, that this machine cannot meet."""
    limits = [psutil.virtual_memory().total, *cgroup_memory()]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(ranks * address_space)
    total = ranks * (PROCESS + need)
    if total > min(limits):
        fewer = "use fewer --ranks, " if ranks > 1 else ""
        raise InputError(
            f"the problem needs about {total / 1e9:.3g} GB of memory and there are "
            f"{min(limits) / 1e9:.3g} GB; {fewer}{cure}"
        )
