"""Streams of inputs are reproducible, independent of each other, and stratified if Sobol."""

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from mfmc.inputs.streams import SCRAMBLINGS, Inputs, Stream

LAWS = [scipy.stats.uniform(), scipy.stats.norm()]


@pytest.mark.parametrize("sobol", [False, True])
@given(st.lists(st.sets(st.integers(0, 6999), min_size=1), min_size=1, max_size=2))
def test_an_input_does_not_depend_on_what_was_drawn_before(sobol, requests):
    stream, inputs = Stream("a", sobol), Inputs(LAWS, 3)
    whole = Inputs(LAWS, 3).draw(stream, np.arange(7000))
    for indices in map(sorted, requests):
        np.testing.assert_array_equal(inputs.draw(stream, np.array(indices)), whole[indices])


def test_seeds_streams_and_laws_do_not_share_samples():
    wider = [LAWS[0], scipy.stats.norm(0, 1 + 1e-8)]
    cases = [(LAWS, 0, "a"), (LAWS, 1, "a"), (LAWS, 0, "b"), (wider, 0, "a")]
    assert len({Inputs(laws, seed).digest(Stream(name)) for laws, seed, name in cases}) == 4
    draws = [Inputs(LAWS, seed).draw(Stream(name), np.arange(5000)) for _, seed, name in cases[:3]]
    assert np.abs(np.corrcoef([d[:, 1] for d in draws]) - np.eye(3)).max() < 4 / np.sqrt(5000)


def test_each_scrambling_is_stratified_and_differs_from_the_others():
    points = Inputs(LAWS, 0).draw(Stream("a", sobol=True), np.arange(256 * SCRAMBLINGS))[:, 0]
    scramblings = points.reshape(256, SCRAMBLINGS).T
    for scrambling in scramblings:
        np.testing.assert_array_equal(np.sort(np.floor(256 * scrambling)), np.arange(256))
    assert len(set(scramblings[:, 0])) == SCRAMBLINGS
