"""Reads one numeric array of a MATLAB file, indexed as in MATLAB.

The work is done in a child process, as SciPy's reader and HDF5 can crash on a damaged file.
"""

import functools
from pathlib import Path
from typing import Any, cast

import numpy as np

from meshes.formats import hdf5
from meshes.formats.child_process import run_in_child, unpack
from meshes.regions import MeshError
from nlch.problem.readers.named_arrays import Chosen, StoredArray, choose, read_faults

_CPU_SECONDS = 120
_HDF5_VERSION = 2  # The number in the header of what MATLAB calls version 7.3.
_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")


def read_matlab(path: Path, name: str | None) -> Chosen:
    """The variable `name`, or by default `u` or the only one. Raises `MeshError` otherwise."""
    return cast(Chosen, unpack(run_in_child(functools.partial(_read, path, name), _CPU_SECONDS)))


def _read(path: Path, name: str | None) -> Chosen:
    """The child's part of `read_matlab`."""
    from scipy.io import matlab

    with read_faults():
        if matlab.matfile_version(path)[0] == _HDF5_VERSION:
            with hdf5.open_file(path) as root:
                names = (key for key in root if not key.startswith("#"))
                return choose({key: _hdf5_variable(root[key]) for key in names}, name)

        def load(key: str, kind: str) -> np.ndarray:
            values = matlab.loadmat(path, variable_names=[key])[key]
            values = values if isinstance(values, np.ndarray) else values.toarray()
            if values.dtype.kind == "c":
                raise MeshError(f"has complex numbers in {key}; save their real part")
            return values.astype(bool) if kind == "logical" else values

        variables = {
            key: StoredArray(
                shape,
                functools.partial(load, key, kind),
                "" if kind.startswith((*_NUMERIC_CLASSES, "sparse")) else kind,
            )
            for key, shape, kind in matlab.whosmat(path)
        }
        return choose(variables, name)


def _hdf5_variable(item: Any) -> StoredArray:
    """A variable of a file of version 7.3, which is HDF5 and stores the axes in reverse order."""
    kind = np.array(item.attrs.get("MATLAB_class", "double")).astype(str).item()
    shape = getattr(item, "shape", ())[::-1]

    def read() -> np.ndarray:
        values = hdf5.read_array(item).T
        return values.astype(bool) if kind == "logical" else values

    if not kind.startswith(_NUMERIC_CLASSES):
        return StoredArray(shape, read, kind)
    if not shape or "MATLAB_empty" in item.attrs:
        return StoredArray(shape, read, "sparse or empty")
    return StoredArray(shape, read, "complex" * (item.dtype.kind not in "buif"))
