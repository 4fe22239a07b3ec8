"""BDF2, with equal and with adaptive steps."""

import functools

import numpy as np
import pytest
from problems import MODELS, nuclei, rate, simulation, waves

import fem
from fem.stepping.bdf import History
from fem.stepping.snes import StepSolver


def bump(x):
    """Smooth, and not at rest on the collar."""
    return 0.1 + 0.5 * np.cos(2 * np.pi * x[:, 0]) + 0.2 * np.cos(3 * np.pi * x[:, 0])


def final(built, step, end=0.25, initial=bump, **options):
    return built.solve(initial, fem.Parameters(), step=step, times=[end], **options)[0]


def distance(a, b):
    return np.sqrt(a.mass @ (a.u - b.u) ** 2)


@functools.cache
def converged(potential, local):
    """The bump at t = 0.5 after very short BDF2 steps, on the tuned path, which is the faster."""
    with simulation(48, size=(1,), potential=potential, local=local) as built:
        return final(built, 0.5 / 1280, 0.5, scheme="bdf2")


@pytest.mark.parametrize("model", [m for m in MODELS if m.keys() - {"reference"}], ids=str)
def test_bdf2_is_of_second_order_where_the_field_is_continuous(model):
    steps = 0.5 / np.array([40, 80, 160])
    exact = converged(model.get("potential", "obstacle"), model.get("local", False))
    with simulation(48, size=(1,), **model) as built:
        errors = [distance(final(built, step, 0.5, scheme="bdf2"), exact) for step in steps]
        euler = distance(final(built, steps[-1], 0.5), exact)
    print(model, f"order {rate(steps, errors):.2f}, Euler / BDF2 {euler / errors[-1]:.0f}")
    assert errors[-1] < euler / 4
    assert rate(steps, errors) > 1.8


def test_bdf2_beats_euler_at_half_its_steps_on_the_papers_sharp_interface():
    with simulation(64) as built:
        exact, second, first = (
            fem.OUTPUTS["phase_fraction"](final(built, step, 1, nuclei, scheme=scheme))
            for step, scheme in ((0.0025, "bdf2"), (0.02, "bdf2"), (0.01, "euler"))
        )
    print(f"errors: BDF2 {second - exact:.1e}, Euler {first - exact:.1e}")
    assert abs(second - exact) < abs(first - exact) / 4


def test_uneven_steps_are_exact_for_a_parabola():
    def parabola(t):
        return np.array([1 + 2 * t - 3 * t**2])

    history, time = History(parabola(0), 2), 0.0
    for step in (0.3, 0.5, 1e-9, 0.2):
        time += step
        history.push(parabola(time), step)
    assert history.ages == pytest.approx([0, 0.2, 0.7])
    formula, end = history.formula(0.35), time + 0.35
    assert (parabola(end) - formula.old) / formula.length == pytest.approx([2 - 6 * end])
    assert history.extrapolated(0.35) == pytest.approx(parabola(end))


def test_steps_that_stay_short_after_a_long_one_leave_the_old_fields_behind():
    history = History(np.zeros(1), 2)
    for step in (1, 0.01, 0.01):
        history.push(np.zeros(1), step, gradual=True)
    assert history.ages == [0, 0.01, 0.02]


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("tolerance", [None, 3e-3])
def test_bounds_and_mass_hold_and_times_are_hit(model, tolerance):
    seen, times = [], [0.0400001, 0.13, 0.4]
    options = {"scheme": "bdf2", "step_tolerance": tolerance, "observer": seen.append}
    with simulation(12, graded=True, **model) as built:
        fields = built.solve(waves, fem.Parameters(beta1=0), step=0.02, times=times, **options)
    assert [field.time for field in fields] == times
    assert np.ptp([field.mass @ field.u for field in seen]) < 1e-8
    assert model.get("potential") == "quartic" or max(np.abs(f.u).max() for f in seen) <= 1


@pytest.mark.parametrize("options", [{}, {"step_tolerance": 1e-3}])
def test_both_paths_agree_and_a_solve_depends_on_its_inputs_alone(options):
    options |= {"scheme": "bdf2", "initial": nuclei}
    with simulation(16, reference=True) as reference, simulation(16) as tuned:
        first = final(tuned, 0.02, **options)
        final(tuned, 0.07, scheme="bdf2", step_tolerance=1e-2, initial=waves)
        assert final(tuned, 0.02, **options).u.tobytes() == first.u.tobytes()
        np.testing.assert_allclose(final(reference, 0.02, **options).u, first.u, atol=1e-6)


@pytest.mark.parametrize("scheme", ["euler", "bdf2"])
@pytest.mark.parametrize("model", [{}, {"local": True}], ids=str)
def test_the_error_follows_the_tolerance_from_any_first_step(scheme, model):
    exact = converged("quartic", model.get("local", False))
    with simulation(48, size=(1,), potential="quartic", **model) as built:
        loose, tight = (
            [
                distance(final(built, s, 0.5, scheme=scheme, step_tolerance=t), exact)
                for s in (1e-6, 9)
            ]
            for t in (3e-3, 1e-4)
        )
    assert max(loose) < 0.05
    assert max(tight) < min(loose) / 3


def test_slow_coarsening_is_not_frozen_by_long_steps():
    """A small drop dissolves into a large one, far more slowly than an interface relaxes."""

    def drops(x):
        distances = [np.linalg.norm(x - c, axis=1) - r for c, r in ((0, 0.22), (1, 0.4))]
        return np.tanh(np.minimum(*distances) / 0.06)

    def lifetime(**options):
        seen = []
        built.solve(drops, fem.Parameters(beta1=0), times=[1e4], observer=seen.append, **options)
        return next(field.time for field in seen if field.u[0] > 0), len(seen)

    with simulation(16, local=True, potential="quartic") as built:
        (loose, count), (tight, _) = (
            lifetime(step=0.01, scheme="bdf2", step_tolerance=t) for t in (1e-3, 1e-4)
        )
    assert loose == pytest.approx(tight, rel=0.05)
    assert count < 400


def test_a_failed_step_is_tried_shorter_and_a_hopeless_one_raises(monkeypatch):
    solve, longest = StepSolver.solve, [0.004]

    def fragile(self, **options):
        if self.system.coefficients.decay > longest[0]:
            self.x[:] = np.nan
            raise fem.ConvergenceError("too long")
        solve(self, **options)

    with simulation(16, size=(1,), reference=True) as built:
        expected = final(built, 0.002, 0.05)
        monkeypatch.setattr(StepSolver, "solve", fragile)
        assert distance(final(built, 0.05, 0.05, step_tolerance=0.1), expected) < 1e-3
        assert built.iterations["rejected"] > 0
        longest[0] = 0
        with pytest.raises(fem.ConvergenceError, match="too long, even for a step of"):
            final(built, 0.05, 0.05, step_tolerance=0.1)
