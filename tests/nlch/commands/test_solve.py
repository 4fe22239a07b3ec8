"""`nlch solve`, `init` and `figures`, with the files and pictures that they write."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from PIL import Image
from problems import DATA, ROOT, run

from nlch.commands.cli import main, parser
from nlch.problem import memory
from nlch.result_files import ResultFiles
from nlch.study.load import load_study

SMALL = ["--set=mesh.cells=16", "--set=time.end=0.1"]


@pytest.fixture
def nlch(tmp_path, monkeypatch, capfd):
    """Run a command in this process, and return its JSON."""
    monkeypatch.chdir(tmp_path)

    def call(*words):
        code = main([*map(str, words), "--json"])
        printed = capfd.readouterr()
        assert code == 0, printed.err
        return json.loads(printed.out)

    return call


def share(path, colour):
    """The share of a picture's pixels that are near this colour."""
    pixels = np.asarray(Image.open(path).convert("RGB"), dtype=int)
    return (np.abs(pixels - colour).max(axis=2) < 40).mean()


def test_solve_prints_the_output_and_writes_a_series_and_a_picture(nlch, tmp_path):
    result = nlch(
        "solve", "--set=mesh.cells=32", "--set=mesh.graded=false", "--frames=4", "--animate"
    )
    fraction = result["outputs"]["phase_fraction"]
    assert fraction == pytest.approx(0.70342100, abs=1e-5)
    assert (result["path"], result["warnings"]) == ("tuned", [])
    assert min(result["seconds"]["setup"], result["seconds"]["march"]) > 0

    out = tmp_path / "results" / "solve"
    reader = pv.PVDReader(out / "fields.pvd")
    assert reader.time_values == [0, 0.25, 0.5, 0.75, 1]
    reader.set_active_time_value(1)
    assert (1 + reader.read()[0].integrate_data()["u"][0]) / 2 == pytest.approx(fraction)
    assert json.loads((out / "solve.json").read_text())["outputs"] == result["outputs"]

    yellow, purple = (share(out / "interface.png", c) for c in ((253, 231, 37), (68, 1, 84)))
    assert yellow / (yellow + purple) == pytest.approx(fraction, abs=0.03)
    assert share(out / "interface.png", (228, 0, 43)) > 0.002
    assert Image.open(out / "animation.gif").n_frames == 5


@pytest.mark.parametrize(("size", "colour"), [("[1]", (49, 104, 142)), ("[1,1,1]", (60, 90, 140))])
def test_lines_and_isosurfaces_are_drawn(nlch, size, colour):
    result = nlch("solve", *SMALL, f"--set=mesh.size={size}")
    assert share(result["files"][-1], colour) > 0.002


def test_without_opengl_the_numbers_are_kept(nlch, monkeypatch, tmp_path):
    with ResultFiles(tmp_path / "results" / "solve", "solve") as files:
        files.write_text("interface.png", "from an earlier solve")
    monkeypatch.setenv("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")
    monkeypatch.setenv("__EGL_VENDOR_LIBRARY_FILENAMES", str(tmp_path / "none.json"))
    result = nlch("solve", *SMALL)
    assert "rendering is unavailable" in result["warnings"][0]
    assert 0.6 < result["outputs"]["phase_fraction"] < 0.8
    written = {path.name for path in (tmp_path / "results" / "solve").iterdir()}
    assert written == {".nlch", "fields", "fields.pvd", "solve.json", "solve.state"} | {
        f"outputs.{s}" for s in ("csv", "pdf", "png")
    }


