"""`estimate` from end to end, in one process."""

import json
import math
from dataclasses import asdict, replace

import analytic
import numpy as np
import pytest
import scipy.stats

import mfmc
from mfmc import InputError, Model, Outcome

LOGNORMAL = analytic.lognormal()
NORMAL = [scipy.stats.norm()] * 2


def estimate(family, *args, **options):
    return mfmc.estimate(family.models, family.inputs, *args, **options)


def pair(fine, surrogate, cost=0.05):
    return [Model("fine", fine, cost=1), Model("cheap", surrogate, cost=cost)]


@pytest.mark.parametrize("method", mfmc.METHODS)
def test_every_statistic_of_every_method_meets_the_exact_law(method):
    result = estimate(LOGNORMAL, 400, method=method, thresholds=[2])
    output, law = result.outputs["value"], LOGNORMAL.law
    assert abs(output.mean - law.mean()) < 4 * output.stderr
    assert result.cost <= 400 * (1 + 1e-12)
    if method != "mc":
        assert output.stderr < 0.7 * law.std() / math.sqrt(400)
    pairs = [(output.variance, law.var()), (output.exceedances[0], law.sf(2))]
    for found, truth in pairs + [(q, law.ppf(q.probability)) for q in output.quantiles]:
        low = found.low or 0  # The law is positive, and few samples leave a far quantile unbounded.
        assert abs(found.value - truth) < found.high - low < 1.2 * truth
    assert output.history[-1] == mfmc.results.estimate.Step(result.cost, output.mean, output.stderr)
    json.dumps(asdict(result), allow_nan=False)


@pytest.mark.parametrize("method", ["mfmc", "mlblue-qmc"])
def test_intervals_cover_despite_jumps_that_pilots_miss(method):
    """benchmarks/intervals.py does this for every method, with enough replicates for 92 to 98%."""
    family = analytic.jumps()
    results = [estimate(family, 100, method=method, seed=s, quantiles=()) for s in range(60)]
    assert sum(r.interval[0] < family.mean < r.interval[1] for r in results) >= 52
    scores = [(r.mean - family.mean) / r.stderr for r in results]
    assert 0.7 < np.std(scores) < 1.4


def test_the_method_mfmc_follows_the_papers_plan_for_its_own_pilot():
    result = estimate(LOGNORMAL, 300, method="mfmc")
    chosen = mfmc.plan(result.pilot["value"], 300).chosen
    assert result.samples == dict(zip(chosen.models, chosen.samples, strict=True))
    assert result.outputs["value"].predicted_stderr ** 2 == pytest.approx(chosen.variance)


@pytest.fixture(scope="module")
def missed_jumps():
    """A family with jumps, and a seed whose pilot meets none of them."""
    family = analytic.jumps(0.03, 2.0)
    for seed in range(100):
        table = mfmc.pilot(family.models, family.inputs, seed=seed).tables["value"]
        if table[1].correlation > 0.999:
            break
    return family, seed


@pytest.mark.parametrize("method", ["mfmc", "auto"])
def test_a_warning_comes_when_and_only_when_the_pilot_missed_the_jumps(method, missed_jumps):
    family, seed = missed_jumps
    warnings = estimate(family, 1000, method=method, seed=seed, fitted=False).warnings
    assert any("contradict the pilot" in text for text in warnings)
    calm = estimate(analytic.jumps(0), 1000, method=method, seed=seed, fitted=False).warnings
    assert not any("contradict the pilot" in text for text in calm)


def test_an_error_that_one_unseen_jump_would_exceed_comes_with_a_warning():
    family = analytic.jumps(0.005, 1.0)
    results = [estimate(family, 400, method="mlmc-qmc", seed=s, quantiles=()) for s in range(8)]
    wrong = [r for r in results if not r.interval[0] < family.mean < r.interval[1]]
    assert wrong
    assert all("too rare" in r.warnings[-1] for r in wrong)


def test_one_fine_sample_gets_an_error_from_the_pilot_and_a_warning():
    result = estimate(LOGNORMAL, 3, method="mfmc")
    assert result.samples["f1"] == 1
    assert result.stderr > 0.5 * result.outputs["value"].predicted_stderr
    assert "only 1 main sample" in result.warnings[-1]


