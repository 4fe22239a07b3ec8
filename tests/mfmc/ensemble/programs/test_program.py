"""External programs as models: their input, output, files and processes."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import mfmc
from mfmc import ComputationError, InputError

UNIFORM = [scipy.stats.uniform()]


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A folder with an awkward name. The samples' folders go into `scratch` beside it."""
    (home := tmp_path / "my runs; é").mkdir()
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return home


def script(home, body, *words, **options):
    """The model of a shell script `sim` with this body. `words` are its arguments."""
    (home / "sim").write_text(f"#!/bin/sh\n{body}\n")
    (home / "sim").chmod(0o755)
    command = ["./sim", *(words or ("{input}", "{output}"))]
    return mfmc.program("sim", command, home=home, **options)


def monte_carlo(model, out=None, samples=4, **options):
    return mfmc.estimate([model], UNIFORM, samples=samples, method="mc", out=out, **options)


def eventually(condition):
    for _ in range(3000):
        if condition():
            return True
        time.sleep(0.01)
    return False


def gone(file):
    """Whether all processes whose ids the file lists have ended."""

    def ended(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, map(int, file.read_text().split())))


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=5))
def test_theta_goes_there_and_back_with_every_bit(theta):
    for command in (["cp", "{input}", "{output}"], ["cat"]):
        assert list(mfmc.program("copy", command)(theta).values()) == theta


def test_a_template_is_filled_and_its_other_braces_stay(home):
    text = 'd {{ {a} }} {"k": {model.b}} {} ${a} {other} {a:8.3f} {seed}\r\ncaf\xe9 {output}'
    (home / "case.inp.template").write_bytes(text.encode("cp1252"))
    body = f'cp "$1" "{home}/seen"; test "$1" = case.inp && echo "$2" > output.txt'
    options = {"template": "case.inp.template", "inputs": ["a", "model.b"]}
    model = script(home, body, "{input}", "{model.b}", **options)
    assert model([0.1, 7], seed=5) == {"value": 7}
    expected = 'd {{ 0.1 }} {"k": 7} {} ${a} {other}    0.100 5\r\ncaf\xe9 output.txt'
    assert (home / "seen").read_bytes() == expected.encode("cp1252")
    assert not os.listdir(tempfile.tempdir)


def test_code_in_braces_is_no_misspelt_placeholder():
    model = mfmc.program("awk", ["awk", "{ a = $1 } END { print a }"], inputs=["a"])
    assert model([3]) == {"value": 3}


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("true", "did not write its output file"),
        ('echo > "$2"', "is empty"),
        ('echo NaN > "$2"', "value is nan"),
        ("""echo '{"a": -Infinity}' > "$2" """, "a is -inf"),
        ("""echo '{"a": 1, "a": 2}' > "$2" """, "twice"),
        ("""echo '{"a": null}' > "$2" """, "not None as its a"),
        ("""echo '{"a": 1.2' > "$2" """, "JSON object"),
        ('printf "a,b\\n1,2\\n3" > "$2"', "the row '3' does not fit the header 'a,b'"),
        ('echo "******" > "$2"', r"it has '\*\*"),
        ('echo 1 > "$2"; echo no licence >&2; exit 3', 'code 3; its stderr ends with "no licence"'),
        ("kill -SEGV $$", "signal 11"),
    ],
)
def test_a_failure_names_its_cause_and_keeps_its_folder(home, body, message):
    with pytest.raises(ComputationError, match=message) as caught:
        monte_carlo(script(home, body), home / "out")
    [kept] = (home / "out" / "failed").iterdir()
    assert str(kept) in str(caught.value)
    assert [float((kept / "input.txt").read_text())] == mfmc.status(home / "out").failures[0][
        "theta"
    ]
    assert not os.listdir(tempfile.tempdir)


def test_only_so_many_folders_are_kept(home):
    model = script(home, """awk '{ if ($1 > 0.5) exit 1; print $1 }' "$1" > "$2" """)
    result = monte_carlo(model, home / "out", samples=50, on_failure="continue")
    assert result.failures.failed > 20 == len(os.listdir(home / "out" / "failed"))
    assert not os.listdir(tempfile.tempdir)


def test_it_may_read_stdin_and_flood_its_streams(home):
    body = "cat; head -c 30000000 /dev/zero; yes | head -c 30000000 >&2; echo the end >&2"
    assert script(home, f'{body}; echo 1 > "$2"')([0]) == {"value": 1}
    with pytest.raises(ComputationError, match=r'y \| the end"') as caught:
        script(home, f"{body}; exit 1")([0])
    assert sum(path.stat().st_size for path in caught.value.folder.iterdir()) < 3e6


START_CHILDREN = (
    'sleep 300 & a=$!; setsid sleep 300 & echo $$ $a $! > "{0}/new"; mv "{0}/new" "{0}/pids"'
)


