"""Numbers and tables as text, with no more digits than their errors support."""

import html
import math
from collections.abc import Callable, Sequence


def columns(rows: Sequence[Sequence[object]]) -> str:
    """Rows as left-aligned columns."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def under(lead: str, rows: Sequence[Sequence[object]]) -> str:
    """Columns, under a paragraph if there is one."""
    return "\n\n".join(filter(None, [lead, columns(rows)]))


def html_table(rows: Sequence[Sequence[object]], warnings: Sequence[str] = ()) -> str:
    """The same rows for a notebook. A row that starts with a blank belongs to the one above."""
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
    """Prints as its lead, its rows and its `warnings`, and shows as HTML in a notebook."""

    def _lead(self) -> str:
        """The answer in a sentence or two, if it has one."""
        return ""

    def _rows(self) -> Sequence[Sequence[object]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        warnings = (f"warning: {text}" for text in getattr(self, "warnings", ()))
        return "\n".join([under(self._lead(), self._rows()), *warnings])

    def _repr_html_(self) -> str:
        lead = f"<p>{html.escape(self._lead())}</p>\n" * bool(self._lead())
        return lead + html_table(self._rows(), getattr(self, "warnings", ()))


def as_text(text: str) -> str:
    """A cell that no spreadsheet takes for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@", "'")) else text


def rounded(value: float | None, error: float) -> str:
    """The value to the second digit of its error."""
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


def span(value: float, low: float | None, high: float | None) -> str:
    """A value and its interval."""
    error = max((abs(bound - value) for bound in (low, high) if bound is not None), default=0) / 2
    error = error or abs(value) * 1e-4
    return f"{rounded(value, error)}  [{rounded(low, error)}, {rounded(high, error)}]"


def by_reason(left_out: dict[str, str], label: Callable[[str], str] = str) -> list[str]:
    return [
        f"{', '.join(label(name) for name, own in left_out.items() if own == reason)}: {reason}"
        for reason in dict.fromkeys(left_out.values())
    ]


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
