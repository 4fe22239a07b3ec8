"""How the hot loops are compiled, and where their machine code is kept."""

import contextlib
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

_HERE = Path(__file__).parent


def _cache_folder() -> str:
    """The first that can be written, under a name that changes with any source of `fem/lattice`.

    Numba by itself renews a function only when its own file changes, and not when one that it calls
    does.
    """
    sources = [Path(__file__), *sorted((_HERE / "lattice").rglob("*.py"))]
    digest = hashlib.sha256(b"\0".join(path.read_bytes() for path in sources)).hexdigest()
    own, name = _HERE / "__pycache__", f"kernels-{digest[:16]}"
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "nlch-mfmc"
    for root in map(Path, filter(None, (numba.config.CACHE_DIR, own, users))):
        with contextlib.suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
            # The other roots may serve other installations too.
            for stale in set(own.glob("kernels-*")) - {own / name}:
                shutil.rmtree(stale, ignore_errors=True)
            return str((root / name).absolute())
    return ""


CACHE = _cache_folder()
"""Empty if nothing can be written. Each process then compiles for itself."""


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop that allocates nothing, at its first call."""
    given, numba.config.CACHE_DIR = numba.config.CACHE_DIR, CACHE
    try:
        # Reference counts (_nrt) would only cost time on every array view. There are no fast-math
        # flags: with them, freshly compiled and cached code round differently, and a resumed
        # ensemble would not end on the same bits.
        return numba.njit(cache=bool(CACHE), error_model="numpy", _nrt=False)(function)
    finally:
        numba.config.CACHE_DIR = given


inline = numba.njit(inline="always", error_model="numpy")

# Unsigned indices spare Numba's test for negative ones, which would stop vectorisation.
index = np.uint64
