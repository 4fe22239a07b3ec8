"""No answer depends on the units, nor freezes because a step changes little."""

import functools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from problems import MODELS, history, simulation, waves

import fem

POWERS = st.floats(-12, 12).map(lambda power: 10.0**power)


def dimensionless(model, beta1, length=1.0, time=1.0, energy=1.0, **options):
    """`energy` is the unit of an energy density."""
    parameters = fem.Parameters(
        epsilon2=0.00178 * energy * length**2,
        beta1=beta1 / (energy * time),
        beta2=0.05 * length**2 / (energy * time),
        c_f=0.9 * energy,
        temperature=0.5 * energy,
    )
    with simulation(12, size=(length, 0.75 * length), horizon=0.25 * length, **model) as built:
        (field,) = built.solve(
            lambda x: waves(x / length), parameters, step=0.02 * time, times=[0.1 * time], **options
        )
        units = {"energy": energy * length**2, "interface": length, "interface_width": length}
        units |= {"domain_size": length, "structure_factor": length**2}
        outputs = [output(field) / units.get(name, 1) for name, output in fem.OUTPUTS.items()]
    return np.hstack([*outputs, field.u])


@functools.cache
def in_unit_scales(model_index, beta1, **options):
    """`dimensionless` with every unit 1, which many examples share."""
    return dimensionless(MODELS[model_index], beta1, **options)


@pytest.mark.parametrize("model", MODELS, ids=str)
@settings(max_examples=8)
@given(POWERS, POWERS, POWERS, st.sampled_from([0, 1]), st.sampled_from([None, 1e-2]))
@example(1e-12, 1e12, 1e-12, 0, None)
@example(1e12, 1e-12, 1e12, 1, 1e-2)
def test_other_units_change_no_dimensionless_output(model, length, time, energy, beta1, tolerance):
    options = {"scheme": "bdf2", "step_tolerance": tolerance} if tolerance else {}
    expected = in_unit_scales(MODELS.index(model), beta1, **options)
    found = dimensionless(model, beta1, length, time, energy, **options)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


def test_w_comes_back_in_the_users_units():
    with simulation(8) as built:
        plain = history(built, waves)[-1].w
        scaled = history(built, waves, epsilon2=1.78e6, c_f=1e9, beta1=1e-9, beta2=5e-11)[-1].w
    np.testing.assert_allclose(scaled / 1e9, plain, atol=1e-7)


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("beta", [(1, 0), (0, 0.05)], ids=str)
def test_very_short_steps_move_the_field_at_its_true_rate(model, beta):
    rates = []
    with simulation(8, **model) as built:
        for step in (1e-7, 1e-12):
            first, *_, last = history(
                built, waves, step=step, end=5 * step, beta1=beta[0], beta2=beta[1]
            )
            rates.append((last.u - first.u) / step)
    assert np.linalg.norm(rates[1] - rates[0]) < 0.01 * np.linalg.norm(rates[0])


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_a_faint_wave_grows_like_a_small_one(model):
    growth = []
    with simulation(32, size=(1,), **model) as built:
        for size in (1e-4, 1e-10):
            fields = history(built, lambda x, a=size: a * np.cos(4 * np.pi * x[:, 0]), beta1=0)
            growth.append(np.std(fields[-1].u) / np.std(fields[0].u))
    assert growth[0] > 1.1
    assert growth[1] == pytest.approx(growth[0], rel=0.01)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_a_very_long_step_is_solved(model):
    with simulation(12, **model) as built:
        first, last = history(built, waves, step=1e9, end=1e9, beta1=0)
        assert last.energy() < first.energy()
    assert last.mass @ last.u == pytest.approx(first.mass @ first.u, abs=1e-6)