def test_the_outputs_over_time_hold_the_energy_and_the_mass(nlch, tmp_path):
    (tmp_path / "own.py").write_text("def late(field):\n    return 1 / int(field.time != 0.02)\n")
    words = [
        *SMALL,
        "--no-pictures",
        "--set=model.beta1=0",
        "--set=outputs.functions.late=own.py:late",
    ]
    result = nlch("solve", *words, "--set=time.end=2.5")
    table = np.genfromtxt(tmp_path / "results/solve/outputs.csv", delimiter=",", names=True)
    assert table.dtype.names == ("time", "phase_fraction", "late", "energy", "mass")
    assert (table["time"][:200] * 100).round().tolist() == list(range(200))
    assert (len(table), table["time"][-1]) == (226, 2.5)
    assert table["phase_fraction"][-1] == result["outputs"]["phase_fraction"]
    assert np.flatnonzero(np.isnan(table["late"])).tolist() == [2]
    assert table["mass"] == pytest.approx(2 * table["phase_fraction"][0] - 1, abs=1e-8)
    assert np.diff(table["energy"]).max() < 1e-9 < table["energy"][0] - table["energy"][-1]


def test_the_colours_span_a_faint_field(nlch):
    faint = ["--set=initial.kind=field", "--set=initial.length=0.3", "--set=initial.spread=0.01"]
    picture = nlch("solve", *SMALL, *faint, "--set=time.end=0.01")["files"][-1]
    assert min(share(picture, colour) for colour in ((253, 231, 37), (68, 1, 84))) > 0.01


def test_theta_and_seed_choose_the_inputs(nlch):
    drawn = nlch("solve", *SMALL, "--no-pictures", "--seed=3")
    theta = ",".join(map(repr, drawn["theta"].values()))
    assert nlch("solve", *SMALL, "--no-pictures", "--theta", theta)["outputs"] == drawn["outputs"]
    assert nlch("solve", *SMALL, "--no-pictures", "--seed=4")["outputs"] != drawn["outputs"]


def test_a_random_parameter_acts_like_the_same_fixed_one(nlch):
    fixed = [*SMALL, "--no-pictures", "--set=initial.shift=0", "--set=initial.amplitude=1"]
    law = '{law="uniform", low=0.002, high=0.003}'
    random = nlch("solve", *fixed, f"--set=model.epsilon2={law}", "--theta=0.0025")["outputs"]
    assert random == nlch("solve", *fixed, "--set=model.epsilon2=0.0025")["outputs"]
    assert random != nlch("solve", *fixed)["outputs"]


def test_the_mobility_rescales_time(nlch):
    plain = nlch("solve", *SMALL, "--no-pictures")["outputs"]
    faster = ["--set=model.mobility=2", "--set=time.end=0.05", "--set=time.step=0.005"]
    assert nlch("solve", *SMALL, "--no-pictures", *faster)["outputs"] == pytest.approx(plain)


def test_an_output_at_a_listed_time_is_that_of_a_solve_that_ends_there(nlch):
    names = '--set=outputs.names=["phase_fraction", "energy"]'
    listed = nlch("solve", *SMALL, names, "--no-pictures", "--set=outputs.times=0.035")["outputs"]
    ended = nlch("solve", *SMALL, names, "--no-pictures", "--set=time.end=0.035")["outputs"]
    assert {name: listed[f"{name}@0.035"] for name in ended} == ended


