"""Columns of weights in a table of samples."""

import numpy as np
import pytest

from mfmc import InputError
from nlch.study.readers.samples import read_samples


def read(tmp_path, heading, cells, names=("a",), others=()):
    rows = "".join(f"{cell},{number}\n" for number, cell in enumerate(cells))
    (tmp_path / "draws.csv").write_text(f"{heading},a\n{rows}")
    return read_samples(tmp_path / "draws.csv", names, others)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        *((name, [2, 0, 8]) for name in ("weight", "Weights", "# weight", "importance_weight")),
        *(
            (name, [-900, "-inf", -900 + np.log(4)])
            for name in ("logwt", "log_weight", ".log_weight", "ln weights")
        ),
        ("weight,logwt", ["0.2,-1.609", "0,-1e300", "0.8,-0.223"]),
    ],
)
def test_weights_and_their_logarithms_are_read(tmp_path, heading, cells):
    found = read(tmp_path, heading, cells)
    assert found.values.tolist() == [[0], [2]]
    assert found.weights == pytest.approx([0.25, 1])
    assert ["effective sample size of 1.5 " in text for text in found.warnings] == [True]


@pytest.mark.parametrize(("count", "small"), [(100, True), (200, False)])
def test_a_small_effective_sample_size_is_warned_of(tmp_path, count, small):
    (warning,) = read(tmp_path, "weight", [1, 3] * (count // 2)).warnings
    assert f"size of {0.8 * count:.0f} from {count} rows" in warning
    assert ("small" in warning) == small


@pytest.mark.parametrize("heading", ["w", "wt", "logw", "weight (kg)", "molar_weight"])
def test_a_doubtful_heading_is_warned_of_and_not_used(tmp_path, heading):
    found = read(tmp_path, heading, [1, 2])
    assert found.weights is None
    assert [f"column {heading} holds their weights" in text for text in found.warnings] == [True]


def test_an_input_or_an_even_column_is_no_weight(tmp_path):
    own = read(tmp_path, "weight", [1, 2], ["weight", "a"])
    assert (own.values.tolist(), own.weights, own.warnings) == ([[1, 0], [2, 1]], None, [])
    other = read(tmp_path, "weight", [1, 2], others=["weight"])
    assert other.weights is None
    assert "name it sample_weight" in other.warnings[0]
    even = read(tmp_path, "weight", [0.5, 0.5])
    assert (even.weights, even.warnings) == (None, [])


@pytest.mark.parametrize(
    ("heading", "cells", "cause"),
    [
        ("weight", [1, -2, 1], "line 3 has the negative weight -2"),
        ("weight", [1, "NaN", 1], "line 3: weight must be a finite number"),
        ("logwt", [1, "inf", 1], "line 3: logwt must be a finite number"),
        ("weight", [0, 0, 0], "weight above 0"),
        ("logwt", ["-inf", "-inf"], "weight 0"),
        ("weight,logwt", ["1,0", "2,0"], "weight and logwt give different weights"),
    ],
)
def test_faulty_weights_are_refused(tmp_path, heading, cells, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, heading, cells)
