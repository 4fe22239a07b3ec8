import json
import math
from dataclasses import asdict

import numpy as np
import pytest
import scipy.stats
import sobol_functions

import mfmc

ISHIGAMI = sobol_functions.ishigami()
NORMALS = [scipy.stats.norm()] * 3


def run(function, *surrogates, inputs=NORMALS, budget=640, fitted=False, **options):
    models = [mfmc.Model("fine", function, cost=1)]
    models += [mfmc.Model(f"cheap{k}", f, cost=0.1) for k, f in enumerate(surrogates)]
    result = mfmc.sensitivity(models, inputs, budget, fitted=fitted, **options)
    json.dumps(asdict(result), allow_nan=False)
    assert result.cost <= budget
    return result


def agrees(indices, exact):
    """Within twice the interval, which must also say something."""
    for index, value in zip(indices.values(), exact, strict=True):
        assert abs(index.value - value) <= np.ptp(index.interval) < 0.5
    return True


def linear(x):
    return x[0] + 2 * x[1] + 3 * x[2]


def test_ishigami_within_a_budget_that_counts_every_solve():
    calls = dict.fromkeys((model.name for model in ISHIGAMI.models), 0)

    def counted(model):
        def function(x):
            calls[model.name] += 1
            return model.function(x)

        return mfmc.Model(model.name, function, cost=model.cost)

    result = mfmc.sensitivity(list(map(counted, ISHIGAMI.models)), ISHIGAMI.inputs, 1200)
    assert np.abs(ISHIGAMI.errors(result)[0]).max() < 0.035
    assert 1100 < result.cost <= 1200
    spent = sum(calls[model.name] * model.cost for model in ISHIGAMI.models)
    repeats = sum(model.cost for model in ISHIGAMI.models)
    assert spent == pytest.approx(result.cost + result.pilot_cost, abs=repeats + 1e-6)
    assert "fitted" in result.samples
    assert not result.warnings
    assert "53 more for a pilot of 50" in repr(result)


@pytest.mark.parametrize("runs", [12, pytest.param(400, marks=pytest.mark.slow)])
def test_a_surrogate_with_other_indices_adds_no_bias_and_the_intervals_cover(runs):
    def wrong(x):
        return 7 - 1.4 * x[0] - 1.7 * x[1] - 3 * x[2]

    known = sobol_functions.Known([], [], *[np.array([1, 4, 9]) / 14] * 2)
    results = [run(linear, wrong, seed=seed) for seed in range(runs)]
    assert all("cheap0" in result.samples for result in results)
    errors, covered = np.array([known.errors(result) for result in results]).transpose(1, 0, 2)
    assert (np.abs(errors.mean(axis=0)) < 4.5 * errors.std(axis=0) / math.sqrt(runs)).all()
    assert covered.mean() == pytest.approx(0.95, abs=0.4 / math.sqrt(runs))


@pytest.mark.parametrize("budget", [80, 83.3, 85, 101])
def test_a_tight_budget_is_kept(budget):
    models = [mfmc.Model("fine", linear, cost=1), mfmc.Model("cheap", linear, cost=0.02)]
    assert 80 <= mfmc.sensitivity(models, NORMALS, budget, pilot=8).cost <= budget


def test_useless_surrogates_are_left_out_and_change_nothing():
    result = run(linear, lambda x: 1.0, lambda x: math.sin(1e4 * x[0]))
    assert list(result.left_out) == ["cheap0", "cheap1"]
    assert result.total["x1"].interval == pytest.approx(run(linear).total["x1"].interval)


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-200), (0, -1e200)])
def test_the_unit_and_the_origin_of_an_output_do_not_matter(shift, scale):
    def indices(shift, scale):
        models = (lambda x, c=c: shift + scale * (linear(x) + c * x[0] ** 2) for c in (0.3, 0))
        result = run(*models, fitted=True)
        return [index.value for index in (*result.first.values(), *result.total.values())]

    np.testing.assert_allclose(indices(shift, scale), indices(0, 1), atol=1e-5)


def test_each_component_has_its_indices_and_a_constant_one_a_message():
    result = run(lambda x: {"same": 0.1, "v": [x[0], x[1] * x[2]]}, fitted=True, budget=1280)
    same, v1, v2 = result.outputs.values()
    assert (same.first, same.total) == ({}, {})
    assert f"same: {same.message}" in result.warnings
    assert "constant at 0.1" in repr(result)
    assert agrees(v1.first, [1, 0, 0])
    assert agrees(v2.first, [0, 0, 0])
    assert agrees(v2.total, [0, 1, 1])
    assert v1.total["x2"].interval == (0, 0)
    assert any("v1: no change of x2, x3" in text for text in result.warnings)
    assert "constant" in run(lambda x: 0.0, lambda x: x[0], fitted=True).outputs["value"].message


def test_discrete_inputs():
    inputs = [scipy.stats.bernoulli(0.5), scipy.stats.randint(-1, 2)]
    result = run(lambda x: x[0] * x[1], inputs=inputs, fitted=True)
    assert agrees(result.first, [0, 0.5])
    assert agrees(result.total, [0.5, 1])


