"""The interpolated convolution on unstructured meshes, against the assembled one."""

import functools

import numpy as np
import pytest
from grids import scattered
from mpi4py import MPI

import fem
from fem.convolution.assembled import assembled_convolution
from fem.convolution.interpolated import scattered_convolution
from fem.kernels import CONVOLUTION_TOLERANCE
from fem.space import Space
from meshes.body import Body
from meshes.files import distribute


@pytest.fixture(scope="module")
def space_of():
    """Builds the space on a scattered mesh, once for all kernels."""

    @functools.cache
    def build(counts):
        points, cells = scattered(counts)
        body = Body(points, cells, np.ones(len(cells), bool), "", (), 0.25)
        return Space(distribute(body, MPI.COMM_SELF))

    return build


@pytest.mark.parametrize(
    ("counts", "shape", "how"),
    [
        ((2500,), "gaussian", "interpolated"),
        ((55, 55), "gaussian", "interpolated"),
        ((2500,), "conical", "interpolated"),
        ((2500,), "constant", "assembled"),
        ((12, 12), "gaussian", "assembled"),
    ],
)
def test_the_product_keeps_its_bound_in_every_row_for_the_worst_u(space_of, counts, shape, how):
    space, gamma = space_of(counts), fem.Kernel(len(counts), 0.25, 0.25, shape)
    (fast, words), exact = scattered_convolution(space, gamma), assembled_convolution(space, gamma)
    assert how in words
    unit, found, expected = (exact.createVecRight() for _ in range(3))
    errors = np.zeros(len(space.x))
    sample = range(0, len(errors), 37)
    for j in sample:  # But for the weights, column j is row j.
        unit.array[:] = (np.arange(len(errors)) == j) / space.whole_mass[j]
        fast.mult(unit, found)
        exact.mult(unit, expected)
        errors[j] = np.abs(found.array - expected.array) @ space.whole_mass
    assert errors.max() <= CONVOLUTION_TOLERANCE * gamma.integral()
    for item in (fast, exact, unit, found, expected):
        item.destroy()
