"""Reads the field that an earlier solve wrote, to restart from it."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from mfmc import InputError

SUFFIXES = (".pvd", ".vtu")


def last_frame(path: Path) -> Path:
    """The path of the latest frame of a `.pvd` time series. Any other path is returned as it is."""
    if path.suffix.lower() != ".pvd":
        return path
    try:
        frames = ElementTree.parse(path).findall(".//DataSet")
        return path.parent / max(frames, key=lambda f: float(f.attrib["timestep"])).attrib["file"]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ElementTree.ParseError, KeyError, ValueError):
        raise InputError(f"initial.file {path} is no series of fields") from None


def read_field(path: Path, dim: int) -> tuple[np.ndarray, list[str]]:
    """Read u from a `.vtu` file, or from the last frame of a `.pvd` series.

    Returns:
        The coordinates and u of each point, shape (points, dim + 1), and the names of the columns.
    """
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkCommand
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    frame, reader, errors = last_frame(path), vtkXMLUnstructuredGridReader(), []
    for part in (reader, reader.GetExecutive()):
        part.AddObserver(vtkCommand.ErrorEvent, lambda *_: errors.append(1))
    reader.SetFileName(str(frame))
    if frame.is_file():
        reader.Update()
    grid = reader.GetOutput()
    if errors or not grid.GetNumberOfPoints():
        raise InputError(f"initial.file {frame} is missing or damaged")
    u, x = grid.GetPointData().GetArray("u"), vtk_to_numpy(grid.GetPoints().GetData())
    if u is None or u.GetNumberOfComponents() > 1:
        raise InputError(f"initial.file {frame} must have a number named u at each point")
    if np.ptp(x[:, dim:], axis=0).any():
        raise InputError(f"initial.file {frame} has more dimensions than the mesh's {dim}")
    return np.column_stack([x[:, :dim], vtk_to_numpy(u)]), [*"xyz"[:dim], "u"]
