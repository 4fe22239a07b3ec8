"""A table of the report as CSV and as LaTeX."""

import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlch.report.latex import escape_latex
from nlch.report.table import Number, Table


def test_numbers_are_typeset_and_exported_in_full():
    table = Table("t", "", ["a", "b"], [["[x]", Number(1.2345e-5, "1.2e-05")], ["-y", -3]])
    assert r"{[}x{]} & $1.2\times10^{-5}$ \\" in table.as_latex()
    rows = list(csv.DictReader(io.StringIO(table.as_csv().removeprefix("\ufeff"))))
    assert rows == [{"a": "[x]", "b": "1.2345e-05"}, {"a": "'-y", "b": "-3"}]


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("ξ ≤ 1", r"$\xi$ $\leq$ 1"),
        ("Ω in µm²", r"$\Omega$ in $\mu$m\textsuperscript{2}"),
        ("β₁ λ", r"$\beta$\textsubscript{1} $\lambda$"),
        ("Größe in Å", r"Gr\"{o}\ss{}e in \r{A}"),
        ("中\n", "U+4E2D "),
        ("＼input", r"\textbackslash{}input"),
    ],
)
def test_symbols_and_accents_are_spelt_for_pdflatex(text, latex):
    assert escape_latex(text) == latex


@given(st.text())
def test_any_text_becomes_ascii_with_paired_braces(text):
    latex = escape_latex(text)
    bare = latex.replace(r"\{", "").replace(r"\}", "")
    assert latex.isascii()
    assert bare.count("{") == bare.count("}")