@pytest.mark.parametrize("method", ["mfmc", "mlmc", "mlblue", "auto"])
class TestHardStatistics:
    def test_a_surrogate_equal_to_the_fine_model(self, method):
        result = mfmc.estimate(pair(np.sum, np.sum), NORMAL, 100, method=method)
        assert abs(result.mean) < 4 * result.stderr < 4 * math.sqrt(2 / 900)

    def test_a_constant_fine_model(self, method):
        result = mfmc.estimate(pair(lambda x: 0.1, np.sum), NORMAL, 100, method=method)
        assert (result.mean, result.stderr, list(result.samples)) == (0.1, 0, ["fine"])
        assert result.left_out["cheap"] == "the fine model is constant"
        assert "0.1 ± 0" in str(result)

    @pytest.mark.parametrize(
        ("surrogate", "cost", "reason"),
        [(lambda x: 0.3, 0.01, "it is constant"), (np.sum, 2, "no cheaper")],
    )
    def test_a_useless_surrogate(self, method, surrogate, cost, reason):
        result = mfmc.estimate(pair(np.sum, surrogate, cost), NORMAL, 100, method=method)
        assert reason in result.left_out["cheap"]
        assert abs(result.mean) < 4 * result.stderr

    def test_the_scale_of_the_output_changes_nothing_else(self, method):
        def scaled(scale):
            models = [
                replace(m, function=lambda x, f=m.function: scale * f(x)) for m in LOGNORMAL.models
            ]
            return mfmc.estimate(models, LOGNORMAL.inputs, 100, method=method)

        plain = scaled(1)
        for scale in (1e-12, 1e12):
            result = scaled(scale)
            assert (result.samples, result.warnings) == (plain.samples, plain.warnings)
            assert np.divide(result.interval, scale) == pytest.approx(plain.interval, rel=1e-9)


def test_a_negative_correlation_is_used():
    result = mfmc.estimate(pair(np.sum, lambda x: -x[0] - 0.9 * x[1]), NORMAL, 100, method="mfmc")
    assert result.outputs["value"].gain > 5


def test_a_budget_buys_whole_samples_despite_round_off():
    result = mfmc.estimate([Model("f", np.sum, cost=0.1)], NORMAL, 0.3, method="mc")
    assert (result.samples, result.evaluated) == ({"f": 3}, 3)


def test_the_fitted_surrogate_helps_and_its_training_is_paid_from_the_budget():
    family = analytic.ishigami()
    models = [family.models[0], replace(family.models[1], cost=0.1)]
    fitted, plain = (
        mfmc.estimate(models, family.inputs, 600, method="mfmc", fitted=f) for f in (True, False)
    )
    assert fitted.stderr < 0.7 * plain.stderr
    assert abs(fitted.mean - family.mean) < 4 * fitted.stderr
    costs = {row.model: row.cost for row in fitted.pilot["value"]}
    spent = sum(costs[m] * n for m, n in [*fitted.samples.items(), *fitted.training.items()])
    assert spent == pytest.approx(fitted.cost)
    assert spent <= 600
    assert fitted.evaluated == 100 + fitted.training["f2"] + sum(
        map(fitted.samples.get, ("f1", "f2"))
    )


@pytest.mark.parametrize("method", ["mc", "mfmc", "auto"])
def test_a_tolerance_is_announced_and_met(method, capsys):
    result = estimate(LOGNORMAL, tolerance=0.01, method=method, progress=True)
    assert result.stderr <= 0.01
    assert abs(result.mean - LOGNORMAL.mean) < 4 * result.stderr
    assert result.cost < 2 * LOGNORMAL.law.var() / 0.01**2
    said = capsys.readouterr().err
    assert said.index("should take about") < said.index("sampling")


def test_a_tolerance_is_met_even_if_the_pilot_saw_nothing():
    model = Model("rare", lambda x: float(x[0] > 0.97), cost=1)
    inputs = [scipy.stats.uniform()]
    seeds = (
        s for s in range(99) if not mfmc.pilot([model], inputs, 10, seed=s).tables["value"][0].std
    )
    result = mfmc.estimate(
        [model], inputs, tolerance=0.004, method="mc", pilot=10, seed=next(seeds)
    )
    assert 0 < result.stderr <= 0.004
    assert abs(result.mean - 0.03) < 4 * result.stderr


