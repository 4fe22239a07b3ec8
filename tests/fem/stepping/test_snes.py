"""SNES: its options, its last word, and its failures."""

import numpy as np
import pytest
from problems import history, nuclei, simulation, waves

import fem
import meshes
from fem.multigrid.obstacle.predictor import ObstaclePredictor


def test_an_unsolved_step_raises():
    with (
        simulation(16, reference=True, petsc_options="-snes_max_it 0") as built,
        pytest.raises(fem.ConvergenceError, match=r"t = 0\.01.*DIVERGED_MAX_IT"),
    ):
        history(built, nuclei)


def test_a_failed_linear_solve_raises():
    options = "-ksp_type gmres -pc_type none -ksp_max_it 1"
    with (
        simulation(16, reference=True, petsc_options=options) as built,
        pytest.raises(fem.ConvergenceError, match="DIVERGED_LINEAR_SOLVE"),
    ):
        history(built, nuclei)


def test_snes_mends_a_poor_prediction(monkeypatch):
    with simulation(16) as built:
        expected = history(built, nuclei)[-1]
        configure = ObstaclePredictor.configure
        monkeypatch.setattr(
            ObstaclePredictor, "configure", lambda p, c, *_: configure(p, c, 0.1, 0.1)
        )
        actual = history(built, nuclei)[-1]
        assert built.iterations["newton"] >= 10
    np.testing.assert_allclose(actual.u, expected.u, atol=1e-6)


@pytest.mark.parametrize("xi", [0.025, 0.0])
def test_the_proximal_iteration_finds_the_solution_that_newton_misses(xi):
    with simulation(24, reference=True) as built:
        expected = history(built, nuclei, end=0.03, xi=xi)[-1]
        assert built.iterations["newton"] > 3 * 3
    with simulation(24, reference=True, petsc_options="-snes_max_it 3") as built:
        actual = history(built, nuclei, end=0.03, xi=xi)[-1]
    np.testing.assert_allclose(actual.u, expected.u, atol=1e-6)


def test_options_reach_one_solver_only(capfd):
    with simulation(8, petsc_options="-snes_view") as built:
        history(built, waves, end=0.01)
    assert "type: vinewtonrsls" in capfd.readouterr().out
    with simulation(8) as built:
        history(built, waves, end=0.01)
    assert not capfd.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [("-snes_type newtonls", "ignore the bounds"), ("-pc_type nonsense", "nonsense")],
)
def test_unusable_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        simulation(8, petsc_options=options)


@pytest.mark.parametrize("initial", [lambda x: np.nan * x[:, 0], lambda x: x])
def test_unusable_initial_values_are_refused(initial):
    with simulation(8) as built, pytest.raises(ValueError, match="finite, one for each point"):
        history(built, initial)


def test_a_negative_xi_and_a_thin_collar_are_refused():
    with simulation(8) as built, pytest.raises(ValueError, match="ξ"):
        history(built, waves, epsilon2=0.001)
    with pytest.raises(ValueError, match="less than the cutoff"):
        fem.Simulation(meshes.box_mesh((1, 1), 8, 0.125), fem.Kernel(2, 0.25, 0.25))


def test_a_destroyed_simulation_raises_instead_of_crashing():
    with simulation(8) as built:
        field = history(built, waves)[-1]
    for use in (field.energy, lambda: history(built, waves)):
        with pytest.raises(RuntimeError, match="destroyed"):
            use()


def test_an_interrupt_inside_snes_stays_one(monkeypatch):
    def interrupt(self, u):
        raise KeyboardInterrupt

    monkeypatch.setattr("fem.potentials.Quartic.slope", interrupt)
    with (
        simulation(8, potential="quartic", reference=True) as built,
        pytest.raises(KeyboardInterrupt),
    ):
        history(built, waves)


def test_users_functions_cannot_move_the_mesh_or_the_solution():
    def centred(x):
        x -= 0.5
        return waves(x)

    def spoil(field):
        field.u[:] = field.w[:] = 0
        for array in (field.x, field.cells, field.mass):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0

    with simulation(8) as built:
        first = history(built, centred)[-1]
        (again,) = built.solve(centred, fem.Parameters(), step=0.01, times=[0.1], observer=spoil)
    assert first.u.tobytes() == again.u.tobytes()
