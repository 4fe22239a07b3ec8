import analytic
import numpy as np
import pytest

import mfmc

FAMILY = analytic.ishigami()


def validate(**options):
    return mfmc.validate(FAMILY.models, FAMILY.inputs, **options)


@pytest.mark.slow
def test_measured_errors_follow_the_theory_of_every_case():
    result = validate(
        total=1, replicates=150, budgets=3, smallest=3, largest=40, reference=2048, pilot=500
    )
    assert abs(result.reference.mean - FAMILY.mean) < 4 * result.reference.stderr
    subsets = result.selection.subsets
    by_budget = min(subsets, key=lambda subset: subset.min_budget)
    assert [case.subset for case in result.cases] == [*subsets[:2], by_budget, None]
    for case in result.cases:
        assert sum(case.shares) == pytest.approx(1)
        for point in case.points:
            assert point.mse == pytest.approx(point.allocation.variance, rel=0.5)
            assert len(set(point.estimates)) == 150
            below = bool(case.subset) and point.budget < case.subset.min_budget
            assert point.allocation.below_min_budget == below
    assert result.cases[0].points[0].allocation.below_min_budget
    assert not result.warnings


def test_the_total_sets_the_size_and_cases_share_their_samples(tmp_path):
    cases = {"named": ["f3", "f1"], "impossible": ["f1", "f9"]}
    result = validate(total=2000, cases=cases, out=tmp_path)
    assert result.cost == pytest.approx(2000, rel=0.05)
    alone = sum(point.allocation.cost for case in result.cases for point in case.points)
    assert result.cost < 0.5 * alone * result.replicates
    named, impossible = result.cases[3:5]
    assert named.models == ["f1", "f3"]
    assert (impossible.points, "no model f9" in impossible.infeasible) == ([], True)
    assert np.diff(np.log(result.budgets), 2) == pytest.approx(0, abs=1e-12)
    assert mfmc.load(tmp_path).validation == result
    again = validate(total=2000, cases=cases, out=tmp_path)
    assert (again.evaluated, again.cases) == (0, result.cases)


def test_a_rough_reference_mean_is_pointed_out():
    result = validate(total=1, replicates=2, largest=100, reference=16, reference_method="mc")
    assert "reference mean's own variance" in result.warnings[0]


def test_a_total_too_small_names_one_that_works():
    with pytest.raises(mfmc.InputError, match="the least that works") as caught:
        validate(total=10)
    assert validate(total=float(str(caught.value).split()[-1])).cases[0].points
