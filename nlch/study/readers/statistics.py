"""Reads and writes tables of pilot statistics: each model's correlation, cost and deviation."""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path

from mfmc import InputError, Statistics
from mfmc.results.formatting import escape_csv_formula
from nlch.study.readers.delimiters import BLANKS, Row
from nlch.study.readers.numbers import looks_numeric
from nlch.study.readers.table import TextTable, read_table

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
    writer.writerows((escape_csv_formula(r.model), r.correlation, r.cost, r.std) for r in table)
    return text.getvalue()


def read_statistics(path: Path) -> list[Statistics]:
    """Read each model's statistics from a table with the columns model, correlation, cost, std.

    The models keep the file's order. But if exactly one has the correlation 1, it is the
    high-fidelity model and comes first.
    """
    table = read_table(path, _count_named_columns, literal=True)
    if not (header := table.header):
        raise InputError(f"{path} has no header with the columns {', '.join(_HEADINGS)}")
    index = _column_indices(table)
    rows = [
        (line, cells)
        for line, cells in table.rows
        if _normalised(cells) != _normalised(header) and not _is_comment(cells)
    ]
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line} has {len(cells)} fields and the header {len(header)}; "
                "with decimal commas, separate the fields by semicolons"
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
    return [re.sub(r"\(.*\)|\[.*\]|[\W_]", "", heading.casefold()) for heading in headings]


def _count_named_columns(cells: list[str]) -> int:
    """How many of the four columns have a heading among the cells."""
    headings = set(_normalised(cells))
    return sum(not headings.isdisjoint(accepted) for accepted in _HEADINGS.values())


def _is_comment(cells: list[str]) -> bool:
    """Whether the row is a comment or a Markdown fence, and not a model with a name like #1."""
    return cells[0].startswith(("#", "```")) and not any(cells[1:])


def _column_indices(table: TextTable) -> dict[str, int]:
    """The index of each of the four columns. Raises `InputError` unless each has just one."""
    headings, index = _normalised(table.header), {}
    for column, accepted in _HEADINGS.items():
        found = [at for at, heading in enumerate(headings) if heading == column]
        found = found or [at for at, heading in enumerate(headings) if heading in accepted]
        if not found:
            raise InputError(
                f"{table.path} has no column {column}; it has {', '.join(table.header)}"
            )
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
