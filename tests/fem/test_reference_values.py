import csv

import numpy as np
import pytest
from problems import DATA, nuclei, simulation

import fem

with (DATA / "solutions.csv").open() as file:
    ROWS = list(csv.DictReader(file))


def cases():
    for number, row in enumerate(ROWS):
        for reference in (False, True):
            # The reference path takes up to a minute for each of the larger ones.
            steps = float(row["end"]) / float(row["step"])
            slow = reference and int(row["cells"]) ** 2 * steps > 150_000
            for graded in (False, True):
                name = f"row{number}-{['tuned', 'reference'][reference]}-{['un', ''][graded]}graded"
                marks = [pytest.mark.slow] * slow
                yield pytest.param(row, reference, graded, id=name, marks=marks)


@pytest.mark.parametrize(("row", "reference", "graded"), list(cases()))
def test_the_phase_fraction_matches_an_independent_solver(row, reference, graded):
    theta = np.array(row["theta"].split(), dtype=float)
    parameters = fem.Parameters(beta1=float(row["beta1"]), beta2=float(row["beta2"]))
    cells, cutoff = int(row["cells"]), float(row["cutoff"])
    with simulation(cells, cutoff=cutoff, graded=graded, reference=reference) as built:
        (field,) = built.solve(
            lambda x: nuclei(x, theta),
            parameters,
            step=float(row["step"]),
            times=[float(row["end"])],
        )
        assert built.path == ("reference" if reference else "tuned")
        assert reference or built.iterations["newton"] == 0
    expected = pytest.approx(float(row["phase_fraction"]), abs=3e-4 if graded else 1e-5)
    assert fem.OUTPUTS["phase_fraction"](field) == expected


@pytest.mark.parametrize("reference", [False, True])
def test_the_sharp_interface_limit_is_reached_at_xi_zero(reference):
    with simulation(32, reference=reference) as built:
        fields = [
            built.solve(nuclei, fem.Parameters(xi=xi), step=0.01, times=[1])[0] for xi in (1e-5, 0)
        ]
    near, sharp = map(fem.OUTPUTS["phase_fraction"], fields)
    assert sharp == pytest.approx(0.70208, abs=1e-4)
    assert near == pytest.approx(sharp, abs=5e-6)
