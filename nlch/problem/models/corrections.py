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
    """Whether the file is a TIFF to which Pillow, the reader of 0.2.0, gave other values."""
    if not (is_image(path) and path.is_file() and tiff.is_tiff(path)):
        return False
    values = read_image(path)[0]
    with tiff.opened(path) as file:
        pages = [page.aspage() for page in file.pages]
        if values.size != sum(page.imagewidth * page.imagelength for page in pages):
            return True
        offsets = [page.offset for page in pages]
        ome_stack = file.is_ome and len(pages) > 1
        return bool(
            (ome_stack and offsets != [plane.offset for plane in file.series[0] if plane])
            or (values.dtype == np.uint32 and values.max() >= 2**31)
            or any(_is_misread_page(page, file.byteorder) for page in pages)
        )


def _is_misread_page(page: Any, byte_order: str) -> bool:
    """Whether Pillow decodes a page of this kind wrongly."""
    kind, dtype, raw = page.photometric.name, page.dtype.name, page.compression == 1
    planar = page.tags.valueof("PlanarConfiguration") == 2
    plain_bytes = page.bitspersample == 8 and kind != "MINISWHITE"
    transposed = page.tags.valueof("Orientation", 1) in (5, 6, 7, 8)
    mapped = raw and len(page.dataoffsets) == 1 and page.samplesperpixel in (1, 4)
    return bool(
        dtype == "int8"
        or (kind == "MINISWHITE" and dtype == "uint16")
        or (byte_order == ">" and not raw and dtype in ("int16", "int32", "float32"))
        or (kind == "YCBCR" and raw)
        or (kind == "PALETTE" and page.colormap.max() <= 255)
        or (planar and raw and not plain_bytes)
        or (planar and not raw and kind == "MINISBLACK" and any(page.extrasamples))
        or (transposed and mapped and page.imagewidth != page.imagelength)
    )
