"""Reads an image, a stack of images or a folder of slices as an array of grey values."""

from pathlib import Path

import numpy as np

from mfmc import InputError
from nlch.problem.readers.file_cache import cached
from nlch.problem.readers.image_formats import greys, slices, tiff
from nlch.problem.readers.other_formats import other_format

_SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".bmp", ".gif"),
    *(".tif", ".tiff", ".btf", ".tf8"),
    *(".pgm", ".pbm", ".ppm", ".pnm"),
)


def is_image(path: Path) -> bool:
    """Whether the path is a folder, and so one of slices, or has the suffix of an image format."""
    return path.suffix.lower() in _SUFFIXES or path.is_dir()


def image_files(path: Path) -> list[Path]:
    """The images in a folder, by name and without hidden ones. A file is returned alone."""
    if not path.is_dir():
        return [path]
    return [file for file in _visible_files(path) if file.suffix.lower() in _SUFFIXES]


def read_image(
    path: Path, dim: int | None = None, key: str = "initial.file"
) -> tuple[np.ndarray, int | None, list[str]]:
    """Read an image as grey values indexed [x, y, z], without the axes of length 1.

    x runs to the right and y upwards in the picture as a viewer shows it, and z through the pages.

    Args:
        path: A file, or a folder of slices.
        dim: The number of axes that the image must have, if any.
        key: The study's key that names the image, for messages.

    Returns:
        The values, the value of white if the format defines one, and warnings for the user.
        The values are shared with other callers, and must not be changed.
    """
    try:
        array, white, warnings = cached(_read_stack, path, files=image_files(path))
    except InputError as error:
        raise InputError(f"{key} {error}") from None
    count = array.shape[2]
    if dim and array.squeeze().ndim != dim:
        raise InputError(
            f"{key} {path} has {count} page{'s' * (count > 1)} of {array.shape[0]} × "
            f"{array.shape[1]} pixels, but a mesh of dimension {dim} needs "
            + ("one row of pixels", "one page", "a stack of pages")[dim - 1]
        )
    return np.atleast_1d(array.squeeze()), white, list(warnings)


def _read_stack(path: Path) -> tuple[np.ndarray, int | None, tuple[str, ...]]:
    """The result of `read_image`, with three axes."""
    pages = _read_folder(path) if path.is_dir() else _read_file(path)
    for number, page in enumerate(pages, 1):
        if difference := _difference(page, pages[0]):
            raise InputError(
                f"{path} has pages of several sizes or depths, as page {number} has {difference} "
                "in page 1; keep those of one"
            )
    array = np.stack([page.greys[::-1] for page in pages]).T
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise InputError(f"{path} must hold finite numbers only")
    return array, pages[0].white, tuple(dict.fromkeys(w for page in pages for w in page.warnings))


def _read_file(path: Path) -> list[greys.Page]:
    """The pages of one file, whose first bytes tell its format."""
    try:
        return (tiff if tiff.is_tiff(path) else greys).read_pages(path)
    except Exception as error:  # The libraries signal a faulty file by many kinds of error.
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise InputError(
            other_format(path) or f"{path} cannot be read as an image: {cause}"
        ) from None


def _read_folder(folder: Path) -> list[greys.Page]:
    """The slices in a folder, one from each image in it."""
    pages: list[greys.Page] = []
    try:
        if not (files := slices.in_order(image_files(folder))):
            known = next(filter(None, map(other_format, _visible_files(folder))), "")
            raise ValueError(known or f"it holds no file that ends in {', '.join(_SUFFIXES)}")
        for file in files:
            page, *more = _read_file(file)
            greys.check_pixel_count(len(files) * page.greys.size)
            if more:
                raise ValueError(f"{file.name} has {1 + len(more)} pages, and a slice has one")
            if pages and (difference := _difference(page, pages[0])):
                raise ValueError(f"{file.name} has {difference} in {files[0].name}")
            pages.append(page)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{folder} cannot be read as a folder of slices: {error}") from None
    return pages


def _visible_files(folder: Path) -> list[Path]:
    """The entries of a folder by name, other than folders and hidden files."""
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}") from None
    return [entry for entry in entries if not entry.name.startswith(".") and not entry.is_dir()]


def _difference(page: greys.Page, first: greys.Page) -> str:
    """Words on how a page differs from the first in its size or its scale of greys, or ""."""

    def size(of: greys.Page) -> str:
        return f"{of.greys.shape[1]} × {of.greys.shape[0]} pixels"

    def depth(of: greys.Page) -> str:
        return f"greys up to {of.white}" if of.white else f"values of type {of.greys.dtype.name}"

    return next(
        (f"{f(page)}, against {f(first)}" for f in (size, depth) if f(page) != f(first)), ""
    )
