"""Reads samples of random inputs from the tables of Stan, R, pandas, NumPy and spreadsheets."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mfmc import InputError
from mfmc.inputs.dependence import join_names
from nlch.study.readers.delimiters import BLANKS, Row, all_numeric, trimmed
from nlch.study.readers.header import are_column_numbers
from nlch.study.readers.numbers import looks_numeric
from nlch.study.readers.stan import step_size_warnings, warm_up_and_mean_lines
from nlch.study.readers.table import COMMENT, TextTable, read_table
from nlch.study.readers.weights import (
    DOUBTFUL_HEADING,
    LOG_WEIGHT_HEADING,
    WEIGHT_HEADING,
    relative_weights,
    weight_warning,
)

# The heading of a column that flags warm-up draws, or the label of such a draw, in lower case and
# without punctuation.
_WARM_UP = re.compile(r"(is|in)?(warmup|burnin|tune|tuning|adapt|adaptation)(posterior|draw)?")
_TRUE, _FALSE = {"1", "1.0", "true", "t", "yes"}, {"0", "0.0", "false", "f", "no"}
_LOG_OF_ZERO = re.compile(r"[-−]inf(inity)?", re.IGNORECASE)
_SUMMARY_LABEL = re.compile(r"(totals?|sum|mean|average|median|std|sd|min|max)\W*", re.IGNORECASE)


def _alphanumeric(text: str) -> str:
    """The letters and digits in lower case, without ArviZ's group as in ('posterior', 'beta')."""
    return re.sub(r"^\('\w+', |[\W_]", "", text.casefold())


# Ever looser ways to compare a heading with a name: exactly, in any letter case, without
# punctuation, and also without the study's section and a unit in brackets.
_NORMALISATIONS: tuple[Callable[[str], str], ...] = (
    str,
    str.casefold,
    _alphanumeric,
    lambda text: _alphanumeric(
        re.sub(r"(?i)^(model|initial)\.(parameters\.)?|[(\[](?!\d+[)\]]).*", "", text)
    ),
)


@dataclass(frozen=True)
class SampleTable:
    """The samples in a table.

    Attributes:
        values: Shape (samples, inputs).
        weights: The samples' relative probabilities, in (0, 1], or None if they are equal.
        warnings: How the rows are weighted, and which rows and columns were passed over.
    """

    values: np.ndarray
    weights: np.ndarray | None
    warnings: list[str]


def read_samples(path: Path, names: Sequence[str], other_inputs: Sequence[str] = ()) -> SampleTable:
    """Read the columns with these names from a table, with its weights and without its warm-up.

    A table without a header must have just these columns, in this order. A column that is named
    like one of the `other_inputs` is never taken for the weights.
    """

    def count_named(cells: list[str]) -> int:
        return sum(map(bool, _matching_columns(cells, names)))

    table = read_table(path, count_named, comment=COMMENT, width=len(names))
    if header := trimmed(table.header):
        indices, rows = _column_indices(table, names), table.rows
    else:
        indices, rows = list(range(len(names))), _rows_without_header(table, names)
    width, warnings = len(header or names), []
    if commented := table.commented_rows(width):
        warnings.append(
            f"what starts with # is left out as a comment, such as line {commented[0]} "
            f"({len(commented)} in all); if it is a sample, remove the #"
        )
    _require_two(rows, path, warnings)
    if len(rows[0][1]) > len(table.header):  # Otherwise the last heading may just be empty.
        rows = _without_row_names(rows, width)
    _check_rows(rows, width, path, between_blanks=table.delimiter == BLANKS)
    spare = {at: _alphanumeric(heading) for at, heading in enumerate(header) if at not in indices}
    rows = _without_warm_up(table, rows, spare, warnings)
    _require_two(rows, path, warnings)
    columns = list(zip(names, indices, strict=True))
    taken = {at for found in _matching_columns(header, other_inputs) for at in found}
    weighted = [at for at in spare if at not in taken and WEIGHT_HEADING.fullmatch(spare[at])]
    if weighted:
        logs = {at: bool(LOG_WEIGHT_HEADING.fullmatch(spare[at])) for at in weighted}
        return _weighted_rows(table, rows, columns, logs, warnings)
    warnings += [
        f"all rows are drawn equally often; if its column {header[at]} holds their weights, name "
        f"it {'sample_' * (at in taken)}weight, or log_weight for logarithms"
        for at, heading in spare.items()
        if DOUBTFUL_HEADING.fullmatch(heading)
    ]
    return SampleTable(table.numbers(rows, columns), None, warnings)


