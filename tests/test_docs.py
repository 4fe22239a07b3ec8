"""The examples in the manual run, and its links lead somewhere."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest
from problems import ROOT, run

from nlch.commands.cli import main, parser
from nlch.study.load import load_study

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def having(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.mark.parametrize("page", having("python"))
@pytest.mark.usefixtures("no_reports")
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")))
    runpy.run_path(str(tmp_path / "example.py"), run_name="__main__")


@pytest.mark.slow
@pytest.mark.parametrize("page", having("python"))
def test_python_examples_run_in_a_new_process(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")))
    done = run("example.py", cwd=tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", having("toml"))
def test_study_examples_load(page, tmp_path):
    (tmp_path / "mine.py").write_text("\n".join(blocks(page, "python")))
    for block in blocks(page, "toml"):
        (tmp_path / "study.toml").write_text(block)
        assert load_study(tmp_path / "study.toml").fidelities


def commands(text):
    found = re.findall(r"^\s*(?:\./run|nlch) (?!test|python)([a-z].*)$", text, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in found]


def test_every_command_shown_is_valid():
    shown = [c for page in PAGES for c in commands(page.read_text()) if "[" not in "".join(c[:3])]
    assert len({parser().parse_args(words).command for words in shown}) >= 8


def shrunk(words):
    """One of the tutorial's commands, on a small problem and with little effort."""
    if words[0] not in ("solve", "converge", "sensitivity", "estimate"):
        return words
    keys = ["mesh.coarsen=2" if "part.toml" in words else "mesh.cells=16", "ensemble.pilot=10"]
    keys += ["time.step=0.01", "time.end=0.02"] if "mine.toml" in words else ["time.step=0.25"]
    flags = ["--ranks=1", *["--no-pictures"] * (words[0] == "solve")]
    if words[0] == "sensitivity":  # On a busy machine, a small budget in seconds buys too little.
        keys.append('fidelity=[{name = "fine", cost = 1}]')
        flags.append("--budget=80")
    elif "--budget" in words:
        flags.append("--budget=0.2")
    elif "--accuracy" in words:
        flags.append("--accuracy=0.05")
    return [*words, *flags, *(f"--set={key}" for key in keys)]


@pytest.mark.parametrize("shrink", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_tutorial_runs_from_top_to_bottom(shrink, tmp_path, monkeypatch, request):
    if shrink:
        request.getfixturevalue("no_reports")
    page = ROOT / "docs" / "tutorial.md"
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(blocks(page, "python")[0])
    (tmp_path / "mine.toml").write_text(blocks(page, "toml")[0])
    (tmp_path / "part.toml").write_text(blocks(page, "toml")[1])
    for name in ("part.inp", "micrograph.png"):
        shutil.copy(ROOT / "runs" / name, tmp_path)
    for words in commands(page.read_text()):
        assert main(shrunk(words) if shrink else words) == 0, words
    if not shrink:
        (line,) = re.findall(r"^    (\.venv/bin/mpirun .*)", page.read_text(), re.MULTILINE)
        subprocess.run(shlex.split(line.replace(".venv", sys.prefix)), check=True, timeout=600)
        assert (tmp_path / "results/more/report.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_file_names_lead_somewhere(page):
    text = page.read_text()
    prose = re.sub(r"```.*?```|\n    [^\n]*", "", text, flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    folders = "runs|benchmarks|scripts|tests|fem|meshes|mfmc|nlch"
    for name in re.findall(rf"(?<![\w/-])(?:{folders})/[\w/]+\.\w+", text):
        assert (ROOT / name).exists(), name
