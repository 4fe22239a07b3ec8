"""Reads the domain Ω from `mesh.file` as simplices, without loading DOLFINx.

The file is a mesh or an image. An image, or a mesh under `mesh.coarsen`, becomes a set of cells of
a regular lattice, which are split into simplices. `mesh.refine` then refines either kind.
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from meshes.body import Body, read_body
from meshes.refine import refined
from meshes.regions import MeshError
from meshes.voxels.coverage import cell_coverage
from meshes.voxels.masks import Mask, voxelise
from mfmc import InputError
from nlch.problem.geometry.image_mask import read_image_mask
from nlch.problem.readers.images import is_image
from nlch.study.schema.mesh import Mesh
from nlch.study.schema.study_file import Problem

_MIN_CELLS_PER_SIDE = 4  # Along the longest side of a coarsened Ω.
# With fewer cells, the discrete sum of a Gaussian kernel is far from its integral.
_MIN_CELLS_PER_CUTOFF = 3
# The most pixels whose coverage by a mesh is computed. A larger image uses a coarser grid for it.
_MAX_COVERAGE_PIXELS = 4e6


def uses_lattice(mesh: Mesh, folder: Path) -> bool:
    """Whether Ω is made of lattice cells, as it is for an image and under `mesh.coarsen`."""
    return bool(mesh.coarsen) or bool(mesh.file and is_image(folder / mesh.file))


def load_body(problem: Problem, folder: Path) -> Body:
    """The simplices of a problem with a `mesh.file`, after `mesh.coarsen` and `mesh.refine`."""
    keys = problem.mesh
    try:
        if uses_lattice(keys, folder):
            mask, summary, warnings = _lattice_mask(problem, folder)
            body = mask.refined(keys.refine).body(summary, warnings, problem.collar_width)
        else:
            body = refined(_read_mesh_file(problem, folder), keys.refine)
    except MeshError as error:
        raise InputError(f"{folder / (keys.file or '')}: {error}") from None
    refinement_note = f"; refined to {body.in_domain.sum()} cells" if keys.refine else ""
    return replace(body, summary=body.summary + refinement_note)


def bounding_box(problem: Problem, folder: Path, *, tight: bool = False) -> np.ndarray:
    """The lower and upper corner, shape (2, dim), of Ω as `mesh.file` holds it, before coarsening.

    For an image the box is that of the whole image, or with `tight` that of the pixels in Ω.
    """
    path = folder / (problem.mesh.file or "")
    if not is_image(path):
        return _read_mesh_file(problem, folder).box
    mask = read_image_mask(path, problem.mesh)[0]
    if not tight:
        return mask.box
    return mask.spacing * np.array([(at.min(), at.max() + 1) for at in np.nonzero(mask.inside)]).T


def domain_coverage(problem: Problem, folder: Path, shape: tuple[int, ...]) -> np.ndarray:
    """The share that Ω covers of each cell of a uniform grid that fills `bounding_box`.

    For an image the cells are its pixels. Otherwise the grid has this `shape`, or is coarser.
    """
    path = folder / (problem.mesh.file or "")
    if is_image(path):
        return read_image_mask(path, problem.mesh)[0].inside
    body = _read_mesh_file(problem, folder)
    shrink = (_MAX_COVERAGE_PIXELS / math.prod(shape)) ** (1 / len(shape))
    counts = np.ceil(np.multiply(shape, min(shrink, 1))).astype(int)
    pixel_coordinates = (body.points - body.box[0]) / (body.box[1] - body.box[0]) * counts
    return cell_coverage(pixel_coordinates, body.cells[body.in_domain], counts)[0]


def _lattice_mask(problem: Problem, folder: Path) -> tuple[Mask, str, tuple[str, ...]]:
    """The lattice cells of Ω before `mesh.refine`, a line that describes them, and warnings."""
    keys, path = problem.mesh, folder / (problem.mesh.file or "")
    if is_image(path):
        mask, summary, warnings = read_image_mask(path, keys)
        summary += f"; made a collar {problem.collar_width:g} thick" * bool(problem.collar_width)
        if not keys.coarsen:
            return mask, summary, warnings
        mask = mask.coarsened(_coarsened_width(problem, keys.scale, mask.box))
    else:
        body = _read_mesh_file(problem, folder)
        mask = voxelise(body, _coarsened_width(problem, body.width, body.box))
        summary, warnings = body.summary, body.warnings
    shape = " × ".join(map(str, mask.inside.shape))
    summary += (
        f"; replaced by {mask.inside.sum()} of {shape} lattice cells, {mask.spacing.max():.3g} wide"
    )
    return mask, f"{summary}, of measure {mask.inside.sum() * mask.spacing.prod():.6g}", warnings


def _coarsened_width(problem: Problem, width: float, box: np.ndarray) -> float:
    """`width` times `mesh.coarsen`, limited so that the lattice still resolves Ω and the kernel."""
    cutoff = problem.collar_width or math.inf
    widest = min(np.ptp(box, axis=0).max() / _MIN_CELLS_PER_SIDE, cutoff / _MIN_CELLS_PER_CUTOFF)
    return min(width * (problem.mesh.coarsen or 1), max(widest, width), cutoff)


def _read_mesh_file(problem: Problem, folder: Path) -> Body:
    """The simplices of a mesh file, neither coarsened nor refined."""
    keys = problem.mesh
    tags = keys.model_dump(include={"domain_tag", "collar_tag"}, exclude_unset=True)
    path = folder / (keys.file or "")
    try:
        return read_body(
            path, problem.collar_width, scale=keys.scale, cutoff=problem.kernel.reach, **tags
        )
    except MeshError as error:
        raise InputError(str(error)) from None
