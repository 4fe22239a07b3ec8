"""The entries of the assembled convolution matrix."""

import numpy as np

import fem
import meshes
from fem.convolution.assembled import assembled_convolution
from fem.space import Space


def test_nodes_exactly_at_the_cutoff_interact():
    space = Space(meshes.box_mesh((1, 1), 50, 0.1, graded=False))
    matrix = assembled_convolution(space, fem.Kernel(2, 0.1, 0.1, "constant"))
    entries = np.diff(matrix.getValuesCSR()[0])[: space.inner]
    assert set(entries) == {81}  # The lattice points of a closed disc of radius 5.
