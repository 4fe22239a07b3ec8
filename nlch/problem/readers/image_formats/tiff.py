"""Finds and decodes the slices of a TIFF file with `tifffile`."""

import contextlib
import logging
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nlch.problem.readers.image_formats.greys import MAX_PIXELS, Page, check_pixel_count, to_page
from nlch.problem.readers.image_formats.tiff_colours import samples_to_page

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # TIFF and BigTIFF, in both byte orders.
_CUT_SHORT = "it is cut short or damaged; save or copy it again"
# The kinds of TIFF whose metadata say what the pages are. "shaped" is tifffile's own.
_KINDS_WITH_AXES = ("imagej", "ome", "shaped", "lsm", "stk", "fluoview", "scanimage", "mmstack")
# tifffile's letters for the axes that may be slices: z, and two for an axis with no name.
_SLICE_AXES = "ZIQ"
_AXIS_NOUNS = {"C": "channels", "T": "times", "Z": "slices"}
_MOST_CHANNELS = 7  # ImageJ shows no more in a composite.
_MAX_PAGES = 1_000_000


def is_tiff(path: Path) -> bool:
    """Whether the file begins as a TIFF or a BigTIFF does, whatever its suffix."""
    with path.open("rb") as file:
        return file.read(4) in _SIGNATURES


def read_pages(path: Path) -> list[Page]:
    """Read the slices of a TIFF, without its thumbnails. A faulty file may raise any error."""
    with opened(path) as tiff:
        notes: list[str] = []
        if tiff.is_imagej and tiff.pages[0].photometric.name == "PALETTE":
            notes.append(
                "its greys are the brightness of its lookup table, and not the pixel values that "
                "ImageJ shows; for those, save it with the table Grays"
            )
        slices = _read_slices(tiff, path, notes)
    return [replace(page, warnings=(*notes, *page.warnings)) for page in slices]


