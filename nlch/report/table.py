"""A table, for the page, as CSV and as LaTeX. Text stays text in all three."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mfmc.results.formatting import as_text


@dataclass(frozen=True)
class Number:
    """A number that is shown as `text`, and goes to CSV in full."""

    value: float
    text: str


type Cell = str | int | float | Number | None

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\n": " ",
        "ρ": r"$\rho$",
        "σ": r"$\sigma$",
        "α": r"$\alpha$",
        "−": "$-$",
        "²": "$^2$",
        "≥": r"$\geq$",
    }
)


@dataclass(frozen=True)
class Table:
    """A table, with the stem of its files. The page shows at most `limit` rows."""

    name: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    limit: int = 40

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds no text."""
        columns = range(len(self.header))
        return [not any(isinstance(row[i], str) for row in self.rows) for i in columns]

    @property
    def shown(self) -> list[list[str]]:
        """The rows on the page."""
        return [[_text(cell) for cell in row] for row in self.rows[: self.limit]]

    def save(self, folder: Path) -> None:
        """Write the CSV file, and a LaTeX `tabular` for the package booktabs."""
        # The byte-order mark is what makes Excel read UTF-8.
        with (folder / f"{self.name}.csv").open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerows(map(_csv, row) for row in (self.header, *self.rows))
        header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in (self.header, *self.rows))
        alignment = "".join("r" if numeric else "l" for numeric in self.numeric)
        lines = [r"% Needs \usepackage{booktabs}.", rf"\begin{{tabular}}{{{alignment}}}"]
        lines += [r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", ""]
        (folder / f"{self.name}.tex").write_text("\n".join(lines), encoding="utf-8")


def _text(cell: Cell) -> str:
    if isinstance(cell, Number):
        return cell.text
    if isinstance(cell, float):
        return f"{cell:.4g}"
    return "" if cell is None else str(cell)


def _csv(cell: Cell) -> str | float | None:
    if isinstance(cell, Number):
        return cell.value
    return as_text(cell) if isinstance(cell, str) else cell


def _latex(cell: Cell) -> str:
    if isinstance(cell, str) or cell is None:
        return _text(cell).translate(_LATEX)
    text = re.sub(r"e([-+]\d+)", lambda power: rf"\times10^{{{int(power[1])}}}", _text(cell))
    return "$" + text.replace("inf", r"\infty") + "$"
