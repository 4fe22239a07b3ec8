"""Each sample of a program has its own files, and the user's stay as they are."""

import shutil

import pytest
import scipy.stats

import mfmc
import nlch
from mfmc.ensemble.programs import input_files

ALLRUN = """#!/bin/sh
cd "${0%/*}" && echo ran >> log && test -d empty || exit 1
awk '{ s += $2 } END { print "total,twice"; print s "," 2 * s }' system/dict 0/U link > post/out.csv
"""


def make(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
        (folder / name).chmod(0o755 if text.startswith("#!") else 0o644)


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def home(tmp_path):
    """A folder with the case `cavity`, as it is after a run by hand."""
    case = tmp_path / "home" / "cavity"
    make(case, {"Allrun": ALLRUN, "log": "by hand\n", "post/out.csv": "total,twice\n9,9\n"})
    make(case, {"system/dict": "a 9", "system/dict.template": "a {a}\n", "0/U.template": "b {b}\n"})
    (case / "empty").mkdir()
    (case / "link").symlink_to("0/U")
    return case.parent


def cavity(home, command=("./Allrun",), **options):
    options = {"case": "cavity", "output": "post/out.csv", "inputs": ["a", "b"]} | options
    return mfmc.program("foam", list(command), home=home, **options)


@pytest.mark.parametrize(
    "command", ["./Allrun", "./cavity/Allrun", "sh ./Allrun", "sh cavity/Allrun"]
)
def test_a_case_is_copied_filled_and_run(home, command):
    before = snapshot(home)
    assert cavity(home, command.split())([1, 10]) == {"total": 21, "twice": 42}
    assert snapshot(home) == before


def test_a_study_runs_its_case_on_two_ranks(home, tmp_path):
    fidelity = {"name": "f", "command": ["./Allrun"], "case": str(home / "cavity")}
    keys = {f"inputs.{name}": {"law": "uniform", "low": 0, "high": 1} for name in "ab"}
    study = nlch.load_study(overrides=keys | {"fidelity": [fidelity | {"output": "post/out.csv"}]})
    result = nlch.estimate(study, samples=64, method="qmc", ranks=2, progress=False)
    assert result.outputs["total"].mean == pytest.approx(1.5, abs=0.05)


def test_the_output_of_a_run_by_hand_is_no_samples(home):
    with pytest.raises(mfmc.ComputationError, match="did not write") as caught:
        cavity(home, ["true"])([1, 1])
    shutil.rmtree(caught.value.folder)


def test_an_output_behind_a_link_is_no_samples_either(home):
    (home / "cavity/latest").symlink_to("post")
    with pytest.raises(mfmc.ComputationError, match="did not write") as caught:
        cavity(home, ["true"], output="latest/out.csv")([1, 1])
    shutil.rmtree(caught.value.folder)


def test_a_script_beside_the_case_is_run_as_a_copy_with_its_modules(home):
    make(home, {"run.sh": '#!/bin/sh\ncd "$(dirname "$0")/cavity"; ./Allrun'})
    make(home, {"run.py": "import step", "step.py": "import os; os.system('./Allrun')"})
    before = snapshot(home)
    for command in (["./run.sh"], ["python", "run.py"]):
        assert cavity(home, command)([1, 10])["total"] == 21
    assert snapshot(home) == before


def test_a_script_that_changes_to_the_users_folder_is_refused(home):
    with pytest.raises(mfmc.InputError, match="Allrun changes to its own folder"):
        cavity(home, ["./cavity/Allrun"], case=None, template="cavity/0/U.template")


def test_an_input_without_a_place_and_a_template_without_its_suffix_are_warned_of(home):
    make(home, {"cavity/constant/nu": "nu {a};"})
    laws = dict.fromkeys("abc", scipy.stats.uniform())
    warnings = " ".join(mfmc.pilot([cavity(home, inputs=laws)], laws, 4).warnings)
    assert "no place for c," in warnings
    assert "name the file nu.template" in warnings


def test_a_template_may_be_the_program_and_take_the_seed(tmp_path):
    make(tmp_path, {"case/run.template": "#!/bin/sh\necho {x1} {seed}"})
    model = mfmc.program("sim", ["./run"], case="case", home=tmp_path)
    assert list(model([0.5], seed=7).values()) == [0.5, 7]


def test_all_of_a_case_is_its_version_wherever_it_lies(home):
    versions = [cavity(home).version]
    moved = shutil.copytree(home, home.with_name("moved"), symlinks=True)
    assert cavity(moved).version == versions[0]
    make(moved, {"cavity/post/out.csv": "of another run by hand", "cavity/system/dict": "a 8"})
    assert cavity(moved).version == versions[0]
    for edit in (
        lambda: make(home, {"cavity/0/U.template": "b  {b}"}),
        lambda: make(home, {"cavity/constant/deep/mesh": "1"}),
        lambda: (home / "cavity/constant/deep/mesh").rename(home / "cavity/constant/deep/mesh2"),
    ):
        edit()
        versions.append(cavity(home).version)
    assert len(set(versions)) == 4


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        ({}, {"case": "none"}, "there is no folder"),
        ({}, {"case": "."}, "a folder of its own"),
        (
            {},
            {"case": "cavity/post", "command": ["true"]},
            "NAME.template, has no place for any input",
        ),
        ({}, {"command": ["Allrun"]}, r'write "\./Allrun"'),
        ({}, {"command": ["./log"]}, "not executable"),
        ({}, {"command": ["cat", "0/U.template"]}, "stays unfilled; name 0/U"),
        ({}, {"output": "0/U"}, "both named"),
        ({"cavity/x/y.template": "\n{{b}}"}, {}, r"line 2 of .*x/y\.template"),
        ({"cavity/out/samples.sqlite": ""}, {}, "holds the results"),
        ({"cavity/input.txt": ""}, {"command": ["cat", "{input}"]}, "has its own input.txt"),
        ({}, {"case": None, "command": ["cat"], "files": ["cavity"]}, "their folder as the case"),
    ],
)
def test_a_bad_case_is_refused(home, files, options, message):
    make(home, files)
    with pytest.raises(mfmc.InputError, match=message):
        cavity(home, **options)


