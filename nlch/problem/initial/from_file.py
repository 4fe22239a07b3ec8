"""Initial values from a file: an image, an array, a table of points, or a solve's field."""

import functools
import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from meshes.simplicial.simplices import format_bounds
from nlch.problem.geometry.image_mask import is_image
from nlch.problem.initial.interpolation import interpolate
from nlch.problem.initial.phase_mapping import map_to_phases
from nlch.problem.readers import arrays, images, restart
from nlch.problem.readers.point_tables import PointTable, as_point_table
from nlch.study.schema.initial import Initial

_MAX_ASPECT_RATIO = 1.05  # Of a pixel's sides. Above it, a picture looks distorted.


def read_initial_file(
    path: Path,
    keys: Initial,
    box: np.ndarray,
    domain_box: np.ndarray,
    in_domain: Callable[[tuple[int, ...]], np.ndarray] | None,
) -> tuple[Callable[[np.ndarray], np.ndarray], str, tuple[str, ...]]:
    """Returns u as a function of points (n, dim), a line on what was read, and warnings.

    Args:
        path: The file.
        keys: The study's `[initial]` section.
        box: The corners, shape (2, dim), of the box that an image or an array fills.
        domain_box: The corners of Ω itself, which a table of points must cover.
        in_domain: Tells, for an image of a given shape, which pixels lie in Ω. None if all do.
    """
    dim, image = box.shape[1], is_image(path)
    table, white = None, None
    warnings: list[str] = []
    if image:
        values, white, warnings = images.read_image(path, dim)
    elif table := as_point_table(*_read_rows(path, dim), domain_box, path):
        values = table.values
    else:
        warnings += arrays.axis_warnings(values := read_array(path, dim))
    shape, inside = values.shape, in_domain(values.shape) if image and in_domain else np.array(True)
    if masked := inside.any() and not inside.all():
        values = values[inside]
    phases = map_to_phases(values, keys, white, image=image)
    if table:
        contents = f"a table of {len(values)} points in {format_bounds(table.x)}"
        warnings += _table_size_warnings(table, domain_box)
        counts = (round(2 ** (14 / dim)),) * dim
        if len(cells := np.argwhere(in_domain(counts) if in_domain else np.ones(counts))):
            warnings += table.gap_warnings(box[0] + (cells + 0.5) / counts * (box[1] - box[0]))
        interpolant = table.interpolant(phases.u, domain_box)
    else:
        order = f"values, indexed [{', '.join('xyz'[:dim])}]"
        contents = f"{' × '.join(map(str, shape))} {'pixels' if image else order}"
        contents += f", {values.size} of them in Ω" * bool(masked)
        warnings += _aspect_ratio_warnings(shape, box, pixels=image)
        u = _fill_from_nearest(phases.u, inside) if masked else phases.u
        interpolant = functools.partial(interpolate, u, box, pixels=image)
    return (
        interpolant,
        f"{path.name}: {contents}, from {values.min():g} to {values.max():g}; {phases.description}",
        tuple(f"{path.name}: {warning}" for warning in [*warnings, phases.warning] if warning),
    )


def is_saved_field(path: Path) -> bool:
    """Whether the file's suffix is that of a field that an earlier solve wrote."""
    return path.suffix.lower() in restart.SUFFIXES


def _fill_from_nearest(u: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The whole image, from the values `u` of the pixels that are `inside` Ω.

    A pore or the background is not a phase, so each other pixel takes the nearest value inside.
    """
    from scipy.ndimage import distance_transform_edt

    filled = np.zeros(inside.shape)
    filled[inside] = u
    return filled[
        tuple(distance_transform_edt(~inside, return_distances=False, return_indices=True))
    ]


def _read_rows(path: Path, dim: int) -> tuple[np.ndarray, list[str]]:
    """The numbers of a file other than an image, and the names of its columns, if it has any."""
    return restart.read_field(path, dim) if is_saved_field(path) else arrays.load_array(path)


def read_array(path: Path, dim: int) -> np.ndarray:
    """Reads values on a uniform grid over Ω, indexed [x, y, z], from a `.npy` or a text file."""
    return arrays.as_grid(arrays.load_array(path)[0], dim, path)


def _table_size_warnings(table: PointTable, box: np.ndarray) -> list[str]:
    """A warning if the table is over three times as large as Ω along every axis."""
    if (np.ptp(table.x, axis=0) <= 3 * np.ptp(box, axis=0)).any():
        return []
    return [
        f"Ω, in {format_bounds(box)}, is a small part of the table's {format_bounds(table.x)}; "
        "check that its coordinates are in the units of the study"
    ]


def _aspect_ratio_warnings(shape: tuple[int, ...], box: np.ndarray, *, pixels: bool) -> list[str]:
    """A warning if the grid's proportions say that it was not made for this box."""
    sides = box[1] - box[0]

    def aspect_ratio(counts: tuple[int, ...]) -> float:
        # The values may be meant for nodes or for cells, so take the better fit of the two.
        widths = [sides / (np.array(counts) - less) for less in (0, 1)]
        return min(float(width.max() / width.min()) for width in widths)

    if (ratio := aspect_ratio(shape)) <= _MAX_ASPECT_RATIO:
        return []
    sizes = [" × ".join(f"{n:g}" for n in row) for row in (shape, sides)]
    distortion = f"its {sizes[0]} values are stretched {ratio:.3g} times over a box of {sizes[1]}"
    if pixels:
        return [f"{distortion}; crop it, or give Ω its proportions"]
    if min(map(aspect_ratio, itertools.permutations(shape))) * _MAX_ASPECT_RATIO < ratio:
        order = ", ".join("xyz"[: len(shape)])
        return [f"{distortion}, and fit better transposed; the array must be indexed [{order}]"]
    if len(shape) == 2 and 3 <= min(shape) <= 4 and ratio > 3:
        return [f"{distortion}; if it is a table of points, name its columns x, y, u in a header"]
    return []
