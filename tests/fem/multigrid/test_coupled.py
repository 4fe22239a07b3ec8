"""The tuned path of every model, on boxes with any ends, against the reference path."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import MODELS, history, nuclei, simulation, waves

import fem

TUNED = [model for model in MODELS if "reference" not in model]


@pytest.mark.parametrize("model", TUNED, ids=str)
@settings(max_examples=12)
@given(
    # Small integers, as Hypothesis also draws floats from the constants of all loaded source files.
    sides=st.lists(st.tuples(st.integers(9, 90), st.booleans()), min_size=1, max_size=3),
    cells=st.integers(4, 21),
    beta=st.sampled_from([(1, 0.05), (0, 0.05), (0, 2), (1, 0), (30, 1)]),
    drive=st.sampled_from([0, -0.2]),
)
def test_both_paths_give_one_answer_and_snes_accepts_the_predictor(
    model, sides, cells, beta, drive
):
    size, periodic = map(list, zip(*sides, strict=True))
    box = {"size": [side / max(size) for side in size], "periodic": periodic, "graded": True}
    cells = cells if len(size) < 3 else min(cells, 7)
    options = {"beta1": beta[0], "beta2": beta[1], "drive": drive, "end": 0.05}
    with simulation(cells, reference=True, **box, **model) as reference:
        expected = history(reference, waves, **options)[-1]
    with simulation(cells, **box, **model) as tuned:
        actual = history(tuned, waves, **options)[-1]
        assert (tuned.path, tuned.iterations["newton"]) == ("tuned", 0)
    np.testing.assert_allclose(actual.u, expected.u, atol=2e-5)


def test_snes_finishes_a_step_that_the_predictor_leaves_unsolved():
    """On this strip, one cell wide, the multigrid cycles run out."""
    box, options = {"size": (0.328125, 1), "local": True}, {"beta1": 0, "beta2": 2, "end": 0.05}
    with simulation(4, reference=True, **box) as reference:
        expected = history(reference, waves, **options)[-1]
    with simulation(4, **box) as tuned:
        actual = history(tuned, waves, **options)[-1]
        assert tuned.iterations["newton"] > 0
    np.testing.assert_allclose(actual.u, expected.u, atol=2e-5)


@pytest.mark.parametrize("model", TUNED, ids=str)
@pytest.mark.parametrize("periodic", [False, True])
def test_the_cycles_do_not_grow_with_the_mesh_nor_depend_on_earlier_solves(model, periodic):
    for cells, other_step in ((31, 0.03), (100, 0.005)):
        with simulation(cells, periodic=periodic, **model) as built:
            first = history(built, nuclei, beta1=0)[-1]
            assert built.iterations["multigrid"] < 10 * 20
            history(built, waves, step=other_step, end=other_step)
            assert history(built, nuclei, beta1=0)[-1].u.tobytes() == first.u.tobytes()


@pytest.mark.parametrize("model", [*TUNED, {"reference": True}], ids=str)
def test_on_a_periodic_box_a_shifted_field_gives_the_shifted_answer(model):
    def drop(x, centre):
        return np.tanh((np.linalg.norm((x - centre + 0.5) % 1 - 0.5, axis=1) - 0.3) / 0.1)

    with simulation(14, periodic=True, **model) as built:
        middle, corner = (history(built, lambda x, c=c: drop(x, c))[-1] for c in (0.5, 0))
        for name, output in fem.OUTPUTS.items():
            assert output(corner) == pytest.approx(output(middle), abs=1e-6), name
    assert fem.OUTPUTS["domains"](corner) == 1
    inside = np.roll(corner.u.reshape(15, 15)[:-1, :-1], 7, axis=(0, 1))
    np.testing.assert_allclose(inside, middle.u.reshape(15, 15)[:-1, :-1], atol=1e-6)


def test_a_kernel_longer_than_the_period_wraps_around_it():
    with simulation(40, size=(1, 0.1), periodic=[False, True]) as slab:
        found = history(slab, lambda x: waves(x[:, :1]))[-1]
    with simulation(40, size=(1, 0.6), periodic=[False, True]) as wide:
        expected = history(wide, lambda x: waves(x[:, :1]))[-1]
    np.testing.assert_allclose(
        found.u[found.x[:, 1] == 0], expected.u[expected.x[:, 1] == 0], atol=1e-6
    )
