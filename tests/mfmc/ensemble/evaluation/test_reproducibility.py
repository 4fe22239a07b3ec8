"""A stored sample is reused if, and only if, it is still right."""

import os
import sqlite3
import sys

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import mfmc
from mfmc import Model
from mfmc.ensemble.evaluation.reproducibility import differs
from mfmc.ensemble.identity.code_hash import CodeHasher01
from mfmc.ensemble.identity.fingerprints import fingerprint

UNIFORM = [scipy.stats.uniform()]


def plain(model, out, samples=20, laws=UNIFORM, **options):
    return mfmc.estimate([model], laws, samples=samples, method="mc", out=out, **options)


def scaled(theta):
    return float(os.environ["FACTOR"]) * theta[0]


def as_released(folder, version_0_1):
    """Make the store of one model look as release 0.1.0 wrote it."""
    with sqlite3.connect(folder / "samples.sqlite") as db:
        db.execute("DROP TABLE labels")
        db.execute("UPDATE series SET version = ?", [version_0_1])
    db.close()


def test_an_unseen_change_sets_aside_the_samples_and_the_plan(tmp_path, monkeypatch):
    def fine(x):
        return x[0] + float(os.environ["FACTOR"]) * np.sin(40 * x[0])

    def estimate(out):
        models = [Model("fine", fine, cost=1), Model("coarse", np.sum, cost=0.01)]
        return mfmc.estimate(models, UNIFORM, 60, method="mfmc", out=out)

    monkeypatch.setenv("FACTOR", "0.01")
    old = estimate(tmp_path)
    monkeypatch.setenv("FACTOR", "0.3")
    new, fresh = estimate(tmp_path), estimate(None)
    assert (new.outputs, new.samples) == (fresh.outputs, fresh.samples)
    assert new.samples != old.samples
    assert "fine no longer gives its stored values" in new.warnings[0]
    assert 50 + new.samples["fine"] <= new.evaluated <= fresh.evaluated - 50
    assert mfmc.status(tmp_path).stored == old.evaluated + new.evaluated
    again = estimate(tmp_path)
    assert (again.evaluated, again.outputs, again.warnings) == (0, new.outputs, fresh.warnings)


def test_a_change_is_seen_by_a_run_that_reuses_nothing_but_would_add(tmp_path, monkeypatch):
    monkeypatch.setenv("FACTOR", "1")
    old = plain(scaled, tmp_path)
    monkeypatch.setenv("FACTOR", "2")
    plain(scaled, tmp_path, seed=1)
    assert plain(scaled, tmp_path).mean == pytest.approx(2 * old.mean)


def test_a_change_to_a_rare_event_is_seen(tmp_path, monkeypatch):
    for factor in (1, 7):
        monkeypatch.setenv("FACTOR", str(factor))
        result = plain(lambda x: scaled(x) * (x[0] > 0.95), tmp_path, 200)
    assert (result.evaluated, max(result.outputs["value"].fine_values) > 6) == (200, True)


@pytest.mark.parametrize(("samples", "repeated"), [(4, []), (30, ["slow"])])
def test_the_check_keeps_to_its_share(tmp_path, monkeypatch, samples, repeated):
    clock, calls = [0.0], []
    monkeypatch.setattr("time.perf_counter", lambda: clock[0])

    def model(name, seconds):
        def function(x):
            clock[0] += seconds
            calls.append(name)
            return x[0]

        return Model(name, function, version="1")

    models = [model("slow", 100), model("quick", 1)]
    mfmc.pilot(models, UNIFORM, samples, out=tmp_path)
    calls.clear()
    assert mfmc.pilot(models, UNIFORM, samples, out=tmp_path).evaluated == 0
    assert calls == ["quick", *repeated]
    more = mfmc.pilot(models, UNIFORM, samples + 1, out=tmp_path)
    assert any("too costly" in warning for warning in more.warnings) == (not repeated)


def test_a_model_that_no_need_names_is_left_alone(tmp_path):
    models = [Model("f", np.sum), Model("unused", sys.exit, prepare=sys.exit)]
    for evaluated in (9, 0):
        result = mfmc.estimate(models, UNIFORM, samples=9, method="mc", out=tmp_path)
        assert result.evaluated == evaluated