@pytest.mark.parametrize(
    ("script", "words", "options"),
    [
        ('echo new > "$1"', ["run.log"], {}),
        ('echo new > "$1"', ["notes"], {}),
        ('echo new >> "${1#*=}"', ["--log=../outside.log"], {}),
        ("echo new > run.log", [], {"files": ["run.log"]}),
        ("echo new > data/old; echo new > data/new; rm data/deep/x", [], {"files": ["data"]}),
        ('sh "$1"', ["data/tool.sh"], {"files": ["data"]}),
    ],
)
def test_a_program_writes_to_copies_of_the_files_that_it_is_given(tmp_path, script, words, options):
    home, tool = tmp_path / "home", 'cd "$(dirname "$0")"; echo new > old'
    make(home, dict.fromkeys(["run.log", "notes", "../outside.log", "data/old"], "mine"))
    make(home, {"data/deep/x": "", "data/tool.sh": tool, "sim": f"#!/bin/sh -e\n{script}\necho 1"})
    before = snapshot(tmp_path)
    assert mfmc.program("sim", ["./sim", *words], home=home, **options)([0]) == {"value": 1}
    assert snapshot(tmp_path) == before


def test_a_script_finds_what_lies_beside_it(tmp_path):
    make(tmp_path, {"sim.sh": 'cat "$(dirname "$0")/value"', "value": "3"})
    assert mfmc.program("sim", ["sh", "sim.sh"], home=tmp_path)([0]) == {"value": 3}


def test_only_the_large_among_files_are_linked_also_within_a_case(home, monkeypatch):
    monkeypatch.setattr(input_files, "_MAX_COPIED_BYTES", 100)
    make(home, dict.fromkeys(["cavity/mesh", "cavity/table", "data/large"], "x" * 200))
    make(home, {"data/small": "x"})
    count = 'for f in mesh table data/large data/small; do test -L "$f"; echo $?; done'
    model = cavity(home, ["sh", "-c", count], files=["cavity/mesh", "data"], output=None)
    assert list(model([0, 0]).values()) == [0, 1, 0, 1]


@pytest.mark.parametrize("template", ["system/dict.template", "system/dict"])
@pytest.mark.parametrize("command", ["cat system/dict", "cat dict", "cat {input}"])
def test_a_template_in_a_subfolder_is_filled_where_it_is_read(tmp_path, template, command):
    make(tmp_path, {"system/dict": "9"} | {template: "{x1}"})
    model = mfmc.program("sim", command.split(), template=template, files=["system"], home=tmp_path)
    assert model([0.25]) == {"value": 0.25}


def test_samples_do_not_share_an_output_in_a_listed_folder(tmp_path):
    make(tmp_path, {"data/result": "9"})
    awk = 'BEGIN { if ({x1} < 0.5) print {x1} > "data/result" }'
    model = mfmc.program("sim", ["awk", awk], files=["data"], output="data/result", home=tmp_path)
    options = {"samples": 10, "method": "mc", "on_failure": "continue", "out": tmp_path / "out"}
    result = mfmc.estimate([model], [scipy.stats.uniform()], **options)
    assert result.failures.failed > 0
    assert max(result.outputs["value"].fine_values) < 0.5
