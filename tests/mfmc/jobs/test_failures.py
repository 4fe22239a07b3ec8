import json
import math
import os
import sqlite3
from dataclasses import asdict

import numpy as np
import pytest
from failing import INPUTS, Failing

import mfmc
from mfmc import ComputationError, InputError, Model

GO_ON = {"on_failure": "continue"}


def test_a_failed_surrogate_takes_one_value_that_no_sample_moves():
    problem = Failing(0, gap=0.2)
    small, large = (mfmc.estimate(problem.models, INPUTS, b, method="mfmc") for b in (100, 900))
    own = large.failures.stand_ins["coarse"]
    assert own.values == small.failures.stand_ins["coarse"].values
    assert own.tried == 50 + large.samples["coarse"]
    assert own.failed / own.tried == pytest.approx(0.2, abs=0.03)
    assert not large.failures.conditional
    assert "more than θ" not in str(large)
    assert abs(large.mean - problem.mean) < 3 * large.stderr
    assert f"coarse {own.failed} of {own.tried}" in str(large)

    def mended(x):
        return own.values["value"] if x[1] < 0.2 else problem.coarse(x)

    models = [problem.models[0], Model("coarse", mended, cost=0.05)]
    same = mfmc.estimate(models, INPUTS, 900, method="mfmc")
    assert (same.outputs, same.failures) == (large.outputs, None)


def test_a_resumed_run_keeps_its_failures_even_if_they_would_not_recur(tmp_path, monkeypatch):
    def flaky(x):
        if os.environ["FLAKY"] and x[1] < 0.1:
            raise TimeoutError
        return x[0] ** 2

    models = [Failing(0.1).models[0], Model("flaky", flaky, cost=0.05)]
    monkeypatch.setenv("FLAKY", "yes")
    first = mfmc.estimate(models, INPUTS, 200, out=tmp_path, **GO_ON)
    monkeypatch.setenv("FLAKY", "")
    again = mfmc.estimate(models, INPUTS, 200, out=tmp_path, **GO_ON)
    assert (again.outputs, again.failures, again.evaluated) == (first.outputs, first.failures, 0)
    assert mfmc.load(tmp_path).estimate.failures == first.failures
    assert json.dumps(asdict(first), allow_nan=False)
    status = mfmc.status(tmp_path)
    assert (status.state, status.fraction, status.failures) == ("finished", pytest.approx(1), [])


@pytest.mark.parametrize("method", mfmc.METHODS)
def test_a_surrogate_that_always_fails_is_given_up_at_once(method):
    calls = []
    problem, broken = Failing(0), Model("broken", lambda x: calls.append(x), cost=0.001)
    result = mfmc.estimate([*problem.models, broken], INPUTS, 300, method=method)
    assert len(calls) <= 9
    assert abs(result.mean - problem.mean) < 4 * result.stderr < 0.08
    if calls:
        assert result.left_out["broken"] == "it always failed"
        assert "must return real numbers" in result.warnings[0]


def test_failures_that_come_with_time_are_warned_of():
    calls = iter(range(10**6))

    def outage(x):
        return math.nan if next(calls) in range(300, 900, 2) else x[0] ** 2

    models = [Failing(0).models[0], Model("licensed", outage, cost=0.01)]
    result = mfmc.estimate(models, INPUTS, 200, method="mfmc")
    assert any("depend on more than θ" in text for text in result.warnings)


def test_the_fine_model_stops_by_default_and_the_run_can_then_go_on(tmp_path):
    models = Failing(0.1).models
    with pytest.raises(ComputationError, match='on_failure = "continue" would go on'):
        mfmc.estimate(models, INPUTS, 100, out=tmp_path)
    went_on = mfmc.estimate(models, INPUTS, 100, out=tmp_path, **GO_ON)
    assert went_on.outputs == mfmc.estimate(models, INPUTS, 100, **GO_ON).outputs
    assert not mfmc.status(tmp_path).failures
    with pytest.raises(ComputationError, match="diverged"):
        mfmc.estimate(models, INPUTS, 100, out=tmp_path)