def test_a_kernel_that_the_mesh_cannot_resolve_is_warned_of(nlch):
    result = nlch("solve", *SMALL, "--no-pictures", "--set=kernel.horizon=0.1")
    assert "misses the kernel's integral" in result["warnings"][0]


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["--theta=1,2"], 2, "--theta needs 12 values"),
        (["--theta", "-1" + ",nan" * 11], 2, "finite numbers"),
        (["--fidelity=f99"], 2, "no fidelity f99"),
        (["missing.toml"], 2, "cannot read missing.toml"),
        (["--set=mesh.cells=100000"], 2, "GB of memory"),
        (["--set=mesh.cells=2000", "--set=solver.path=reference"], 2, "GB of memory"),
        (["--set=mesh.file=missing.msh"], 2, "missing.msh: No such file"),
        ([*SMALL, "--set=outputs.functions.f=math:sqrt"], 2, "cannot be evaluated at t = 0"),
        (
            [*SMALL, "--set=solver.path=reference", "--set=solver.petsc_options=-snes_max_it 0"],
            1,
            "not converge",
        ),
    ],
)
def test_faults_end_in_one_message(tmp_path, monkeypatch, capfd, words, code, message):
    monkeypatch.chdir(tmp_path)
    assert main(["solve", *words]) == code
    printed = capfd.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("key", "body", "message"),
    [
        ("outputs.functions.a", "pass", "outputs.functions.a must return one number, not None"),
        ("outputs.functions.a", "return x.u", "not an array of shape (289,)"),
        ("outputs.functions.a", "1 / 0", "ZeroDivisionError('division by zero') in f.py, line 2"),
        ("initial.function", "return y", "initial.function raised NameError"),
    ],
)
def test_a_faulty_function_is_named(tmp_path, monkeypatch, capfd, key, body, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "f.py").write_text(f"def f(x):\n    {body}")
    kind = ["--set=initial.kind=function"] * key.startswith("initial")
    assert main(["solve", *SMALL, *kind, f"--set={key}=f.py:f"]) == 2
    assert message in capfd.readouterr().err


def test_values_in_other_units_are_warned_of(nlch):
    np.save("mask.npy", 255 * np.eye(4))
    keys = ["--set=initial.kind=file", "--set=initial.file=mask.npy"]
    (warning,) = nlch("solve", *SMALL, "--no-pictures", *keys)["warnings"]
    assert "from 0 to 255" in warning
    (warning,) = nlch(
        "solve", *SMALL, "--no-pictures", "--theta=0.5" + ",0.025,-0.025,1" * 3 + ",0,0"
    )["warnings"]
    assert "amplitude1 = 0.5, outside" in warning


def test_the_memory_estimate_covers_the_assembled_matrix():
    problem = load_study(None, ["solver.path=reference"]).fidelities[0].problem
    entries = 55_468_381  # Counted by PETSc.
    assert 12 * entries < memory.box_bytes(problem) < 18 * entries


@pytest.mark.parametrize(
    ("ranks", "keys"),
    [
        (2, ["mesh.cells=17"]),
        pytest.param(
            3,
            [f"mesh.file={DATA / 'meshes' / 'square_41_binary.msh'}", "model.beta1=0"],
            marks=pytest.mark.slow,
        ),
        (2, ["mesh.cells=12", "model.operator=local", "model.potential=logarithmic"]),
    ],
)
def test_a_solve_split_over_ranks_gives_the_serial_answer(nlch, ranks, keys):
    keys = [*keys, "time.end=0.05", 'outputs.names=["phase_fraction", "energy", "interface"]']
    words = ["solve", "--no-pictures", *(f"--set={key}" for key in keys)]
    serial, split = nlch(*words), nlch(*words, f"--ranks={ranks}", "--set=solver.path=reference")
    assert (split["ranks"], split["path"]) == (ranks, "reference")
    assert split["outputs"] == pytest.approx(serial["outputs"], abs=1e-7)


def test_more_ranks_leave_the_solve_on_the_tuned_path_and_say_so(nlch, tmp_path):
    words = ["solve", "--no-pictures", *SMALL]
    alone, more = nlch(*words), nlch(*words, "--ranks=2")
    launched = json.loads(run("-m", "nlch", *words, "--json", cwd=tmp_path, ranks=2).stdout)
    for result in (more, launched):
        assert (result["outputs"], result["path"], result["ranks"]) == (
            alone["outputs"],
            "tuned",
            1,
        )
        assert "1 of the 2 ranks solved" in result["path_reason"]


def test_an_error_on_one_rank_ends_a_split_solve(tmp_path):
    (tmp_path / "f.py").write_text(
        "from mpi4py import MPI\ndef u(x):\n    return 0 * x[:, 0] + 1 / (1 - MPI.COMM_WORLD.rank)"
    )
    keys = ["--set=initial.kind=function", "--set=initial.function=f.py:u"]
    keys.append("--set=solver.path=reference")
    done = run("-m", "nlch", "solve", *SMALL, *keys, cwd=tmp_path, ranks=2)
    assert done.returncode == 2
    assert done.stderr.count("ZeroDivisionError") == 1
    assert "Traceback" not in done.stderr


