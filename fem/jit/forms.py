"""Compiling UFL forms, with a cache that outlives a kill."""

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

from fem.jit.caches import publish, writable_folder

_ABANDONED = 86_400  # Seconds after which a workshop is that of a killed run.


def compile_forms(*forms: ufl.Form) -> list[Any]:
    """The DOLFINx form of each. A rank neither waits for another nor sees its unfinished files.

    FFCx takes a C file in its cache for a compilation under way, and after a kill waits for it in
    vain. So it works in a folder of its own, and only finished libraries are shared.

    Raises:
        OSError: If the C compiler is missing or fails.
    """
    cache = writable_folder("nlch-forms", dolfinx.jit.get_options()["cache_dir"])
    try:
        with contextlib.suppress(ImportError):  # A library that does not load is made again.
            return _compile(forms, cache, list(cache.glob("*.so")) if cache else [])
        return _compile(forms, cache, [])
    except cffi.VerificationError as error:
        raise OSError(
            f"DOLFINx could not compile its forms ({error}); that takes a C compiler, "
            "Python's headers and some room on the disk"
        ) from None


def _compile(forms: Sequence[ufl.Form], cache: Path | None, finished: list[Path]) -> list[Any]:
    # In the cache, as the temporary folders of some clusters may hold nothing that runs.
    with tempfile.TemporaryDirectory(".workshop", dir=cache, ignore_cleanup_errors=True) as name:
        workshop = Path(name)
        for library in finished:
            (workshop / library.name).symlink_to(library)
            for mark in (".c", ".c.cached"):
                (workshop / (library.name.partition(".")[0] + mark)).touch()
        options = {"cache_dir": workshop}
        compiled = [dolfinx.fem.form(f, jit_options=options, jit_comm=MPI.COMM_SELF) for f in forms]
        for library in workshop.glob("*.so"):
            if cache and not library.is_symlink():
                publish(cache / library.name, library.read_bytes())
                _sweep(cache)
        return compiled


def _sweep(cache: Path) -> None:
    for workshop in cache.glob("*.workshop"):
        with contextlib.suppress(OSError):
            if time.time() - workshop.stat().st_mtime > _ABANDONED:
                shutil.rmtree(workshop)
