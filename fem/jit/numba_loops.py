"""The decorators that compile hot loops with Numba, and the folder of their machine code."""

import hashlib
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from fem.jit.caches import NumbaCacheFiles, writable_folder

_PACKAGE = Path(str(sys.modules["fem"].__file__)).parent


def _cache_folder() -> str:
    """A writable folder for Numba's cache, named by a hash of all source files of `fem`, or "".

    Numba by itself recompiles a function only when the function's own file changes, and not when
    the file of a function that it calls does. Folders of other hashes in `fem/__pycache__` are
    deleted.
    """
    sources = sorted(_PACKAGE.rglob("*.py"))
    digest = hashlib.sha256(b"\0".join(path.read_bytes() for path in sources)).hexdigest()
    pycache, name = _PACKAGE / "__pycache__", f"kernels-{digest[:16]}"
    # Only this root is cleaned, as the other roots may serve other installations too.
    for stale in set(pycache.glob("kernels-*")) - {pycache / name}:
        shutil.rmtree(stale, ignore_errors=True)
    return str(writable_folder(name, numba.config.CACHE_DIR, pycache) or "")


CACHE = _cache_folder()
"""The folder of cached machine code. With "", none is writable and each process compiles anew."""


def kernel(function: Callable[..., Any]) -> Any:
    """Decorator that compiles a function with Numba at its first call, and caches the code on disk.

    The function must not allocate arrays. Division by zero gives inf or NaN, as in NumPy.
    """
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, CACHE
    try:
        # Reference counts (_nrt) would only cost time on every array view. There are no fast-math
        # flags: with them, freshly compiled and cached code round differently, and a resumed
        # ensemble would not end on the same bits.
        compiled = numba.njit(cache=bool(CACHE), error_model="numpy", _nrt=False)(function)
    finally:
        numba.config.CACHE_DIR = previous
    # Replace Numba's cache files by ones that are safe against races. This relies on private
    # attributes, so a version of Numba that lacks them keeps its own files.
    cache: Any = getattr(compiled, "_cache", None)
    files: Any = getattr(cache, "_cache_file", None)
    if hasattr(files, "_index_path") and hasattr(files, "_source_stamp"):
        stamp = (numba.__version__, files._source_stamp)
        cache._cache_file = NumbaCacheFiles(Path(files._index_path).with_suffix(""), stamp)
    return compiled


numba_inline = numba.njit(inline="always", error_model="numpy")
"""Decorator for a helper of compiled loops, which Numba copies into each caller before typing."""

llvm_inline = numba.njit(forceinline=True, error_model="numpy", _nrt=False)
"""Decorator for a helper that LLVM inlines, which compiles much faster than `numba_inline`."""

index = np.uint64
"""Casts an index to unsigned. Numba then omits its test for negative indices, which would stop
vectorisation."""
