"""A process that outlives an edit runs the edited code, or says that it cannot."""

import importlib
import json
import os
import subprocess
import sys
import sysconfig
import textwrap
import time

import pytest
import scipy.stats
from problems import run

import mfmc
from mfmc.ensemble.identity.fingerprints import fingerprint
from mfmc.ensemble.identity.user_modules import is_user_file


def plain(model, out):
    return mfmc.estimate([model], [scipy.stats.uniform()], samples=20, method="mc", out=out)


@pytest.mark.parametrize(
    "line", ["import far_a", "far_a = __import__('far_a')", "from far_pack import far_a"]
)
def test_an_edit_behind_a_late_import_is_seen_and_run(tmp_path, monkeypatch, line):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    (tmp_path / "far_pack").mkdir()
    (tmp_path / "far_a.py").write_text("from far_pack.far_b import K")
    (tmp_path / "far_pack/far_a.py").write_text("from .far_b import K")
    namespace = {}
    exec(compile(f"def f(x):\n {line}\n return far_a.K", "/home/someone/m.py", "exec"), namespace)
    try:
        for k in (1, 2, 3):
            (tmp_path / "far_pack/far_b.py").write_text(f"K = {k}")
            result = plain(namespace["f"], tmp_path / "out")
            assert result.mean == pytest.approx(k)
            assert not any("no longer" in warning for warning in result.warnings)
    finally:
        for name in [name for name in sys.modules if name.startswith("far_")]:
            del sys.modules[name]


@pytest.fixture
def late_importer(tmp_path, monkeypatch):
    """A model of `late_a.K * late_b.K`. Both are 1 on disk, but the first is 10 in memory."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    for name in ("late_a", "late_b"):
        (tmp_path / f"{name}.py").write_text("K = 1")
        importlib.import_module(name)
    sys.modules["late_a"].K = 10
    text, namespace = "def f(x):\n import late_a, late_b\n return late_a.K * late_b.K", {}
    exec(compile(text, "/home/someone/m.py", "exec"), namespace)
    yield namespace["f"]
    del sys.modules["late_a"], sys.modules["late_b"]


def edit(path, text):
    path.write_text(text)
    os.utime(path, (time.time() + 5,) * 2)


def test_taking_a_version_unloads_and_deletes_nothing(tmp_path, late_importer):
    first = fingerprint(late_importer)
    edit(tmp_path / "late_a.py", "K = 2")
    before = dict(sys.modules), sorted(tmp_path.rglob("*"))
    assert fingerprint(late_importer) != first
    assert (dict(sys.modules), sorted(tmp_path.rglob("*"))) == before


def test_a_value_set_in_memory_outlasts_all_but_an_edit_of_its_own_code(tmp_path, late_importer):
    for name, text, mean, warned in [
        ("late_a", "K = 1", 10, False),
        ("late_a", "# A comment.\nK = 1", 10, False),
        ("late_b", "K = 3", 30, True),
        ("late_a", "K = 2", 6, True),
    ]:
        edit(tmp_path / f"{name}.py", text)
        result = plain(late_importer, tmp_path / "out")
        assert result.mean == mean
        assert (f"{name} will be imported anew" in " ".join(result.warnings)) == warned


def test_installed_libraries_on_the_python_path_are_not_the_users_code(tmp_path, monkeypatch):
    (tmp_path / "solver-1.0.dist-info").mkdir()
    (tmp_path / "solver-1.0.dist-info/RECORD").write_text("solver/core.py,sha256=x,1\nsix.py,,\n")
    monkeypatch.syspath_prepend(tmp_path)
    libraries = ["solver/a/b.py", "six.py", "py-numpy/lib/python3.12/site-packages/numpy/core.py"]
    own = ["solver_tools.py", "mine/solver/core.py"]
    assert [name for name in libraries + own if is_user_file(str(tmp_path / name))] == own


def test_a_rebuilt_extension_is_another_model_and_needs_a_restart(tmp_path, monkeypatch):
    source = """
        #include <Python.h>
        static PyObject *k(PyObject *a, PyObject *b) { return PyLong_FromLong(%d); }
        static PyMethodDef methods[] = {{"k", k, METH_O, NULL}, {NULL}};
        static PyModuleDef module = {PyModuleDef_HEAD_INIT, "own_c", NULL, -1, methods};
        PyMODINIT_FUNC PyInit_own_c(void) { return PyModule_Create(&module); }
    """

    def build(k):
        (tmp_path / "c.c").write_text(source % k)
        words = ["cc", "-shared", "-fPIC", f"-I{sysconfig.get_path('include')}", "c.c", "-onew"]
        subprocess.run(words, cwd=tmp_path, check=True)
        (tmp_path / "new").replace(tmp_path / "own_c.so")

    build(1)
    monkeypatch.syspath_prepend(tmp_path)
    function = importlib.import_module("own_c").k
    before = fingerprint(function)
    build(2)
    with pytest.raises(mfmc.InputError, match="restart Python"):
        fingerprint(function)
    script = """
        import json, own_c
        from mfmc.ensemble.identity.fingerprints import fingerprint
        print(json.dumps([fingerprint(own_c.k), fingerprint(own_c.k).legacy.digests]))
    """
    after, in_0_1 = json.loads(run("-c", textwrap.dedent(script), cwd=tmp_path).stdout)
    assert (after != before, in_0_1) == (True, before.legacy.digests)