def _require_two(rows: list[Row], path: Path, warnings: list[str]) -> None:
    """Raise `InputError` for fewer than two rows, with the `warnings` on those left out."""
    if len(rows) < 2:
        raise InputError(
            "; ".join([f"{path} must hold at least 2 samples, not {len(rows)}", *warnings])
        )


def _cell(cells: list[str], at: int) -> str:
    return cells[at] if at < len(cells) else ""


def _without_warm_up(
    table: TextTable, rows: list[Row], spare: dict[int, str], warnings: list[str]
) -> list[Row]:
    """The rows that are draws, by Stan's comments or by a column that marks the warm-up.

    `spare` has the normalised heading of each column that is no input, by index. What was left
    out is added to `warnings`.
    """
    warm_up, means = warm_up_and_mean_lines(table)
    for at, heading in spare.items():
        is_flag = _WARM_UP.fullmatch(heading)
        if not is_flag and re.search("warmup|burnin", heading):
            warnings.append(
                f"its column {table.header[at]} is passed over; if it tells warm-up draws from the "
                "rest, delete those rows"
            )
        if not is_flag and looks_numeric(_cell(rows[0][1], at)):
            continue
        labels = {_cell(cells, at) for _, cells in rows}
        marks = {label for label in labels if _WARM_UP.fullmatch(_alphanumeric(label))}
        if is_flag and {label.lower() for label in labels} <= _TRUE | _FALSE:
            marks = {label for label in labels if label.lower() in _TRUE}
        elif is_flag and not marks:
            warnings.append(
                f"its column {table.header[at]} is passed over, as it holds more than true and "
                "false; if it marks warm-up draws, delete those rows"
            )
        warm_up.update(line for line, cells in rows if _cell(cells, at) in marks)
    if warm_up:
        warnings.append(f"{len(warm_up)} of its {len(rows)} rows are warm-up, and are left out")
    if means:
        warnings.append(
            f"the mean of Stan's variational approximation, in line {min(means)}, is left out"
        )
    draws = [row for row in rows if row[0] not in warm_up and row[0] not in means]
    warnings += step_size_warnings(table, draws)
    return draws


def _weighted_rows(
    table: TextTable,
    rows: list[Row],
    columns: list[tuple[str, int]],
    logs: dict[int, bool],
    warnings: list[str],
) -> SampleTable:
    """The inputs' `columns` in the rows of positive weight.

    `logs` tells for each column of weights, by index, whether it holds logarithms.
    """
    for at in (at for at, log in logs.items() if log):
        rows = [row for row in rows if not _LOG_OF_ZERO.fullmatch(_cell(row[1], at))]
    _require_two(rows, table.path, [*warnings, "a log weight of −inf makes a row's weight 0"])
    headings, is_log = [table.header[at] for at in logs], list(logs.values())
    numbers = table.numbers(rows, [*columns, *zip(headings, logs, strict=True)])
    values, given = np.hsplit(numbers, [len(columns)])
    try:
        weights = relative_weights(given, headings, is_log, [line for line, _ in rows])
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None
    if (weights == 1).all():
        return SampleTable(values, None, warnings)
    warning = weight_warning(weights, headings[0], log=is_log[0])
    return SampleTable(values[weights > 0], weights[weights > 0], [*warnings, warning])