def test_the_run_scripts_name_each_fidelity(tmp_path):
    """With a stand-in for ./run, since that would build an environment of its own."""
    (tmp_path / "run").write_text('#!/bin/sh\necho "$@"\n')
    (tmp_path / "run").chmod(0o755)
    shutil.copytree(ROOT / "runs", tmp_path / "runs")
    for fidelity in load_study(ROOT / "runs" / "paper.toml").fidelities:
        script = tmp_path / "runs" / f"{fidelity.name}.sh"
        words = subprocess.check_output([script, "--seed", "3"], text=True).split()
        args = parser().parse_args(words)
        assert (args.study.name, args.fidelity, args.seed) == ("paper.toml", fidelity.name, 3)
        problem = fidelity.problem
        assert f"{problem.mesh.cells} cells, cutoff {problem.collar_width}." in script.read_text()


def test_init_writes_a_study_and_overwrites_nothing(nlch, tmp_path):
    assert nlch("init") == {"format": 1, "file": "study.toml"}
    assert nlch("solve", "study.toml", *SMALL, "--no-pictures")["path"] == "tuned"
    (tmp_path / "study.toml").write_text("# mine")
    assert main(["init"]) == 2
    assert (tmp_path / "study.toml").read_text() == "# mine"


def test_figure_1_has_a_diffuse_local_and_a_sharp_nonlocal_interface(nlch):
    measured = nlch("figures", "--only=figure1", "--set=mesh.cells=32", "--set=time.step=0.04")[
        "measured"
    ]
    # The local obstacle model has the profile sin(x/ε).
    assert measured["local_interface_width"] == pytest.approx(
        2 * np.arcsin(0.9) * 0.00178**0.5, rel=0.1
    )
    assert measured["nonlocal_interface_width_in_cells"] < 1


@pytest.mark.slow
def test_the_papers_other_figures_are_drawn(nlch):
    result = nlch("figures", "--only=kernels,meshes,snapshots,fidelities", *SMALL)
    assert (len(result["files"]), result["warnings"]) == (4, [])
    for path in result["files"]:
        assert 0.02 < 1 - share(path, (255, 255, 255)) < 0.9
        assert Path(path).with_suffix(".pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ("time.step=0.25 time.end=1", "shorter time.step"),
        ("time.step=0.25 time.end=1 time.tolerance=0.01", None),
        (
            "model.operator=local model.epsilon2=2e-4 time.step=0.001 time.end=0.01",
            "raise mesh.cells",
        ),
        ("model.operator=local time.step=0.001 time.end=0.01", None),
        ("solver.petsc_options=-snes_max_itt", "no use of -snes_max_itt"),
        ("solver.petsc_options=-pc_factor_reuse_ordering", None),
    ],
)
def test_a_coarse_step_or_mesh_and_a_misspelt_option_are_warned_of(nlch, keys, cure):
    found = nlch("solve", *SMALL, "--no-pictures", *(f"--set={key}" for key in keys.split()))
    assert [cure in warning for warning in found["warnings"]] == [True] * bool(cure)


def test_an_output_that_edits_its_field_changes_no_other(nlch, tmp_path):
    (tmp_path / "own.py").write_text(
        "def spoil(f):\n    f.u[:] = 0\n    return 0\ndef mean(f):\n    return f.mass @ f.u"
    )
    keys = [f"--set=outputs.functions.{name}=own.py:{name}" for name in ("spoil", "mean")]
    outputs = nlch("solve", *SMALL, "--no-pictures", *keys)["outputs"]
    assert (1 + outputs["mean"]) / 2 == pytest.approx(outputs["phase_fraction"])
