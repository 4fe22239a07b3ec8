"""Values as people and scripts type them: commas in lists, and limits passed by round-off."""

import pytest

import nlch
from mfmc import InputError
from nlch.study.load import load_study


def problem(*settings, path=None):
    return load_study(path, settings).fidelities[0].problem


@pytest.mark.parametrize(
    "key", ["mesh.size", "Outputs.Times", "initial.range", "mesh.domain_tag", "ensemble.thresholds"]
)
def test_a_comma_in_a_list_needs_brackets(key):
    with pytest.raises(InputError, match=rf"{key.lower()} takes a list, so write 2,1 as \[2, 1\]"):
        problem(f"{key}=2,1")


@pytest.mark.parametrize(
    "text",
    [
        "[mesh]\nsize = 2,1  # a strip",
        "[[fidelity]]\nname = 'f'\nmesh.size = 2,1",
        "[[ensemble.exceedances]]\nabove = 2,1",
        "[initial]\ncentres = [\n[0.5]\n]\nrange = 0,1",
        "time.end = 2;1",
    ],
)
def test_two_numbers_in_a_file_are_never_joined(tmp_path, text):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match=r"line \d.*(takes a list|not valid TOML)"):
        problem(path=tmp_path / "study.toml")


def test_a_decimal_comma_with_one_meaning_is_read():
    found = problem("time.end=2,1", "outputs.times=0,05", "mesh.size=[1,5; 1]")
    assert (found.time.end, found.outputs.times, found.mesh.size) == (2.1, (0.05,), (1.5, 1))


def test_a_limit_that_is_passed_by_round_off_is_taken():
    keys = {"mesh.cells": 8, "time.end": 0.3, "time.step": 0.1, "outputs.times": [0.1 * 3]}
    outputs = nlch.solve(nlch.load_study(overrides=keys)).outputs
    assert outputs["phase_fraction@0.3"] == outputs["phase_fraction"]
    found = problem(
        "kernel.horizon=0.15",
        f"kernel.cutoff={0.05 * 3}",
        f"solver.tolerance={0.1**4}",
        f"model.collar_value={0.1 * 3 / 0.3}",
    )
    assert (found.kernel.cutoff, found.solver.tolerance, found.model.collar_value) == (
        0.15,
        1e-4,
        1,
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["outputs.times=1.0000001"], "= 1, not 1.0000001"),
        (["kernel.cutoff=0.25000001"], "= 0.25, not 0.25000001"),
        (["mesh.cells=6", "kernel.cutoff=0.16666666"], "0.16666667 .* not 0.16666666"),
        (["model.collar_value=1.0000001"], "≤ 1, not 1.0000001"),
        (['model.collar_value={law="uniform", low=0, high=1.0004}'], "reaches 1.0004"),
    ],
)
def test_a_refusal_tells_the_value_from_its_limit(settings, message):
    with pytest.raises(InputError, match=message):
        problem(*settings)
