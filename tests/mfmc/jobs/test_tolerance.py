"""When sampling to a tolerance stops."""

import analytic
import numpy as np
import pytest
import scipy.stats

import mfmc
from mfmc import Model

UNIFORM = [scipy.stats.uniform()]


def run(function, tolerance, **options):
    models = [Model("f", function, cost=1, version="1")]
    return mfmc.estimate(models, UNIFORM, tolerance=tolerance, method="mc", quantiles=(), **options)


def test_reported_samples_that_look_calm_do_not_end_the_run_sooner():
    drawn = []
    usual = run(lambda x: drawn.append(x[0]) or x[0], 0.01)
    reported = set(usual.outputs["value"].fine_values)
    assert len(drawn) > len(reported) + usual.pilot_samples
    calm = run(lambda x: 0.5 + 1e-3 * x[0] if x[0] in reported else x[0], 0.01)
    assert calm.stderr < usual.stderr / 3
    assert (calm.samples, calm.trial_cost) == (usual.samples, usual.trial_cost)
    wild = run(lambda x: 2 * x[0] if x[0] in reported else x[0], 0.01)
    assert wild.stderr <= 0.01
    assert wild.cost > usual.cost


@pytest.mark.parametrize("tolerance", [0.002, pytest.param("50%", marks=pytest.mark.slow)])
def test_an_event_that_the_first_samples_miss_is_waited_for(tolerance):
    results = [run(lambda x: float(x[0] < 0.004), tolerance, seed=seed) for seed in range(20)]
    assert sum(not result.pilot["value"][0].std for result in results) > 10
    assert all(result.stderr > 0 for result in results)
    assert sum(result.interval[0] <= 0.004 <= result.interval[1] for result in results) >= 18


def test_a_constant_ends_with_a_warning():
    result = run(lambda x: 0.3, 1e-9)
    assert (result.mean, result.stderr, result.samples) == (0.3, 0, {"f": 2048})
    assert "rarer than about 3 in 2048" in result.warnings[0]


@pytest.mark.slow
def test_a_heavy_tail_is_covered():
    law = scipy.stats.lognorm(2)
    models = [Model("f", lambda x: x[0], cost=1)]
    bounds = np.array(
        [
            mfmc.estimate(models, [law], tolerance=1, method="mc", quantiles=(), seed=s).interval
            for s in range(200)
        ]
    )
    assert np.mean((bounds[:, 0] < law.mean()) & (law.mean() < bounds[:, 1])) > 0.91


@pytest.mark.slow
def test_the_interval_of_a_tolerance_covers_under_a_heavy_tail():
    family = analytic.heavy_tail()
    runs = (mfmc.estimate(family.models, family.inputs, tolerance=0.7, seed=s) for s in range(200))
    assert sum(run.interval[0] <= family.mean <= run.interval[1] for run in runs) >= 186
