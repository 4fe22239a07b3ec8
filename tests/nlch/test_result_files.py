"""Every command overwrites and deletes only the files that it wrote itself."""

import json
import os
import shutil
import tempfile
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from problems import DATA

import mfmc
import nlch
from nlch.commands.cli import main
from nlch.result_files import ResultFiles

RELEASED = DATA / "release_0_2" / "written"
STUDY = str(RELEASED / "study.toml")


def contents(folder):
    """The bytes of each file by its path, but for hidden files and the store."""
    found = {str(p.relative_to(folder)): p for p in folder.rglob("*") if p.is_file()}
    visible = (name for name in found if not name.startswith((".", "lock", "samples.sqlite")))
    return {name: found[name].read_bytes() for name in visible}


def plant(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")


def answer(capsys, *words):
    capsys.readouterr()
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    "words",
    [
        "solve --frames=2",
        "converge --finer=1",
        "pilot --ranks=1",
        "estimate --method=mc --samples=6 --ranks=1",
        "figures --only=snapshots",
    ],
    ids=lambda words: words.split()[0],
)
def test_a_command_spares_files_that_have_the_names_of_its_own(words, tmp_path, capsys):
    command, *options = words.split()
    answer(capsys, command, STUDY, *options, "--out", tmp_path / "fresh")
    ours = list(contents(tmp_path / "fresh"))
    alike = ["tables/my_models.tex", "figures/curve1.pdf", "levels7.png", "fields/frame0099.vtu"]
    plant(paper := tmp_path / "paper", [*ours, *alike, "animation.gif"])
    before = contents(paper)

    result = answer(capsys, command, STUDY, *options, "--out", paper)

    after = contents(paper)
    assert {name: after.get(name) for name in before} == before
    assert sorted(name.replace(".nlch", "") for name in after.keys() - before) == sorted(ours)
    assert sum("was left as it is" in warning for warning in result["warnings"]) == len(ours)
    assert all(".nlch." in path and Path(path).is_file() for path in result["files"])
    if command == "solve":
        frames = ElementTree.parse(paper / "fields.nlch.pvd").iter("DataSet")
        assert [after[frame.get("file")][:5] for frame in frames] == [b"<?xml"] * 3
    if command == "estimate":
        assert b"tables/means.nlch.csv, .tex" in after["report.nlch.html"]


def test_a_new_solve_removes_our_surplus_frames_but_not_an_edited_one(tmp_path, capsys):
    options = ["--no-pictures", "--out", tmp_path, "--set=time.end=0.04"]
    answer(capsys, "solve", STUDY, "--frames=4", *options)
    plant(tmp_path, ["fields/frame0004.vtu"])
    assert answer(capsys, "solve", STUDY, "--frames=1", *options)["warnings"] == []
    assert sorted(contents(tmp_path / "fields")) == [f"frame000{n}.vtu" for n in (0, 1, 4)]


def test_a_report_from_python_warns_of_an_edited_table_and_passes_over_attachments(tmp_path):
    def model(theta):
        return mfmc.Outcome(theta[0], attachment=b'{"format": "log"}\nconverged')

    mfmc.estimate([model], [scipy.stats.uniform()], samples=5, method="mc", out=tmp_path)
    nlch.write_report(tmp_path)
    table = tmp_path / "tables" / "means.tex"
    table.write_text(edited := table.read_text().replace("output", "quantity"))
    with pytest.warns(UserWarning, match="means.tex was left as it is"):
        nlch.write_report(tmp_path)
    assert table.read_text() == edited


