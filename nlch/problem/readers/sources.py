"""Chooses the reader for a file of initial values, and gives all formats one form."""

import functools
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from meshes.formats.datasets import DATASET_SUFFIXES, Dataset, UniformGrid, read_dataset
from meshes.formats.readers import data_files
from meshes.regions import MeshError
from mfmc import InputError
from nlch.problem.readers import arrays, images
from nlch.problem.readers.cell_data import cell_numbers
from nlch.problem.readers.file_cache import cached
from nlch.problem.readers.grids import Grid
from nlch.problem.readers.matlab import read_matlab
from nlch.problem.readers.named_arrays import StoredArray, choose, read_npz
from nlch.problem.readers.other_formats import UNKNOWN_BINARY, is_binary, other_format
from nlch.problem.readers.restart import last_frame, read_field


@dataclass(frozen=True)
class Source:
    """The numbers in a file, before they are laid over Ω. The arrays must not be changed.

    Attributes:
        values: A grid indexed [x, y, z], or a table with a row for each point.
        columns: The names of a table's columns, if the file gives any.
        box: The corners, shape (2, dim), of a grid that has coordinates. Others fill Ω's box.
        cells: Whether a grid's values are those of cells, such as pixels, and not of points.
        known: Whether each cell has a value, if some may have none.
        white: The value of white in an image's format, if it has one.
        label: Words on the array that was chosen, for the summary.
        contents: Words on the size of the data, where the shape of `values` would mislead.
        warnings: Signs that the file may have been misunderstood.
    """

    values: np.ndarray
    columns: list[str] = field(default_factory=list)
    box: np.ndarray | None = None
    cells: bool = False
    known: np.ndarray | None = None
    white: int | None = None
    label: str = ""
    contents: str = ""
    warnings: tuple[str, ...] = ()


def source_files(path: Path) -> list[Path]:
    """The files that hold the contents of a mesh file or an initial file, or a folder's slices."""
    if path.is_dir():
        return images.image_files(path)
    return [last_frame(path), *data_files(last_frame(path))]


def read_source(path: Path, name: str | None, dim: int) -> Source:
    """Read a file of initial values for a mesh of dimension `dim`. `name` is `initial.array`."""
    suffix = "" if path.is_dir() else path.suffix.lower()
    # MATLAB and Octave also save text under the suffix .mat.
    is_archive = suffix == ".npz" or (suffix == ".mat" and is_binary(path))
    is_dataset = suffix in (*DATASET_SUFFIXES, ".pvd")
    if name and (suffix == ".npy" or images.is_image(path)):
        raise InputError(f"initial.file {path} has no named arrays; remove initial.array")
    if images.is_image(path):
        values, white, warnings = images.read_image(path, dim)
        return Source(values, cells=True, white=white, warnings=tuple(warnings))
    files = source_files(path)
    try:
        if is_archive:
            return cached(_from_archive, path, name, files=files)
        if is_dataset:
            return cached(_from_dataset, files[0], name, dim, files=files)
        if suffix == ".npy" or not is_binary(path):
            return Source(*cached(arrays.load_array, path, name, files=files))
        cause = f"{path} {UNKNOWN_BINARY}"
    except InputError as error:
        cause = str(error).removeprefix("initial.file ")
    except MeshError as error:
        cause = f"{files[0]}: {str(error).removeprefix(f'{files[0]}: ')}"
    raise InputError(f"initial.file {other_format(path) or cause}")


def _from_archive(path: Path, name: str | None) -> Source:
    """An array of an `.npz` or `.mat` file, which then counts as that of a `.npy` file does."""
    chosen = (read_npz if path.suffix.lower() == ".npz" else read_matlab)(path, name)
    _check_finite(chosen.values, chosen.name)
    axes = [key for key in chosen.names if key.lower() in ("x", "y", "z") and key != chosen.name]
    warning = (
        f"its arrays {', '.join(axes)} are not used as coordinates: {chosen.name} fills Ω's box "
        "evenly, and its first index is x, so transpose an array that was made with meshgrid"
    )
    values = chosen.values.squeeze()
    return Source(
        values if values.dtype == bool else values.astype(float),
        label=f"the array {chosen.name}",
        warnings=(warning,) * bool(axes),
    )


def _from_dataset(path: Path, name: str | None, dim: int) -> Source:
    """An array of a VTK or XDMF file, at the file's own coordinates."""
    if (rows := read_field(path, name or "u", dim)) is not None:
        return Source(rows, [*"xyz"[:dim], "u"])
    dataset = read_dataset(path)
    geometry, chosen = dataset.geometry, choose(_scalar_arrays(dataset), name)
    values, cells = chosen.values, chosen.name not in dataset.point_arrays
    label = ", ".join([f"the {'cell' if cells else 'point'} data {chosen.name}", *dataset.notes])
    source = Source(values, cells=cells, label=label, warnings=dataset.warnings)
    if isinstance(geometry, UniformGrid):
        box = geometry.origin + np.outer([0, 1], geometry.spacing * (np.array(geometry.shape) - 1))
        return _with_grid(source, Grid(values, box, cells), dim)
    if not cells:
        _check_dimension(geometry.points.shape[1], dim)
        rows = np.column_stack([geometry.points, values])
        if len(geometry.cells):  # The points of hidden cells have values with no meaning.
            rows = rows[np.unique(geometry.cells)]
        _check_finite(rows, chosen.name)
        return replace(source, values=rows, columns=[*"xyz"[:dim], "u"])
    if not len(geometry.cells):
        raise MeshError(f"has {chosen.name} on cells that are single points; make it point data")
    numbers = cell_numbers(geometry)
    source = _with_grid(replace(source, contents=f"{len(values)} cells"), numbers, dim)
    return replace(source, values=values[source.values], known=source.values >= 0)


def _scalar_arrays(dataset: Dataset) -> dict[str, StoredArray]:
    """A dataset's arrays but VTK's own. Point data hide cell data of the same name."""
    geometry = dataset.geometry
    axes = len(geometry.shape) if isinstance(geometry, UniformGrid) else 1
    return {
        name: StoredArray(
            values.shape,
            functools.partial(np.asarray, values),
            f"{values.shape[-1]} components" * (values.ndim > axes),
        )
        for name, values in (dataset.cell_arrays | dataset.point_arrays).items()
        if not name.startswith("vtk")
    }


def _with_grid(source: Source, grid: Grid, dim: int) -> Source:
    """The source with the values of a grid. One layer of voxels serves a mesh in the plane."""
    values, box = grid.values, grid.box
    while values.ndim > dim and values.shape[-1] == 1:
        values, box = values[..., 0], box[:, :-1]
    _check_dimension(values.ndim, dim)
    return replace(source, values=values, box=box)


def _check_finite(values: np.ndarray, name: str) -> None:
    """Raise `MeshError` if the array of this name holds NaN or infinity."""
    if not np.isfinite(values).all():
        raise MeshError(f"must hold finite numbers only, but {name} has NaN or infinity")


def _check_dimension(found: int, dim: int) -> None:
    """Raise `MeshError` unless the data have the dimension of the mesh."""
    if found != dim:
        raise MeshError(f"has data in {found} dimensions, and the mesh has dimension {dim}")
