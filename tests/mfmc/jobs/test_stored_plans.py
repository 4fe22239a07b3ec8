"""Which stored plans an estimate resumes, and which it replaces."""

import contextlib
import sqlite3

import analytic
import pytest

import mfmc

FAMILY = analytic.lognormal()
EFFORTS = [{"budget": 100}, {"tolerance": 0.05}]


def estimate(folder, effort):
    return mfmc.estimate(FAMILY.models, FAMILY.inputs, method="mfmc", out=folder, **effort)


def edit_plan(folder, expression):
    with contextlib.closing(sqlite3.connect(folder / "samples.sqlite")) as db, db:
        db.execute(f"UPDATE runs SET plan = {expression}")


def mark_plan(folder):
    """Give the stored plan a note that no new plan has, and that shows in `left_out`."""
    edit_plan(folder, "json_set(plan, '$.no_fit', 'marked')")


@pytest.mark.parametrize("effort", EFFORTS)
def test_a_stored_plan_is_resumed(effort, tmp_path):
    first = estimate(tmp_path, effort)
    mark_plan(tmp_path)
    again = estimate(tmp_path, effort)
    assert (again.outputs, again.evaluated) == (first.outputs, 0)
    assert again.left_out["fitted"] == "marked"


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize(
    "as_in_0_1",
    [
        "json_remove(plan, '$.reserved', '$.pilot', '$.trial')",
        "json_set(plan, '$.reserved', NULL, '$.pilot', NULL, '$.trial', json('false'))",
    ],
    ids=["absent", "null"],
)
def test_a_plan_of_release_0_1_is_replaced_and_its_samples_are_reused(as_in_0_1, effort, tmp_path):
    first = estimate(tmp_path, effort)
    mark_plan(tmp_path)
    edit_plan(tmp_path, as_in_0_1)
    assert mfmc.load(tmp_path).estimate.mean == first.mean
    again = estimate(tmp_path, effort)
    assert (again.outputs, again.evaluated) == (first.outputs, 0)
    assert "fitted" not in again.left_out
    mark_plan(tmp_path)
    assert estimate(tmp_path, effort).left_out["fitted"] == "marked"
