"""Reads HDF5 files through h5py, for XDMF, MED and Exodus. Call this in a child process only."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from meshes.formats.contents import MAX_VALUES, check_count, damaged_file_error
from meshes.regions import MeshError

_MAX_COMPRESSION = 1100  # Deflate packs by a factor of 1032 at most.
_SMALL_BYTES = 2**24  # An array of this size may be all fill values, which take no room.


def open_file(path: Path) -> Any:
    """Open an HDF5 file for reading, with no lock, as many parallel file systems have none."""
    import h5py

    try:
        return h5py.File(path, "r", locking=False)
    except PermissionError:
        raise
    except OSError as error:
        if "already open for write" in str(error):
            raise MeshError(
                f"needs {path.name}, which is still open for writing; if its writer has ended, run "
                "h5clear -s on it"
            ) from None
        raise damaged_file_error(f"in the HDF5 of {path.name} ({error})") from None


def read_array(dataset: Any, selection: tuple[slice, ...] = ()) -> np.ndarray:
    """Read a dataset, or slices of its first axes, once its size and its storage are checked."""
    import h5py

    shape = [len(range(n)[part]) for n, part in zip(dataset.shape, selection, strict=False)]
    count = math.prod([*shape, *dataset.shape[len(shape) :]])
    check_count(count, f"values in {dataset.name}", MAX_VALUES)
    storage = dataset.id.get_create_plist()
    for code, *_, name in map(storage.get_filter, range(storage.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise MeshError(
                f"has data that are compressed with the HDF5 filter {code} "
                f"({name.decode('latin-1')[:40]}); convert them with h5repack -f GZIP=4"
            )
    if dataset.is_virtual:  # HDF5 would put fill values in the place of a missing source.
        for name in {source.file_name for source in dataset.virtual_sources()} - {"."}:
            if not (Path(dataset.file.filename).parent / name).is_file():
                raise MeshError(f"keeps its data in {name}, which is missing; copy that too")
    elif count * dataset.dtype.itemsize > max(
        _SMALL_BYTES, _MAX_COMPRESSION * dataset.id.get_storage_size()
    ):
        raise damaged_file_error(f"where {dataset.name} claims {count:,} values that it lacks")
    return np.asarray(dataset[selection])
