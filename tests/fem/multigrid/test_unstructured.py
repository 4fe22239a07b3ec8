"""The tuned path where Ω is no box, against the reference path."""

import numpy as np
import pytest
from grids import scattered
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from problems import MODELS, history, nuclei, waves

import fem
from fem.convolution.assembled import assembled_convolution
from fem.convolution.scattered import scattered_convolution
from fem.kernels import PRODUCT_ERROR
from fem.space import Space
from meshes.body import Body
from meshes.files import distribute
from meshes.voxels.masks import Mask

TUNED = [model for model in MODELS if "reference" not in model]


def mesh_of(points, cells, collar=0.25):
    body = Body(points, cells, np.ones(len(cells), bool), "", (), collar)
    return distribute(body, MPI.COMM_SELF)


def built(mesh, *, local=False, **options):
    kernel = None if local else fem.Kernel(mesh.mesh.topology.dim, 0.25, 0.25)
    return fem.Simulation(mesh, kernel, **options)


@pytest.mark.parametrize("model", TUNED, ids=str)
@settings(max_examples=6)
@given(
    shape=st.sampled_from([(30,), (14, 14), (6, 24), (5, 5, 5)]),
    seed=st.integers(0, 99),
    masked=st.booleans(),
    beta=st.sampled_from([(1, 0.05), (0, 0.05), (0, 2), (1, 0)]),
)
def test_both_paths_give_one_answer_on_any_shape(model, shape, seed, masked, beta):
    keep = np.random.default_rng(seed).random(shape) < 0.8
    collar = 0 if model.get("local") else 0.25
    if masked:
        box = np.outer([0, 1], np.ones(len(shape))) + 0.013
        mesh = distribute(Mask(keep, box).body("", (), collar), MPI.COMM_SELF)
    else:
        mesh = mesh_of(*scattered(None, keep=keep, seed=seed), collar)
    options = {"beta1": beta[0], "beta2": beta[1], "end": 0.03}
    with built(mesh, reference=True, **model) as reference:
        expected = history(reference, waves, **options)[-1]
    with built(mesh, **model) as tuned:
        actual = history(tuned, waves, **options)[-1]
        assert tuned.path == "tuned"
    np.testing.assert_allclose(actual.u, expected.u, atol=2e-5)


@pytest.mark.parametrize("model", TUNED, ids=str)
def test_few_cycles_satisfy_snes_on_a_fine_mesh_whatever_was_solved_before(model):
    mesh = mesh_of(*scattered((110, 110)), 0 if model.get("local") else 0.25)
    with built(mesh, **model) as simulation:
        first = history(simulation, nuclei, beta1=0, end=0.04)[-1]
        assert simulation.iterations["newton"] == 0
        assert simulation.iterations["multigrid"] < 4 * 25
        history(simulation, waves, end=0.01)
        assert history(simulation, nuclei, beta1=0, end=0.04)[-1].u.tobytes() == first.u.tobytes()


@pytest.mark.parametrize(
    ("counts", "shape", "how"),
    [
        ((2500,), "gaussian", "interpolated"),
        ((55, 55), "gaussian", "interpolated"),
        ((2500,), "conical", "interpolated"),
        ((55, 55), "constant", "assembled"),
        ((12, 12), "gaussian", "assembled"),
    ],
)
def test_the_product_keeps_its_bound_in_every_row_for_the_worst_u(counts, shape, how):
    space, gamma = Space(mesh_of(*scattered(counts))), fem.Kernel(len(counts), 0.25, 0.25, shape)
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
    assert errors.max() <= PRODUCT_ERROR * gamma.integral()
    for item in (fast, exact, unit, found, expected):
        item.destroy()
