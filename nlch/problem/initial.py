"""Initial values: nuclei, seeded noise, an array file, or a Python function."""

import io
import re
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from meshes.lines import cell_counts
from mfmc import InputError
from nlch.study.encoding import read_text
from nlch.study.functions import explained, load_function
from nlch.study.inputs import centres
from nlch.study.schema import Problem

type InitialValues = Callable[[np.ndarray, Mapping[str, float]], np.ndarray]
"""u at the points (n, dim), given the values that `nlch.study.inputs.values` names."""


def initial_values(problem: Problem, folder: Path, box: np.ndarray) -> InitialValues:
    """The problem's initial values. `box` holds the lower and upper corner of Ω, shape (2, dim)."""
    keys = problem.initial
    if keys.kind == "nuclei":
        points = centres(problem)
        return lambda x, values: _nuclei(x, points, values)
    if keys.kind == "noise":
        shape = tuple(n + 1 for n in cell_counts((box[1] - box[0]).tolist(), keys.cells or 1))
        return lambda x, values: _interpolate(_noise(shape, values), box, x)
    if keys.kind == "file":
        array = read_array(folder / (keys.file or ""), box.shape[1])
        return lambda x, values: _interpolate(array, box, x)
    function = explained(
        load_function(keys.function or "", folder, "initial.function"), "initial.function"
    )
    # A copy, so that a function that works in place cannot move the mesh.
    return lambda x, values: function(x.copy(), **{name: values[name] for name in keys.parameters})


def _nuclei(
    x: np.ndarray, points: tuple[tuple[float, ...], ...], values: Mapping[str, float]
) -> np.ndarray:
    """1 − 2 Σ μᵢ exp(−s |x − x̄ᵢ − ηᵢ|²)."""
    u = np.ones(len(x))
    for number, centre in enumerate(points, start=1):
        moved = [c + values[f"shift{number}{axis}"] for c, axis in zip(centre, "xyz", strict=False)]
        square = sum((column - c) ** 2 for column, c in zip(x.T, moved, strict=True))
        u -= 2 * values[f"amplitude{number}"] * np.exp(-values["sharpness"] * square)
    return u


def _noise(shape: tuple[int, ...], values: Mapping[str, float]) -> np.ndarray:
    if values["seed"] < 0 or values["seed"] % 1:
        raise ValueError(f"the seed of the noise must be a whole number ≥ 0, not {values['seed']}")
    generator = np.random.default_rng(int(values["seed"]))
    return values["mean"] + values["spread"] * generator.uniform(-1, 1, shape)


def _interpolate(array: np.ndarray, box: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Multilinear in the box that the array spans, and mirrored into the collar."""
    from scipy.ndimage import map_coordinates

    position = (x - box[0]) / (box[1] - box[0]) * (np.array(array.shape) - 1)
    return map_coordinates(array, position.T, order=1, mode="mirror")


def read_array(path: Path, dim: int) -> np.ndarray:
    """Values on a uniform grid over Ω, indexed [x, y, z], from a `.npy` or a text file."""
    try:
        if path.suffix.lower() == ".npy":
            array = np.load(path, allow_pickle=False).astype(float, casting="same_kind")
        else:
            array = _parse(read_text(path))
    except (OSError, EOFError, TypeError, ValueError) as error:
        raise InputError(f"initial.file {path} must be an array of numbers: {error}") from None
    array = array.squeeze()
    if array.ndim != dim or array.size < 2:
        raise InputError(
            f"initial.file {path} must have {dim} axes of two or more values, as the mesh has "
            f"dimension {dim}; its shape is {array.shape}"
        )
    if not np.isfinite(array).all():
        raise InputError(f"initial.file {path} must hold finite numbers only")
    return array


def _parse(text: str) -> np.ndarray:
    """Rows of numbers, between commas, or between semicolons or blanks with any decimal mark."""
    # A comment needs a blank after its sign, since #N/A is a spreadsheet's missing value.
    text = re.sub(r"#+( .*)?$", "", text.replace('"', "").replace("−", "-"), flags=re.MULTILINE)
    # A row of empty cells is missing data, unless nothing follows it.
    lines = re.sub(r"\n[,;\s]*$", "", text).split("\n")
    text = "\n".join(line.strip(" ") for line in lines if line.strip())
    if not text:
        raise ValueError("it is empty")
    if ";" in text or "\t" in text:
        text, delimiter = text.replace(",", "."), ";" if ";" in text else "\t"
    elif "," in text and ("." in text or not re.search(r"\d [-\d]", text)):
        if all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in text.split("\n")):
            raise ValueError("its commas may be decimal marks or part columns; use decimal points")
        delimiter = ","
    else:
        text, delimiter = text.replace(",", "."), None
    return np.loadtxt(io.StringIO(text), delimiter=delimiter, comments=None)
