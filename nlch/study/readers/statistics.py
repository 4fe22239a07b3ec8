"""Tables of statistics, as spreadsheets and people save them."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from mfmc import InputError, Statistics
from mfmc.results.formatting import as_text
from nlch.study.readers.encoding import read_text

type Rows = list[tuple[int, list[str]]]

# A column's own name comes first, and wins over the others.
_COLUMNS = {
    "model": ("model", "models", "name", "fidelity", "modelname"),
    "correlation": ("correlation", "rho", "ρ", "corr", "correlationcoefficient"),
    "cost": ("cost", "seconds", "costratio"),
    "std": ("std", "sigma", "σ", "stdev", "stddev", "sd", "standarddeviation"),
}
_NUMBERS = ("correlation", "cost", "std")
DELIMITERS = (",", ";", "\t", "|", " ")
INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:[{}]\d{{3}})+"


def format_statistics(table: Sequence[Statistics]) -> str:
    """CSV with every digit, since 1 − ρ lies in the last ones."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    writer.writerows((as_text(r.model), r.correlation, r.cost, r.std) for r in table)
    return text.getvalue()


def read_statistics(path: Path) -> list[Statistics]:
    """The rows in the file's order, except that the one model of correlation 1 comes first."""
    text = read_text(path).translate(INVISIBLE)
    header, rows = _find_table(text, path)
    where = _columns(header, path)
    records = []
    for line, cells in rows:
        if _keys(cells) == _keys(header) or (
            cells[0].startswith(("#", "```")) and not any(cells[1:])
        ):
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line} has {len(cells)} fields and the header {len(header)}; "
                "with decimal commas, separate the fields by semicolons"
            )
        cells = cells + [""] * len(header)
        record = {column: cells[at] for column, at in where.items()}
        for column in (column for column, cell in record.items() if not cell):
            raise InputError(f"{path}, line {line} has no {column}; fill it in or delete the line")
        records.append((f"{path}, line {line}", record))
    if not records:
        raise InputError(f"{path} has a header but no models")
    marks = {decimal_mark(record[column]) for _, record in records for column in _NUMBERS} - {""}
    table = [
        Statistics(
            _name(record["model"]),
            *(read_number(record[c], marks, f"{place}: {c}") for c in _NUMBERS),
        )
        for place, record in records
    ]
    ones = [row for row in table if row.correlation == 1]
    return sorted(table, key=lambda row: row is not ones[0]) if len(ones) == 1 else table


def _keys(cells: list[str]) -> list[str]:
    """Headings without their case, spaces, punctuation and units."""
    return [re.sub(r"\(.*\)|\[.*\]|[\W_]", "", cell.casefold()) for cell in cells]


def split_rows(text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    if delimiter == "|":  # Markdown's rule under the header.
        rows = [row for row in rows if not re.fullmatch(r"[-:]+", "".join(row[1]))]
    return [(line, cells) for line, cells in rows if any(cells)]


def _find_table(text: str, path: Path) -> tuple[list[str], Rows]:
    """The row that names most of the columns, under any delimiter, and the rows below it."""
    best: tuple[int, list[str], Rows] = (0, [], [])
    for delimiter in DELIMITERS:
        try:
            rows = split_rows(text, delimiter)
        except csv.Error:
            continue
        for at, (_, cells) in enumerate(rows[:100]):
            keys = set(_keys(cells))
            score = sum(not keys.isdisjoint(names) for names in _COLUMNS.values())
            if score > best[0]:
                best = (score, cells, rows[at + 1 :])
    if not best[0]:
        raise InputError(f"{path} has no header with the columns {', '.join(_COLUMNS)}")
    return best[1:]


def _columns(header: list[str], path: Path) -> dict[str, int]:
    keys, where = _keys(header), {}
    for column, names in _COLUMNS.items():
        found = [at for at, key in enumerate(keys) if key == column]
        found = found or [at for at, key in enumerate(keys) if key in names]
        if not found:
            raise InputError(f"{path} has no column {column}; it has {', '.join(header)}")
        if len(found) > 1:
            rivals = " and ".join(header[at] for at in found)
            raise InputError(f"{path} has several columns for {column}, {rivals}; keep one")
        where[column] = found[0]
    return where


def _name(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell


def _plain(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", cell.lstrip("'"))


def decimal_mark(cell: str) -> str:
    """The mark that this number shows to be the decimal one; none for 12 or 1,234."""
    cell = _plain(cell)
    marks = re.findall("[.,]", cell)
    return marks[-1] if marks and not re.fullmatch(_GROUPED.format(marks[-1]), cell) else ""


def read_number(cell: str, marks: set[str], place: str) -> float:
    """`marks` are the decimal marks that the table's unambiguous numbers use."""
    text, mark = _plain(cell), decimal_mark(cell)
    if not mark and re.search("[.,]", text):
        if len(marks) == 1:
            [mark] = marks
        elif not marks and "," not in text:
            mark = "."
        else:
            raise InputError(
                f"{place} {cell} could have decimals or thousands, as the table does not keep to "
                "one decimal mark; write it with a decimal point and four decimals"
            )
    other = "." if mark == "," else ","
    if re.match(_GROUPED.format(other) + rf"(?![\d{other}])", text):
        text = text.replace(other, "")
    elif other in text:
        text = ""
    text, percent = text.replace(",", ".").removesuffix("%").strip(), text.endswith("%")
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) or math.isinf(float(text)):
        raise InputError(f"{place} must be a finite number, not {cell!r}")
    return float(text) / 100 if percent else float(text)
