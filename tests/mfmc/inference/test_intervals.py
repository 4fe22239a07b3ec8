"""Intervals on arrays, where many replicates are cheap. benchmarks/intervals.py has whole runs."""

import numpy as np
import pytest
import scipy.stats

from mfmc.design import estimators
from mfmc.design.groups import CountConstraints, Design
from mfmc.design.moments import Moments
from mfmc.inference import intervals
from mfmc.inference.functionals import Functionals
from mfmc.inference.means import Samples

UNIT_WEIGHT = np.ones((1, 1))


def monte_carlo_replicates(law, count, replicates=400):
    """Yield the samples and the mean of independent plain Monte Carlo runs of `count` samples."""
    for values in law.rvs((replicates, count, 1), random_state=np.random.default_rng(1)):
        samples = Samples(((0,),), (1.0 * values,))
        yield samples, samples.mean(UNIT_WEIGHT)


@pytest.mark.parametrize(
    ("law", "min_coverage", "max_width"),
    [
        (scipy.stats.norm(), 0.93, 1.02),
        (scipy.stats.expon(), 0.93, 1.05),
        (scipy.stats.bernoulli(0.03), 0.93, 1.1),
        (scipy.stats.lognorm(2), 0.91, 1.8),
    ],
)
def test_means_and_variances_are_covered_with_no_needless_width(law, min_coverage, max_width):
    rows = []
    for samples, mean in monte_carlo_replicates(law, 400):
        _, low, high = intervals.mean_with_interval(samples, UNIT_WEIGHT, mean)
        variance = Functionals(samples, Design(((0,),), (400,), "nested"), None).variance(mean)
        width = (high - low) / (2 * mean.t_quantile * mean.stderr)
        rows.append((low < law.mean() < high, variance.low < law.var() < variance.high, width))
    means, variances, widths = np.array(rows).T
    assert means.mean() > min_coverage
    assert variances.mean() > min_coverage
    assert np.median(widths) < max_width


def test_the_interval_of_a_mirrored_output_is_mirrored():
    for samples, mean in monte_carlo_replicates(scipy.stats.lognorm(1.5), 100, 20):
        mirrored = samples.map(lambda y: 5 - 1e3 * y)
        down, up = intervals.half_widths(samples, UNIT_WEIGHT, mean)
        assert up > down
        assert intervals.half_widths(
            mirrored, UNIT_WEIGHT, mirrored.mean(UNIT_WEIGHT)
        ) == pytest.approx((1e3 * up, 1e3 * down))


def mfmc_samples(fine, surrogate, seed):
    """The samples, design and pilot moments of an MFMC estimate of fine(x), for a Gaussian x."""
    rng = np.random.default_rng(seed)

    def draw(count):
        x = rng.standard_normal(count)
        return np.column_stack([fine(x), surrogate(x)]).astype(float)

    pilot = draw(50)
    moments = Moments.of(pilot)
    design = estimators.mfmc(moments.regularised(), [1, 0.02], 100, CountConstraints(1, 10, 32))
    values = tuple(draw(n)[:, g] for g, n in zip(design.groups, design.counts, strict=True))
    return Samples(design.groups, values, pilot=pilot), design, moments


@pytest.mark.parametrize("seed", range(10))
def test_quantiles_and_probabilities_stay_in_range_where_the_surrogate_leaves_it(seed):
    samples, design, moments = mfmc_samples(scipy.stats.norm.cdf, lambda x: x, seed)
    functionals = Functionals(samples, design, moments)
    for q in functionals.quantiles([0.001, 0.05, 0.5, 0.95, 0.999]):
        ordered = [0, *(v for v in (q.low, q.value, q.high) if v is not None), 1]
        assert ordered == sorted(ordered)
    for threshold, truth in ((0, 1), (1, 0)):
        found = functionals.exceedance(threshold)
        assert 0 <= found.low <= found.value <= found.high <= 1
        assert found.low <= truth <= found.high


def test_the_mean_of_an_event_is_covered_and_is_a_probability():
    truth, covered = scipy.stats.norm.sf(1.5), []
    for seed in range(200):
        samples, design, moments = mfmc_samples(lambda x: x > 1.5, lambda x: x > 1.4, seed)
        weights = design.weights(moments.regularised()) * moments.scale
        value, low, high = intervals.mean_with_interval(samples, weights, samples.mean(weights))
        assert 0 <= low <= value <= high <= 1
        covered.append(low <= truth <= high)
    assert np.mean(covered) > 0.93
