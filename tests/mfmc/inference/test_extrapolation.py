"""Richardson extrapolation, on sequences whose limit is known to be 0."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mfmc.inference.extrapolation import extrapolate


def extrapolate_exact(error, levels):
    """Extrapolate the noise-free values error(h) at h = 1, ½, ...; also give the true error."""
    errors = error(2.0 ** -np.arange(levels))
    found = extrapolate(np.diff(errors), np.full(levels - 1, 1e-14 * np.abs(errors).max()))
    return found, errors[-1] + found.tail


@given(st.floats(0.5, 5), st.sampled_from([-1e-20, 3.0, 1e20]))
def test_a_clean_order_is_found_at_any_scale(order, size):
    found, true_error = extrapolate_exact(lambda h: size * h**order, 6)
    assert found.order == pytest.approx(order, rel=0.02)
    assert abs(true_error) < found.error <= 0.12 * abs(found.tail)


@given(st.floats(-60, 60), st.integers(4, 8))
def test_the_error_holds_where_two_orders_compete(second, levels):
    found, true_error = extrapolate_exact(lambda h: h + second * h**2, levels)
    assert abs(true_error) < 1.96 * found.error


@pytest.mark.parametrize("error", [np.log, lambda h: 1 / h, lambda h: np.cos(np.pi * np.log2(h))])
def test_differences_that_do_not_shrink_are_not_extrapolated(error):
    found, _ = extrapolate_exact(error, 5)
    assert (found.stalled, found.order, found.tail) == (True, None, 0)


def test_erratic_differences_show_no_order_and_keep_their_size_as_the_error():
    found = extrapolate(np.array([4.4, 1.5, -1.6, -0.28]), np.full(4, 1e-3))
    assert (found.order, found.error > 0.75) == (None, True)