def test_noise_is_frozen_with_the_other_inputs():
    def noisy(x, seed):
        return x[0] + (1 + x[1]) * np.random.default_rng(seed).normal()

    result = run(noisy, budget=5120)
    assert agrees(result.first, [1 / 3, 0, 0])
    assert agrees(result.total, [1 / 3, 1 / 3, 0])
    assert any("takes a seed" in text for text in result.warnings)


def test_a_single_input_has_the_index_1_at_little_cost():
    result = run(lambda x: x[0] ** 3, inputs=NORMALS[:1], budget=1e9)
    assert result.first["x1"].interval == result.total["x1"].interval == (1, 1)
    assert result.cost == 48


def test_many_inputs_need_a_budget_or_groups():
    inputs = {f"{kind}{i}": NORMALS[0] for kind in "ab" for i in range(100)}
    with pytest.raises(mfmc.InputError, match=r"at least 3232 solves of fine.*groups"):
        run(np.sum, inputs=inputs)
    result = run(np.sum, inputs=inputs, budget=1280, groups={"a": "A*", "b": ["b*"], "b1x": "b1*"})
    assert agrees(result.total, [0.5, 0.5, 0.06])


def test_a_small_budget_and_a_heavy_tail_bring_warnings():
    assert "only 16 changes" in run(linear, budget=80).warnings[-1]
    assert "the variance itself" in run(lambda x: math.exp(linear(x))).warnings[0]


def test_dependent_inputs_have_indices_only_together():
    laws = dict(zip("abc", NORMALS, strict=True))
    inputs = mfmc.correlated(laws, [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    for groups in (None, {"ac": ["a", "c"]}):
        with pytest.raises(mfmc.InputError, match=r"dependent on b.*all of a, b in one group"):
            run(linear, inputs=inputs, groups=groups)
    result = run(linear, inputs=inputs, groups={"ab": ["b", "a"]}, fitted=True)
    assert result.groups == {"ab": ["a", "b"], "c": ["c"]}
    assert agrees(result.first, [7 / 16, 9 / 16])
    rows = mfmc.sampled({"a": [-1, 1], "b": [2, -2]}) | {"c": NORMALS[0]}
    assert agrees(run(linear, inputs=rows, groups={"ab": ["a", "b"]}).total, [0.5, 0.5])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"groups": {"g": ["x11"]}}, "nearest is x1"),
        ({"groups": {"g": []}}, "list of the names"),
        ({"groups": {"g": [0, 1]}}, "list of the names"),
        ({"groups": [["x1"]]}, "must be a dict"),
        ({"groups": {"x1": ["x2"]}}, "name of an input"),
        ({"budget": math.inf}, "finite number"),
        ({"budget": 1e30}, "lower the budget"),
        ({"pilot": 2}, "pilot samples"),
    ],
)
def test_a_bad_request_is_refused(options, cause):
    with pytest.raises(mfmc.InputError, match=cause):
        run(linear, **options)


def test_a_stopped_run_resumes_to_the_same_numbers(tmp_path):
    left = [300]

    def fine(x):
        left[0] -= 1
        if not left[0]:
            raise RuntimeError("stopped")
        return ISHIGAMI.models[0].function(x)

    models = [mfmc.Model("fine", fine, cost=1, version="1"), ISHIGAMI.models[1]]
    with pytest.raises(mfmc.ComputationError, match="stopped"):
        mfmc.sensitivity(models, ISHIGAMI.inputs, 900, out=tmp_path)
    resumed, again, whole = (
        mfmc.sensitivity(models, ISHIGAMI.inputs, 900, out=out)
        for out in (tmp_path, tmp_path, None)
    )
    assert resumed.outputs == again.outputs == whole.outputs
    assert again.evaluated == 0 < resumed.evaluated < whole.evaluated - 290
    assert mfmc.load(tmp_path).sensitivity == again


def test_a_thrifty_pilot_drops_a_dear_surrogate_and_keeps_a_good_one():
    models = [mfmc.Model("fine", linear, cost=1), mfmc.Model("dear", linear, cost=0.9)]
    models.append(mfmc.Model("good", lambda x: linear(x) + x[0] ** 2 / 9, cost=0.2))
    result = mfmc.sensitivity(models, NORMALS, 640, fitted=False, _thrifty=True)
    assert result.left_out == {"dear": "dropped after 3 pilot samples"}
    assert agrees(result.total, np.array([1, 4, 9]) / 14)


@pytest.mark.slow
def test_intervals_allow_for_a_surrogate_that_fails_rarely():
    models = [
        mfmc.Model("fine", lambda x: x @ [1, 2, 3], cost=1),
        mfmc.Model("rough", lambda x: x @ [1, 2, 2.9] if x[0] < 2 else np.nan, cost=0.05),
    ]
    laws = [scipy.stats.norm()] * 3
    found = [mfmc.sensitivity(models, laws, 600, seed=s, fitted=False) for s in range(50)]
    bounds = np.array([result.total["x1"].interval for result in found])
    assert ((bounds[:, 0] < 1 / 14) & (bounds[:, 1] > 1 / 14)).sum() >= 45
    assert np.ptp(bounds, axis=1).min() < 0.06  # Where the fine rows met no failure.
