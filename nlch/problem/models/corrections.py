"""Tells which problems release 0.2.0 set up wrongly from their files.

Their versions carry a mark, so their stored samples are not reused, while those of all others are.
"""

from pathlib import Path
from typing import Any

import numpy as np

from meshes.collars.grid_lines import cell_counts
from meshes.formats.datasets import DATASET_SUFFIXES
from mfmc import InputError
from nlch.problem.geometry.file_domain import bounding_box
from nlch.problem.initial.from_file import InitialFile
from nlch.problem.initial.phase_mapping import map_to_phases
from nlch.problem.readers.image_formats import tiff
from nlch.problem.readers.images import is_image, read_image
from nlch.study.schema.study_file import Problem

# Release 0.2.0 read none of these files, or only as tables of points, which are still interpolated.
_UNCHANGED_SUFFIXES = (*DATASET_SUFFIXES, ".pvd", ".npz")


def corrections(problem: Problem, folder: Path) -> list[str]:
    """The marks for the problem's version. Never change one, as versions are stored."""
    files = [folder / name for name in (problem.mesh.file, problem.initial.file) if name]
    try:
        misread = any(map(_was_misread, files))
        return ["tifffile"] * misread + ["averaged"] * _is_now_averaged(problem, folder)
    except InputError:
        return ["refused"]  # No sample is reused, so a solve is tried, and reports the fault.


def _is_now_averaged(problem: Problem, folder: Path) -> bool:
    """Whether the initial values differ from the file's interpolant, which 0.2.0 took."""
    path = folder / (problem.initial.file or "")
    if not path.is_file() or path.suffix.lower() in _UNCHANGED_SUFFIXES:
        return False
    box = np.outer([0, 1], problem.mesh.size)
    if problem.mesh.file:
        box = bounding_box(problem, folder)
    file = InitialFile(problem, folder, box)
    if file.is_finer_than_mesh or not file.wraps_around:
        return file.is_finer_than_mesh
    # Wrapping changes nothing if each pixel is a whole number of cells wide and opposite sides of
    # the picture are equal, except that a box with one periodic axis of three has uneven edges.
    u = map_to_phases(file.data.values, problem.initial, None, image=True).u
    axes = np.flatnonzero(problem.mesh.periodic_axes)
    return bool(
        np.mod(cell_counts(problem.mesh.size, problem.mesh.cells), u.shape).any()
        or any((u.take(0, axis) != u.take(-1, axis)).any() for axis in axes)
        or u.ndim - len(axes) > 1
    )


def _was_misread(path: Path) -> bool:
    """Whether the file is a TIFF, but not of the plain kinds that 0.2.0 surely read as we do."""
    if not (is_image(path) and path.is_file() and tiff.is_tiff(path)):
        return False
    values = read_image(path)[0]
    with tiff.opened(path) as file:
        pages = [page.aspage() for page in file.pages]
        one_to_one = values.size == sum(page.imagewidth * page.imagelength for page in pages)
        types = ("bool", "uint8", *("uint16", "float32") * (file.byteorder == "<"))
        return not (one_to_one and not file.is_ome and all(_is_plain(p, types) for p in pages))


def _is_plain(page: Any, types: tuple[str, ...]) -> bool:
    """Whether a page has upright greys or interleaved RGB of one of these types."""
    return bool(
        page.photometric.name in ("MINISBLACK", "RGB")
        and page.dtype.name in types
        and page.tags.valueof("PlanarConfiguration", 1) == page.tags.valueof("Orientation", 1) == 1
    )
