"""Formats numbers and tables as text or HTML, with no more digits than the errors support."""

import html
import math
from collections.abc import Callable, Sequence


def columns(rows: Sequence[Sequence[object]]) -> str:
    """The rows as lines of text, with their cells aligned in columns on the left."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def summary_and_columns(lead: str, rows: Sequence[Sequence[object]]) -> str:
    """The paragraph `lead`, unless it is empty, and below it the rows as aligned columns."""
    return "\n\n".join(filter(None, [lead, columns(rows)]))


def _html_table(rows: Sequence[Sequence[object]], warnings: Sequence[str] = ()) -> str:
    """The rows and the warnings as an HTML table, for a notebook.

    A row's first cell is its label. A label that starts with a space is indented under the row
    above.
    """
    lines = []
    for label, *cells in [*rows, *(("warning", text) for text in warnings)]:
        style = "; padding-left: 2em; font-weight: normal" * str(label).startswith(" ")
        lines.append(
            f'<tr><th style="text-align: left{style}">{html.escape(str(label).strip())}</th>'
            + "".join(f'<td style="text-align: left">{html.escape(str(c))}</td>' for c in cells)
            + "</tr>"
        )
    return "\n".join(["<table>", *lines, "</table>"])


class Table:
    """A base class that makes a result print as a table, or show as HTML in a notebook.

    A subclass gives `_rows`, and may give `_lead` and an attribute `warnings`, which are shown
    above and below the rows. A dataclass needs `repr=False` to keep this `__repr__`.
    """

    def _lead(self) -> str:
        """The summary above the table, in a sentence or two; empty if there is none."""
        return ""

    def _rows(self) -> Sequence[Sequence[object]]:
        """The rows of the table, each a label followed by its cells."""
        raise NotImplementedError

    def __repr__(self) -> str:
        warnings = (f"warning: {text}" for text in getattr(self, "warnings", ()))
        return "\n".join([summary_and_columns(self._lead(), self._rows()), *warnings])

    def _repr_html_(self) -> str:
        lead = f"<p>{html.escape(self._lead())}</p>\n" * bool(self._lead())
        return lead + _html_table(self._rows(), getattr(self, "warnings", ()))


def escape_csv_formula(text: str) -> str:
    """The text for a CSV cell, with a leading `'` if a spreadsheet could take it for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@", "'")) else text


def rounded(value: float | None, error: float) -> str:
    """The value as text, rounded to the second significant digit of `error`.

    Digits before the decimal point are kept, and very large or small numbers get an exponent.
    Without a positive error there are 12 significant digits. None gives "unknown".
    """
    if value is None:
        return "unknown"
    if not error > 0:
        return f"{value:.12g}"
    place, size = math.floor(math.log10(error)) - 1, max(abs(value), error)
    if 1e-4 <= size < 1e7 and place > -13:
        return f"{value:.{max(-place, 0)}f}"
    return f"{value:.{min(max(math.floor(math.log10(size)) - place, 1), 15)}e}"


def rounded_estimate(
    mean: float, error: float, interval: tuple[float, float]
) -> tuple[str, str, str, str]:
    """The mean, its error and its interval's ends as text, all to the error's second digit."""
    low, high = interval
    return rounded(mean, error), rounded(error, error), rounded(low, error), rounded(high, error)


def value_with_interval(value: float, low: float | None, high: float | None) -> str:
    """The text "value  [low, high]", rounded as for an error of half the interval's longer side."""
    error = max((abs(bound - value) for bound in (low, high) if bound is not None), default=0) / 2
    error = error or abs(value) * 1e-4
    return f"{rounded(value, error)}  [{rounded(low, error)}, {rounded(high, error)}]"


def left_out_lines(left_out: dict[str, str], label: Callable[[str], str] = str) -> list[str]:
    """One line "model, model: reason" for each distinct reason that models were left out.

    `left_out` maps a model's name to its reason, and `label` gives the text for a model's name.
    """
    return [
        f"{', '.join(label(name) for name, why in left_out.items() if why == reason)}: {reason}"
        for reason in dict.fromkeys(left_out.values())
    ]


def duration(seconds: float) -> str:
    """A duration as text to three digits: in days, h or min from two of that unit, or else in s."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def two_digits(value: float) -> str:
    """The value as text to two significant digits, such as 1200 and not 1.2e+03."""
    return f"{float(f'{value:.2g}'):g}"
