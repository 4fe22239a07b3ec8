"""The tuned path where Ω is no box, against the reference path."""

import functools

import numpy as np
import pytest
from grids import scattered
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from problems import MODELS, history, nuclei, waves

import fem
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


@pytest.fixture(scope="module")
def random_mesh():
    """Builds a mesh of randomly kept cells, once for all the models that ask for it."""

    @functools.cache
    def build(shape, seed, masked, collar):
        keep = np.random.default_rng(seed).random(shape) < 0.8
        if not masked:
            return mesh_of(*scattered(None, keep=keep, seed=seed), collar)
        box = np.outer([0, 1], np.ones(len(shape))) + 0.013
        return distribute(Mask(keep, box).body("", (), collar), MPI.COMM_SELF)

    return build


@pytest.fixture(scope="module")
def fine_mesh():
    """Builds the fine mesh, once for each thickness of the collar."""
    points, cells = scattered((110, 110))
    return functools.cache(lambda collar: mesh_of(points, cells, collar))


@pytest.mark.parametrize("model", TUNED, ids=str)
@settings(max_examples=6)
@given(
    shape=st.sampled_from([(30,), (14, 14), (6, 24), (5, 5, 5)]),
    seed=st.integers(0, 99),
    masked=st.booleans(),
    beta=st.sampled_from([(1, 0.05), (0, 0.05), (0, 2), (1, 0)]),
)
def test_both_paths_give_one_answer_on_any_shape(random_mesh, model, shape, seed, masked, beta):
    mesh = random_mesh(shape, seed, masked, 0 if model.get("local") else 0.25)
    options = {"beta1": beta[0], "beta2": beta[1], "end": 0.03}
    with built(mesh, reference=True, **model) as reference:
        expected = history(reference, waves, **options)[-1]
    with built(mesh, **model) as tuned:
        actual = history(tuned, waves, **options)[-1]
        assert tuned.path == "tuned"
    np.testing.assert_allclose(actual.u, expected.u, atol=2e-5)


@pytest.mark.parametrize("model", TUNED, ids=str)
def test_few_cycles_satisfy_snes_on_a_fine_mesh_whatever_was_solved_before(fine_mesh, model):
    with built(fine_mesh(0 if model.get("local") else 0.25), **model) as simulation:
        first = history(simulation, nuclei, beta1=0, end=0.04)[-1]
        assert simulation.iterations["newton"] == 0
        assert simulation.iterations["multigrid"] < 4 * 25
        history(simulation, waves, end=0.01)
        assert history(simulation, nuclei, beta1=0, end=0.04)[-1].u.tobytes() == first.u.tobytes()
