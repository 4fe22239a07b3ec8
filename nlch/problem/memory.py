"""Estimates the memory that a problem needs, so that one too large is refused before it is built.

The estimates are heuristics, in bytes, and leave out the fixed cost of a process.
"""

import math
import resource

import numpy as np
import psutil

from fem.kernels import MIN_CELLS_PER_CUTOFF, Kernel
from meshes.body import Body
from meshes.formats.contents import MAX_CELLS
from mfmc import InputError
from nlch.resources import cgroup_memory
from nlch.study.schema.study_file import Problem

_PROCESS_BYTES = 350e6  # One rank with DOLFINx and Numba loaded.

# Peak bytes per node, by dimension: the mesh, the mass and stiffness matrices, and work arrays.
_BOX_NODE_BYTES = {1: 600, 2: 1000, 3: 1500}
# Peak bytes per node of a mesh file, whose multigrid also holds graphs.
_FILE_NODE_BYTES = {1: 1000, 2: 1800, 3: 5000}
_FFT_POINT_BYTES = 40  # Per point of the padded lattice on which the convolution is an FFT.


def box_bytes(problem: Problem, *, reference: bool = False) -> float:
    """The bytes that a problem on a box needs; zero for a mesh file, whose size is not yet known.

    With `reference`, the estimate is for the reference path whatever `solver.path` says.
    """
    if problem.mesh.file:
        return 0.0
    size, graded = problem.mesh.size, problem.mesh.graded
    width = max(size) / problem.mesh.cells
    collar_cells = problem.collar_width / width
    collar_layers = min(collar_cells, 2 * math.log2(collar_cells + 1)) if graded else collar_cells
    domain_nodes = math.prod(side / width + 1 for side in size)
    sides = zip(size, problem.mesh.periodic_axes, strict=True)
    nodes = math.prod(
        side / width + 1 + 2 * collar_layers * (not periodic) for side, periodic in sides
    )
    if problem.solver.path == "auto" and not reference:
        lattice_points = math.prod(side / width + 1 + 3 * collar_cells for side in size)
        return _BOX_NODE_BYTES[len(size)] * nodes + _FFT_POINT_BYTES * lattice_points
    return _reference_path_bytes(len(size), domain_nodes, nodes, collar_cells)


def file_bytes(
    problem: Problem,
    body: Body,
    kernel: Kernel | None,
    *,
    extra_refinements: int = 0,
    reference: bool = False,
) -> float:
    """The bytes that a problem on a mesh file needs; infinite above the limit on cells.

    Args:
        problem: A problem with a `mesh.file`.
        body: The simplices that the file gives.
        kernel: None for the local operator. The convolution with a kernel that decays towards its
            cutoff can be interpolated from a lattice, and then needs no matrix.
        extra_refinements: How many more times `body` will be refined uniformly.
        reference: Estimate for the reference path, whatever `solver.path` says.
    """
    dim, sides, cutoff = body.points.shape[1], np.ptp(body.box, axis=0), problem.collar_width
    cell_growth, width = 2.0 ** (dim * extra_refinements), body.width / 2.0**extra_refinements
    if len(body.cells) * cell_growth > MAX_CELLS:
        return math.inf
    file_nodes = nodes = len(body.points) * cell_growth
    if body.made_collar:
        spacing = width if body.spacing else max(width, min(cutoff / 8, 2 * width))
        collar_nodes = (np.prod(sides + 2 * cutoff) - sides.prod()) / spacing**dim
        nodes += (
            collar_nodes
            if body.spacing
            else min(collar_nodes, 4 * math.factorial(dim) * file_nodes)
        )
    if reference or problem.solver.path == "reference":
        return _reference_path_bytes(dim, file_nodes, nodes, cutoff / width)
    convolution = _convolution_matrix_bytes(dim, nodes, cutoff / width)
    if cutoff and body.spacing:
        convolution = _FFT_POINT_BYTES * np.prod((sides + 3 * cutoff) / width + 1)
    elif kernel and kernel.fades:
        lattice_points = np.prod(1.5 * MIN_CELLS_PER_CUTOFF * (sides / cutoff + 3))
        convolution = min(convolution, _FFT_POINT_BYTES * lattice_points + 20 * 4**dim * nodes)
    return float(_FILE_NODE_BYTES[dim] * file_nodes + 200 * nodes + convolution)


def _convolution_matrix_bytes(dim: int, nodes: float, cutoff_cells: float) -> float:
    """The bytes of the sparse convolution matrix, at 12 per entry, for a cutoff in cell widths."""
    neighbours = math.pi ** (dim / 2) / math.gamma(dim / 2 + 1) * cutoff_cells**dim
    return 12 * 0.8 * nodes * min(neighbours, nodes)


def _reference_path_bytes(
    dim: int, domain_nodes: float, nodes: float, cutoff_cells: float
) -> float:
    """The bytes of the mesh, the assembled convolution matrix and the direct solver's factors."""
    # Nested dissection fills n log n entries in 2D and n^(4/3) in 3D, with two unknowns to a node.
    fill = {1: 12, 2: 22 * math.log2(domain_nodes), 3: 50 * domain_nodes ** (1 / 3)}[dim]
    return (
        _BOX_NODE_BYTES[dim] * nodes
        + _convolution_matrix_bytes(dim, nodes, cutoff_cells)
        + 12 * domain_nodes * fill
    )


def require(
    bytes_per_rank: float, *, ranks: int = 1, advice: str = "lower mesh.cells or kernel.cutoff"
) -> None:
    """Raises `InputError` unless `ranks` processes of this size fit in this machine's memory.

    The limit is the least of the physical memory, the cgroups' limits and the address-space limit.
    `advice` ends the message.
    """
    limits = [psutil.virtual_memory().total, *cgroup_memory()]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(ranks * address_space)
    total = ranks * (_PROCESS_BYTES + bytes_per_rank)
    if total > min(limits):
        fewer = "use fewer --ranks, " if ranks > 1 else ""
        raise InputError(
            f"the problem needs about {total / 1e9:.3g} GB of memory and there are "
            f"{min(limits) / 1e9:.3g} GB; {fewer}{advice}"
        )
