"""The convolution on a lattice, against its defining sum and its local limit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import rate

import fem
import meshes
from fem.convolution.assembled import assembled_convolution
from fem.convolution.lattice import ScipyConvolution, fft_convolution
from fem.space import Space


def apply(matrix, u):
    x, y = matrix.createVecs()
    x.array[:] = u
    matrix.mult(x, y)
    matrix.destroy()
    return y.array.copy()


@given(
    size=st.lists(st.floats(0.3, 1), min_size=1, max_size=3),
    cells=st.integers(2, 23),
    cutoff=st.sampled_from([0.1, 0.1875, 0.25]),
    shape=st.sampled_from(["gaussian", "constant", "conical"]),
)
def test_assembled_and_fft_forms_equal_the_defining_sum(size, cells, cutoff, shape):
    cells = cells if len(size) < 3 else min(cells, 4)
    space = Space(meshes.box_mesh(size, cells, cutoff))
    kernel = fem.Kernel(len(size), 0.25, cutoff, shape)
    u = np.random.default_rng(cells).uniform(-1, 1, len(space.x))
    distances = np.linalg.norm(space.x[:, None] - space.x, axis=2)
    expected = kernel(distances) @ (space.whole_mass * u)
    for matrix in (assembled_convolution(space, kernel), fft_convolution(space, kernel)):
        np.testing.assert_allclose(apply(matrix, u), expected, atol=1e-13 * abs(expected).max())


@pytest.mark.parametrize("cells", [32, 64, 88, 127, 128])
def test_the_planar_fft_equals_scipys_on_the_graded_mesh(cells):
    space, kernel = Space(meshes.box_mesh((1, 1), cells, 0.25)), fem.Kernel(2, 0.25, 0.25)
    u = np.random.default_rng(0).uniform(-1, 1, len(space.x))
    expected = apply(fft_convolution(space, kernel, ScipyConvolution), u)
    actual = apply(fft_convolution(space, kernel), u)
    np.testing.assert_allclose(actual, expected, atol=1e-13 * abs(expected).max())


def test_the_operator_tends_to_minus_the_laplacian_at_second_order():
    horizons, errors = [0.2, 0.1, 0.05], []
    for horizon in horizons:
        space = Space(meshes.box_mesh((1, 1), round(8 / horizon), horizon, graded=False))
        kernel = fem.Kernel(2, horizon, horizon, lambda s: (1 - s**2) ** 6)
        u = np.sin(8 * space.x[:, 0]) * np.cos(6 * space.x[:, 1])
        row_sums = apply(fft_convolution(space, kernel), np.ones_like(u))
        nonlocal_ = row_sums * u - apply(fft_convolution(space, kernel), u)
        errors.append(np.abs(nonlocal_ / 100 - u)[: space.inner].max())
    assert rate(horizons, errors) == pytest.approx(2, abs=0.15)
    assert errors[-1] < 0.02