def test_several_outputs_discrete_inputs_and_bare_callables():
    def fine(x):
        return {"fixed": 2, "count": x[0], "product": x[0] * x[1]}

    def rough(x):
        return {"product": x[0] + 3 * x[1], "count": x[0] + x[1] / 9, "fixed": 1}

    inputs = {"n": scipy.stats.poisson(3), "x": scipy.stats.norm(1, 0.2)}
    models = [Model("fine", fine, cost=1), rough]
    result = mfmc.estimate(pair(fine, rough), inputs, 200, thresholds={"count": [3]})
    assert result.planned_for == "count"
    for name, mean in (("fixed", 2), ("count", 3), ("product", 3)):
        assert abs(result.outputs[name].mean - mean) <= 4 * result.outputs[name].stderr
    count = result.outputs["count"]
    assert count.quantiles[1].value == 3
    assert abs(count.exceedances[0].value - inputs["n"].sf(3)) < 4 * count.exceedances[0].stderr
    assert [row.model for row in mfmc.pilot(models, inputs).tables["count"]] == ["fine", "rough"]


def test_a_threshold_never_reached_keeps_an_upper_bound():
    result = estimate(LOGNORMAL, samples=100, method="mc", thresholds=[1e3], quantiles=[0.999])
    output = result.outputs["value"]
    assert output.exceedances[0].value == 0
    assert output.exceedances[0].high >= 1 - 0.025 ** (1 / 100)
    assert output.quantiles[0].high is None


def test_set_up_and_compilation_are_not_counted_as_cost(monkeypatch):
    clock, calls = [0.0], []
    monkeypatch.setattr("time.perf_counter", lambda: clock[0])

    def function(x):
        clock[0] += 0.5 if "compiled" in calls else 100
        calls.append("compiled")
        return x[0]

    def prepare():
        clock[0] += 1000
        calls.append("prepared")

    result = mfmc.pilot([Model("f", function, prepare=prepare)], NORMAL, 5)
    assert result.tables["value"][0].cost == 0.5
    assert calls.count("prepared") == 1


def test_notes_are_counted_into_the_warnings():
    model = Model("f", lambda x: Outcome(x[0], note="retried" * bool(x[0] > 0)))
    result = mfmc.estimate([model], NORMAL, samples=40, method="mc")
    count = sum(value > 0 for value in result.outputs["value"].fine_values)
    assert result.warnings == [f"{count} samples of f: retried"]


def test_numpys_global_random_state_is_untouched():
    before = np.random.get_state()[1].copy(), np.random.get_state()[2]  # noqa: NPY002
    estimate(LOGNORMAL, 100)
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 0.5}, "the least that works is 1$"),
        ({"budget": 10, "method": "qmc"}, "the least that works is 16$"),
        ({"budget": math.nan}, "budget must be a finite number > 0"),
        ({}, "exactly one"),
        ({"budget": 9, "tolerance": 1}, "exactly one"),
        ({"budget": 9, "method": "best"}, "no method 'best'"),
        ({"samples": 9}, "needs the method mc"),
        ({"budget": 9, "pilot": 2}, "pilot samples must be a whole number ≥ 3"),
        ({"budget": 9, "seed": -1}, "seed must be"),
        ({"budget": 9, "quantiles": [95]}, "quantiles must be > 0 and < 1"),
        ({"budget": 9, "thresholds": {"valeu": [1]}}, "names the output valeu"),
        ({"budget": 1e300}, "lower the budget"),
        ({"tolerance": 1e-300}, "raise the tolerance"),
        ({"budget": 9, "inputs": [scipy.stats.norm(0, -1)]}, "input x1 must be a frozen"),
        ({"budget": 9, "models": pair(np.sum, np.abs)}, "cheap returns value1, value2, value3"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(InputError, match=message):
        mfmc.estimate(**({"models": LOGNORMAL.models, "inputs": LOGNORMAL.inputs} | options))
