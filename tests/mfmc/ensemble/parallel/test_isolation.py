"""What a model does to its process cannot spoil a run."""

import json
import multiprocessing
import os
import re

import numpy as np
import pytest
import scipy.stats
from problems import run

import mfmc
from mfmc import Model

UNIFORM = [scipy.stats.uniform()]


def plain(model, samples=20, **options):
    return mfmc.estimate([model], UNIFORM, samples=samples, method="mc", **options)


def test_the_seed_belongs_to_the_sample_and_not_to_the_model():
    seen = {"a": {}, "b": {}}

    def model(name):
        return Model(name, lambda x, *, seed: seen[name].update({x[0]: seed}) or x[0])

    mfmc.pilot([model("a"), model("b")], UNIFORM, 30)
    first = dict(seen["a"])
    assert seen["b"] == first
    mfmc.pilot([model("a")], UNIFORM, 10)
    mfmc.pilot([model("a")], UNIFORM, 10, seed=1)
    assert first.items() < seen["a"].items()
    assert len(set(seen["a"].values())) == 40


def test_a_seed_or_folder_with_a_default_is_the_functions_own():
    assert plain(lambda x, seed=5, folder=".", **more: seed + len(folder) + len(more)).mean == 6


def test_each_sample_has_an_empty_folder_that_goes_afterwards():
    folders = []

    def model(x, folder):
        assert not list(folder.iterdir())
        folders.append(folder)
        os.chdir(folder)
        (folder / "input").write_text("x")
        return x[0]

    plain(model)
    assert not any(folder.exists() for folder in folders)


def test_own_noise_and_drifting_state_are_warned_of_and_seeded_noise_is_not():
    calls = iter(range(99))
    for model in (lambda x: np.random.default_rng().normal(), lambda x: next(calls)):
        assert "is not repeatable" in plain(model).warnings[0]
    first, second = (plain(lambda x, seed: np.random.default_rng(seed).normal()) for _ in "ab")
    assert (first.mean, first.warnings) == (second.mean, [])


