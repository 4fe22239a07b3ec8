"""The public calls of `nlch`, from a script, under mpirun and in a notebook."""

import json
import pickle
import threading

import nbclient
import nbformat
import numpy as np
import pytest
import scipy.stats
from jobs import answer_here
from problems import ROOT, THETA, run

import mfmc
import nlch

SMALL = {"mesh.cells": 12, "time.end": 0.04}
SET = [f"--set={key}={value}" for key, value in SMALL.items()]
FEW = {"samples": 6, "method": "mc"}


def small(**more):
    changes = {key.replace("__", "."): value for key, value in more.items()}
    return nlch.load_study(overrides=SMALL | changes)


def test_a_solution_is_the_commands_and_outlives_its_solver(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solution = nlch.solve(
        small(outputs__names=["energy", "phase_fraction"]), seed=3, fidelity="f10"
    )
    assert not list(tmp_path.iterdir())
    printed = answer_here("solve", *SET, "--seed=3", "--fidelity=f10", "--no-pictures")
    assert solution.outputs["phase_fraction"] == printed["outputs"]["phase_fraction"]
    assert [field.time for field in solution.fields] == [0, 0.02, 0.04]
    assert pickle.loads(pickle.dumps(solution)).fields[-1].energy() == solution.outputs["energy"]
    mean = solution.to_pyvista().integrate_data()["u"][0]
    assert (1 + mean) / 2 == pytest.approx(solution.outputs["phase_fraction"])


def test_theta_by_name_by_position_and_through_a_model_agree():
    study = small()
    outputs = nlch.solve(study, np.array(THETA)).outputs
    by_name = dict(reversed(list(zip(study.inputs(), THETA, strict=True))))
    model = study.models()[0]
    assert nlch.solve(study, by_name).outputs == model(THETA) == outputs
    assert pickle.loads(pickle.dumps(model))(THETA) == outputs


@pytest.mark.parametrize(
    "law",
    [
        scipy.stats.uniform(1, 2),
        scipy.stats.norm(loc=9, scale=0.5),
        scipy.stats.gamma(3, 1, 0.5),
        scipy.stats.lognorm(0.2, scale=9),
        scipy.stats.binom(9, 0.5, loc=1),
        scipy.stats.rv_histogram(([1, 3], [1, 2, 4]), density=False),
        scipy.stats.rv_discrete(values=([1, 2, 7], [0.2, 0.5, 0.3])),
        scipy.stats.Uniform(a=1, b=4),
    ],
)
def test_a_scipy_law_keeps_its_distribution(law):
    study = small(model__mobility=law)
    kept = study.inputs()["model.mobility"]
    assert (kept.mean(), kept.median()) == pytest.approx((law.mean(), law.median()))
    assert nlch.solve(study, seed=1).theta["model.mobility"] >= 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: small(model__beta1=scipy.stats.norm(1, 1)),
            "model.beta1 must be ≥ 0, but its law",
        ),
        (lambda: small(model__beta1=scipy.stats.Normal()), "model.beta1 must be ≥ 0, but its law"),
        (lambda: small(model__beta1=scipy.stats.gamma), "model.beta1 must be a frozen"),
        (lambda: small(model__beta1=np.sin), "model.beta1 must be a finite number"),
        (lambda: small(initial__function=3), "initial.function must be"),
        (lambda: nlch.load_study(SMALL), "is it the overrides"),
        (lambda: nlch.load_study(overrides="mesh.cells=8"), "must be a dict"),
        (lambda: nlch.solve("study.toml"), "must come from nlch.load_study"),
        (lambda: nlch.solve(small(), [1, 2]), "theta needs 12 values"),
        (lambda: nlch.solve(small(), {"amplitude1": 1}), "differs in amplitude2"),
        (lambda: nlch.solve(small(), {"mobility": 1}), "differs in mobility"),
        (lambda: small().models()[0]([np.nan] * 12), "finite numbers"),
        (lambda: small(model__beta1=scipy.stats.gaussian_kde([1, 2])), "must be a frozen"),
        (lambda: nlch.write_report(None), "the folder"),
        (lambda: nlch.solve(small(), seed=-1), "seed must be a whole number"),
        (lambda: nlch.estimate(small(), 0, ranks=1), "budget must be a finite number > 0"),
        (lambda: nlch.estimate(small(), ranks=0), "number of ranks"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(mfmc.InputError, match=message):
        call()


def test_python_values_share_the_store_with_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "api_own.py").write_text("def peak(field):\n    return field.u[70]")
    from api_own import peak

    typed = [
        '--set=model.beta1={law="uniform",low=1,high=3}',
        "--set=outputs.functions.a=api_own.py:peak",
    ]
    printed = answer_here(
        "estimate", *SET, *typed, "--method=mc", "--samples=6", "--ranks=1", "--out=o"
    )
    study = small(model__beta1=scipy.stats.uniform(1, np.int64(2)), outputs__functions__a=peak)
    result = nlch.estimate(study, **FEW, out="o", ranks=1)
    assert (result.evaluated, result.outputs["a"].mean) == (0, printed["outputs"]["a"]["mean"])
    assert mfmc.estimate(study.models(), study.inputs(), **FEW, out="o").evaluated == 0


