"""How the hot loops are compiled, and where their machine code is kept."""

import hashlib
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from fem.jit.caches import KernelFiles, writable_folder

_PACKAGE = Path(str(sys.modules["fem"].__file__)).parent


def _cache_folder() -> str:
    """The first that can be written, under a name that changes with any source file of `fem`.

    Numba by itself renews a function only when its own file changes, and not when one that it calls
    does.
    """
    sources = sorted(_PACKAGE.rglob("*.py"))
    digest = hashlib.sha256(b"\0".join(path.read_bytes() for path in sources)).hexdigest()
    own, name = _PACKAGE / "__pycache__", f"kernels-{digest[:16]}"
    # The other roots may serve other installations too.
    for stale in set(own.glob("kernels-*")) - {own / name}:
        shutil.rmtree(stale, ignore_errors=True)
    return str(writable_folder(name, numba.config.CACHE_DIR, own) or "")


CACHE = _cache_folder()
"""Empty if nothing can be written. Each process then compiles for itself."""


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop that allocates nothing, at its first call."""
    given, numba.config.CACHE_DIR = numba.config.CACHE_DIR, CACHE
    try:
        # Reference counts (_nrt) would only cost time on every array view. There are no fast-math
        # flags: with them, freshly compiled and cached code round differently, and a resumed
        # ensemble would not end on the same bits.
        compiled = numba.njit(cache=bool(CACHE), error_model="numpy", _nrt=False)(function)
    finally:
        numba.config.CACHE_DIR = given
    # Should a later Numba keep its files in another way, that way stays.
    cache: Any = getattr(compiled, "_cache", None)
    files: Any = getattr(cache, "_cache_file", None)
    if hasattr(files, "_index_path") and hasattr(files, "_source_stamp"):
        stamp = (numba.__version__, files._source_stamp)
        cache._cache_file = KernelFiles(Path(files._index_path).with_suffix(""), stamp)
    return compiled


inline = numba.njit(inline="always", error_model="numpy")

# LLVM inlines these, which compiles much faster than Numba's own inlining.
small = numba.njit(forceinline=True, error_model="numpy", _nrt=False)

# Unsigned indices spare Numba's test for negative ones, which would stop vectorisation.
index = np.uint64
