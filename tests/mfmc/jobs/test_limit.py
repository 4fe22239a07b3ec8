"""The limit of a family of levels."""

import math

import analytic
import numpy as np
import pytest
import scipy.stats

import mfmc

UNIFORM = [scipy.stats.uniform()] * 2


def limit(function, accuracy, **options):
    return mfmc.limit(function, UNIFORM, accuracy, cost=lambda level: 4.0**level, **options)


@pytest.mark.parametrize("runs", [4, pytest.param(200, marks=pytest.mark.slow)])
@pytest.mark.parametrize("problem", analytic.LEVELS)
def test_the_interval_covers_and_is_not_too_wide(problem, runs):
    family = problem()
    accuracy = family.accuracy * (2 if runs < 200 else 1)
    results = [family.estimate(seed, accuracy=accuracy) for seed in range(runs)]
    misses = np.abs([result.mean - family.limit for result in results])
    halves = np.array([np.ptp(result.interval) / 2 for result in results])
    assert max(result.error for result in results) <= accuracy
    assert np.sum(misses > halves) <= math.ceil(0.08 * runs)
    if runs >= 200:  # Fewer do not tell the real error.
        assert halves.mean() < 3 * np.quantile(misses, 0.95)


def test_every_output_meets_the_accuracy_and_the_cost_is_told_first(capsys):
    def two(x, level):
        return {"fast": x[0] + 4.0**-level * x[1], "slow": 3 * x[1] + 2.0**-level * x[0]}

    result = limit(two, 0.004, progress=True)
    assert "An accuracy of 0.004 should take about" in capsys.readouterr().err
    for name, exact, order in (("fast", 0.5, 2), ("slow", 1.5, 1)):
        found = result.outputs[name]
        assert abs(found.mean - exact) < 3 * found.error <= 3 * 0.004
        assert found.order == pytest.approx(order, abs=0.5)
        assert found.error == pytest.approx(math.hypot(found.sampling, found.discretisation))
    assert result.warnings == []


@pytest.mark.parametrize(
    ("function", "why"),
    [
        (lambda x, level: x[0] + 0.1 * level * x[1], "shrink"),
        (lambda x, level: (x[0] * 977 * 1.7**level) % 1, "unrelated values"),
        (lambda x, level: 1 + (x[0] + 0.01 * math.sin(7 * level) > 0.5), "as of a count"),
    ],
)
def test_levels_that_do_not_converge_claim_no_limit(function, why):
    result = limit(function, 1e-4)
    found = result.outputs["value"]
    assert why in found.doubt
    assert (found.order, found.error > 1e-2, result.evaluated < 5000) == (None, True, True)
    assert "no limit shows" in result.warnings[0]
    assert "95% interval" not in str(result)


@pytest.mark.parametrize(
    ("options", "why"), [({"budget": 2e4}, "budget is spent"), ({"levels": 5}, "no finer levels")]
)
def test_what_is_out_of_reach_gives_what_was_reached_and_why(options, why):
    result = limit(lambda x, level: x[0] + x[1] * 2.0**-level, 1e-4, **options)
    assert abs(result.mean - 0.5) < 2 * result.error < 0.2
    assert result.cost <= 2e4
    assert [why in warning for warning in result.warnings] == [True]


def test_levels_that_agree_are_believed_after_a_look_further():
    result = limit(lambda x, level: {"x": x[0], "same": 0.25}, 1e-3)
    assert (len(result.outputs["x"].levels) <= 8, result.warnings) == (True, [])
    assert "no order seen" in str(result)
    assert result.outputs["same"].mean == pytest.approx(0.25, abs=1e-12)


@pytest.mark.slow
def test_a_stopped_run_resumes_to_the_same_numbers_and_a_finer_one_reuses_it(tmp_path):
    calls = []

    def fragile(x, level, seed):
        calls.append(level)
        if len(calls) == 200:
            raise KeyboardInterrupt
        return x[0] + np.random.default_rng(seed).uniform() * 3.0**-level

    with pytest.raises(KeyboardInterrupt):
        limit(fragile, 2e-3, out=tmp_path, version="1")
    resumed, whole = (limit(fragile, 2e-3, out=out, version="1") for out in (tmp_path, None))
    assert (resumed.outputs, resumed.evaluated < whole.evaluated) == (whole.outputs, True)
    finer, fresh = (limit(fragile, 1e-3, out=out, version="1") for out in (tmp_path, None))
    assert finer.evaluated < fresh.evaluated - whole.evaluated / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [({"accuracy": None}, "give an accuracy"), ({"accuracy": -1}, "> 0"), ({"levels": 3}, "≥ 4")],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(mfmc.InputError, match=message):
        mfmc.limit(lambda x, level: x[0], UNIFORM, **{"accuracy": 1} | options)


def euler(rate, level):
    return (1 + rate / 2 ** (level + 1)) ** 2 ** (level + 1)


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (lambda x, k: max(euler(x[0], k) - 2.5, 0), math.e - 2.5 - 2.5 * (1 - math.log(2.5))),
        (lambda x, k: euler(1j * (6 + x[0]), k).real, math.sin(7) - math.sin(6)),
        (lambda x, k: (1 + x[0]) * math.floor(0.49 * 2 ** (k + 1) + 0.5) / 2 ** (k + 1), 0.735),
    ],
    ids=["zero on coarse levels", "unstable on coarse levels", "the same on coarse levels"],
)
@pytest.mark.parametrize("seed", range(3))
def test_coarse_levels_that_mislead_give_the_limit_or_a_doubt(function, exact, seed):
    result = mfmc.limit(function, UNIFORM[:1], 2e-3, cost=lambda k: 2**k, seed=seed)
    assert abs(result.mean - exact) < 3 * result.error
    assert result.error <= 2e-3 or result.outputs["value"].doubt


def test_a_budget_is_spent_where_no_bias_shows():
    result = limit(lambda x, level: x[0] + (x[1] - 0.5) * 2.0**-level, None, budget=2e4)
    assert 1e4 < result.cost <= 2e4
    assert result.outputs["value"].discretisation > 0