def test_a_function_goes_to_the_ranks_as_it_is_and_keeps_its_samples(tmp_path):
    class Line:
        slope, offset = 2, 1

        def __call__(self, theta):
            return self.slope * theta[0] + self.offset

    fidelity = [{"name": "line", "function": Line()}]
    study = nlch.load_study(overrides={"inputs.x": scipy.stats.norm(), "fidelity": fidelity})
    on_two, on_one = (nlch.estimate(study, **FEW, out=tmp_path, ranks=n) for n in (2, 1))
    assert (on_two.provenance.ranks, on_one.evaluated, on_one.mean) == (2, 0, on_two.mean)
    Line.offset = 11
    assert nlch.estimate(study, **FEW, out=tmp_path, ranks=1).mean == pytest.approx(
        on_two.mean + 10
    )
    Line.lock = threading.Lock()
    with pytest.raises(mfmc.InputError, match="cannot be sent to other ranks"):
        nlch.estimate(study, **FEW, ranks=2)


@pytest.mark.slow
def test_under_mpirun_every_rank_gets_the_result_and_may_solve_alone(tmp_path):
    script = f"""if True:
        import json, nlch, pytest
        from mpi4py import MPI
        study, world = nlch.load_study(overrides={SMALL}), MPI.COMM_WORLD
        alone = nlch.solve(study).outputs["phase_fraction"] if world.rank == 1 else None
        split = nlch.solve(study, ranks=2).outputs["phase_fraction"]
        result = nlch.estimate(study, out="o", **{FEW})
        mine = {{"name": "f", "function": lambda x, shift=world.rank: x[0] + shift}}
        law = study.inputs()["shift1x"]
        mixed = nlch.load_study(overrides={{"fidelity": mine, "inputs.x": law}})
        with pytest.raises(ValueError, match="different studies"):
            nlch.estimate(mixed, **{FEW})
        found = world.gather([result.mean, nlch.write_report("o").exists(), split, alone])
        if world.rank == 0:
            print(json.dumps(found))
    """
    done = run("-c", script, cwd=tmp_path, ranks=2)
    first, second = json.loads(done.stdout)
    assert first[:3] == second[:3] == [mfmc.load(tmp_path / "o").estimate.mean, True, first[2]]
    assert second[3] == pytest.approx(first[2], abs=1e-7)


def test_users_text_stays_text_in_a_notebook():
    study = small(title="<b>", outputs__functions={"<b>": lambda field: field.u[0]})
    for item in (study, nlch.solve(study), nlch.estimate(study, **FEW, ranks=1)):
        assert "<b>" not in item._repr_html_()
        assert "&lt;b&gt;" in item._repr_html_()


@pytest.mark.slow
def test_the_example_notebook_runs_on_two_ranks_in_a_real_kernel(tmp_path):
    notebook = nbformat.read(ROOT / "runs" / "notebook.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    nbclient.execute(notebook, cwd=tmp_path, timeout=280)
    shown = [o.get("data", {}) for cell in notebook.cells for o in cell.get("outputs", [])]
    assert sum("<table>" in data.get("text/html", "") for data in shown) == 3
    result = mfmc.load(tmp_path / "results" / "ellipse").estimate
    assert (result.provenance.ranks, 0.5 < result.mean < 1) == (2, True)
    assert (tmp_path / "results" / "ellipse" / "report.html").exists()
