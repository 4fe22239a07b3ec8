"""Every kind of report in Chromium, wide and narrow, with no network."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
import scipy.stats

import mfmc
import nlch

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not BROWSER, reason="needs Chromium")]

# A frame, since a window cannot be as narrow as a phone.
HARNESS = """<script>var faults = []</script>
<iframe style="width: {width}px; height: 6000px; border: 0" srcdoc="{page}" onload="
  const page = this.contentDocument, images = [...page.images];
  for (const image of images) if (!image.naturalWidth) faults.push('no figure: ' + image.alt);
  if (page.documentElement.scrollWidth > {width}) faults.push('wider than the window');
  document.title = JSON.stringify({{faults, figures: images.length}})"></iframe>"""
LISTENER = """<script>
addEventListener('error', e => parent.faults.push(e.message || 'not loaded'), true)
</script>"""


def visit(page, width, folder):
    """What went wrong, and the count of figures. The folder gets a screenshot."""
    text = page.replace("<head>", f"<head>{LISTENER}")
    (folder / "frame.html").write_text(HARNESS.format(width=width, page=html.escape(text)))
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync", "dump-dom"]
    flags += ["disable-background-networking", "disable-component-update"]
    flags += ["host-resolver-rules=MAP * ~NOTFOUND", f"user-data-dir={folder / 'profile'}"]
    flags += [f"window-size={width + 30},6000", f"screenshot={folder / f'{width}.png'}"]
    flags += ["no-sandbox"] * (os.geteuid() == 0)
    command = [BROWSER, *(f"--{flag}" for flag in flags), (folder / "frame.html").as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", done.stdout)[1]))


def brittle(x):
    return x[0] + x[1] if x[0] < 0.9 else float("nan")


def fill(kind, out):
    keys = {"mesh.cells": 16, "time.end": 0.2, "time.step": 0.05, "ensemble.pilot": 8}
    study = nlch.load_study(None, keys | {"outputs.times": [0, 0.05, 0.1]})
    options, laws = {"out": out, "progress": False}, [scipy.stats.uniform()] * 2
    if kind == "estimate":
        nlch.estimate(study, 3, ranks=1, **options)
    elif kind == "sensitivity":
        nlch.sensitivity(nlch.load_study(None, keys), 2, groups="nuclei", ranks=1, **options)
    elif kind == "failures":
        mfmc.estimate([brittle], laws, samples=99, method="mc", on_failure="continue", **options)
    else:
        rough = mfmc.Model("rough", lambda x: x[0] + 0.8 * x[1], cost=0.01)
        mfmc.validate([mfmc.Model("fine", sum, cost=1), rough], laws, 3000, **options)


@pytest.mark.parametrize("kind", ["estimate", "sensitivity", "failures", "validation"])
def test_a_report_shows_all_its_figures_at_any_width(kind, tmp_path, final_figures):
    fill(kind, tmp_path)
    with final_figures():
        page = nlch.write_report(tmp_path).read_text()
    figures = len(list((tmp_path / "figures").glob("*.png")))
    assert figures
    for width in (1280, 360):
        assert visit(page, width, tmp_path) == {"faults": [], "figures": figures}


def test_a_script_error_and_a_missing_figure_are_noticed(tmp_path):
    page = "<head></head><script>absent()</script><img src='absent.png' alt=plot>"
    faults = " ".join(visit(page, 400, tmp_path)["faults"])
    assert "absent is not defined" in faults
    assert "no figure: plot" in faults