def test_the_files_of_release_0_2_are_renewed_in_place_unless_edited(tmp_path, capsys):
    folder = shutil.copytree(RELEASED, tmp_path / "out", copy_function=shutil.copy)
    edited, later = folder / "tables" / "plan.tex", time.time() + 60
    edited.write_text(edited.read_text().replace("group", "set"))
    os.utime(edited, (later, later))
    before = contents(folder)

    answer(capsys, "solve", STUDY, "--frames=1", "--no-pictures", "--out", folder)
    answer(capsys, "pilot", STUDY, "--samples=5", "--ranks=1", "--out", folder)
    answer(capsys, "estimate", STUDY, "--method=mc", "--samples=7", "--ranks=1", "--out", folder)

    after = contents(folder)
    assert [name for name in after if ".nlch" in name] == ["tables/plan.nlch.tex"]
    assert after["tables/plan.tex"] == before["tables/plan.tex"]
    assert not {"fields/frame0002.vtu", "interface.png", "interface.pdf"} & after.keys()
    for name in ("solve.json", "statistics.csv", "result.json", "report.html", "tables/means.csv"):
        assert after[name] != before[name] == (folder / ".nlch/earlier" / name).read_bytes(), name


def test_a_users_copy_of_one_of_our_files_stays(tmp_path):
    with ResultFiles(tmp_path, "pilot") as files:
        table = files.write_text("statistics.csv", (RELEASED / "statistics.csv").read_text())
    copy = shutil.copy(table, tmp_path / "statistics_for_paper.csv")
    with ResultFiles(tmp_path, "validate") as files:
        files.write_text("statistics.csv", "new")
    assert (table.read_text(), copy.exists()) == ("new", True)


def test_a_run_that_writes_nothing_deletes_nothing(tmp_path):
    with ResultFiles(tmp_path, "solve") as files:
        paths = [files.write_text(name, "old") for name in ("a.json", "b.state")]
    with ResultFiles(tmp_path, "solve") as files:
        files.keep_earlier("b.state")
    assert all(path.exists() for path in paths)


def test_an_export_replaces_only_an_export(tmp_path, capsys):
    folder, export = shutil.copytree(DATA / "format1", tmp_path / "run"), tmp_path / "samples.csv"
    for _ in range(2):
        assert answer(capsys, "status", folder, "--csv", export)["exported"] == 210
    for mine in (export.read_text() + "mean,0.7\n", "time,stress\n1,2\n"):
        export.write_text(mine)
        assert main(["status", str(folder), "--csv", str(export)]) == 2
        assert "is no export of samples" in capsys.readouterr().err
        assert export.read_text() == mine


def test_links_folders_and_files_in_place_of_folders_are_the_users(tmp_path):
    plant(tmp_path, ["tables", "a.txt/inner", "target"])
    (tmp_path / "b.txt").symlink_to("target")
    with ResultFiles(tmp_path, "report") as files:
        paths = [files.write_text(name, "ours") for name in ("tables/t.csv", "a.txt", "b.txt")]
    assert paths == [tmp_path / n for n in ("tables.nlch/t.csv", "a.nlch.txt", "b.nlch.txt")]
    assert (tmp_path / "b.txt").read_text() == "mine"


def test_a_file_written_just_before_a_kill_is_still_ours(tmp_path):
    with ResultFiles(tmp_path / "run", "solve") as files:
        files.write_text("a.txt", "first")
        killed = shutil.copytree(tmp_path / "run", tmp_path / "killed")
    with (killed / ".nlch" / "files.jsonl").open("a") as file:
        file.write('["b.tx')
    with ResultFiles(killed, "solve") as files:
        assert files.write_text("a.txt", "second") == killed / "a.txt"
    assert sorted(path.name for path in (killed / ".nlch").iterdir()) == ["files.jsonl", "lock"]


NAMES = st.sets(st.sampled_from(["a.csv", "a.nlch.csv", "b.csv", "sub/a.csv"]), min_size=1)


@given(st.lists(st.tuples(st.sampled_from(["user", "solve", "report"]), NAMES), max_size=8))
def test_no_order_of_runs_and_edits_loses_a_file_of_the_users(steps):
    with tempfile.TemporaryDirectory() as name:
        folder, mine = Path(name), set()
        for number, (who, names) in enumerate(steps):
            if who == "user":
                plant(folder, names)
                mine |= names
                continue
            with ResultFiles(folder, who) as files:
                paths = [
                    files.write_text(n, f"{number} {n}") for n in sorted(names - {"a.nlch.csv"})
                ]
            assert [path.read_text().split()[0] for path in paths] == [str(number)] * len(paths)
            assert all((folder / n).read_text() == "mine" for n in mine)
