"""Finds the last frame of a series of fields, and reads the point data of a `.vtu`."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from meshes.formats.readers import read_point_data
from mfmc import InputError

SUFFIXES = (".pvd", ".vtu")


def last_frame(path: Path) -> Path:
    """The path of the latest frame of a `.pvd` time series. Any other path is returned as it is."""
    if path.suffix.lower() != ".pvd":
        return path
    try:
        frames = ElementTree.parse(path).findall(".//DataSet")
        end = max(float(frame.attrib["timestep"]) for frame in frames)
        last = {f.attrib["file"] for f in frames if float(f.attrib["timestep"]) == end}
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ElementTree.ParseError, KeyError, ValueError):
        raise InputError(f"initial.file {path} is no series of fields") from None
    if len(last) > 1:
        raise InputError(
            f"initial.file {path} has its last time step in {len(last)} parts; open it in "
            "ParaView, apply Merge Blocks, and save it as .vtu"
        )
    return path.parent / last.pop()


def read_field(path: Path, name: str, dim: int) -> np.ndarray | None:
    """The coordinates and the array `name` at each point of a `.vtu`, shape (points, dim + 1).

    The cells are not looked at, so they may be of any kind and number. Returns None unless the file
    is a `.vtu` that has finite numbers of that name, at points that vary along the first axes only.
    """
    if path.suffix.lower() != ".vtu":
        return None
    grid = read_point_data(path)
    x, u = grid.points, grid.point_arrays.get(name)
    if u is None or not 0 < u.size == len(x) or np.ptp(x[:, dim:], axis=0).any():
        return None
    return np.column_stack([x[:, :dim], u]) if np.isfinite(u).all() else None
