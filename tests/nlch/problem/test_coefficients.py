"""A free energy of the user's own, a drive, and periodic boxes, as a study gives them."""

import numpy as np
import pytest
import scipy.stats

import mfmc
import nlch

SMALL = {"mesh.cells": 16, "time.end": 0.1, "outputs.names": ["energy", "phase_fraction"]}


def solve(keys, **options):
    return nlch.solve(nlch.load_study(overrides=SMALL | keys), **options)


def quartic(u, depth):
    return depth / 4 * (u**2 - 1) ** 2


def logarithmic(u):
    return (1 - u**2) / 2 + 0.3 * ((1 + u) * np.log1p(u) + (1 - u) * np.log1p(-u))


@pytest.mark.parametrize("path", ["auto", "reference"])
@pytest.mark.parametrize("operator", ["local", "nonlocal"])
@pytest.mark.parametrize(
    ("own", "built_in"),
    [
        ({"free_energy": quartic, "parameters.depth": 0.8}, {"potential": "quartic", "c_f": 0.8}),
        ({"free_energy": logarithmic}, {"potential": "logarithmic", "temperature": 0.6}),
    ],
    ids=["quartic", "logarithmic"],
)
def test_an_own_free_energy_acts_like_the_built_in_one(own, built_in, operator, path):
    shared = {"model.operator": operator, "model.drive": 0.05, "solver.path": path}
    shared |= {"initial.kind": "noise", "initial.spread": 0.9, "initial.cells": 4}
    if (
        "temperature" in built_in
    ):  # The two split the same F otherwise, which only short steps hide.
        shared |= {"time.scheme": "bdf2", "time.step": 0.002}
    found, expected = (solve(shared | {"model": keys}, seed=1) for keys in (own, built_in))
    assert found.path == ("tuned" if path == "auto" else path)
    assert found.outputs == pytest.approx(
        expected.outputs, rel=2e-3 if "temperature" in built_in else 1e-7
    )


def test_its_parameters_may_be_random_and_in_any_units():
    keys = {"model.free_energy": quartic, "model.operator": "local", "initial.shift": 0}
    keys |= {"initial.amplitude": 1, "model.parameters.depth": scipy.stats.uniform(1e8, 1e9)}
    keys |= {"model.epsilon2": 1.78e6, "model.mobility": 1e-9}
    found = solve(keys, theta={"model.parameters.depth": 1e9})
    plain = {"model.operator": "local", "model.potential": "quartic", "initial.shift": 0}
    expected = solve(plain | {"initial.amplitude": 1})
    assert found.outputs["energy"] == pytest.approx(1e9 * expected.outputs["energy"], rel=1e-7)


@pytest.mark.parametrize(
    ("potential", "tension"), [("quartic", 8**0.5 / 3), ("obstacle", np.pi / 2)]
)
def test_a_drive_moves_a_flat_front_at_its_known_speed(potential, tension):
    """For a weak drive d, the Allen-Cahn front moves at 2 d ε / ∫ (du/dξ)² dξ, with ξ = x/ε."""
    keys = {
        "mesh.size": 1,
        "mesh.cells": 400,
        "time.end": 40,
        "outputs.times": 20,
        "time.step": 0.2,
    }
    keys |= {"model": {"operator": "local", "potential": potential, "beta2": 0, "epsilon2": 4e-4}}
    keys |= {"model.drive": 0.02, "initial.kind": "function", "time.scheme": "bdf2"}
    outputs = solve(keys | {"initial.function": lambda x: np.tanh((0.3 - x[:, 0]) / 0.03)}).outputs
    speed = (outputs["phase_fraction"] - outputs["phase_fraction@20"]) / 20
    assert speed == pytest.approx(2 * 0.02 * 0.02 / tension, rel=0.01)


def test_nuclei_and_noise_wrap_around_a_periodic_box():
    keys = {"mesh.periodic": True, "initial.shift": 0, "initial.amplitude": 1}
    corner, middle = (solve(keys | {"initial.centres": [[c, c]]}).outputs for c in (0, 0.5))
    assert corner == pytest.approx(middle)
    noise = solve({"mesh.periodic": [True, False], "initial.kind": "noise", "initial.cells": 2})
    u = noise.fields[0].u.reshape(17, 17)
    np.testing.assert_allclose(u[-2] - u[-1], u[1] - u[0], atol=1e-14)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model.free_energy": quartic}, "model.free_energy raised TypeError"),
        ({"model.free_energy": np.sqrt}, "must be finite for"),
        ({"model.free_energy": np.sum}, "one value for each u"),
        ({"model.free_energy": lambda u: quartic(u, 9)}, "reaches c_F = 9, above c_γ"),
        ({"model.free_energy": np.cos, "model.c_f": 2}, "replaces model.c_f"),
        ({"model.parameters.a": 1}, "arguments of model.free_energy"),
        ({"mesh.periodic": [True]}, "a list of 2"),
        ({"mesh.periodic": "x"}, "must be true, false"),
        ({"mesh.periodic": True, "model.collar_value": 1}, "has no collar"),
    ],
)
def test_what_cannot_serve_is_named(keys, message):
    with pytest.raises(mfmc.InputError, match=message):
        solve(keys)


def test_a_law_that_makes_the_material_too_deep_for_the_kernel_is_refused_at_once():
    keys = {"mesh.cells": 8, "model.free_energy": lambda u, a: a / 4 * (u * u - 1) ** 2}
    keys["model.parameters.a"] = {"law": "normal", "mean": 0.9, "std": 0.05}
    with pytest.raises(mfmc.InputError, match=r"model\.free_energy reaches .* at a = 1\.\d"):
        nlch.solve(nlch.load_study(None, keys), theta=None, seed=1)
