import dataclasses
import itertools

import numpy as np
import pytest
import scipy.special
from problems import ROOT, history, simulation

import fem
import nlch

structure_factor, domain_size = fem.OUTPUTS["structure_factor"], fem.OUTPUTS["domain_size"]


def field_of(initial, size, cells, **options):
    with simulation(cells, size=size, local=True, potential="quartic", **options) as built:
        return history(built, initial, end=0)[0]


def shell(j, sides):
    """Its wave vectors, by trying all."""
    orders = np.array(list(itertools.product(range(-j - 1, j + 2), repeat=len(sides))))
    waves = 2 * np.pi * orders / np.array(sides)
    return waves[abs(np.linalg.norm(waves, axis=1) * max(sides) / (2 * np.pi) - j) < 0.5]


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("size", [(2,), (2, 1), (2, 2, 1)])
def test_a_wave_is_in_its_own_shell_on_every_mesh_that_resolves_it(size, periodic):
    expected = np.zeros(16)
    expected[2] = 2 * np.prod(size) * (0.8 / 2) ** 2 / len(shell(3, size))
    for cells in (8, 12):
        field = field_of(
            lambda x: 0.1 + 0.8 * np.cos(3 * np.pi * x[:, 0]), size, cells, periodic=periodic
        )
        # The corners of a box that is not periodic have uneven masses.
        slack = 1e-12 if periodic or len(size) == 1 else 0.02 * expected[2]
        np.testing.assert_allclose(structure_factor(field), expected, atol=slack)


def test_a_jump_has_its_known_spectrum():
    field = field_of(lambda x: np.sign(x[:, 0] - 0.3005), (1,), 1000)
    j = np.arange(1, 17)
    exact = (2 * np.sin(0.3005 * np.pi * j) / (np.pi * j)) ** 2
    np.testing.assert_allclose(structure_factor(field), exact, rtol=2e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_scattered_nodes_give_the_same_as_a_lattice(dim):
    field = field_of(lambda x: np.sin(x @ [9.0, 5.0, 7.0][:dim]), (1,) * dim, 8 if dim == 3 else 20)
    shaken = field.x + 1e-10 * np.random.default_rng(0).random(field.x.shape)
    found = structure_factor(dataclasses.replace(field, x=shaken), 5)
    np.testing.assert_allclose(found, structure_factor(field, 5), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("size", [(2,), (2, 1), (2, 1, 0.5)])
def test_the_domain_size_of_stripes_is_their_width(size, periodic):
    field = field_of(lambda x: np.cos(2 * np.pi * (x[:, 0] - 0.03)), size, 16, periodic=periodic)
    assert domain_size(field) == pytest.approx(0.5)
    assert domain_size(dataclasses.replace(field, u=field.u + 2)) == 2


@pytest.mark.parametrize(("coarsen", "slack"), [(None, 0.01), (1.3, 0.05)])
def test_a_drop_in_a_mesh_file_has_its_known_spectrum_and_size(coarsen, slack):
    def drop(x):
        return 2 * np.exp(-((x - 0.5) ** 2).sum(axis=1) / 0.03) - 1

    keys = {"initial.kind": "function", "initial.function": drop, "time.end": 1e-9}
    keys |= {"outputs.names": ["structure_factor", "domain_size"], "outputs.shells": 4}
    keys |= {"outputs.times": [0]} | ({"mesh.coarsen": coarsen} if coarsen else {})
    outputs = nlch.solve(nlch.load_study(ROOT / "runs" / "disc.toml", keys)).outputs
    area, exact = np.pi / 4, []
    for j in range(1, 5):
        k = np.linalg.norm(shell(j, (1, 1)), axis=1)
        disc = 2 * scipy.special.j1(k / 2) / (k / 2)
        exact.append(np.mean((0.06 * np.pi * (np.exp(-0.0075 * k**2) - disc)) ** 2) / area)
    found = [outputs[f"structure_factor{j}@0"] for j in range(1, 5)]
    np.testing.assert_allclose(found, exact, atol=slack * exact[0])
    ring = 2 * np.pi * np.sqrt(0.03 * np.log(2))
    assert outputs["domain_size@0"] == pytest.approx(area / ring, rel=3 * slack)