def _read_slices(tiff: Any, path: Path, notes: list[str]) -> list[Page]:
    """The slices of an open TIFF. Warnings on the whole stack are added to `notes`."""
    pages = _full_pages(tiff)
    _check_sizes(pages, tiff.filehandle.size)
    first, size = pages[0], tiff.filehandle.size
    room = first.compression == 1 and first.dataoffsets[0] + 2 * first.nbytes <= size
    if len(pages) == 1 and not room:  # Its metadata may be those of a stack that was split.
        return _decode(first, path)
    series = _described_series(tiff, pages, notes)
    if series and series.size > sum(page.size for page in pages) and series.dataoffset:
        # ImageJ, in a large stack, and MetaMorph list only the first of the adjacent slices.
        check_pixel_count(series.size // first.samplesperpixel)
        if series.dataoffset + series.nbytes > size:
            raise ValueError(_CUT_SHORT)
        return _to_pages(series.asarray(), first)
    claimed = (tiff.imagej_metadata or {}).get("images", 1)
    if claimed > sum(page.shaped[0] for page in pages):
        raise ValueError(f"it lists {len(pages)} of its {claimed} pages, so {_CUT_SHORT}")
    if series and series.kind == "ome" and len(pages) > 1:  # Stored in any order.
        by_offset = {page.offset: page for page in pages}
        pages = [by_offset[plane.offset] for plane in series if plane is not None]
        if len(pages) < len(series):
            raise ValueError(f"it holds {len(pages)} of the {len(series)} slices of its stack")
    return [found for page in pages for found in _decode(page, path)]


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Opens a TIFF, silences tifffile's log, and raises `ValueError` if a tag's value is lost."""
    import tifffile

    lost = []

    def note_lost_tags(record: logging.LogRecord) -> bool:
        lost.append("invalid value offset" in record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note_lost_tags)
    try:
        # The other files that OME's metadata name would be no part of the model's version.
        with tifffile.TiffFile(path, _multifile=False) as tiff:
            yield tiff
    finally:
        logger.removeFilter(note_lost_tags)
    if any(lost):
        raise ValueError(_CUT_SHORT)


def _full_pages(tiff: Any) -> list[Any]:
    """The pages other than thumbnails, levels of a pyramid and transparency masks."""
    pages: dict[int, Any] = {}
    for page in tiff.pages:
        if page.offset in pages:
            raise ValueError(_CUT_SHORT)
        pages[page.offset] = page.aspage()
    # tifffile ends the list of pages in silence where it is broken. A whole one ends with 0.
    size = tiff.tiff.offsetsize
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    if not pages or tiff.filehandle.read(size) != bytes(size):
        raise ValueError(_CUT_SHORT)
    images = [page for page in pages.values() if not page.is_mask]
    # Some programs mark every page as reduced, so a thumbnail must also be smaller than another.
    widest = max(page.imagewidth for page in images)
    return [page for page in images if not (page.is_reduced and page.imagewidth < widest)]


def _check_sizes(pages: list[Any], file_size: int) -> None:
    """Raise `ValueError` if the pages claim more pixels than are read, or than the file holds."""
    check_pixel_count(sum(page.size // min(page.samplesperpixel, 4) for page in pages))
    for page in pages:
        offsets, counts = page.dataoffsets, page.databytecounts
        if page.compression == 1 and not page.is_subsampled:
            whole = page.size * np.min(page.bitspersample) <= 8 * file_size
        else:
            whole = all(at + count <= file_size for at, count in zip(offsets, counts, strict=False))
        # tifffile would fill a missing strip or tile with zeros.
        listed = min(len(offsets), len(counts)) >= math.prod(page.chunked) or page.is_contiguous
        fits = math.prod(page.chunks) <= 4 * MAX_PIXELS
        if not (whole and listed and fits and all(offsets) and all(counts)):
            raise ValueError(_CUT_SHORT)


def _described_series(tiff: Any, pages: list[Any], notes: list[str]) -> Any:
    """The one stack that the file's metadata describe, or None if they describe none or several.

    Raises `ValueError` if its pages are channels, or run along several axes. Many pages along one
    axis of another name are taken as slices, with a warning in `notes`: tifffile calls the first
    axis of any array channels, and ImageJ often calls it time.
    """
    if not any(getattr(tiff, f"is_{kind}") for kind in _KINDS_WITH_AXES):
        return None
    if len(pages) > 1 and all(page.is_shaped for page in pages):  # Written one page at a time.
        return None
    # tifffile makes a list with a place for each plane that OME's metadata claim.
    for pixels in re.findall(r"<(?:\w+:)?Pixels\b[^<>]*", tiff.ome_metadata or ""):
        if math.prod(map(int, re.findall(r"""\bSize[CTZ]=["'](\d+)""", pixels))) > _MAX_PAGES:
            raise ValueError(f"it claims over {_MAX_PAGES:,} pages, but has {len(pages)}")
    stacks = [series for series in tiff.series if not series.keyframe.is_reduced]
    for series in stacks:
        sizes = [(a, n) for a, n in zip(series.axes, series.shape, strict=True) if n > 1]
        outer = [(axis, count) for axis, count in sizes if axis not in "YXS"]
        if len(outer) > 1 or any(axis not in _SLICE_AXES for axis, _ in outer):
            found = " × ".join(f"{n} {_AXIS_NOUNS.get(axis, 'images')}" for axis, n in outer)
            if len(outer) == 1 and outer[0][1] > _MOST_CHANNELS:
                notes.append(f"its metadata speak of {found}, which are taken as slices along z")
                continue
            raise ValueError(
                f"it holds {found}, and only slices are read; save one channel at one time, as "
                "with Image > Duplicate in ImageJ, or if all its pages are slices, say so under "
                'Image > Properties, or with metadata={"axes": "ZYX"} in tifffile'
            )
    if len(stacks) > 1 and any(series.kind == "ome" for series in stacks):
        raise ValueError(f"it holds {len(stacks)} separate OME images; save one of them alone")
    return stacks[0] if len(stacks) == 1 else None


def _decode(page: Any, path: Path) -> list[Page]:
    """The slices of one page, which has several only in a volumetric TIFF."""
    import tifffile
    from PIL import Image

    subsampled = page.is_subsampled and page.compression != tifffile.COMPRESSION.JPEG
    if page.compression in tifffile.TIFF.DECOMPRESSORS and not subsampled:
        return _to_pages(page.asarray(maxworkers=1), page)
    # Pillow's libtiff decodes a few old encodings that tifffile does not.
    if page.compression != tifffile.COMPRESSION.NONE:
        quiet = warnings.catch_warnings(action="ignore")
        with quiet, contextlib.suppress(OSError, KeyError), Image.open(path) as image:
            image.seek(page.index)
            return [to_page(image)]
    name = "subsampled YCbCr" if subsampled else getattr(page.compression, "name", page.compression)
    raise ValueError(f"its encoding, {name}, is not read; save it as greys with LZW or deflate")


def _to_pages(samples: np.ndarray, page: Any) -> list[Page]:
    """The slices in decoded `samples`, all of which are laid out as `page` says."""
    planes, _, rows, columns, _ = page.shaped
    stack = np.moveaxis(samples.reshape(-1, *page.shaped), 1, -1)
    stack = stack.reshape(-1, rows, columns, planes * page.shaped[-1])
    return [samples_to_page(layer, page) for layer in stack]
