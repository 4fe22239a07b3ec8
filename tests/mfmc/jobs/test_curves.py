"""Several outputs and curves: one plan for all, their tolerances, and how they print."""

import json
import math
from dataclasses import asdict

import numpy as np
import pytest
import scipy.stats

import mfmc
from mfmc import InputError, Model
from mfmc.design import tolerances
from mfmc.results.curves import curves, matching_outputs

NORMAL = [scipy.stats.norm()] * 4
TIMES = np.linspace(0, 2, 120)


def rivals(keep="ab", scale=1.0):
    """Each of two outputs has a good surrogate that knows nothing of the other."""

    def model(name, cost, a, b):
        def function(x):
            values = {"a": math.sin(3 * x[a]) + 2, "b": scale * (math.cos(3 * x[b]) + 1)}
            noise = {"a": 0.03 * x[2], "b": 0.03 * scale * x[3]}
            return {key: values[key] + (cost < 1) * noise[key] for key in keep}

        return Model(name, function, cost=cost, version="1")

    return [model("fine", 1, 0, 1), model("for a", 0.03, 0, 3), model("for b", 0.02, 2, 1)]


def decay(times=TIMES):
    """exp(−kt) for k uniform on (1, 2), which is constant at t = 0."""
    return [
        Model("fine", lambda x: {"u": np.exp(-x[0] * times)}, cost=1, version="1"),
        Model("rough", lambda x: {"u": (1 + x[0] * times / 8) ** -8}, cost=0.05, version="1"),
    ], [scipy.stats.uniform(1, 1)]


@pytest.mark.parametrize("method", ["mlblue", "auto"])
def test_each_output_does_nearly_as_well_as_with_a_plan_of_its_own(method):
    options = {"method": method, "fitted": False, "quantiles": ()}
    both = mfmc.estimate(rivals(), NORMAL, 150, **options)
    assert both.cost <= 150
    for name, truth in (("a", 2), ("b", 1 + math.exp(-4.5))):
        alone = mfmc.estimate(rivals(name), NORMAL, 150, **options).outputs[name]
        output = both.outputs[name]
        assert output.predicted_stderr < 1.5 * alone.predicted_stderr
        assert output.gain > 5
        assert abs(output.mean - truth) < 4 * output.stderr
    for scale in (1e-15, 1e15):
        assert mfmc.estimate(rivals(scale=scale), NORMAL, 150, **options).samples == both.samples


def test_a_chain_that_cannot_serve_both_outputs_sacrifices_neither():
    result = mfmc.estimate(rivals(), NORMAL, 300, method="mfmc", quantiles=())
    assert min(output.gain for output in result.outputs.values()) > 0.8


def test_the_screening_keeps_what_only_a_later_output_needs():
    fine, first, second = rivals()
    pool = [fine, *(Model(m.name, m.function, cost=0.15) for m in (first, second))]
    assert len(mfmc.estimate(pool, NORMAL, 400, fitted=False, _thrifty=True).samples) == 3


def test_a_long_curve_meets_its_exact_mean_and_prints_briefly():
    result = mfmc.estimate(*decay(), 100, quantiles=[0.5], thresholds={"u": [0.5]})
    start, *rest = result.curve("u")
    assert (start.mean, start.stderr, start.exceedances[0].value) == (1, 0, 1)
    for output, t in zip(rest, TIMES[1:], strict=True):
        assert abs(output.mean - (math.exp(-t) - math.exp(-2 * t)) / t) < 4 * output.stderr
        assert output.gain > 10
    assert "5 of 120 components" in str(result)
    lead, table = str(result).split("\n\n")
    assert lead.startswith("The mean of u2 is")  # The first is constant.
    assert len(table.splitlines()) < 16
    assert not any("no sample shows" in text for text in result.warnings)
    json.dumps(asdict(result), allow_nan=False)


def test_a_relative_tolerance_holds_for_every_component_and_resumes(tmp_path):
    problem = decay(np.array([0, 0.1, 1, 10]))
    result = mfmc.estimate(*problem, tolerance="0.5%", out=tmp_path)
    for output in result.curve("u"):
        assert output.stderr <= output.tolerance == pytest.approx(0.005 * output.mean)
    again = mfmc.estimate(*problem, tolerance=" 0.50 %", out=tmp_path)
    assert (again.evaluated, again.outputs) == (0, result.outputs)
    assert mfmc.load(tmp_path).estimate.tolerance == "0.5%"


def test_a_tolerance_for_each_output_is_met_and_asks_nothing_of_the_others():
    options = {"method": "mlblue", "quantiles": ()}
    both = mfmc.estimate(rivals(scale=1e6), NORMAL, tolerance={"a": 0.01, "b": "1%"}, **options)
    assert 0.005 < both.outputs["a"].stderr <= 0.01
    assert 0.005 < both.outputs["b"].stderr / both.outputs["b"].mean <= 0.01
    one = mfmc.estimate(rivals(scale=1e6), NORMAL, tolerance={"a": 0.01}, **options)
    assert one.outputs["b"].tolerance is None
    assert "for b" not in one.samples


def test_a_mean_of_zero_ends_a_relative_tolerance_with_a_warning():
    result = mfmc.estimate([Model("f", np.sum, cost=1)], NORMAL, tolerance="20%", method="mc")
    assert result.outputs["value"].tolerance == pytest.approx(0.2 * 0.25 * 2, rel=0.15)
    assert "too near 0" in result.warnings[-1]


def test_a_budget_for_the_limit_serves_all_outputs_whatever_their_order_and_scale():
    def errors(names, scale):
        def function(x, level):
            h = 2.0**-level
            values = {"noisy": x[0] + 1e-4 * h**2, "biased": scale * (x[1] + 3) * (1 + h)}
            return {name: values[name] for name in names}

        found = mfmc.limit(function, NORMAL, budget=3000, cost=lambda k: 2.0**k).outputs
        return [found["noisy"].error, found["biased"].error / scale]

    assert errors(["noisy", "biased"], 1) == pytest.approx(errors(["biased", "noisy"], 1e6))


def test_names_tell_the_curves():
    names = ["e", "s1", "s2", "x2", "e@0.1", "e@0.2", "s1@0.1", "s2@0.1", "k21", "k22"]
    assert curves(names) == {
        "e": ["e@0.1", "e@0.2", "e"],
        "s": ["s1", "s2"],
        "s@0.1": ["s1@0.1", "s2@0.1"],
        "k2": ["k21", "k22"],
    }
    assert matching_outputs("s", names) == ["s1", "s2", "s1@0.1", "s2@0.1"]
    assert matching_outputs("x", names) == []
    found = tolerances.by_output(tolerances.checked_tolerance("s2 = 1e-3; S=2 %"), names[:3], "")
    assert found == {"s1": "2%", "s2": 1e-3}


@pytest.mark.parametrize(
    ("tolerance", "message"),
    [
        ("0%", "must be a finite number > 0, or a percentage"),
        ("0,5%", "not '0,5%'"),
        ({}, "must be a finite number"),
        (True, "must be a finite number"),
        (np.array([1, 2]), "must be a finite number"),
        ({"u": -1}, "the tolerance of u must be"),
        ("u=1,u=2", "names an output twice"),
        ({"v": 1}, "names the output v, but there are u1 to u120$"),
        ("1e-6%", "raise the tolerance"),
    ],
)
def test_bad_tolerances_are_named(tolerance, message):
    with pytest.raises(InputError, match=message):
        mfmc.estimate(*decay(), tolerance=tolerance, method="mc")
