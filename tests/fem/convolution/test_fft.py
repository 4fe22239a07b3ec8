"""The mixed-radix FFT, against NumPy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fem.convolution import fft


@given(st.integers(1, 400))
def test_the_fft_equals_numpys(least):
    plan, frequencies = fft.make_plan(least)
    values = np.random.default_rng(least).normal(size=(len(frequencies), 2, 4))
    data = values.copy()
    fft.forward(data.ravel(), plan)
    expected = np.fft.fft(values[:, 0] + 1j * values[:, 1], axis=0)[frequencies]
    np.testing.assert_allclose(data[:, 0] + 1j * data[:, 1], expected, atol=1e-12)
    fft.backward(data.ravel(), plan)
    np.testing.assert_allclose(data / len(frequencies), values, atol=1e-13)
