"""Compilation of UFL forms, with a cache that a killed process cannot leave locked."""

import contextlib
import shutil
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from meshes.runtime import MPI

# isort: split
import cffi
import dolfinx
import ufl

from fem.jit.caches import writable_folder, write_atomically

_BUILD_SUFFIX = ".workshop"  # Ends the name of a temporary build folder within the cache.
_ABANDONED_SECONDS = 86_400  # An older build folder is taken to be left by a killed run.


def compile_forms(*forms: ufl.Form) -> list[Any]:
    """Compile UFL forms to DOLFINx forms, which are returned in the same order.

    FFCx reads a C file in its cache as a sign that another process is compiling, and after a kill
    waits for that process in vain. Each call therefore builds in a private folder, and shares only
    finished libraries. No rank waits for another's compiler or sees its unfinished files.

    Raises:
        OSError: If the C compiler is missing or fails.
    """
    cache = writable_folder("nlch-forms", dolfinx.jit.get_options()["cache_dir"])
    try:
        with contextlib.suppress(ImportError):  # If a cached library does not load, build anew.
            return _compile(forms, cache, list(cache.glob("*.so")) if cache else [])
        return _compile(forms, cache, [])
    except cffi.VerificationError as error:
        raise OSError(
            f"DOLFINx could not compile its forms ({error}); that takes a C compiler, "
            "Python's headers and some room on the disk"
        ) from None


def _compile(forms: Sequence[ufl.Form], cache: Path | None, finished: list[Path]) -> list[Any]:
    """Compile in a build folder that links to the `finished` libraries, and cache new ones."""
    # The build folder is in the cache, as some clusters forbid running code from temporary folders.
    with tempfile.TemporaryDirectory(_BUILD_SUFFIX, dir=cache, ignore_cleanup_errors=True) as name:
        build = Path(name)
        for library in finished:
            (build / library.name).symlink_to(library)
            # FFCx reuses a library only if these two files stand beside it.
            for suffix in (".c", ".c.cached"):
                (build / (library.name.partition(".")[0] + suffix)).touch()
        options = {"cache_dir": build}
        compiled = [dolfinx.fem.form(f, jit_options=options, jit_comm=MPI.COMM_SELF) for f in forms]
        for library in build.glob("*.so"):
            if cache and not library.is_symlink():
                write_atomically(cache / library.name, library.read_bytes())
                _remove_abandoned_builds(cache)
        return compiled


def _remove_abandoned_builds(cache: Path) -> None:
    for build in cache.glob(f"*{_BUILD_SUFFIX}"):
        with contextlib.suppress(OSError):
            if time.time() - build.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(build)