def _matching_columns(header: list[str], names: Sequence[str]) -> list[list[int]]:
    """For each name, the indices of its headings under the strictest comparison that finds any."""
    found: list[list[int]] = [[] for _ in names]
    for normalise in _NORMALISATIONS:
        indices: dict[str, list[int]] = {}
        for at, heading in enumerate(header):
            indices.setdefault(normalise(heading), []).append(at)
        indices.pop("", None)
        found = [own or indices.get(normalise(n), []) for own, n in zip(found, names, strict=True)]
    return found


def _column_indices(table: TextTable, names: Sequence[str]) -> list[int]:
    """The index of each name's column. Raises `InputError` unless each has just one of its own."""
    header = trimmed(table.header)
    indices: list[int] = []
    for name, found in zip(names, _matching_columns(header, names), strict=True):
        if not found or found[0] in indices:
            raise InputError(
                f"{table.path} has no column of its own for {name}; it has {join_names(header)}. "
                "Rename one, or give the headings as `columns`"
            )
        indices.append(table.only_column(name, found))
    return indices


def _rows_without_header(table: TextTable, names: Sequence[str]) -> list[Row]:
    """The rows of a table with no header, whose columns stand for the inputs `names` in order.

    Raises `InputError` if the number of columns differs, or a comment gives them other names.
    """
    if not table.rows:
        raise InputError(f"{table.path} holds no samples")
    first = trimmed(table.rows[0][1])
    if table.has_pandas_labels:
        raise InputError(
            f"{table.path} has pandas' numbers for headings; name the columns "
            f'{join_names(names)}, or give their numbers as `columns`, such as ["0", "1"]'
        )
    if len(first) != len(names) or not all_numeric(first):
        raise InputError(
            f"{table.path} has no header that names {join_names(names)}; it starts with "
            f"{table.first_line!r:.80}. Add one, or give its headings as `columns`"
        )
    if len(table.rows) > 1 and are_column_numbers(first, trimmed(table.rows[1][1])):
        return table.rows[1:]
    table.check_shape_line()
    for cells in table.leading_comments:  # Other names in a comment may mean another order.
        if 1 < len(cells) == len(names) and not all_numeric(cells):
            raise InputError(
                f"{table.path} seems to have the columns {join_names(cells)}, not "
                f"{join_names(names)}. Give its headings as `columns`, or if that line is no "
                "header, delete it"
            )
    return table.rows


def _without_row_names(rows: list[Row], width: int) -> list[Row]:
    """The rows without their first cells, if those are row names, to which R gives no heading.

    In a comma-separated file, a decimal comma also adds a cell. But row names are distinct, and
    are either text or rising whole numbers.
    """
    if any(len(trimmed(cells)) != width + 1 for _, cells in rows):
        return rows
    firsts = [cells[0] for _, cells in rows]
    rising = all(map(str.isdecimal, firsts)) and firsts == sorted(firsts, key=int)
    if len(set(firsts)) == len(firsts) and (rising or not any(map(looks_numeric, firsts))):
        return [(line, cells[1:]) for line, cells in rows]
    return rows


def _check_rows(rows: list[Row], width: int, path: Path, *, between_blanks: bool) -> None:
    """Raise `InputError` for a row that is too long, is cut short, or holds a summary statistic.

    A short row is a fault between blanks, where the fields after a missing one move into the wrong
    columns, and at the end of the file, where it may have been cut within a number.
    """
    last_line, shortest = rows[-1][0], min(width, *(len(cells) for _, cells in rows[:-1]))
    for line, cells in rows:
        count = len(trimmed(cells))
        if count > width:
            raise InputError(
                f"{path}, line {line} has {count} fields in place of {width}; with decimal "
                "commas, separate the fields by semicolons"
            )
        if (between_blanks and count < width) or (line == last_line and len(cells) < shortest):
            raise InputError(
                f"{path}, line {line} has {count} fields in place of {width}; fill it in or "
                "delete it"
            )
        if _SUMMARY_LABEL.fullmatch(cells[0]):
            raise InputError(f"{path}, line {line} holds the {cells[0]}, no sample; delete it")
