"""The options that can change a solve are read as PETSc reads them."""

import json

import pytest
from problems import run

from fem.stepping.petsc_options import external_options
from nlch.problem.models.fidelity_models import build_models
from nlch.study.load import load_study


def version(*overrides):
    return build_models(load_study(None, overrides))[0][0].version


def test_every_source_is_read_as_petsc_reads_it(tmp_path):
    (tmp_path / "home").mkdir()
    (tmp_path / "home/.petscrc").write_text("-snes_atol 1\n-ksp_rtol 2 # -ksp_atol 3\n")
    (tmp_path / ".petscrc").write_text("-snes_atol 4\n-snes_monitor\n-pc_type lu")
    (tmp_path / "petscrc").write_text("-snes_stol -5e-3")
    (tmp_path / "more").write_text("-snes_max_it 6")
    script = """if True:
        import json
        from fem.stepping.petsc_options import external_options
        before = external_options()
        from meshes.runtime import PETSc
        started = external_options()
        PETSc.Options()["snes_rtol"] = 7
        print(json.dumps([before, started, external_options()]))
    """
    variable = "-options_file more -prefix_push pc_ -type ilu -prefix_pop -KSP_view"
    env = {"HOME": str(tmp_path / "home"), "PETSC_OPTIONS": variable}
    done = run("-c", script, cwd=tmp_path, env=env)
    before, started, changed = json.loads(done.stdout.splitlines()[0])
    expected = {"snes_atol": "4", "ksp_rtol": "2", "snes_stol": "-5e-3", "snes_max_it": "6"}
    assert before == started == [expected | {"pc_type": "ilu"}]
    assert changed[1]["snes_rtol"] == "7"


@pytest.mark.parametrize("option", ["-snes_monitor ascii:log", "-log_view -ksp_converged_reason"])
def test_options_that_only_print_leave_the_version(monkeypatch, option):
    plain, loose = version(), version("solver.petsc_options=-snes_atol 1")
    assert version(f"solver.petsc_options={option}") == plain != loose
    assert version(f"solver.petsc_options=-snes_atol 1 {option}") == loose
    monkeypatch.setenv("PETSC_OPTIONS", option)
    assert version() == plain


def test_options_in_yaml_count(monkeypatch):
    found = []
    for text in ("", "snes:\n  monitor: true", "snes:\n  atol: 1", "snes:\n  atol: 2"):
        monkeypatch.setenv("PETSC_OPTIONS_YAML", text)
        found.append(external_options())
    assert found[0] == found[1] != found[2] != found[3]