def test_all_that_it_started_ends_with_it_or_at_its_timeout(home):
    assert script(home, START_CHILDREN.format(home) + '; echo 1 > "$2"')([0]) == {"value": 1}
    assert gone(home / "pids")
    with pytest.raises(ComputationError, match=r"timeout of 0\.5 s"):
        script(home, f"trap '' TERM; {START_CHILDREN.format(home)}; wait", timeout=0.5)([0])
    assert gone(home / "pids")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_to_the_run_leaves_no_process_and_no_folder(home, number):
    script(home, START_CHILDREN.format(home) + "; wait")
    with subprocess.Popen(
        [sys.executable, "-c", "import mfmc; mfmc.program('sim', ['./sim'])([0])"],
        cwd=home,
        env=os.environ | {"TMPDIR": tempfile.tempdir},
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as job:
        assert eventually((home / "pids").exists)
        os.killpg(job.pid, number)
    assert eventually(lambda: gone(home / "pids") and not os.listdir(tempfile.tempdir))


def test_the_cost_holds_the_processor_time_of_its_children(home, monkeypatch):
    (home / "burn.py").write_text("import time\nwhile time.process_time() < 0.1: pass")
    body = '"$1" -S "$2" & "$1" -S "$2"; wait; echo 1'
    # On a busy machine the time that passes would hide it.
    monkeypatch.setattr(
        "mfmc.ensemble.parallel.solve_timer._run_queue_seconds", lambda: 0.9 * time.perf_counter()
    )
    assert monte_carlo(script(home, body, sys.executable, "burn.py"), samples=2).cost >= 0.4


def test_its_files_are_its_identity_wherever_they_lie(home):
    (home / "data").mkdir()
    (home / "data" / "shift").write_text("1")
    (home / "helper.py").write_text("SCALE = 2")
    (home / "mesh 1.txt").write_text("3")
    (home / "mode").write_text("4")
    (home / "sim.py").write_text(
        "import sys, helper\n"
        "assert sys.argv[2] == 'mode'\n"
        "names = ['data/shift', sys.argv[1].partition('=')[2], 'mode']\n"
        "print(helper.SCALE * sum(float(open(name).read()) for name in names))"
    )

    def model(place):
        command = ["python", "sim.py", "--mesh=mesh 1.txt", "mode"]
        return mfmc.program("sim", command, files=["data"], home=place)

    assert model(home)([0]) == {"value": 16}
    versions = [model(home).version]
    assert model(shutil.copytree(home, home.parent / "moved")).version == versions[0]
    for name in ("data/shift", "helper.py", "mesh 1.txt", "mode", "sim.py"):
        with (home / name).open("a") as file:
            file.write("\n")
        versions.append(model(home).version)
    assert len(set(versions)) == 6


def test_a_file_that_changes_during_the_run_stops_it_even_in_a_surrogate(home):
    (home / "data.txt").write_text("2")
    model = script(home, f'cat "$1"; echo 1 >> "{home}/data.txt"', "data.txt")
    with pytest.raises(ComputationError, match=r"data\.txt has changed"):
        mfmc.estimate([sum, model], UNIFORM, 1)


def test_a_failed_folder_of_an_earlier_run_is_kept_with_the_users_notes(home):
    for _ in range(2):
        with pytest.raises(ComputationError):
            monte_carlo(script(home, "exit 1"), home / "out")
        (max((home / "out" / "failed").iterdir()) / "notes").write_text("mine")
    assert len(list((home / "out").glob("failed/*/notes"))) == 2


def test_another_timeout_tries_the_failures_again_and_keeps_the_rest(home):
    body = """if awk '{ exit $1 < 0.8 }' "$1"; then exit 1; fi; cp "$1" "$2" """
    options = {"samples": 20, "on_failure": "continue"}
    first, same, longer = (
        monte_carlo(script(home, body, timeout=limit), home / "out", **options)
        for limit in (50, 50, 60)
    )
    assert (same.evaluated, longer.evaluated) == (0, len(first.failures.samples))
    assert longer.evaluated > 0


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("./sim a", {}, "must be a list"),
        ([], {}, "is empty"),
        (["./none"], {}, "there is no program"),
        (["sim"], {}, 'write "./sim"'),
        (["./sim a"], {}, "there is no program"),
        (["./deck"], {}, "not executable"),
        (["python", "none.py"], {}, "there is no file"),
        (["./sim", ">", "out"], {}, "no shell"),
        (["./sim", "{Ouput}"], {}, "write {output}"),
        (["./sim"], {"files": ["none"]}, "there is no file"),
        (["./sim"], {"files": ["."]}, "name its parts"),
        (["./sim"], {"timeout": 0}, "the timeout must be"),
        (["./sim"], {"output": "../out"}, "own folder"),
        (["./sim"], {"template": "none"}, "cannot read the template"),
        (["./sim"], {"template": "deck"}, "no place for any input"),
        (["./sim"], {"template": "deck", "inputs": ["a", "frequency"]}, "write {frequency}"),
    ],
)
def test_a_bad_command_is_refused_before_it_runs(home, command, options, message):
    script(home, "true")
    (home / "deck").write_text("{a} {frequncy}")
    with pytest.raises(InputError, match=message):
        mfmc.program("sim", command, home=home, **options)


@pytest.mark.parametrize(("word", "names"), [("{a}", ["b", "a"]), ("{a}", None), ("{x3}", None)])
def test_placeholders_must_name_the_inputs_of_the_run(word, names):
    model = mfmc.program("echo", ["echo", word], inputs=names)
    with pytest.raises(InputError, match="the inputs are a, b"):
        mfmc.estimate([model], dict.fromkeys("ab", UNIFORM[0]), samples=2, method="mc")


def test_a_script_with_windows_line_ends_is_explained(home):
    model = script(home, "")
    Path(home / "sim").write_bytes(b"#!/bin/sh\r\necho 1\r\n")
    model = mfmc.program(model.name, ["./sim"], home=home)
    with pytest.raises(ComputationError, match="no carriage return"):
        model([0])
