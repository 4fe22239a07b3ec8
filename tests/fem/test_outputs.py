import dataclasses

import numpy as np
import pytest
from problems import history, simulation

import fem


def field_of(initial, size, cells, **options):
    with simulation(cells, size=size, local=True, potential="quartic", **options) as built:
        field = history(built, initial, end=0)[0]
        energy = field.energy()
    return dataclasses.replace(field, energy=lambda: energy)


@pytest.mark.parametrize(("dim", "expected"), [(1, 2), (2, 0.6 * np.pi), (3, 0.36 * np.pi)])
def test_a_sphere_has_its_measure_and_is_one_domain(dim, expected):
    field = field_of(lambda x: np.linalg.norm(x - 0.49, axis=1) - 0.3, [1] * dim, 24)
    assert fem.OUTPUTS["interface"](field) == pytest.approx(expected, rel=0.01)
    assert fem.OUTPUTS["domains"](field) == 1
    assert fem.OUTPUTS["positive_domains"](field) == (2 if dim == 1 else 1)


@pytest.mark.parametrize("position", [0.5, 0.43])
def test_a_plane_is_counted_once_even_through_nodes(position):
    field = field_of(lambda x: x[:, 0] - position, (1, 0.5, 0.25), 8)
    assert fem.OUTPUTS["interface"](field) == pytest.approx(0.125)
    assert fem.OUTPUTS["phase_fraction"](field) == pytest.approx((1.5 - position) / 2, abs=1e-3)


def test_separate_domains_are_counted():
    field = field_of(lambda x: np.prod(np.sin(3 * np.pi * x), axis=1) + 0.5, (1, 1), 30)
    assert (fem.OUTPUTS["domains"](field), fem.OUTPUTS["positive_domains"](field)) == (4, 1)


def test_a_pure_phase_has_no_interface_and_no_energy():
    with simulation(16, graded=True, cutoff=0.125) as built:
        field = history(built, lambda x: 1.0)[-1]
        values = {name: output(field) for name, output in fem.OUTPUTS.items()}
    ones = {"phase_fraction": 1, "positive_domains": 1, "domain_size": 1}
    values["structure_factor"] = values["structure_factor"].max()
    assert values == pytest.approx(dict.fromkeys(values, 0) | ones, abs=1e-8)


def test_a_tanh_profile_has_its_known_energy_and_width():
    epsilon = 0.00178**0.5
    field = field_of(lambda x: np.tanh((x[:, 0] - 0.5001) / (2**0.5 * epsilon)), (1,), 2000)
    assert fem.OUTPUTS["energy"](field) == pytest.approx(2 * 2**0.5 / 3 * epsilon, rel=1e-4)
    width = 2 * 2**0.5 * epsilon * np.arctanh(0.9)
    assert fem.OUTPUTS["interface_width"](field) == pytest.approx(width, abs=5e-4)


def test_the_nonlocal_energy_of_a_jump_is_the_kernels_first_moment():
    with simulation(400, size=(1,), shape="constant") as built:
        field = history(built, lambda x: np.sign(x[:, 0] - 0.501), end=0, xi=0)[0]
        height = 0.00178 * 3 / 0.25**3
        assert field.energy() == pytest.approx(height * 0.25**2, rel=0.02)
