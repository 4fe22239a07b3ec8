"""What every step must satisfy, on both paths and for every model."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import MODELS, ROOT, history, nuclei, run, simulation, waves

import fem
import meshes
from fem.multigrid.obstacle import cycle
from fem.multigrid.obstacle.predictor import ObstaclePredictor
from fem.parameters import StepCoefficients
from fem.space import Space


@pytest.mark.parametrize("reference", [False, True])
@pytest.mark.parametrize("xi", [0.03, 0.0])
def test_a_step_meets_the_bounds_complementarity_and_the_mass_balance(reference, xi):
    with simulation(17, graded=True, reference=reference) as built:
        old, new = history(built, waves, end=0.01, xi=xi)
    space = Space(meshes.box_mesh((1, 1), 17, 0.25))
    distances = np.linalg.norm(new.x[:, None] - space.x, axis=2)
    load = 0.00178 * fem.Kernel(2, 0.25, 0.25)(distances) @ (space.whole_mass * waves(space.x))
    multiplier = new.w + load - xi * new.u
    free = np.abs(new.u) < 1
    assert np.abs(new.u).max() <= 1
    assert np.abs(multiplier[free]).max() < 1e-7
    assert (multiplier * new.u)[~free].min(initial=0) > -1e-7
    balance = new.u - old.u + 0.01 * (new.w + 0.05 * (space.stiffness @ new.w) / new.mass)
    assert np.abs(balance).max() < 1e-6


@pytest.mark.parametrize("reference", [False, True])
def test_the_multiplier_pushes_inward_where_a_bound_is_active(reference):
    with simulation(16, reference=reference) as built:
        _, new = history(built, nuclei, step=0.05, end=0.05, beta1=20)
    space = Space(meshes.box_mesh((1, 1), 16, 0.25, graded=False))
    kernel = fem.Kernel(2, 0.25, 0.25)
    start = space.whole_mass * np.clip(nuclei(space.x), -1, 1)
    load = 0.00178 * kernel(np.linalg.norm(new.x[:, None] - space.x, axis=2)) @ start
    multiplier = new.w + load - (0.00178 * kernel.integral() - 1) * new.u
    assert multiplier[new.u == 1].min() > 0 > multiplier[new.u == -1].max()
    assert np.abs(multiplier[np.abs(new.u) < 1]).max() < 1e-7


@given(
    size=st.lists(st.floats(0.1, 1), min_size=1, max_size=3),
    cells=st.integers(4, 21),
    beta=st.sampled_from([(1, 0.05), (0, 0.05), (0, 2), (1, 0), (30, 1)]),
    xi=st.sampled_from([0, 1e-4, 0.025, 0.5]),
    collar_value=st.sampled_from([None, 1.0, -0.3]),
)
def test_both_paths_give_one_answer_and_snes_accepts_the_predictor(
    size, cells, beta, xi, collar_value
):
    size = [side / max(size) for side in size]
    cells = cells if len(size) < 3 else min(cells, 7)
    options = {"beta1": beta[0], "beta2": beta[1], "xi": xi, "collar_value": collar_value}
    with simulation(cells, size=size, graded=True, reference=True) as reference:
        expected = history(reference, waves, **options)[-1]
    with simulation(cells, size=size, graded=True) as tuned:
        actual = history(tuned, waves, **options)[-1]
        assert tuned.iterations["newton"] == 0
    np.testing.assert_allclose(actual.u, expected.u, atol=2e-5)


@given(cells=st.integers(3, 70), diffusion=st.floats(1e-5, 1), xi=st.sampled_from([0, 1e-3, 0.1]))
def test_the_predictor_converges_from_rough_data(cells, diffusion, xi):
    space = Space(meshes.box_mesh((1, 1), cells, 0))
    old, load = np.random.default_rng(cells).uniform(-1, 1, (2, space.inner))
    predictor, x = ObstaclePredictor(space), np.zeros(2 * space.inner)
    predictor.configure(StepCoefficients(0.01, diffusion, xi), 1e-7, np.inf)
    predictor(old, load, x)
    u, w = np.split(x, 2)
    assert predictor.cycles < cycle.MAX_CYCLES / 4
    np.testing.assert_allclose(u, np.clip(u + w + load - xi * u, -1, 1), atol=1e-12)
    balance = space.mass * (u - old + 0.01 * w) + diffusion * (space.stiffness @ w)
    assert np.linalg.norm(balance) * cells**2 < 1e-7


def test_the_cycles_do_not_grow_with_the_mesh():
    cycles = []
    for cells in (32, 63, 200):
        with simulation(cells, graded=True) as built:
            built.solve(nuclei, fem.Parameters(), step=0.01, times=[0.4])
            cycles.append(built.iterations["multigrid"] / 40)
    assert max(cycles) < 12


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("beta", [(1, 0.05), (0, 0.05), (1, 0)], ids=str)
def test_the_energy_decays_and_mass_is_kept_without_beta1(model, beta):
    with simulation(16, graded=True, **model) as built:
        for initial, step in ((nuclei, 0.02), (waves, 0.02), (nuclei, 1.0)):
            fields = history(built, initial, step=step, end=15 * step, beta1=beta[0], beta2=beta[1])
            energy = np.array([field.energy() for field in fields])
            assert energy[-1] < energy[0]
            assert np.diff(energy).max() < 1e-9
            drift = np.ptp([field.mass @ field.u for field in fields])
            assert drift < 1e-8 if beta[0] == 0 else drift > 1e-4


@pytest.mark.parametrize("reference", [False, True])
@pytest.mark.parametrize(("size", "cells"), [((1,), 7), ((1, 1), 24)])
def test_mass_is_kept_over_a_long_sharp_run(reference, size, cells):
    with simulation(cells, size=size, reference=reference) as built:
        fields = history(built, waves, end=2, beta1=0, xi=0)
    assert np.ptp([field.mass @ field.u for field in fields]) < 1e-8


def test_a_solve_does_not_depend_on_the_solves_before_it():
    with simulation(25, graded=True) as built:
        first = history(built, nuclei)[-1]
        history(built, waves, step=0.03, beta1=0, epsilon2=0.002)
        again = history(built, nuclei)[-1]
    assert first.u.tobytes() == again.u.tobytes()
    assert first.w.tobytes() == again.w.tobytes()


def test_listed_times_are_reached_exactly():
    with simulation(8, size=(1,)) as built:
        seen = []
        fields = built.solve(
            lambda x: 0.1, fem.Parameters(), step=0.1, times=[0.3, 0.45], observer=seen.append
        )
    assert [field.time for field in fields] == [0.3, 0.45]
    assert [field.time for field in seen] == pytest.approx([0, 0.1, 0.2, 0.3, 0.4, 0.45])


@pytest.mark.parametrize("reference", [False, True])
def test_a_short_last_step_has_its_own_length(reference):
    with simulation(8, reference=reference) as built:
        short = history(built, waves, step=0.1, end=0.03)[-1]
        exact = history(built, waves, step=0.03, end=0.03)[-1]
    assert short.u.tobytes() == exact.u.tobytes()


def test_a_value_held_on_the_collar_pulls_the_boundary_toward_it():
    with simulation(32, size=(1,)) as built:
        held = history(built, lambda x: 0.0, end=1, collar_value=-1)[-1]
        free = history(built, lambda x: 0.0, end=1)[-1]
    assert held.u[[0, -1]].tolist() == [-1, -1]
    assert not free.u.any()


@pytest.mark.slow
def test_freshly_compiled_and_cached_code_give_the_same_bits(tmp_path):
    script = "from problems import *; print(history(simulation(40), nuclei)[-1].w.tobytes().hex())"
    env = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": f"{ROOT}:{ROOT / 'tests'}"}
    fresh, cached = (run("-c", script, cwd=tmp_path, env=env).stdout for _ in range(2))
    assert fresh
    assert fresh == cached