@pytest.mark.parametrize("method", mfmc.METHODS)
def test_every_statistic_is_that_given_success(method):
    problem = Failing(0.3, gap=0.05)
    result = mfmc.estimate(problem.models, INPUTS, 1500, method=method, thresholds=[0.75], **GO_ON)
    output, failures = result.outputs["value"], result.failures
    assert abs(output.mean - problem.mean) < 3.5 * output.stderr < 0.02
    assert abs(output.variance.value - problem.variance) < 3.5 * output.variance.stderr
    assert output.exceedances[0].value < 0.02  # It would be 0.21 over all inputs.
    assert failures.failed / failures.tried == pytest.approx(0.3, abs=0.05)
    assert all(sample.theta[0] > 0.7 for sample in failures.samples)
    assert [(region.input, region.telling) for region in failures.regions] == [
        ("a", True),
        ("b", False),
    ]
    assert failures.regions[0].share == pytest.approx(0.3, abs=0.05)
    assert "given that the fine model succeeds" in str(result).splitlines()[0]
    assert "conditional on its success" in result.warnings[0]


def test_the_budget_allows_for_the_replacements():
    calls = []
    fine = Model("fine", lambda x: calls.append(x) or Failing(0.5).fine(x), cost=1)
    result = mfmc.estimate([fine], INPUTS, 1000, method="mfmc", pilot=400, **GO_ON)
    assert len(calls) - result.pilot_cost == pytest.approx(1000, rel=0.15)
    plain = mfmc.estimate([fine], INPUTS, samples=100, method="mc", **GO_ON)
    assert plain.cost == pytest.approx(plain.evaluated) == 100 + plain.failures.replacements


def test_a_tolerance_is_reached_given_success():
    problem = Failing(0.2)
    result = mfmc.estimate(problem.models, INPUTS, tolerance=0.005, **GO_ON)
    assert abs(result.mean - problem.mean) < 3.5 * result.stderr <= 3.5 * 0.005


@pytest.mark.slow
def test_the_intervals_cover():
    runs, problem = 300, Failing(0.2, gap=0.1)
    table = np.array([problem.covered(100, seed, method="mfmc") for seed in range(runs)], float)
    assert abs(table[:, 0].mean()) < 3 * table[:, 0].std() / runs**0.5
    assert table[:, 1:].mean(axis=0).min() >= 0.95 - 2.5 * (0.95 * 0.05 / runs) ** 0.5


@pytest.mark.parametrize("seed", [5, 32, 33, 41])
def test_the_interval_allows_for_rare_failures_that_few_samples_met(seed):
    _, *covered = Failing(0.01).covered(200, seed)
    assert covered == [True] * 3


def test_bounds_may_be_open_and_must_hold():
    def run(**bounds):
        return mfmc.estimate(Failing(0.1).models, INPUTS, 100, bounds=bounds, **GO_ON)

    result = run(value=(0, None), other=(0, 1))
    bracket = result.failures.means["value"]
    assert (0 < bracket.low < result.interval[0], bracket.high) == (True, None)
    assert "at least" in str(result)
    assert "bounds names the output other" in str(result)
    broken = run(value=(0, 0.5))
    assert not broken.failures.means
    assert "its bounds do not hold" in str(broken)


def test_a_fine_model_that_always_fails_stops_and_is_tried_again(tmp_path, monkeypatch):
    calls = []

    def fine(x):
        calls.append(x)
        return float(os.environ["FACTOR"]) * x[0]

    options = {"samples": 5000, "method": "mc", "out": tmp_path, **GO_ON}
    with pytest.raises(ComputationError, match=r"failed on 60 of 60 further inputs.*KeyError"):
        mfmc.estimate([Model("fine", fine, version="1")], INPUTS, **options)
    assert len(calls) == 61
    monkeypatch.setenv("FACTOR", "1")
    assert mfmc.estimate([Model("fine", fine, version="1")], INPUTS, **options).failures is None


def test_a_full_disk_is_no_failure_of_the_sample():
    def full(x):
        raise OSError(28, "No space left on device")

    with pytest.raises(ComputationError, match="No space left"):
        mfmc.estimate([Failing(0).fine, full], INPUTS, 1, **GO_ON)


def test_a_store_without_the_table_of_failures_is_read_and_extended(tmp_path):
    mfmc.estimate(Failing(0).models, INPUTS, 50, out=tmp_path)
    with sqlite3.connect(tmp_path / "samples.sqlite") as db:
        db.execute("DROP TABLE skipped")
    db.close()
    assert mfmc.status(tmp_path).state == "finished"
    assert mfmc.estimate(Failing(0, 0.3).models, INPUTS, 50, out=tmp_path).failures.stand_ins


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on_failure": "skip"}, 'must be "stop" or "continue"'),
        ({"bounds": (0, 1)}, "bounds must be a dict"),
        ({"bounds": {"value": (1, 0)}}, "must rise"),
        ({"bounds": {"value": (0, math.nan)}}, "must rise"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        mfmc.estimate(Failing(0).models, INPUTS, 50, **options)
