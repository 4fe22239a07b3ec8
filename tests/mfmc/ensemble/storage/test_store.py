"""Reuse, failures and reading back, in one process."""

import csv
import io
import math
import sqlite3
from dataclasses import replace

import analytic
import numpy as np
import pytest
import scipy.stats

import mfmc
from mfmc import ComputationError, InputError, Model, Outcome

FAMILY = analytic.lognormal()
UNIFORM = [scipy.stats.uniform()]


def estimate(out, budget=100, models=FAMILY.models, **options):
    return mfmc.estimate(models, FAMILY.inputs, budget, out=out, **options)


def plain(function, out, **options):
    model = Model("f", function, **options)
    return mfmc.estimate([model], UNIFORM, samples=200, method="mc", out=out)


@pytest.mark.parametrize("method", ["mfmc", "auto"])
def test_a_larger_budget_reuses_the_samples_and_ends_as_a_fresh_run(tmp_path, method):
    small, large = (estimate(tmp_path, budget, method=method) for budget in (200, 400))
    fresh = estimate(None, 400, method=method)
    assert large.outputs == fresh.outputs
    assert small.evaluated + large.evaluated == fresh.evaluated
    assert estimate(tmp_path, 400, method=method).evaluated == 0


def test_only_the_changed_model_is_evaluated_again(tmp_path):
    estimate(tmp_path, method="mfmc")
    changed = [Model("f1", lambda x: FAMILY.models[0].function(x) + 1, cost=1), *FAMILY.models[1:]]
    result = estimate(tmp_path, models=changed, method="mfmc")
    assert result.evaluated == 50 + result.samples["f1"]
    assert abs(result.mean - FAMILY.mean - 1) < 4 * result.stderr


def test_a_changed_closure_is_a_changed_model(tmp_path):
    def shifted(shift):
        return plain(lambda x: x[0] + shift, tmp_path)

    first, second, third = shifted(0), shifted(5), shifted(0)
    assert (first.evaluated, second.evaluated, third.evaluated) == (200, 200, 0)
    assert second.mean == pytest.approx(first.mean + 5)


@pytest.mark.parametrize("effort", [{"budget": 200}, {"budget": None, "tolerance": 0.004}])
def test_an_interrupted_run_keeps_its_work_and_its_plan(tmp_path, monkeypatch, effort):
    calls = []

    def fragile(x):
        calls.append(x)
        if len(calls) == 70:
            raise KeyboardInterrupt
        return FAMILY.models[0].function(x)

    models = [replace(FAMILY.models[0], function=fragile), *FAMILY.models[1:]]
    whole = estimate(None, **effort)
    with pytest.raises(KeyboardInterrupt):
        estimate(tmp_path, models=models, **effort)
    status = mfmc.status(tmp_path)
    assert (status.state, status.stage) == ("stopped", "sampling" if effort["budget"] else "trial")
    assert 0 < status.fraction < 1
    assert mfmc.load(tmp_path).unfinished
    monkeypatch.setattr("mfmc.design.plans.plan_budget", None)
    resumed = estimate(tmp_path, models=models, **effort)
    assert resumed.outputs == whole.outputs
    assert resumed.evaluated == whole.evaluated - status.stored


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (lambda: math.nan, "is nan"),
        (lambda: -math.inf, "is -inf"),
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: None, "must return real numbers"),
        (lambda: 1j, "must return real numbers"),
        (lambda: [1, 2], "returned the outputs"),
    ],
)
def test_a_failed_sample_stops_the_run_and_is_recorded(tmp_path, bad, reason):
    options = {"version": "1", "repeat": lambda theta: f"solve {float(theta[0])!r}"}
    with pytest.raises(ComputationError, match=reason) as caught:
        plain(lambda x: bad() if 0.5 < x[0] < 0.53 else x[0], tmp_path, **options)
    if "outputs" not in reason:
        status = mfmc.status(tmp_path)
        [failure] = status.failures
        assert status.state == "failed"
        assert 0.5 < failure["theta"][0] < 0.53
        assert failure["command"] == f"solve {failure['theta'][0]!r}"
        assert failure["command"] in str(caught.value)
    assert mfmc.load(tmp_path).estimate is None
    # The same input is tried again, not replaced.
    mended = plain(lambda x: x[0], tmp_path, **options)
    assert mended.outputs == plain(lambda x: x[0], None).outputs
    assert not mfmc.status(tmp_path).failures


def test_a_folder_in_use_is_refused_but_shows_its_status(tmp_path, monkeypatch):
    monkeypatch.setattr("mfmc.ensemble.storage.store._LOCK_WAIT_SECONDS", 0)
    states = []

    def prepare():
        states.append(mfmc.status(tmp_path).state)
        with pytest.raises(InputError, match="in use by another run"):
            estimate(tmp_path)

    plain(np.sum, tmp_path, prepare=prepare)
    assert [*states, mfmc.status(tmp_path).state] == ["running", "finished"]


def test_a_budget_found_too_small_changes_nothing_stored(tmp_path):
    mfmc.estimate([np.sum], UNIFORM, 1e-3, out=tmp_path)
    before = (tmp_path / "samples.sqlite").read_bytes()
    with pytest.raises(InputError, match="the least that works"):
        mfmc.estimate([np.sum], UNIFORM, 1e-9, out=tmp_path)
    assert (tmp_path / "samples.sqlite").read_bytes() == before


def test_results_and_attachments_come_back_from_the_store_alone(tmp_path):
    model = replace(FAMILY.models[0], function=lambda x: Outcome(x[0], attachment=x[:1].tobytes()))
    result = estimate(tmp_path, models=[model, *FAMILY.models[1:]], study={"title": "é"})
    saved = mfmc.load(tmp_path)
    assert (saved.estimate, saved.validation, saved.unfinished) == (result, None, False)
    assert saved.estimate.provenance.study == {"title": "é"}
    assert saved.estimate.provenance.versions["numpy"] == np.__version__
    attached = [np.frombuffer(data)[0] for data in mfmc.attachments(tmp_path)]
    assert sorted(attached) == sorted(result.outputs["value"].fine_values)


def test_the_export_has_every_digit_and_no_formula(tmp_path):
    model = Model("=1+1", lambda x: {"<b>x": -x[0] / 3})
    result = mfmc.estimate([model], {"@a": UNIFORM[0]}, samples=30, method="mc", out=tmp_path)
    file = io.StringIO()
    assert mfmc.export(tmp_path, file) == 30
    rows = list(csv.DictReader(io.StringIO(file.getvalue())))
    assert {row["model"] for row in rows} == {"'=1+1"}
    assert [float(row["<b>x"]) for row in rows] == result.outputs["<b>x"].fine_values
    assert all(float(row["<b>x"]) == -float(row["'@a"]) / 3 for row in rows)


def test_foreign_newer_and_missing_stores_are_named(tmp_path):
    with pytest.raises(InputError, match="holds no run"):
        mfmc.load(tmp_path)
    plain(np.sum, tmp_path)
    db = sqlite3.connect(tmp_path / "samples.sqlite")
    assert db.execute("PRAGMA journal_mode").fetchone() == ("delete",)
    db.execute("PRAGMA user_version = 2")
    db.close()
    with pytest.raises(InputError, match="has format 2"):
        plain(np.sum, tmp_path)
    (tmp_path / "samples.sqlite").write_text("not a database, but long enough to have a header")
    with pytest.raises(InputError, match="damaged or no store"):
        mfmc.status(tmp_path)
