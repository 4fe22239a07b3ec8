"""Pictures neither depend on the user's settings nor change them."""

import os

import matplotlib
import pytest
import scipy.stats
from problems import ROOT, run

import mfmc
import nlch

HOSTILE = {"text.usetex": True, "font.family": "Absent", "font.size": 30, "axes.facecolor": "red"}


def test_the_report_is_the_same_under_any_settings_and_leaves_them(tmp_path, final_figures):
    mfmc.estimate([sum], [scipy.stats.norm()], samples=20, method="mc", out=tmp_path)
    with final_figures():
        plain = nlch.write_report(tmp_path).read_bytes()
    with matplotlib.rc_context(HOSTILE), final_figures():
        before = dict.copy(matplotlib.rcParams), dict(os.environ)
        assert nlch.write_report(tmp_path).read_bytes() == plain
        assert (dict.copy(matplotlib.rcParams), dict(os.environ)) == before


@pytest.mark.parametrize(
    ("backend", "text", "found"),
    [
        ("svg", b"font.size: 17", "svg 17.0"),
        ("absent", b"", "agg 10.0"),
        ("svg", b"# Gr\xf6\xdfe\nfont.size: 17", "agg 10.0"),
    ],
)
def test_loading_keeps_sound_settings_and_survives_others(tmp_path, backend, text, found):
    (tmp_path / "matplotlibrc").write_bytes(text)
    code = "import os, nlch.pictures, matplotlib as m; "
    code += "print(m.get_backend(), m.rcParams['font.size'], os.environ['MPLBACKEND'], os.getcwd())"
    done = run("-c", code, cwd=tmp_path, env={"MPLBACKEND": backend, "PYTHONPATH": str(ROOT)})
    assert done.stdout == f"{found} {backend} {tmp_path}\n", done.stderr
