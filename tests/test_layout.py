"""What `import-linter` cannot hold: each room's door, light imports, and facts that stand once."""

import collections
import importlib
import re
import shutil

import grimp
import pytest
from problems import ROOT, run

from mfmc.ensemble.identity.user_modules import is_user_file

PACKAGES = ("fem", "meshes", "mfmc", "nlch")
HEAVY = "{'dolfinx', 'petsc4py', 'mpi4py', 'numba', 'pyvista'}"


def test_rooms_are_entered_only_by_the_modules_that_they_list():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    rooms = [m for m in graph.modules if m.count(".") == 1 and graph.find_children(m)]
    assert len(rooms) > 10
    for room in rooms:
        listed = importlib.import_module(room).__all__
        for module in graph.find_descendants(room):
            users = graph.find_modules_that_directly_import(module)
            if outside := [user for user in users if not user.startswith(f"{room}.")]:
                assert module.split(".")[2] in listed, (module, outside)


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import nlch", HEAVY + " | {'numpy', 'scipy', 'pydantic'}"),
        ("import nlch; nlch.load_study().models(); nlch.solve, nlch.estimate", HEAVY),
    ],
)
def test_nothing_heavy_loads_before_a_solve(tmp_path, code, absent):
    done = run("-c", f"{code}; import sys; print(({absent}) & sys.modules.keys())", cwd=tmp_path)
    assert done.stdout == "set()\n", done.stderr


def test_a_name_added_to_its_table_is_known_to_studies(tmp_path):
    script = """if True:
        from fem import kernels, outputs, potentials
        kernels.PROFILES["bell"] = lambda s: (1 - s**2) ** 2
        potentials.POTENTIALS["twin"] = potentials.Quartic
        outputs.OUTPUTS["clock"] = lambda field: field.time
        import nlch
        keys = {"kernel.shape": "Bell", "model.potential": "twin", "outputs.names": "clock"}
        keys |= {"mesh.cells": 8, "time.end": 0.02, "model.xi": 0.1}
        print(nlch.solve(nlch.load_study(overrides=keys)).outputs)
    """
    assert run("-c", script, cwd=tmp_path).stdout == "{'clock': 0.02}\n"


@pytest.fixture
def copy_of_fem(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT / "fem", tmp_path / "fem", ignore=ignore)


def test_an_edit_to_a_called_kernel_renews_its_callers_in_other_files(copy_of_fem, tmp_path):
    header = "from fem.jit.numba_loops import kernel\n"
    (copy_of_fem / "outer.py").write_text(
        f"{header}from fem.multigrid.obstacle.inner import g\n@kernel\ndef f():\n    return g()\n"
    )
    script = "from fem.outer import f; print(f(), sum(f.stats.cache_hits.values()))"
    printed = []
    for value in (1, 1, 22):
        inner = copy_of_fem / "multigrid/obstacle/inner.py"
        inner.write_text(f"{header}@kernel\ndef g():\n    return {value}\n")
        printed.append(run("-c", script, cwd=tmp_path).stdout.strip())
    assert printed == ["1 0", "1 1", "22 0"]


def test_an_edit_to_any_compiled_file_renews_numbas_cache(copy_of_fem, tmp_path):
    compiled = [
        path
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
        if re.search(r"^\s*(import|from) (numba|fem\.jit\.numba_loops)", path.read_text(), re.M)
    ]
    assert len(compiled) > 15
    script = """if True:
        import importlib, sys
        from fem.jit import numba_loops
        for name in sys.argv[1:]:
            with open(name, "a") as file:
                file.write("# edited\\n")
            before = numba_loops.CACHE
            if importlib.reload(numba_loops).CACHE != before:
                print(name)
    """
    names = [str(path.relative_to(ROOT)) for path in compiled]
    done = run("-c", script, *names, cwd=tmp_path)
    assert done.stdout.split() == names, done.stderr


def test_no_file_of_the_product_passes_for_the_users_code():
    files = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    assert [path for path in files if is_user_file(str(path))] == []
    assert is_user_file(str(ROOT / "runs" / "any_model.py"))


@pytest.mark.parametrize("top", [*PACKAGES, "tests"])
def test_no_folder_holds_more_than_14_files(top):
    files = [p for p in (ROOT / top).rglob("*") if p.is_file() and "__pycache__" not in p.parts]
    counts = collections.Counter(path.parent for path in files)
    assert {folder: count for folder, count in counts.items() if count > 14} == {}
