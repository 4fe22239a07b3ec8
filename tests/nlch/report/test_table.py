"""A table of the report as CSV and as LaTeX."""

import csv

from nlch.report.table import Number, Table


def test_numbers_are_typeset_and_exported_in_full(tmp_path):
    Table("t", "", ["a", "b"], [["[x]", Number(1.2345e-5, "1.2e-05")], ["-y", -3]]).save(tmp_path)
    assert r"{[}x{]} & $1.2\times10^{-5}$ \\" in (tmp_path / "t.tex").read_text()
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert rows == [{"a": "[x]", "b": "1.2345e-05"}, {"a": "'-y", "b": "-3"}]
