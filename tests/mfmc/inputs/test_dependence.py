"""Dependent inputs, from a Gaussian copula or a table of samples, and pick-freeze rows."""

import pickle

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import mfmc
from mfmc.inputs.dependence import weighted_samples
from mfmc.inputs.streams import Inputs, Stream, sample_seed

NORMALS = {name: scipy.stats.norm() for name in "abc"}
MATRIX = np.array([[1, 0.7, -0.3], [0.7, 1, 0.1], [-0.3, 0.1, 1]])
ROWS = {"a": [3, 1, 2, 1], "b": [30, 10, 20, 11]}


def draw(laws, count=4096, stream=None):
    return Inputs(laws, 0).draw(stream or Stream("s", sobol=True), np.arange(count))


def test_a_copula_keeps_the_laws_and_correlates_their_normal_scores():
    laws = {"a": scipy.stats.gamma(2), "b": scipy.stats.Normal(mu=3), "c": scipy.stats.uniform()}
    thetas = draw({"free": scipy.stats.norm()} | mfmc.correlated(laws, MATRIX))
    scores = [
        scipy.stats.norm.ppf(law.cdf(x)) for law, x in zip(laws.values(), thetas.T[1:], strict=True)
    ]
    expected = np.eye(4)
    expected[1:, 1:] = MATRIX
    np.testing.assert_allclose(np.cov([thetas[:, 0], *scores]), expected, atol=0.02)


def test_dependence_survives_a_list_a_subset_and_a_pickle():
    laws = mfmc.correlated(NORMALS, MATRIX)
    thetas = draw(pickle.loads(pickle.dumps([laws["c"], laws["a"]])))
    assert np.corrcoef(thetas.T)[0, 1] == pytest.approx(-0.3, abs=0.01)


def test_samples_are_drawn_as_whole_rows_equally_often_in_any_order():
    thetas = draw(mfmc.sampled(ROWS), 64)
    rows, counts = np.unique(thetas, axis=0, return_counts=True)
    assert (rows.tolist(), counts.tolist()) == ([[1, 10], [1, 11], [2, 20], [3, 30]], [16] * 4)
    backwards = mfmc.sampled({name: values[::-1] for name, values in ROWS.items()})
    np.testing.assert_array_equal(draw(backwards, 64), thetas)
    assert backwards["a"].mean() == 1.75


def test_whole_weights_draw_as_repeated_rows_do():
    counts = np.array([2, 1, 4, 1])
    weighted = weighted_samples(ROWS, counts / 4, ())
    repeated = mfmc.sampled({name: np.repeat(values, counts) for name, values in ROWS.items()})
    np.testing.assert_array_equal(draw(weighted, 256), draw(repeated, 256))
    assert weighted["b"].mean() == repeated["b"].mean()


def test_another_matrix_or_pairing_is_another_stream():
    paired = ROWS | {"b": [10, 30, 20, 11]}
    cases = [NORMALS, *(mfmc.correlated(NORMALS, rho) for rho in (0.5, 0.5 + 1e-12, MATRIX))]
    cases += [mfmc.sampled(ROWS), mfmc.sampled(paired)]
    cases += [weighted_samples(ROWS, np.array([1, w, 1, 1]), ()) for w in (0.5, 0.5001)]
    assert len({Inputs(laws, 0).digest(Stream("s")) for laws in cases}) == len(cases)


@pytest.mark.parametrize("rho", [0.8, -0.8])
def test_every_job_sees_the_dependence(rho):
    inputs = mfmc.correlated({"a": scipy.stats.norm(), "b": scipy.stats.norm()}, rho)
    models = [
        mfmc.Model("fine", lambda x: x[0] * x[1], cost=1),
        mfmc.Model("rough", lambda x: x[0] * x[1] + x[0] / 5, cost=0.1),
    ]
    assert mfmc.estimate(models, inputs, 400).mean == pytest.approx(rho, abs=0.1)
    checked = mfmc.validate(models, inputs, 2000, replicates=2, budgets=2)
    assert checked.reference.mean == pytest.approx(rho, abs=0.15)
    found = mfmc.limit(lambda x, k: x[0] * x[1] + 4.0**-k, inputs, 0.03, cost=lambda k: 2.0**k)
    assert found.mean == pytest.approx(rho, abs=0.12)


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.eye(2), "3 rows of 3"),
        ([[1, 0, 0], [0, 1], [0]], "3 rows of 3"),
        (np.nan, "finite"),
        (4 * MATRIX, "diagonal.*covariance"),
        (np.triu(MATRIX), "symmetric.*0.7 in the row of a"),
        (1, "a and b must be > -1 and < 1"),
        (-0.6, "positive definite.*-0.2"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_fault(matrix, cause):
    with pytest.raises(mfmc.InputError, match=cause):
        mfmc.correlated(NORMALS, matrix)


def test_bad_samples_and_double_ties_are_refused():
    for columns in ({"a": [1, 2], "b": [1]}, {"a": [1]}, {}, [[1, 2]], {"a": [1, np.nan]}):
        with pytest.raises(mfmc.InputError, match="sample"):
            mfmc.sampled(columns)
    laws = mfmc.correlated(NORMALS, 0.5)
    with pytest.raises(mfmc.InputError, match="a depends on others already"):
        mfmc.correlated(laws, 0.1)
    with pytest.raises(mfmc.InputError, match="twice"):
        Inputs([laws["a"], laws["a"]], 0)


@settings(max_examples=10, deadline=None)
@given(st.booleans(), st.sets(st.integers(0, 9999), min_size=1))
def test_a_pick_freeze_row_swaps_its_groups_whatever_was_drawn_before(sobol, indices):
    laws = {"free": scipy.stats.uniform()} | mfmc.correlated(NORMALS, MATRIX)
    stream, indices = Stream("s", sobol, ((0,), (1, 2, 3))), sorted(indices)
    whole = draw(laws, 10_000, stream)
    a, b, first, rest = whole.reshape(-1, 4, 4).transpose(1, 0, 2)
    np.testing.assert_array_equal(first, np.hstack([b[:, :1], a[:, 1:]]))
    np.testing.assert_array_equal(rest, np.hstack([a[:, :1], b[:, 1:]]))
    assert np.abs(np.corrcoef(a.T, b.T)[:4, 4:]).max() < 0.1
    np.testing.assert_array_equal(Inputs(laws, 0).draw(stream, np.array(indices)), whole[indices])
    seeds = [sample_seed(0, stream.label, index) for index in range(8)]
    assert [seeds.index(seed) for seed in seeds] == [0, 1, 0, 0, 4, 5, 4, 4]
