"""An output that varies only within the solver's tolerance is told from one that is just small."""

import pytest
import scipy.stats

import mfmc
import nlch
from mfmc.model import Version

NORMALS = [scipy.stats.norm()] * 2


def test_a_conserved_output_gets_no_indices_no_gain_and_a_warning():
    keys = {"mesh.cells": 8, "time.end": 0.03, "initial.amplitude": 0.95, "initial.shift": 0}
    keys |= {"model.beta1": 0, "model.mobility": scipy.stats.uniform(0.5, 1), "ensemble.pilot": 5}
    keys |= {"outputs.names": ["phase_fraction", "energy"], "fidelity": {"name": "f", "cost": 1}}
    study = nlch.load_study(overrides=keys)
    conserved, energy = nlch.sensitivity(study, 48, ranks=1, progress=False).outputs.values()
    assert (conserved.total, list(energy.total)) == ({}, ["model.mobility"])
    assert "within the solver's tolerance of 1e-08" in conserved.message
    estimate = nlch.estimate(study, samples=16, method="qmc", ranks=1, progress=False)
    assert [output.gain is None for output in estimate.outputs.values()] == [True, False]
    for result in (estimate, mfmc.pilot(study.models(), study.inputs(), 5)):
        assert [w.split(":")[0] for w in result.warnings if "noise" in w] == ["phase_fraction"]


@pytest.mark.parametrize(
    ("offset", "version", "doubted"),
    [
        (1, None, False),
        (0, Version.of("1", tolerance=1e-8), False),
        (0, Version.of("1", tolerance=1e-8, unscaled_outputs=("value",)), True),
    ],
)
def test_a_small_variation_that_may_be_real_keeps_its_indices(offset, version, doubted):
    model = mfmc.Model("f", lambda x: offset + 1e-10 * (x[0] + 2 * x[1]), version=version, cost=1)
    result = mfmc.sensitivity([model], NORMALS, 1024, fitted=False)
    assert result.total["x2"].value == pytest.approx(0.8, abs=0.08)
    assert any("noise" in text for text in result.warnings) == doubted
