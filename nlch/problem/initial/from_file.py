"""Initial values that a file gives: an image, an array, a table, or an earlier field."""

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nlch.problem.initial.phase_mapping import to_phases
from nlch.problem.readers import arrays, images, restart
from nlch.problem.readers.point_tables import Table, as_table, spans
from nlch.study.schema.geometry import Initial

_STRETCH = 1.05  # The ratio of a pixel's sides from which a picture looks distorted.


@dataclass(frozen=True)
class InitialValues:
    """u at the points (n, dim), given the values that `random_inputs.values` names.

    Attributes:
        summary: For a file, one line on what was read and how it became u.
        warnings: Where the study may not mean what it was taken for.
        settle: Whether the collar starts at rest beside Ω, as an earlier solve has nearly left it.
    """

    function: Callable[[np.ndarray, Mapping[str, float]], np.ndarray]
    summary: str = ""
    warnings: tuple[str, ...] = ()
    settle: bool = False

    def __call__(self, x: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        return self.function(x, values)


def interpolate(
    array: np.ndarray, box: np.ndarray, x: np.ndarray, *, pixels: bool = False
) -> np.ndarray:
    """Multilinear in the box that the array spans, and mirrored into the collar.

    The outer values lie on the sides of the box, or as `pixels` half a spacing within them.
    """
    from scipy.ndimage import map_coordinates

    position = (x - box[0]) / (box[1] - box[0]) * (np.array(array.shape) - (not pixels))
    mode = "reflect" if pixels else "mirror"
    return map_coordinates(array, position.T - pixels / 2, order=1, mode=mode)


def from_file(
    path: Path,
    keys: Initial,
    box: np.ndarray,
    own: np.ndarray,
    within: Callable[[tuple[int, ...]], np.ndarray] | None,
) -> InitialValues:
    """A grid fills the `box`, and a table covers Ω's `own`. `within` tells the pixels of Ω."""
    dim, image = box.shape[1], path.suffix.lower() in images.SUFFIXES
    table, white = None, None
    found: list[str] = []
    if image:
        values, white, found = images.read_image(path, dim)
    elif table := as_table(*_rows(path, dim), own, path):
        values = table.values
    else:
        found += arrays.coordinates(values := read_array(path, dim))
    shape, inside = values.shape, within(values.shape) if image and within else np.array(True)
    if partly := inside.any() and not inside.all():
        values = values[inside]
    phases = to_phases(values, keys, white, image=image)
    if table:
        what = f"a table of {len(values)} points in {spans(table.x)}"
        found += _overhang(table, own)
        at = table.interpolant(phases.u, own)
    else:
        order = f"values, indexed [{', '.join('xyz'[:dim])}]"
        what = f"{' × '.join(map(str, shape))} {'pixels' if image else order}"
        what += f", {values.size} of them in Ω" * bool(partly)
        found += _stretch(shape, box, pixels=image)
        u = _extended(phases.u, inside) if partly else phases.u
        at = functools.partial(interpolate, u, box, pixels=image)
    return InitialValues(
        lambda x, values: at(x),
        f"{path.name}: {what}, from {values.min():g} to {values.max():g}; {phases.done}",
        tuple(f"{path.name}: {warning}" for warning in [*found, phases.warning] if warning),
        settle=path.suffix.lower() in restart.SUFFIXES,
    )


def _extended(u: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """A pore or the background is no phase, so its pixels take the nearest value `inside`."""
    from scipy.ndimage import distance_transform_edt

    whole = np.zeros(inside.shape)
    whole[inside] = u
    return whole[
        tuple(distance_transform_edt(~inside, return_distances=False, return_indices=True))
    ]


def _rows(path: Path, dim: int) -> tuple[np.ndarray, list[str]]:
    is_field = path.suffix.lower() in restart.SUFFIXES
    return restart.read_field(path, dim) if is_field else arrays.load(path)


def read_array(path: Path, dim: int) -> np.ndarray:
    """Values on a uniform grid over Ω, indexed [x, y, z], from a `.npy` or a text file."""
    return arrays.as_grid(arrays.load(path)[0], dim, path)


def _overhang(table: Table, box: np.ndarray) -> list[str]:
    if (np.ptp(table.x, axis=0) <= 3 * np.ptp(box, axis=0)).any():
        return []
    return [
        f"Ω, in {spans(box)}, is a small part of the table's {spans(table.x)}; "
        "check that its coordinates are in the units of the study"
    ]


def _stretch(shape: tuple[int, ...], box: np.ndarray, *, pixels: bool) -> list[str]:
    """A warning if the grid's proportions say that it was not made for this box."""
    sides = box[1] - box[0]

    def stretch(counts: tuple[int, ...]) -> float:
        # Whether the values were meant for nodes or for cells is not known.
        widths = [sides / (np.array(counts) - less) for less in (0, 1)]
        return min(float(width.max() / width.min()) for width in widths)

    if (ratio := stretch(shape)) <= _STRETCH:
        return []
    sizes = [" × ".join(f"{n:g}" for n in row) for row in (shape, sides)]
    fact = f"its {sizes[0]} values are stretched {ratio:.3g} times over a box of {sizes[1]}"
    if pixels:
        return [f"{fact}; crop it, or give Ω its proportions"]
    if min(map(stretch, itertools.permutations(shape))) * _STRETCH < ratio:
        order = ", ".join("xyz"[: len(shape)])
        return [f"{fact}, and fit better transposed; the array must be indexed [{order}]"]
    if len(shape) == 2 and 3 <= min(shape) <= 4 and ratio > 3:
        return [f"{fact}; if it is a table of points, name its columns x, y, u in a header"]
    return []
