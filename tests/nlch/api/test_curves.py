import pytest

import mfmc
import nlch

SMALL = {"mesh.cells": 16, "time.step": 0.05, "time.end": 0.1, "ensemble.pilot": 10}


def test_each_component_at_each_time_gets_its_multifidelity_mean():
    def shares(field):
        share = field.mass @ (1 + field.u) / 2
        return [share, 1 - share]

    keys = {"outputs.names": ["phase_fraction", "structure_factor"], "outputs.shells": 5}
    keys |= {"outputs.functions.shares": shares, "outputs.times": [0.05]}
    keys["fidelity"] = [{"name": "fine", "cost": 1}, {"name": "c", "mesh.cells": 8, "cost": 0.1}]
    study = nlch.load_study(overrides=SMALL | keys)
    result = nlch.estimate(study, 30, method="mfmc", ranks=1, progress=False)
    names = ["phase_fraction", *(f"structure_factor{j}" for j in range(1, 6)), "shares1", "shares2"]
    assert list(result.outputs) == names + [f"{name}@0.05" for name in names]
    assert list(result.samples) == ["fine", "c"]
    assert all(output.stderr > 0 for output in result.outputs.values())
    for time in ("", "@0.05"):
        whole, first, second = (result.outputs[n + time].mean for n in names[:1] + names[-2:])
        assert (first, second) == pytest.approx((whole, 1 - whole))
    assert result.pilot["structure_factor1"][1].correlation > 0.8


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({"v": lambda field: [1, 2], "v1": lambda field: 3}, "two outputs are named v1"),
        ({"v": lambda field: []}, "must return 1 to 256 numbers"),
        ({"v": lambda field: ["a", "b"]}, "must return real numbers"),
    ],
)
def test_a_faulty_vector_is_refused(functions, message):
    with pytest.raises(mfmc.InputError, match=message):
        nlch.solve(nlch.load_study(overrides=SMALL | {"outputs.functions": functions}))


@pytest.mark.parametrize("shells", [7, 8])
def test_shells_that_the_mesh_does_not_resolve_are_warned_of(shells):
    keys = {"mesh.cells": 16, "time.end": 0.01, "outputs.names": "structure_factor"}
    found = nlch.solve(nlch.load_study(None, keys | {"outputs.shells": shells})).warnings
    assert any("beyond shell 7" in warning for warning in found) == (shells == 8)
