"""Random microstructures: Gaussian fields, and noise on coarse meshes."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mfmc
import nlch
from nlch.problem.initial.initial_values import initial_values
from nlch.problem.initial.random_field import GaussianField
from nlch.study.load import load_study

FIELD = {"initial.kind": "field", "initial.length": 0.3}


def modes(field, x):
    """Each mode at the points, in their order."""
    return np.array([field(x, list(row), 0) for row in np.eye(len(field._order))])


@settings(max_examples=12)
@given(
    axes=st.lists(st.tuples(st.floats(0.3, 1), st.booleans()), min_size=1, max_size=2),
    length=st.floats(0.2, 3),
)
def test_the_modes_add_up_to_the_covariance(axes, length):
    sides, periodic = map(np.array, zip(*axes, strict=True))
    x = np.random.default_rng(0).random((12, len(sides))) * sides
    x[0] = 0
    found = modes(GaussianField(np.outer([0, 1], sides) - 7, length, list(periodic)), x - 7)
    expected = 1
    for column, side, ring in zip(x.T, sides, periodic, strict=True):
        shifts = side * np.arange(-60, 61) if ring else np.zeros(1)
        sums = np.exp(-(((column[:, None, None] - column[:, None] + shifts) / length) ** 2)).sum(2)
        expected *= sums / sums[0, 0]
    np.testing.assert_allclose(found.T @ found, expected, atol=2e-3)


def test_the_leading_modes_come_first_and_the_seed_draws_the_rest():
    x = (np.indices((40, 40)).reshape(2, -1).T + 0.5) / 40
    field = GaussianField(np.array([[0, 0], [1, 1]]), 0.4, [False, False])
    assert (np.diff((modes(field, x)[:40] ** 2).mean(axis=1)) < 1e-5).all()
    one, other = (field(x, [1.0] * 16, seed) for seed in (1, 2))
    assert 0 < np.std(one - other) < 0.4
    names = list(load_study(None, FIELD | {"initial.modes": 2}).inputs)
    assert names == ["mode1", "mode2", "seed"]


def test_every_fidelity_sees_the_same_field():
    study = nlch.load_study(None, FIELD | {"mesh.cells": 16, "time.end": 0.01})
    fine, coarse = (nlch.solve(study, seed=3, fidelity=f).fields[0].u for f in ("f1", "f8"))
    np.testing.assert_allclose(coarse.reshape(9, 9), fine.reshape(17, 17)[::2, ::2], atol=1e-12)
    assert fine.std() > 0.03


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"initial.kind": "field"}, "needs initial.length"),
        ({"initial.length": 1}, 'needs initial.kind = "field"'),
        (FIELD | {"initial.length": 1e-6, "mesh.cells": 8}, "too short for a field"),
        ({"mesh.refine": 1}, "needs mesh.file"),
    ],
)
def test_faulty_keys_are_named(keys, message):
    with pytest.raises(mfmc.InputError, match=message):
        nlch.solve(nlch.load_study(None, keys))


@pytest.mark.parametrize("periodic", [False, True])
def test_coarse_fidelities_average_the_noise_and_so_keep_its_mean(periodic):
    study = load_study(None, {"initial.kind": "noise", "mesh.cells": 32, "mesh.periodic": periodic})
    problems, means = {f.name: f.problem for f in study.fidelities}, []
    assert [problems[name].initial.average for name in ("f1", "f2", "f11")] == [False, False, True]
    for name, cells in (("f1", 32), ("f11", 8)):
        x = np.indices((cells + 1,) * 2).reshape(2, -1).T / cells
        at = initial_values(problems[name], Path(), np.array([[0, 0], [1, 1]]))
        u = at(x, {"seed": 5, "mean": 0, "spread": 1}).reshape(cells + 1, -1)
        means.append(np.trapezoid(np.trapezoid(u)) / cells**2)
    assert means[1] == pytest.approx(means[0], abs=1e-12)
