"""A process that outlives an edit runs the edited code, or says that it cannot."""

import importlib
import json
import subprocess
import sys
import sysconfig
import textwrap

import pytest
import scipy.stats
from problems import run

import mfmc
from mfmc.ensemble.identity.fingerprints import fingerprint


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
