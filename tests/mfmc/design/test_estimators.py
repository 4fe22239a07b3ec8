"""The designs of all methods on Gaussian models, whose covariance is known exactly."""

import numpy as np
import pytest
import scipy.optimize
from analytic import PAPER
from hypothesis import given
from hypothesis import strategies as st

from mfmc import plan
from mfmc.design import estimators
from mfmc.design.groups import CountConstraints
from mfmc.design.moments import Moments
from mfmc.inference.means import Samples

METHODS = [estimators.mc, estimators.mfmc, estimators.mlmc, estimators.mlblue]
COSTS = [1, 0.2, 0.05, 0.01]


def moments(covariance):
    std = np.sqrt(np.diag(covariance))
    return Moments(np.zeros(len(std)), std, covariance / np.outer(std, std), 50)


def covariance(seed, size=4):
    """Each model is the one before it, rescaled, plus a growing part of its own."""
    rng = np.random.default_rng(seed)
    factor = np.tril(rng.uniform(0.5, 1.5, (size, size))) * np.geomspace(0.03, 0.4, size)
    factor[:, 0] = rng.uniform(0.9, 1.1, size)
    return factor @ factor.T


@pytest.mark.parametrize("method", METHODS)
def test_replicates_are_unbiased_with_the_predicted_variance(method):
    exact, means, rng = covariance(1), np.array([3.0, -1, 10, 4]), np.random.default_rng(0)
    known = moments(exact)
    design = method(known, COSTS, 40, CountConstraints())
    weights, factor = design.weights(known) * known.scale, np.linalg.cholesky(exact)
    estimates, variances, replicates = [], [], 1500
    for _ in range(replicates):
        values = tuple(
            (means + rng.standard_normal((count, 4)) @ factor.T)[:, group]
            for group, count in zip(design.groups, design.counts, strict=True)
        )
        mean = Samples(design.groups, values).mean(weights)
        estimates.append(mean.value)
        variances.append(mean.stderr**2)
    predicted = exact[0, 0] * design.variance(known)
    assert abs(np.mean(estimates) - 3) < 4 * np.sqrt(predicted / replicates)
    assert np.var(estimates) == pytest.approx(predicted, rel=4 * np.sqrt(2 / replicates))
    assert np.mean(variances) == pytest.approx(predicted, rel=0.05)


def test_the_groups_of_mfmc_are_the_papers_telescoping_sum():
    known = moments(covariance(2))
    chosen = plan(known.table(list("abcd"), COSTS), 200).chosen
    design = estimators.mfmc(known, COSTS, 200, CountConstraints())
    chain, m = ["abcd".index(name) for name in chosen.models], chosen.samples
    assert len(chain) > 2
    f = np.random.default_rng(0).normal(size=(m[-1], 4))
    expected = f[: m[0], 0].mean() + sum(
        chosen.weights[j] * (f[: m[j], k].mean() - f[: m[j - 1], k].mean())
        for j, k in enumerate(chain)
        if j
    )
    parts = zip(np.split(f, m[:-1]), design.groups, strict=True)
    samples = Samples(design.groups, tuple(part[:, group] for part, group in parts))
    assert samples.mean(design.weights(known) * known.scale).value == pytest.approx(expected)
    assert known.std[0] ** 2 * design.variance(known) == pytest.approx(chosen.variance)


@given(
    st.integers(0, 10**6),
    st.floats(1, 1e5),
    st.sampled_from(
        [CountConstraints(), CountConstraints(1, 10, 32), CountConstraints(16, 16, 32)]
    ),
)
def test_designs_keep_the_budget_and_the_limits_and_mlblue_is_never_worse(seed, budget, limits):
    known = moments(covariance(seed))
    designs = [method(known, COSTS, budget, limits) for method in METHODS]
    if budget < limits.min_first_count * (1 - 1e-12):
        assert designs == [None] * 4
        return
    for design in designs:
        assert design.cost(COSTS) <= budget * (1 + 1e-11)
        assert 0 in design.groups[0]
        assert design.counts[0] >= limits.min_first_count
        assert all(n >= limits.min_count and n % limits.multiple_of == 0 for n in design.counts)
        assert design.weights(known).sum(axis=0) == pytest.approx([1, 0, 0, 0], abs=1e-14)
        assert designs[-1].variance(known) <= design.variance(known) * (1 + 1e-9)


@pytest.mark.parametrize("budget", [1000, 215443])
@pytest.mark.parametrize("completion", ["chain", "one factor"])
def test_mlblue_on_the_papers_table_at_any_scale(completion, budget):
    """The table gives only ρ with the fine model. The rest is filled in two extreme ways."""
    rho, costs, std = np.array([(r.correlation, r.cost, r.std) for r in PAPER]).T
    matrix = np.minimum.outer(rho, rho) / np.maximum.outer(rho, rho)
    if completion == "one factor":
        matrix = np.outer(rho, rho) + np.diag(1 - rho**2)
    scaled = [Moments(0 * std, scale * std, matrix, 50) for scale in (1, 1e-12, 1e12)]
    designs = [
        estimators.mlblue(known, costs.tolist(), budget, CountConstraints()) for known in scaled
    ]
    assert designs[0] == designs[1] == designs[2]
    variance = std[0] ** 2 * designs[0].variance(scaled[0])
    assert variance <= plan(PAPER, budget).chosen.variance * (1 + 1e-9)


def test_mlblue_reaches_the_optimum_of_a_general_optimiser():
    exact, costs = covariance(5, 3), np.array([1, 0.1, 0.01])
    groups = [[0], [1], [2], [0, 1], [0, 2], [1, 2], [0, 1, 2]]

    def variance(logits):
        psi = np.zeros((3, 3))
        for group, share in zip(groups, scipy.special.softmax(logits), strict=True):
            block = np.ix_(group, group)
            psi[block] += share / costs[group].sum() * np.linalg.inv(exact[block])
        return np.linalg.inv(psi)[0, 0]

    best = scipy.optimize.minimize(lambda x: np.log(variance(x)), np.zeros(7))
    design = estimators.mlblue(moments(exact), costs.tolist(), 1e6, CountConstraints())
    found = 1e6 * exact[0, 0] * design.variance(moments(exact))
    assert found == pytest.approx(np.exp(best.fun), rel=0.01)


def test_mlblue_serves_a_pool_of_thirty():
    known, costs = moments(covariance(3, 30)), np.geomspace(1, 1e-3, 30).tolist()
    blue, nested = (
        m(known, costs, 1000, CountConstraints()) for m in (estimators.mlblue, estimators.mfmc)
    )
    assert blue.variance(known) < nested.variance(known)
