"""Builds a problem's initial values: nuclei, noise, a random field, a file, or a function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshes.collars.grid_lines import cell_counts
from meshes.simplicial.simplices import format_bounds
from nlch.problem.geometry.file_domain import bounding_box, load_body, uses_lattice
from nlch.problem.initial import nuclei
from nlch.problem.initial.from_file import InitialFile
from nlch.problem.initial.interpolation import interpolate
from nlch.problem.initial.noise import uniform_noise
from nlch.problem.initial.random_field import GaussianField
from nlch.study.schema.random_inputs import centres
from nlch.study.schema.study_file import Problem
from nlch.study.usercode.functions import load_function, with_error_location


@dataclass(frozen=True)
class InitialValues:
    """u at t = 0, as a function of points (n, dim) and of the value of every input by name.

    Attributes:
        summary: For a file, one line on what was read and how it was mapped to u.
        warnings: Signs that the study may not mean what it says, such as a length in another unit.
        settle: Whether to start the collar in equilibrium with the values on Ω. This suits the
            field of an earlier solve, which left its collar nearly in equilibrium.
    """

    function: Callable[[np.ndarray, Mapping[str, float]], np.ndarray]
    summary: str = ""
    warnings: tuple[str, ...] = ()
    settle: bool = False

    def __call__(self, x: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        return self.function(x, values)


def initial_values(problem: Problem, folder: Path, box: np.ndarray) -> InitialValues:
    """The problem's initial values. `box` holds the lower and upper corner of Ω, shape (2, dim)."""
    # All fidelities use the file's box, which a lattice that replaces it may not fill.
    if uses_lattice(problem.mesh, folder):
        box = bounding_box(problem, folder)
    match problem.initial.kind:
        case "nuclei":
            return _from_nuclei(problem, box)
        case "noise":
            return _from_noise(problem, folder, box)
        case "field":
            return _from_random_field(problem, box)
        case "file":
            return _from_file(problem, folder, box)
        case "function":
            return _from_function(problem, folder)


def _from_nuclei(problem: Problem, box: np.ndarray) -> InitialValues:
    """Gaussian nuclei, with warnings where their defaults do not suit Ω."""
    points, periods = centres(problem), _periods(problem, box)
    warnings, height = nuclei.size_warnings(problem.initial, box), []
    if problem.mesh.file and problem.initial.centres is None:
        warnings = nuclei.position_warnings(points, box) + warnings
        # The default centres are fixed before the file's dimension is known, and have only x and y.
        # In three dimensions they lie halfway up.
        height = box.mean(axis=0)[2:].tolist()
    return InitialValues(
        lambda x, values: nuclei.evaluate(x, points, height, periods, values), warnings=warnings
    )


def _from_noise(problem: Problem, folder: Path, box: np.ndarray) -> InitialValues:
    """Seeded uniform noise, interpolated from a grid that all fidelities share."""
    keys, sides, periods = problem.initial, box[1] - box[0], _periods(problem, box)
    shape = tuple(n + 1 for n in cell_counts(sides.tolist(), keys.cells or 1))
    radii = np.zeros(len(shape))
    if keys.average:  # Over one cell of the mesh, measured in cells of the noise's grid.
        radii = _cell_widths(problem, folder) / sides * (np.array(shape) - 1)

    def evaluate(x: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        noise = uniform_noise(shape, periods, radii, _seed(values))
        return interpolate(values["mean"] + values["spread"] * noise, box, x)

    return InitialValues(evaluate)


def _from_random_field(problem: Problem, box: np.ndarray) -> InitialValues:
    """A Gaussian random field, whose leading modes are weighted by components of θ."""
    keys = problem.initial
    field = GaussianField(box, keys.length or 1, [bool(p) for p in _periods(problem, box)])

    def evaluate(x: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        leading = [values[f"mode{number + 1}"] for number in range(keys.modes)]
        return values["mean"] + values["spread"] * field(x, leading, _seed(values))

    nearly_constant = (keys.length or 0) > 20 * np.ptp(box, axis=0).max()
    warning = f"initial.length is far longer than Ω, in {format_bounds(box)}; check its unit"
    return InitialValues(evaluate, warnings=(warning,) if nearly_constant else ())


def _from_file(problem: Problem, folder: Path, box: np.ndarray) -> InitialValues:
    """The values in `initial.file`, which are the same for every θ."""
    file = InitialFile(problem, folder, box)
    u, summary, warnings = file.read()
    return InitialValues(lambda x, values: u(x), summary, warnings, settle=file.is_saved_field)


def _from_function(problem: Problem, folder: Path) -> InitialValues:
    """The user's `initial.function`, called with the inputs of `initial.parameters`."""
    keys, key = problem.initial, "initial.function"
    function = with_error_location(load_function(keys.function or "", folder, key), key)
    # The points are copied, so that a function that works in place cannot move the mesh.
    return InitialValues(
        lambda x, values: function(x.copy(), **{name: values[name] for name in keys.parameters})
    )


def _periods(problem: Problem, box: np.ndarray) -> list[float]:
    """The period of each axis, or 0 for one that is not periodic."""
    mesh = problem.mesh
    if mesh.file:
        return [0.0] * box.shape[1]
    return [side * periodic for side, periodic in zip(mesh.size, mesh.periodic_axes, strict=True)]


def _seed(values: Mapping[str, float]) -> int:
    """The input `seed` as an integer. A θ that the user gives may hold any number there."""
    if values["seed"] < 0 or values["seed"] % 1:
        raise ValueError(f"the seed of the noise must be a whole number ≥ 0, not {values['seed']}")
    return int(values["seed"])


def _cell_widths(problem: Problem, folder: Path) -> np.ndarray:
    """The width of the mesh's cells along each axis, or for a mesh file their mean width."""
    if problem.mesh.file:
        return np.array(load_body(problem, folder).width)
    return np.divide(problem.mesh.size, cell_counts(problem.mesh.size, problem.mesh.cells))
