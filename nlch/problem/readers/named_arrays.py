"""Chooses one of the named arrays in a file, and reads it from NumPy's `.npz` archives."""

import contextlib
import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshes.formats.contents import MAX_VALUES, damaged_file_error
from meshes.regions import MeshError
from nlch.problem.readers.arrays import read_npy_header

_MAX_LISTED = 20  # Arrays in a message.


@dataclass(frozen=True)
class StoredArray:
    """An array as a file's header describes it, before it is read.

    Attributes:
        shape: The shape that the header claims.
        read: Returns the array.
        unusable: What it is, such as "text", if it is no array of real numbers or truth values.
    """

    shape: tuple[int, ...]
    read: Callable[[], np.ndarray]
    unusable: str = ""


@dataclass(frozen=True)
class Chosen:
    """The array that was read from a file, its name, and the names of all the file's arrays."""

    name: str
    values: np.ndarray
    names: tuple[str, ...]


@contextlib.contextmanager
def read_faults() -> Iterator[None]:
    """Turns the many kinds of error by which a library signals a damaged file into `MeshError`."""
    try:
        yield
    except MeshError:
        raise
    except MemoryError:
        raise MeshError("holds an array that is too large to read; coarsen it") from None
    except Exception as error:
        if isinstance(error, FileNotFoundError | PermissionError):
            raise MeshError(f"cannot be read: {error.strerror}") from None
        raise damaged_file_error(f"({str(error)[:200] or type(error).__name__})") from None


def choose(arrays: Mapping[str, StoredArray], name: str | None) -> Chosen:
    """Read the array `name`, or by default `u`, or else the only one.

    Single numbers, text and the like do not count as arrays. Raises `MeshError` with a list of
    the file's contents if there is no such array, or if it is too large to read.
    """
    usable = [key for key, a in arrays.items() if not a.unusable and math.prod(a.shape) > 1]
    chosen = name or (usable[0] if len(usable) == 1 and "u" not in arrays else "u")
    if chosen not in usable:
        listed = [
            f"{key} ({array.unusable or ' × '.join(map(str, array.shape or [1]))})"
            for key, array in arrays.items()
        ]
        contents = ", ".join(listed[:_MAX_LISTED] + ["…"] * (len(listed) > _MAX_LISTED))
        advice = "choose one with initial.array" if usable else "save u in it as an array"
        raise MeshError(
            f"has no array of real numbers named {chosen}. It holds {contents or 'none'}; {advice}"
        )
    if (count := math.prod(arrays[chosen].shape)) > MAX_VALUES:
        raise MeshError(
            f"claims {count:,} values for {chosen}, above the limit of {MAX_VALUES:,}; coarsen it"
        )
    return Chosen(chosen, arrays[chosen].read(), tuple(arrays))


def read_npz(path: Path, name: str | None) -> Chosen:
    """The array that `choose` takes from an `.npz` file. Pickled objects are never unpickled."""
    with read_faults(), zipfile.ZipFile(path) as archive:
        members = (member for member in archive.infolist() if member.filename.endswith(".npy"))
        return choose(
            {m.filename.removesuffix(".npy"): _npz_member(archive, m) for m in members}, name
        )


def _npz_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> StoredArray:
    """The description of one `.npy` file within an archive."""
    with archive.open(member) as file:
        shape, dtype = read_npy_header(file)

    def read() -> np.ndarray:
        if math.prod(shape) * dtype.itemsize > member.file_size:
            raise EOFError(f"{member.filename} claims more values than it holds")
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    kinds = dict.fromkeys("buif", "") | {"O": "pickled objects, never loaded", "c": "complex"}
    return StoredArray(shape, read, kinds.get(dtype.kind, "not numbers"))
