"""Initial values: nuclei, seeded noise, a random field, a file, or a Python function."""

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshes.lines import cell_counts
from nlch.problem import arrays, earlier, images, nuclei
from nlch.problem.bodies import body_of, frame_of, on_lattice
from nlch.problem.fields import GaussianField
from nlch.problem.phases import to_phases
from nlch.problem.points import Table, as_table, spans
from nlch.study.functions import explained, load_function
from nlch.study.geometry import Initial
from nlch.study.inputs import centres
from nlch.study.schema import Problem

_STRETCH = 1.05  # The ratio of a pixel's sides from which a picture looks distorted.


@dataclass(frozen=True)
class InitialValues:
    """u at the points (n, dim), given the values that `nlch.study.inputs.values` names.

    Attributes:
        summary: For a file, one line on what was read and how it became u.
        warnings: Where the study may not mean what it was taken for.
    """

    function: Callable[[np.ndarray, Mapping[str, float]], np.ndarray]
    summary: str = ""
    warnings: tuple[str, ...] = ()

    def __call__(self, x: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        return self.function(x, values)


def initial_values(problem: Problem, folder: Path, box: np.ndarray) -> InitialValues:
    """The problem's initial values. `box` holds the lower and upper corner of Ω, shape (2, dim)."""
    keys = problem.initial
    periods = [0.0] * box.shape[1]
    if on_lattice(problem.mesh):  # Its own box may be smaller than the one that all share.
        box = frame_of(problem, folder)
    if not problem.mesh.file:
        periods = [s * ring for s, ring in zip(problem.mesh.size, problem.mesh.rings, strict=True)]
    if keys.kind == "nuclei":
        points = centres(problem)
        astray = _astray(points, box) if problem.mesh.file and keys.centres is None else ()
        astray += nuclei.misfits(keys, box)
        # A mesh file's default nuclei are fixed before its dimension: in a solid, halfway up.
        height = box.mean(axis=0)[2:].tolist() if problem.mesh.file and keys.centres is None else []
        return InitialValues(
            lambda x, values: _nuclei(x, points, height, periods, values), warnings=astray
        )
    if keys.kind == "noise":
        shape = tuple(n + 1 for n in cell_counts((box[1] - box[0]).tolist(), keys.cells or 1))
        reach = np.zeros(len(shape))
        if keys.average:
            reach = _widths(problem, folder) / (box[1] - box[0]) * (np.array(shape) - 1)
        return InitialValues(
            lambda x, values: _interpolate(_noise(shape, periods, reach, values), box, x)
        )
    if keys.kind == "field":
        field = GaussianField(box, keys.length or 1, [bool(period) for period in periods])
        return InitialValues(functools.partial(_field, field, keys.modes))
    if keys.kind == "file":
        return _from_file(folder / (keys.file or ""), keys, box)
    function = explained(
        load_function(keys.function or "", folder, "initial.function"), "initial.function"
    )
    # A copy, so that a function that works in place cannot move the mesh.
    return InitialValues(
        lambda x, values: function(x.copy(), **{name: values[name] for name in keys.parameters})
    )


def _astray(points: tuple[tuple[float, ...], ...], box: np.ndarray) -> tuple[str, ...]:
    low, high = box[:, :2]
    if ((low <= points) & (points <= high)).all() and np.ptp(box, axis=0).max() <= 2:
        return ()
    return (
        f"the default nuclei are made for the unit square, but Ω lies in {spans(box)}; state "
        "initial.centres and initial.sharpness, or another initial.kind",
    )


def _nuclei(
    x: np.ndarray,
    points: tuple[tuple[float, ...], ...],
    height: list[float],
    periods: list[float],
    values: Mapping[str, float],
) -> np.ndarray:
    """1 − 2 Σ μᵢ exp(−s |x − x̄ᵢ − ηᵢ|²), with the shortest distance on a periodic axis."""
    u = np.ones(len(x))
    for number, centre in enumerate(points, start=1):
        moved = [c + values[f"shift{number}{axis}"] for c, axis in zip(centre, "xyz", strict=False)]
        square = 0.0
        for column, c, period in zip(x.T, moved + height, periods, strict=True):
            offset = column - c
            square += (offset - period * np.rint(offset / period) if period else offset) ** 2
        u -= 2 * values[f"amplitude{number}"] * np.exp(-values["sharpness"] * square)
    return u


def _field(
    field: GaussianField, modes: int, x: np.ndarray, values: Mapping[str, float]
) -> np.ndarray:
    leading = [values[f"mode{number + 1}"] for number in range(modes)]
    return values["mean"] + values["spread"] * field(x, leading, _seed(values))


def _seed(values: Mapping[str, float]) -> int:
    if values["seed"] < 0 or values["seed"] % 1:
        raise ValueError(f"the seed of the noise must be a whole number ≥ 0, not {values['seed']}")
    return int(values["seed"])


def _widths(problem: Problem, folder: Path) -> np.ndarray:
    """Of the mesh's cells."""
    if problem.mesh.file:
        return np.array(body_of(problem, folder).width)
    return np.divide(problem.mesh.size, cell_counts(problem.mesh.size, problem.mesh.cells))


def _noise(
    shape: tuple[int, ...], periods: list[float], reach: np.ndarray, values: Mapping[str, float]
) -> np.ndarray:
    """Averaged along each axis under a hat function that reaches so many of the grid's cells."""
    from scipy.ndimage import convolve1d

    noise = np.random.default_rng(_seed(values)).uniform(-1, 1, shape)
    for axis, period in enumerate(periods):
        lines = np.moveaxis(noise, axis, 0)
        if (cells := reach[axis]) > 1:
            hat = 1 - np.abs(np.arange(-int(cells), int(cells) + 1)) / cells
            own, mode = (lines[:-1], "wrap") if period else (lines, "mirror")
            own[:] = convolve1d(own, hat / hat.sum(), axis=0, mode=mode)
        if period:
            lines[-1] = lines[0]
    return values["mean"] + values["spread"] * noise


def _interpolate(
    array: np.ndarray, box: np.ndarray, x: np.ndarray, *, pixels: bool = False
) -> np.ndarray:
    """Multilinear in the box that the array spans, and mirrored into the collar.

    The outer values lie on the sides of the box, or as `pixels` half a spacing within them.
    """
    from scipy.ndimage import map_coordinates

    position = (x - box[0]) / (box[1] - box[0]) * (np.array(array.shape) - (not pixels))
    mode = "reflect" if pixels else "mirror"
    return map_coordinates(array, position.T - pixels / 2, order=1, mode=mode)


def _from_file(path: Path, keys: Initial, box: np.ndarray) -> InitialValues:
    dim, image = box.shape[1], path.suffix.lower() in images.SUFFIXES
    table, white = None, None
    found: list[str] = []
    if image:
        values, white, found = images.read_image(path, dim)
    elif table := as_table(*_rows(path, dim), box, path):
        values = table.values
    else:
        found += arrays.coordinates(values := read_array(path, dim))
    phases = to_phases(values, keys, white, image=image)
    if table:
        what = f"a table of {len(values)} points in {spans(table.x)}"
        found += _overhang(table, box)
        at = table.interpolant(phases.u, box)
    else:
        order = f"values, indexed [{', '.join('xyz'[:dim])}]"
        what = f"{' × '.join(map(str, values.shape))} {'pixels' if image else order}"
        found += _stretch(values.shape, box, pixels=image)
        at = functools.partial(_interpolate, phases.u, box, pixels=image)
    return InitialValues(
        lambda x, values: at(x),
        f"{path.name}: {what}, from {values.min():g} to {values.max():g}; {phases.done}",
        tuple(f"{path.name}: {warning}" for warning in [*found, phases.warning] if warning),
    )


def _rows(path: Path, dim: int) -> tuple[np.ndarray, list[str]]:
    is_field = path.suffix.lower() in earlier.SUFFIXES
    return earlier.read_field(path, dim) if is_field else arrays.load(path)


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
