"""Adaptive steps: their error under a short horizon, and their way to a far end."""

import numpy as np
import pytest
from problems import simulation

import fem


@pytest.mark.parametrize(
    ("scheme", "order", "tolerance", "horizon", "potential", "curvature"),
    [
        ("euler", 1, 1e-3, 0.25, "quartic", -1),
        ("euler", 1, 1e-2, 0.06, "quartic", -1),
        ("euler", 1, 1e-2, 0.06, "logarithmic", -0.5),
        ("bdf2", 2, 1e-3, 0.02, "quartic", -1),
        ("bdf2", 2, 1e-2, 0.02, "obstacle", -1),
    ],
)
def test_a_wave_grows_at_the_rate_of_linear_theory_under_any_horizon(
    scheme, order, tolerance, horizon, potential, curvature
):
    k, end, epsilon2, cells = 2 * np.pi, 0.05, 0.004, 256
    kernel, r = fem.Kernel(1, horizon, horizon), np.arange(-cells // 2, cells // 2) / cells
    eigenvalue = epsilon2 * (kernel.integral() - kernel(np.abs(r)) @ np.cos(k * r) / cells)
    with simulation(cells, size=(1,), horizon=horizon, periodic=True, potential=potential) as built:
        (field,) = built.solve(
            lambda x: 0.01 * np.cos(k * x[:, 0]),
            fem.Parameters(epsilon2=epsilon2, beta1=0, beta2=1),
            step=0.01,
            times=[end],
            scheme=scheme,
            step_tolerance=tolerance,
        )
        steps = built.iterations["steps"]
    growth = -k * k * (eigenvalue + curvature) * end
    # The sum of the lags that the error per unit step allows.
    allowed = tolerance ** (order / (order + 1)) * growth + tolerance * np.log(steps)
    assert np.log(field.u.max() / 0.01) == pytest.approx(growth, abs=allowed)


@pytest.mark.parametrize("scheme", ["euler", "bdf2"])
@pytest.mark.parametrize(
    "model", [{"local": True, "potential": "quartic"}, {"potential": "quartic"}, {}], ids=str
)
def test_a_jump_comes_to_rest_and_stays_there_until_a_far_end(model, scheme):
    def energy(**options):
        parameters = fem.Parameters(epsilon2=0.004, beta1=0)
        return built.solve(lambda x: np.sign(x[:, 0] - 0.26), parameters, **options)[0].energy()

    with simulation(32, size=(1,), **model) as built:
        at_rest = energy(step=0.2, times=[60])
        far = energy(step=0.01, times=[1e10], scheme=scheme, step_tolerance=1e-3)
        assert built.iterations["steps"] < 1000
    assert far == pytest.approx(at_rest, rel=1e-4)