def test_a_repeat_that_fails_stops_the_run_and_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("FACTOR", "1")
    plain(scaled, tmp_path)
    monkeypatch.delenv("FACTOR")
    with pytest.raises(mfmc.ComputationError, match="fails on a sample that it once solved"):
        plain(scaled, tmp_path)
    monkeypatch.setenv("FACTOR", "1")
    assert plain(scaled, tmp_path).evaluated == 0


@given(st.floats(-30, 30), st.floats(0, 6))
def test_last_bits_pass_and_real_changes_do_not_in_any_unit(unit, offset):
    values = 10**unit * (10**offset + np.linspace(-1, 1, 20))[:, None]
    old = values[-1]
    assert not differs(old, old * (1 + 1e-12), values, 1e-9).any()
    assert not differs(old, old * (1 + 2e-6), values, 1e-5).any()
    assert differs(old, old + 0.05 * 10**unit, values, 1e-9).all()


def test_round_off_about_zero_passes_but_a_small_unit_does_not():
    values = np.array([[0.5, -1e-17, 1e-17], [0.6, 2e-17, 2e-17]])
    found = differs(values[0], np.array([0.5, 3e-16, 3e-16]), values, 1e-9)
    assert found.tolist() == [False, False, True]


@pytest.mark.parametrize(
    "law",
    [
        lambda k: scipy.stats.rv_discrete(values=([1, 50 * k, 900], [0.9992, 0.0007, 0.0001])),
        lambda k: scipy.stats.bernoulli(0.0004 * k),
        lambda k: scipy.stats.poisson(3 + 1e-3 * k),
    ],
)
def test_any_parameter_of_a_law_counts(tmp_path, law):
    # With this seed, the first 1500 draws hold one of the rare values in which the laws differ.
    first, second, third = (plain(np.sum, tmp_path, 1500, [law(k)], seed=2) for k in (1, 2, 1))
    assert first.mean != second.mean == plain(np.sum, None, 1500, [law(2)], seed=2).mean
    assert (third.evaluated, third.mean) == (0, first.mean)


@pytest.mark.parametrize("released", [False, True])
def test_prepare_counts_but_what_a_run_does_to_the_state_does_not(tmp_path, released):
    def model(factor):
        state = {"calls": 0}

        def function(x):
            state["calls"] += 1
            return state["factor"] * x[0]

        return Model("f", function, prepare=lambda: state.update(factor=factor))

    kept = model(1)
    [version_0_1] = fingerprint(kept.function).legacy.digests
    first = plain(kept, tmp_path)
    assert plain(kept, tmp_path).evaluated == 0
    if released:
        as_released(tmp_path, version_0_1)
    assert plain(model(3), tmp_path).mean == pytest.approx(3 * first.mean)
    assert plain(model(1), tmp_path).evaluated == 0


def test_samples_of_release_0_1_serve_an_unchanged_function_and_no_edited_one(tmp_path):
    def clipped(low):
        return lambda x: max(x[0], low)  # A repeat of the largest sample would miss an edit.

    old = plain(clipped(0.0), tmp_path)
    as_released(tmp_path, *fingerprint(clipped(0.0)).legacy.digests)
    edited, unchanged = plain(clipped(0.5), tmp_path), plain(clipped(0.0), tmp_path)
    assert (edited.evaluated, edited.mean) == (20, plain(clipped(0.5), None).mean)
    assert (unchanged.evaluated, unchanged.mean) == (0, old.mean)


def test_the_version_of_release_0_1_is_computed_only_for_a_store_of_that_release(
    tmp_path, monkeypatch
):
    hashed = []
    monkeypatch.setattr(CodeHasher01, "hash_callable", lambda _, f: hashed.append(f) or "old")
    for function in (np.sum, np.sum, np.mean):
        plain(Model("f", function), tmp_path / "new")
    plain(np.sum, tmp_path / "old")
    assert hashed == []
    as_released(tmp_path / "old", "old")
    assert [plain(np.sum, tmp_path / "old").evaluated for _ in range(2)] == [0, 0]
    assert hashed == [np.sum]
