"""A program's output as numbers, CSV or JSON."""

import csv
import io
import tempfile
from pathlib import Path

import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import mfmc
from mfmc.ensemble.programs.output_parser import read_outputs
from mfmc.ensemble.storage.store import Store

TWO_ROWS = {"t1": 0, "t2": 1, "e1": 2.5, "e2": 3}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("  0.15D+01\r\n\r\n", {"value": 1.5}),
        ("-.25-101", {"value": -0.25e-101}),
        ("+1. 2e0,\r\n3.0,4.5", {"value1": 1, "value2": 2, "value3": 3, "value4": 4.5}),
        ('{"1d2": 1.0d2,\r\n "v": [.5, -1.]}', {"1d2": 100, "v1": 0.5, "v2": -1}),
        ("0,0.25", {"value1": 0, "value2": 0.25}),
        ("1,5,7", {"value1": 1, "value2": 5, "value3": 7}),
        ("count,mass [kg]\r\n1,234.5\r\n", {"count": 1, "mass [kg]": 234.5}),
        ('"max stress"\n7\n,', {"max stress": 7}),
        ("# t, e\n0 2.5\n1 3", TWO_ROWS),
        ("# Time U\n0.5 (1 2)", {"value1": 0.5, "value2": 1, "value3": 2}),
        ("inflow\n7", {"inflow": 7}),
        ('"t", "e",\n0, 2.5,\n1, 3,\n', TWO_ROWS),
        (",t,e\n0,0,2.5\n1,1,3\n", TWO_ROWS),
        ("t;e\n0;2,5\n1;3", TWO_ROWS),
        ("   t     e\n 0.0D0  2.5\n 1  3", TWO_ROWS),
        ("# Probe 0 (1 2 3)\n#\n# t   \te\n0   \t2.5\n1   \t3\n", TWO_ROWS),
        ("# written by the solver\n4", {"value": 4}),
    ],
)
def test_numbers_are_read_as_programs_write_them(tmp_path, text, expected, encoding):
    (tmp_path / "out").write_bytes(text.encode(encoding))
    assert read_outputs(tmp_path / "out", "it") == expected


FINITE = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-999, 999)


@given(st.lists(st.tuples(FINITE, FINITE), min_size=2, max_size=4), st.sampled_from(",;\t "))
def test_any_table_that_csv_writes_is_read_by_column(rows, delimiter):
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows([("a", "b, c"), *rows])
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "out")).write_text(text.getvalue())
        found = read_outputs(path, "it")
    columns = zip(("a", "b, c"), zip(*rows, strict=True), strict=True)
    assert found == {f"{n}{i}": x for n, column in columns for i, x in enumerate(column, start=1)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("no convergence at step\n17", "does not fit"),
        ("a,b\n#N/A,1\n2,3", "it has '#N/A'"),
        ("a,b", "it has 'a'"),
        ("a,a\n1,2", "a name of its own"),
        ("a,b\n1,\n", "does not fit"),
        ("a,b\n1,diverged", "it has 'diverged'"),
        ("a,b\n1,nan", "b is nan"),
        ("# a,b\n", "only comments"),
    ],
)
def test_a_broken_table_is_a_failure(tmp_path, text, message):
    (tmp_path / "out").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_outputs(tmp_path / "out", "it")


def estimate(word, **options):
    model = mfmc.program("echo", ["echo", word])
    laws = [scipy.stats.uniform()]
    return mfmc.estimate([model], laws, samples=4, method="mc", on_failure="continue", **options)


@pytest.mark.parametrize("word", ["1,5", "1,234.5", "1,5;2,5"])
def test_a_comma_that_has_two_readings_stops_even_a_run_that_goes_on(word):
    with pytest.raises(mfmc.ComputationError, match=r"may be a decimal one.*a header"):
        estimate(word)


def test_a_row_that_release_0_2_stored_as_failed_is_tried_again(tmp_path):
    first = estimate("0,{x1}", out=tmp_path)
    reason = (
        "its stdout must hold numbers: the comma in '0,0.3' may be a decimal one; write a point"
    )
    with Store(tmp_path, write=True) as store:
        store.change(
            "INSERT INTO skipped SELECT series, sample, theta, seconds, ?, 'timeout 3600.0' "
            "FROM evaluations WHERE sample = 1",
            reason,
        )
        store.change("DELETE FROM evaluations WHERE sample = 1")
    again = estimate("0,{x1}", out=tmp_path)
    assert (again.evaluated, again.outputs["value2"].mean) == (1, first.outputs["value2"].mean)
