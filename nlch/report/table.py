"""A table of the report, which is shown on the page and saved as CSV and as LaTeX.

A user's text is escaped, so that it never acts as a spreadsheet formula or a LaTeX command.
"""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass

from mfmc.results.formatting import escape_csv_formula
from nlch.report.latex import escape_latex


@dataclass(frozen=True)
class Number:
    """A number that the page and LaTeX show as `text`, and that goes to CSV in full precision."""

    value: float
    text: str


type Cell = str | int | float | Number | None
"""A table's cell. A float is shown to four significant digits, and None as a blank."""


@dataclass(frozen=True)
class Table:
    """A table with its caption. Its files are `tables/<name>.csv` and `.tex`.

    The page shows the first `max_shown_rows` rows, and the files hold them all.
    """

    name: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    max_shown_rows: int = 40

    @property
    def numeric_columns(self) -> list[bool]:
        """For each column, whether it holds no text, and so is aligned on the right."""
        columns = range(len(self.header))
        return [not any(isinstance(row[i], str) for row in self.rows) for i in columns]

    @property
    def shown_rows(self) -> list[list[str]]:
        """The rows that the page shows, with every cell as text."""
        return [[_display_text(cell) for cell in row] for row in self.rows[: self.max_shown_rows]]

    def as_csv(self) -> str:
        """The text of the CSV file. Its byte-order mark is what makes Excel read UTF-8."""
        text = io.StringIO()
        csv.writer(text).writerows(map(_csv_value, row) for row in (self.header, *self.rows))
        return "\ufeff" + text.getvalue()

    def as_latex(self) -> str:
        """The table as a LaTeX `tabular` for the package booktabs, in plain ASCII."""
        header, *rows = (
            " & ".join(map(_latex_text, row)) + r" \\" for row in (self.header, *self.rows)
        )
        alignment = "".join("r" if numeric else "l" for numeric in self.numeric_columns)
        lines = [r"% Needs \usepackage{booktabs}.", rf"\begin{{tabular}}{{{alignment}}}"]
        lines += [r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", ""]
        return "\n".join(lines)


def _display_text(cell: Cell) -> str:
    """The cell as the page shows it, with a plain float to four significant digits."""
    if isinstance(cell, Number):
        return cell.text
    if isinstance(cell, float):
        return f"{cell:.4g}"
    return "" if cell is None else str(cell)


def _csv_value(cell: Cell) -> str | float | None:
    """The cell for the CSV file: a number in full, or text that cannot act as a formula."""
    if isinstance(cell, Number):
        return cell.value
    return escape_csv_formula(cell) if isinstance(cell, str) else cell


def _latex_text(cell: Cell) -> str:
    """The cell as LaTeX: escaped text, or a number in math mode with powers of ten."""
    text = _display_text(cell)
    if isinstance(cell, str) or cell is None:
        return escape_latex(text)
    text = re.sub(r"e([-+]\d+)", lambda power: rf"\times10^{{{int(power[1])}}}", text)
    return "$" + text.replace("inf", r"\infty") + "$"
