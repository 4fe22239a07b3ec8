"""Initial values: nuclei, seeded noise, a random field, a file, or a Python function."""

import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from meshes.collars.grid_lines import cell_counts
from nlch.problem.geometry.file_domain import body_of, frame_of, on_lattice, pixels_within
from nlch.problem.initial import nuclei
from nlch.problem.initial.from_file import InitialValues, from_file, interpolate
from nlch.problem.initial.random_field import GaussianField
from nlch.problem.readers.point_tables import spans
from nlch.study.schema.random_inputs import centres
from nlch.study.schema.study_file import Problem
from nlch.study.usercode.functions import explained, load_function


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
            lambda x, values: interpolate(_noise(shape, periods, reach, values), box, x)
        )
    if keys.kind == "field":
        field = GaussianField(box, keys.length or 1, [bool(period) for period in periods])
        flat = (keys.length or 0) > 20 * np.ptp(box, axis=0).max()
        doubt = f"initial.length is far longer than Ω, in {spans(box)}; check its unit"
        return InitialValues(
            functools.partial(_field, field, keys.modes), warnings=(doubt,) * bool(flat)
        )
    if keys.kind == "file":
        own = frame_of(problem, folder, tight=True) if on_lattice(problem.mesh) else box
        within = functools.partial(pixels_within, problem, folder) if problem.mesh.file else None
        return from_file(folder / (keys.file or ""), keys, box, own, within)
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
