"""The compilers' caches after kills and races, and where little can be written."""

import os
import tempfile

import numpy as np
import pytest
from problems import ROOT, run

from fem.jit import caches, numba_loops

INTERVAL_LENGTH = """
from meshes.runtime import MPI
import dolfinx, ufl
from fem.jit.forms import compile_forms
mesh = dolfinx.mesh.create_interval(MPI.COMM_SELF, 4, (0, 2))
print(dolfinx.fem.assemble_scalar(*compile_forms(1 * ufl.dx(domain=mesh))))
"""


def test_forms_compile_after_a_kill_and_over_damage_and_then_need_no_compiler(tmp_path):
    def length(**env):
        env |= {"XDG_CACHE_HOME": str(tmp_path), "PYTHONPATH": str(ROOT)}
        return run("-c", INTERVAL_LENGTH, cwd=tmp_path, env=env)

    (tmp_path / "killer").write_text("#!/bin/sh\nkill -9 $PPID\n")
    (tmp_path / "killer").chmod(0o755)
    assert length(CC=str(tmp_path / "killer")).returncode == -9
    assert any(tmp_path.rglob("*.c"))
    assert length().stdout == "2.0\n"
    assert length(CC="false").stdout == "2.0\n"
    next(tmp_path.glob("fenics/nlch-forms/*.so")).write_bytes(b"")
    assert "that takes a C compiler" in length(CC="false").stderr
    assert length().stdout == "2.0\n"


def halved(x):
    return x[0] / 2


def test_kernels_are_kept_by_signature_and_a_damaged_one_is_made_again(tmp_path, monkeypatch):
    def values_and_hits():
        fresh = numba_loops.kernel(halved)
        values = [fresh(np.array([3], kind)) for kind in (np.float64, np.int64)]
        return values, sum(fresh.stats.cache_hits.values())

    monkeypatch.setattr(numba_loops, "CACHE", str(tmp_path))
    assert [values_and_hits() for _ in range(2)] == [([1.5, 1.5], 0), ([1.5, 1.5], 2)]
    one, other = (path for path in tmp_path.rglob("*") if path.is_file())
    one.write_bytes(other.read_bytes())  # The outcome of a race under Numba's own numbering.
    assert values_and_hits() == ([1.5, 1.5], 1)
    one.write_bytes(one.read_bytes()[:-100])
    assert values_and_hits() == ([1.5, 1.5], 1)


@pytest.mark.parametrize("mode", [0o700, 0o777])
def test_with_a_read_only_home_the_cache_is_a_private_temporary_folder(tmp_path, monkeypatch, mode):
    (tmp_path / "file").touch()  # Unlike permissions, this stops root too.
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    last = tmp_path / f"nlch-mfmc-{os.getuid()}"
    last.mkdir()
    last.chmod(mode)
    found = caches.writable_folder("kernels", tmp_path / "file" / "installed")
    assert found == (last / "kernels" if mode == 0o700 else None)