def test_every_sample_starts_in_the_folder_that_prepare_chose(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case/inner").mkdir(parents=True)
    model = Model("f", lambda x: os.chdir("inner") or x[0], prepare=lambda: os.chdir("case"))
    result = plain(model, out="out")
    assert (os.getcwd(), mfmc.load("out").estimate) == (str(tmp_path), result)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_pool_that_outlives_the_run_leaves_the_folder_free(tmp_path):
    pools = []

    def prepare():
        pools.append(multiprocessing.get_context("fork").Pool(1))

    try:
        plain(Model("f", np.sum, version="1", prepare=prepare), out=tmp_path)
        assert plain(Model("f", np.sum, version="1"), 25, out=tmp_path).evaluated == 5
    finally:
        pools[0].terminate()


def test_arrays_in_a_dict_are_numbered_and_faults_name_their_key():
    found = Model("f", lambda x: {"top": x, "row": x * [1, 2]})(3)
    assert found == {"top": 3, "row1": 3, "row2": 6}
    for value, message in [({"a": [1, 2], "a1": 0}, "named a1"), ({"b": [[1], []]}, "as its b")]:
        with pytest.raises(mfmc.ComputationError, match=message):
            plain(lambda x, value=value: value)


RANKS = """
import json, os, pathlib, subprocess, sys, time
import scipy.stats, mfmc
from mpi4py import MPI
from mpi4py.MPI import COMM_WORLD as world
copy = world.Dup()

def collective(x):
    time.sleep(0.005)
    return world.allreduce(1) + MPI.COMM_WORLD.bcast(0)

def rank(x):
    time.sleep(0.02)
    return MPI.COMM_WORLD.rank

def program(x):
    code = "from mpi4py import MPI; print(MPI.COMM_WORLD.size)"
    return int(subprocess.check_output([sys.executable, "-c", code], env=dict(os.environ)))

def scratch(x):
    pathlib.Path("in").write_text(str(x[0]))
    time.sleep(0.02)
    return abs(float(pathlib.Path("in").read_text()) - x[0])

def shell(x):
    os.system(f"echo {x[0]} > echoed; sleep 0.02")
    return abs(float(pathlib.Path("echoed").read_text() or 9) - x[0])

def tidy(x, folder):
    (folder / "in").write_text(str(x[0]))
    return abs(float((folder / "in").read_text()) - x[0])

def copied(x):
    return copy.allreduce(1)

def petsc(x):
    from petsc4py import PETSc
    return PETSc.Vec().createMPI(4).getLocalSize() + PETSc.COMM_WORLD.size

def asks(x, comm):
    untouched = MPI.COMM_WORLD.size == 2 and "PMI_SIZE" in os.environ
    return comm.allreduce(1) if untouched else 0

def make(held):
    def closure(x):
        time.sleep(0.02)
        return held.rank
    return closure

class Holder:
    def __init__(self, comm):
        self.comm = comm
    def method(self, x):
        time.sleep(0.02)
        return self.comm.Get_rank()

def both(x):
    return world.allreduce(1) + world.rank

local = mfmc.program("env", ["sh", "-c", "echo ${HYDRA_LAUNCHER:+1}"])

def nested(x):
    return local(x)

found, more = {}, (asks, make(world), Holder(world).method, both, nested)
for f in (collective, rank, program, scratch, shell, tidy, copied, *more, petsc):
    try:
        samples = 3 if f in (program, petsc) else 21
        result = mfmc.estimate([f], [scipy.stats.uniform()], samples=samples, method="mc")
        values = sorted(set(result.outputs["value"].fine_values))
        found[f.__name__] = [values, " ".join(result.warnings), result.evaluated]
    except mfmc.InputError as error:
        found[f.__name__] = str(error)
if world.size == 2 and world.rank == 0:
    print(json.dumps(found))
"""


def test_on_two_ranks_each_model_is_right_or_refused(tmp_path):
    (tmp_path / "script.py").write_text(RANKS)
    done = run("script.py", cwd=tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert re.search("copy, that spans all ranks.*COMM_SELF", found.pop("copied"))
    right = {"collective": [1], "rank": [0, 1], "program": [1], "petsc": [5]}
    right |= {"scratch": [0], "shell": [0], "tidy": [0], "asks": [1], "nested": [1]}
    right |= {"closure": [0, 1], "method": [0, 1], "both": [1]}
    assert {name: item[0] for name, item in found.items()} == right
    warned = {name: item[2] for name, item in found.items() if "the same file" in item[1]}
    assert warned == {"scratch": 21, "shell": 21}
    assert [name for name, item in found.items() if "every rank is rank 0" in item[1]] == ["both"]


def test_a_model_gets_a_communicator_where_nothing_has_started_mpi(tmp_path):
    (tmp_path / "model.py").write_text(
        "def f(theta, comm):\n    from petsc4py import PETSc\n"
        "    return PETSc.Vec().createMPI(3, comm=comm).getLocalSize()"
    )
    script = """if True:
        import mfmc, model, scipy.stats
        print(mfmc.estimate([model.f], [scipy.stats.uniform()], samples=2, method="mc").mean)
    """
    assert run("-c", script, cwd=tmp_path).stdout == "3.0\n"


def test_a_script_that_its_own_pool_starts_again_ends_with_the_cure(tmp_path):
    script = """if True:
        import multiprocessing, signal, scipy.stats, mfmc
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def f(x):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                return pool.apply(abs, [x[0]])
        mfmc.estimate([f], [scipy.stats.uniform()], samples=2, method="mc")
    """
    (tmp_path / "script.py").write_text(script)
    done = run("script.py", cwd=tmp_path)
    assert (done.returncode != 0, "put its calls under" in done.stderr) == (True, True)
