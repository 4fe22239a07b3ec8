"""A pilot that drops hopeless models."""

import math

import pytest
import scipy.stats

import mfmc

LAWS = [scipy.stats.uniform()] * 2


def noisy(size, cost):
    name = f"{size} at {cost}"
    return mfmc.Model(name, lambda x: x[0] + size * math.sin(99 * x[1]), cost=cost, version="1")


POOL = [noisy(0, 1), noisy(1e-3, 0.9), noisy(0.5, 0.5), noisy(0.02, 0.12), noisy(0.1, 0.02)]
POOL += [noisy(size, 0.45) for size in (0.2, 0.3, 0.4)]


@pytest.mark.parametrize(
    ("budget", "size"), [(100, 20), pytest.param(5000, 50, marks=pytest.mark.slow)]
)
def test_hopeless_models_are_dropped_and_the_pilot_follows_the_budget(budget, size, tmp_path):
    thrifty = mfmc.estimate(POOL, LAWS, budget, out=tmp_path, _thrifty=True)
    whole = mfmc.estimate(POOL, LAWS, budget)
    assert thrifty.pilot_cost < min(115, whole.pilot_cost / 2)
    assert thrifty.pilot_samples == size
    assert thrifty.left_out[POOL[1].name] == "dropped after 3 pilot samples"
    assert thrifty.left_out[POOL[2].name] == "dropped after 10 pilot samples"
    assert thrifty.pilot["value"][1].correlation > 0.99
    assert abs(thrifty.mean - 0.5) < 4 * thrifty.stderr < 8 * whole.stderr
    output = thrifty.outputs["value"]
    share = thrifty.cost / (thrifty.cost + thrifty.pilot_cost)
    assert output.gain_with_pilot == pytest.approx(share * output.gain)
    again = mfmc.estimate(POOL, LAWS, budget, out=tmp_path, _thrifty=True)
    assert (again.evaluated, again.outputs) == (0, thrifty.outputs)
