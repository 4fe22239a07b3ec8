import numpy as np
import pytest
from jobs import STUDY, write_study

import mfmc
import nlch
from nlch.study.load import load_study
from nlch.study.theta import choose_theta

SMALL = {"mesh.cells": 8, "time.end": 0.02}
PAIR = {"inputs": ["amplitude1", "amplitude2"]}


@pytest.fixture(autouse=True)
def posterior(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "post.csv").write_text("beta1,amplitude2,a,b\n0.5,0.7,-1,2\n2,0.8,1,-2\n")


def test_a_solve_by_seed_draws_correlated_inputs_and_leaves_the_others():
    table = {"inputs": "amplitude*", "correlation": 0.99}
    tied, free = load_study(None, {"dependence": [table]}), load_study(None)
    for seed in range(5):
        theta, plain = (choose_theta(s, None, seed).reshape(4, 3) for s in (tied, free))
        assert np.ptp(theta[:, 0]) < 0.02
        np.testing.assert_array_equal(theta[:, 1:], plain[:, 1:])
    np.testing.assert_array_equal(choose_theta(tied, None, None), choose_theta(tied, None, 0))


def test_a_file_makes_keys_random_and_its_rows_reach_the_solver():
    table = {"inputs": ["model.beta1", "amplitude2"], "file": "post.csv"}
    study = nlch.load_study(overrides=SMALL | {"dependence": table})
    assert "model.beta1, amplitude2, by the rows of post.csv" in repr(study)
    solution = nlch.solve(study, seed=1)
    theta = dict(solution.theta)
    assert (theta["model.beta1"], theta["amplitude2"]) in [(0.5, 0.7), (2, 0.8)]
    fixed = nlch.load_study(overrides=SMALL | {"model.beta1": theta.pop("model.beta1")})
    np.testing.assert_array_equal(nlch.solve(fixed, theta).fields[-1].u, solution.fields[-1].u)


def test_a_changed_matrix_or_file_never_meets_old_samples(tmp_path):
    path, options = write_study(tmp_path), {"samples": 256, "method": "qmc", "out": "o"}

    def estimate(table):
        path.write_text(f'{STUDY}\n[[dependence]]\ninputs = ["a", "b"]\n{table}\n')
        found = nlch.estimate(nlch.load_study(path), ranks=1, progress=False, **options)
        return found.mean, found.evaluated

    for rho, evaluated in ((0.9, 256), (-0.9, 256), (0.9, 0)):
        exact = np.exp((0.16 + 0.09 + 0.24 * rho) / 2)
        assert estimate(f"correlation = {rho}") == pytest.approx((exact, evaluated), abs=0.04)
    assert estimate('file = "post.csv"') == (1, 256)
    (tmp_path / "post.csv").write_text("a,b\n-1,-2\n1,2\n")
    assert estimate('file = "post.csv"') == pytest.approx((np.cosh(2), 256))
    study = nlch.load_study(path)
    again = mfmc.estimate(study.models(), study.inputs(), **options)
    assert again.evaluated == 0


def test_weights_hold_in_every_call_and_decide_on_reuse(tmp_path):
    table = {"inputs": ["a", "b"], "file": "post.csv"}
    keys = {"dependence": table, "inputs.c": {"law": "normal", "mean": 0, "std": 1}}
    keys["fidelity"] = {"name": "f", "function": lambda x: x[0] + x[1], "cost": 1}

    def study(*weights):
        (tmp_path / "post.csv").write_text("a,b,weight\n4,0,{}\n0,1,{}\n".format(*weights))
        return nlch.load_study(overrides=keys)

    def estimate(study, method):
        found = nlch.estimate(study, samples=512, method=method, out="o", ranks=1, progress=False)
        return found.mean, found.evaluated, any("weights" in text for text in found.warnings)

    assert estimate(study(1, 1), "qmc") == pytest.approx((2, 512, False), abs=0.02)
    assert estimate(study(1, 3), "qmc") == pytest.approx((1, 512, True), abs=0.02)
    weighted = study(0.25, 0.75)
    assert estimate(weighted, "qmc")[1] == 0
    assert estimate(weighted, "mc")[0] == pytest.approx(1, abs=0.3)
    assert "weights" in nlch.solve(weighted).warnings[0]
    assert "samples (least = 0, median = 0, most = 4)" in repr(weighted)
    found = nlch.sensitivity(weighted, 768, groups={"ab": ["a", "b"]}, ranks=1, progress=False)
    assert found.total["c"].value == pytest.approx(1 / (1 + 3), abs=0.03)


def test_a_study_of_functions_needs_no_laws_beside_a_file():
    table = {"inputs": ["p", "q"], "file": "post.csv", "columns": ["b", "a"]}
    fidelity = {"name": "f", "function": lambda x: x[0]}
    laws = nlch.load_study(overrides={"dependence": table, "fidelity": fidelity}).inputs()
    assert {name: law.support() for name, law in laws.items()} == {"p": (-2, 2), "q": (-1, 1)}
    with pytest.raises(mfmc.InputError, match="plain law"):
        nlch.load_study(overrides={"initial.shift": laws["p"]})


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"correlation": 0.5}, "needs its inputs"),
        (PAIR, "exactly one of"),
        (PAIR | {"correlation": 0.5, "file": "post.csv"}, "exactly one of"),
        (PAIR | {"corelation": 0.5}, "nearest valid one is correlation"),
        (PAIR | {"correlation": [[1, 0.5], [0.4, 1]]}, "symmetric"),
        (PAIR | {"correlation": "high"}, "2 rows of 2"),
        ([PAIR | {"correlation": 0.5}] * 2, "amplitude1 is in two"),
        ({"inputs": ["shift1x", "shift1*"], "correlation": 0.5}, "shift1x twice"),
        ({"inputs": ["shift1x"], "correlation": 0.5}, "two or more"),
        ({"inputs": ["shift1x", "model.beta1"], "correlation": 0.5}, "no random input"),
        ({"inputs": ["beta1"], "file": "post.csv"}, "no input; try model.beta1"),
        (PAIR | {"file": "none.csv"}, "cannot read"),
        (PAIR | {"file": "post.csv", "columns": "a"}, "each of the 2 inputs"),
        (
            {"inputs": "model.beta1", "file": "post.csv", "columns": "a"},
            "post.csv: model.beta1 must be ≥ 0, but its samples reach -1",
        ),
    ],
)
def test_a_bad_table_is_refused(tables, cause):
    with pytest.raises(mfmc.InputError, match=cause):
        load_study(None, {"dependence": tables})
