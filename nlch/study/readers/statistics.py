"""Reads and writes tables of pilot statistics: each model's correlation, cost and deviation."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mfmc import InputError, Statistics
from mfmc.results.formatting import escape_csv_formula
from nlch.study.readers.delimiters import BLANKS, Row, trimmed
from nlch.study.readers.header import UNIT
from nlch.study.readers.numbers import looks_numeric
from nlch.study.readers.table import COMMENT, TextTable, read_table

# The accepted headings of each column. Its own name comes first, and wins over the others.
_HEADINGS = {
    "model": ("model", "models", "name", "fidelity", "modelname"),
    "correlation": ("correlation", "rho", "ρ", "corr", "correlationcoefficient"),
    "cost": ("cost", "seconds", "costratio"),
    "std": ("std", "sigma", "σ", "stdev", "stddev", "sd", "standarddeviation"),
}
_NUMERIC_COLUMNS = ("correlation", "cost", "std")


def format_statistics(table: Sequence[Statistics]) -> str:
    """The statistics as CSV text. Every digit is kept, since 1 − ρ lies in the last ones."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_HEADINGS)
    # Quotes keep a name that starts with # from being read as a comment.
    quoting = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for r in table:
        cells = (escape_csv_formula(r.model), r.correlation, r.cost, r.std)
        (quoting if COMMENT.match(r.model) else writer).writerow(cells)
    return text.getvalue()


def read_statistics(path: Path) -> list[Statistics]:
    """Read each model's statistics from a table with the columns model, correlation, cost, std.

    The models keep the file's order. But if exactly one has the correlation 1, it is the
    high-fidelity model and comes first.
    """
    table = read_table(path, _count_named_columns, literal=True)
    if not table.header:
        raise InputError(f"{path} has no header with the columns {', '.join(_HEADINGS)}")
    rows = _model_rows(table)
    header = table.header
    if table.delimiter == BLANKS:  # A unit such as [s] was split from its heading.
        joined = UNIT.sub("", " ".join(header)).split()
        if all(len(cells) == len(joined) < len(header) for _, cells in rows):
            table = replace(table, header=(header := joined))
    index = _column_indices(table)
    for line, cells in rows:
        count = len(trimmed(cells))
        if count > len(header) or (table.delimiter == BLANKS and count <= max(index.values())):
            raise InputError(
                f"{path}, line {line} has {count} fields and the header {len(header)}; "
                + _cure_for_field_count(table)
            )
        for column, at in index.items():
            if at >= len(cells) or not cells[at]:
                raise InputError(
                    f"{path}, line {line} has no {column}; fill it in or delete the line"
                )
    if not rows:
        raise InputError(f"{path} has a header but no models")
    if table.delimiter == BLANKS:
        _check_alignment(header, rows, path)
    numbers = table.numbers(rows, [(c, index[c]) for c in _NUMERIC_COLUMNS])
    models = [
        Statistics(_model_name(cells[index["model"]]), *values)
        for (_, cells), values in zip(rows, numbers.tolist(), strict=True)
    ]
    *others, last = models
    is_total = len(others) > 1 and _normalised([last.model])[0] in ("total", "totals", "sum")
    if is_total and math.isclose(last.cost, sum(model.cost for model in others), rel_tol=1e-3):
        raise InputError(f"{path}, line {rows[-1][0]} holds the {last.model}, no model; delete it")
    exact = [model for model in models if model.correlation == 1]
    return sorted(models, key=lambda model: model is not exact[0]) if len(exact) == 1 else models


def _normalised(headings: list[str]) -> list[str]:
    """The headings in lower case, without spaces, punctuation and units in brackets."""
    return [
        re.sub(r"\(.{0,80}\)|\[.{0,80}\]|[\W_]", "", heading.casefold()) for heading in headings
    ]


def _count_named_columns(cells: list[str]) -> int:
    """How many of the four columns have a heading among the cells."""
    headings = set(_normalised(cells))
    return sum(not headings.isdisjoint(accepted) for accepted in _HEADINGS.values())


def _model_rows(table: TextTable) -> list[Row]:
    """The rows without repeats of the header and without comments.

    A line that starts with # is a comment, unless it names a model: as #2 does among names that
    are no plain numbers, or as any name does if all start so.
    """
    rows = [row for row in table.rows if _normalised(row[1]) != _normalised(table.header)]
    plain = {line: cells[0] for line, cells in rows if not COMMENT.match(table.lines[line - 1])}
    name = r"#{3,}"  # A spreadsheet's mark for a wide number, which must not pass for a comment.
    if not plain:
        name = r"#\S.*"
    elif not any(map(looks_numeric, plain.values())):
        name += r"|#\d+"
    return [
        (line, cells)
        for line, cells in rows
        if line in plain or (re.fullmatch(name, cells[0]) and any(map(looks_numeric, cells)))
    ]


def _cure_for_field_count(table: TextTable) -> str:
    """The advice for a row whose number of fields is not that of the header."""
    if table.counts_rows and len(table.leading_rows[0]) > len(table.header):
        return "if the first column holds row numbers, save the table without them"
    if table.delimiter == ",":
        return "with decimal commas, separate the fields by semicolons"
    if table.delimiter == BLANKS:
        return "fill in any gap, and if a name or a heading has blanks, separate fields by commas"
    return "give each column a heading"


def _column_indices(table: TextTable) -> dict[str, int]:
    """The index of each of the four columns. Raises `InputError` unless each has just one."""
    headings, index = _normalised(table.header), {}
    for column, accepted in _HEADINGS.items():
        found = [at for at, heading in enumerate(headings) if heading == column]
        found = found or [at for at, heading in enumerate(headings) if heading in accepted]
        if not found:
            present = ", ".join(filter(None, table.header))
            raise InputError(f"{table.path} has no column {column}; it has {present}")
        index[column] = table.only_column(column, found)
    return index


def _check_alignment(header: list[str], rows: list[Row], path: Path) -> None:
    """Raise `InputError` if a number stands under the second word of a heading split at blanks.

    A name such as `level 1` has then moved the row's numbers into the wrong columns.
    """
    known = {heading for accepted in _HEADINGS.values() for heading in accepted}
    for at in range(1, len(header)):
        heading = " ".join(header[at - 1 : at + 1])
        first_word, both_words = _normalised([header[at - 1], heading])
        if not first_word or both_words not in known or header[at] in ("", "#", "%"):
            continue
        for line, cells in rows:
            if len(cells) == len(header) and looks_numeric(cells[at]):
                raise InputError(
                    f"{path}, line {line}: spaces separate the fields, but also stand within the "
                    f"heading {heading}; separate the fields by commas"
                )


def _model_name(cell: str) -> str:
    """The name in a cell, without the apostrophe that keeps it from being taken for a formula."""
    return cell[1:] if cell.startswith("'") and escape_csv_formula(cell[1:]) == cell else cell
