"""A reader's crash is a refusal, and its process neither joins an MPI job nor outlives us."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest
from grids import bricks, measure, save
from problems import ROOT

from meshes.body import read_body
from meshes.formats.child_process import run_in_child, unpack
from meshes.regions import MeshError


@pytest.mark.skipif(sys.platform != "linux", reason="the memory is limited on Linux only")
def test_a_crash_of_vtk_is_a_refusal_that_names_the_file(tmp_path, capfd):
    # The header of the array claims 2³¹ − 1 compressed blocks.
    array = '<DataArray type="Int32" Name="m" format="binary">////fwCAAAAEAAAADAAAAA==</DataArray>'
    extent = 'Extent="0 1 0 1 0 1"'
    (tmp_path / "m.vti").write_text(
        '<VTKFile type="ImageData" compressor="vtkZLibDataCompressor">'
        f"<ImageData Whole{extent}><Piece {extent}><CellData>{array}</CellData></Piece>"
        "</ImageData></VTKFile>"
    )
    with pytest.raises(MeshError, match=r"m\.vti: .*damaged"):
        read_body(tmp_path / "m.vti", 0)
    assert capfd.readouterr() == ("", "")


def test_the_child_sees_no_launcher(monkeypatch):
    for name in ("PMI_FD", "PMIX_RANK", "OMPI_COMM_WORLD_SIZE", "SLURM_PROCID", "OWN"):
        monkeypatch.setenv(name, "77077")
    printed = unpack(run_in_child(partial(subprocess.getoutput, "env | grep =77077$"), 0))
    assert printed == "OWN=77077"


def test_a_file_is_read_again_only_if_it_has_changed(tmp_path):
    points, quads = bricks(2, 1)
    for scale in (1, 2):
        path = save(tmp_path / "m.vtk", scale * points, [("quad", quads)])
        os.utime(path, (0, 0))
        assert measure(read_body(path, 0)) == pytest.approx(2 * scale**2)
    before = os.times().children_user
    assert measure(read_body(path, 0)) == pytest.approx(8)
    assert os.times().children_user == before


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux kills a child with its parent")
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_the_child_ends_with_its_parent(tmp_path, number):
    work = f"import time; open({str(tmp_path / 'started')!r}, 'w'); time.sleep(60)"
    script = (
        "import functools, signal, meshes.formats.child_process as c;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"c.run_in_child(functools.partial(exec, {work!r}), 0)"
    )
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL) as parent:
        while not (tmp_path / "started").exists() and parent.poll() is None:
            time.sleep(0.01)
        (child,) = psutil.Process(parent.pid).children()
        parent.send_signal(number)
    deadline = time.monotonic() + 10
    with contextlib.suppress(psutil.NoSuchProcess):
        while child.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.01)
