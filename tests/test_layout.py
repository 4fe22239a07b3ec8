"""What `import-linter` cannot hold: each room's door, light imports, and facts that stand once."""

import importlib
import shutil

import grimp
import pytest
from problems import ROOT, run

HEAVY = "{'dolfinx', 'petsc4py', 'mpi4py', 'numba', 'pyvista'}"


def test_rooms_are_entered_only_by_the_modules_that_they_list():
    graph = grimp.build_graph("fem", "meshes", "mfmc", "nlch", cache_dir=None)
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


def test_an_edit_in_the_lattice_renews_the_kernels_of_other_files(tmp_path):
    shutil.copytree(ROOT / "fem", tmp_path / "fem", ignore=shutil.ignore_patterns("__pycache__"))
    header = "from fem.compiled import kernel\n"
    (tmp_path / "fem/lattice/outer.py").write_text(
        f"{header}from fem.lattice.inner import g\n@kernel\ndef f():\n    return g()\n"
    )
    script = "from fem.lattice.outer import f; print(f(), sum(f.stats.cache_hits.values()))"
    printed = []
    for value in (1, 1, 22):
        inner = tmp_path / "fem/lattice/inner.py"
        inner.write_text(f"{header}@kernel\ndef g():\n    return {value}\n")
        printed.append(run("-c", script, cwd=tmp_path).stdout.strip())
    assert printed == ["1 0", "1 1", "22 0"]
