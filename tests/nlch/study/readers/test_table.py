"""The table reader behind statistics, samples and initial values."""

import csv
import io
import re
import time
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mfmc import InputError, Statistics
from nlch.problem.readers import arrays
from nlch.study.readers.samples import read_samples
from nlch.study.readers.statistics import read_statistics
from nlch.study.readers.table import TextTable, read_table

seeded = settings(max_examples=100, derandomize=True)
ROWS = st.lists(st.tuples(*[st.floats(-1e300, 1e300)] * 3), min_size=1, max_size=4)
DIALECTS = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t| "),
        "mark": st.sampled_from(".,"),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    }
)
TITLES = st.sampled_from(["", "\n", "Résultats, run 3 of 4\n\n", '# a "remark\n', "sep=;\n"])
SETTLED = (0.5, 0.25, 0.75)  # A row that shows the decimal mark beyond doubt.


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("table") / "table.csv"


def save(path, rows, title="", *, delimiter, mark, quoting, newline, encoding):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(
        [repr(cell).replace(".", mark) if isinstance(cell, float) else cell for cell in row]
        for row in rows
    )
    path.write_bytes((title + text.getvalue()).replace("\n", newline).encode(encoding))
    return path


def count_named(cells):
    return len({"a", "b", "c"} & {cell.partition("(")[0].strip() for cell in cells})


@seeded
@given(ROWS, DIALECTS, TITLES, st.permutations("abc"))
def test_a_table_reads_back_exactly_in_any_dialect(path, rows, dialect, title, names):
    rows = [*rows, SETTLED]
    save(path, [[*names, "my note"], *([*row, "a; b, c"] for row in rows)], title, **dialect)
    table = read_table(path, count_named)
    assert (table.delimiter, table.header) == (dialect["delimiter"], [*names, "my note"])
    columns = [(name, at) for at, name in enumerate(names)]
    np.testing.assert_array_equal(table.numbers(table.rows, columns), rows)


@seeded
@given(ROWS, DIALECTS)
def test_without_a_header_the_numbers_show_the_delimiter(path, rows, dialect):
    rows = [*rows, SETTLED]
    save(path, rows, **dialect)
    np.testing.assert_array_equal(read_samples(path, ["a", "b", "c"]).values, rows)
    np.testing.assert_array_equal(arrays.load_array(path)[0], rows)


@given(ROWS, DIALECTS, TITLES)
def test_the_three_kinds_of_table_give_the_same_numbers(path, rows, dialect, title):
    rows = [*rows, SETTLED]
    header = ["model", "correlation", "cost", "std", "x", "y", "u"]
    save(path, [header, *(["m", 0.5, *row[1:], *row] for row in rows)], title, **dialect)
    assert read_statistics(path) == [Statistics("m", 0.5, *row[1:]) for row in rows]
    np.testing.assert_array_equal(read_samples(path, ["x", "y", "u"]).values, rows)
    np.testing.assert_array_equal(arrays.load_array(path)[0][:, 4:], rows)


@given(st.integers(1, 999), st.integers(0, 999), st.sampled_from(";\t| "))
def test_a_comma_before_three_digits_follows_the_other_numbers(path, whole, rest, delimiter):
    def read(other):
        path.write_text(f"a{delimiter}b\n{whole},{rest:03}{delimiter}{other}\n")
        table = read_table(path, count_named)
        return table.numbers(table.rows, [("a", 0), ("b", 1)])[0, 0]

    assert read("0,5") == float(f"{whole}.{rest:03}")
    assert read("0.5") == 1000 * whole + rest
    with pytest.raises(InputError, match=r"line 2: a .* could have decimals or thousands"):
        read("7")


@seeded
@given(st.lists(st.sampled_from([*'01,.;|\t "#-e\n\n', "a", "x", "u", "model,rho,cost,std\n"])))
def test_any_text_is_read_or_refused_with_a_message(path, pieces):
    path.write_text("".join(pieces))
    for read in (read_statistics, arrays.load_array, lambda path: read_samples(path, ["a"])):
        try:
            read(path)
        except InputError as error:
            message = str(error)
        else:
            continue
        assert str(path) in message


@pytest.mark.parametrize(
    ("text", "header"),
    [
        ("# a b\n1.5,2\n", ["a", "b"]),
        ("a b\n1.5,2\na b\n1.5,2\n", ["a", "b"]),
        ("a (m)\tb\n1,5\t2\n", ["a (m)", "b"]),
        ("a, b\n1,5 2\n", ["a", "b"]),
        ("a b note\n1.5, 2, fine\n", ["a", "b", "note"]),
        ("a b [Fe]\n1.5 2 7\n", ["a", "b", "[Fe]"]),
        ("% Model: m\n% a   b (m s)\n1.5 2\n", ["a", "b(ms)"]),
        ('a,"b\n(s)"\n1.5,2\n', ["a", "b\n(s)"]),
        ("| a | b |\n|---|--:|\n| 1.5 | 2 |\n", ["", "a", "b", ""]),
        ("a,b,note\n1.5,2\na,b,note\n1.5,2,late\n", ["a", "b", "note"]),
    ],
)
def test_headers_as_people_and_programs_write_them(path, text, header):
    path.write_text(text)
    table = read_table(path, count_named, comment=re.compile("#"))
    assert table.header == header
    numbers = table.numbers(table.rows, [("a", at := int(not header[0])), ("b", at + 1)])
    assert numbers.tolist() == [[1.5, 2]] * len(re.findall("1.5", text))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ('"0,5","-1"\n"0","0,25"', [[0.5, -1], [0, 0.25]]),
        ('"0.5,-1"\n"0,0.25"', [[0.5, -1], [0, 0.25]]),
        ("0.5 -1 # first\n0 0.25", [[0.5, -1], [0, 0.25]]),
        ("1,000\t-1,000\n-1,000\t1,000", [[1, -1], [-1, 1]]),
        ("5,0e−1 ; 1\n0 ; 1", [[0.5, 1], [0, 1]]),
        ("1,125;2\n3;4", [[1.125, 2], [3, 4]]),
        ("# rows are y, and columns are x\n0 0 1\n1 0 1", [[0, 0, 1], [1, 0, 1]]),
        ("x,u,note\n1,0.1,fine,\n2,0.2,fine,", [[1, 0.1, 0], [2, 0.2, 0]]),
        ("0.5,-1,\n0,0.25,\n", [[0.5, -1], [0, 0.25]]),
        ('0,5;"−1";\n0;0,25', [[0.5, -1], [0, 0.25]]),
        ("5.0D-01 -1.0d0\n0 0.25D+00", [[0.5, -1], [0, 0.25]]),
        ("1.000;-1.000\n-1.000;1.000", [[1, -1], [-1, 1]]),
        ("TRUE,FALSE,TRUE # first\nFalse,True,True", [[1, 0, 1], [0, 1, 1]]),
    ],
)
def test_grids_as_spreadsheets_save_them(path, text, values):
    path.write_text(text)
    assert arrays.load_array(path)[0].tolist() == values


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,234\t567\n8\t9", "line 1: column 1 1,234 could have decimals or thousands"),
        ("0.5;1,250\n0;1", "line 1: column 2 1,250 could have decimals or thousands"),
        ("1 234\t5 678\n1 234\t5 678", "must be a finite number, not '1 234'"),
        ("0;1\n#NV;1\n1;0", "line 2: column 1 must be a finite number"),
        ("0;1\n10²;1", "line 2: column 1 must be a finite number"),
        ("0;1\n;\n1;0", "line 2 has only empty cells"),
        ("# x y u\n1 0 0 9\n2 0 1 0,5\n3 1 0 9\n4 1 1 9", "first column counts the rows"),
        ("x;u;\n1;0.1;0.5;\n2;0.2;0.5;\n3;0.3;0.5;", "first column counts the rows"),
        ("x,u,note\n1,0.1,0.5,\n2,0.2,0.5,\n3,0.3,0.5,", "first column counts the rows"),
        ("# x u\n0 0.1 0.5\n1 0.2 0.5", "first column counts the rows"),
        ("x (m) u\n0 0.1 0.5\nx (m) u\n1 0.2 0.5", "may be a unit or a heading"),
        ('0.1\n""\n0.3', "line 2 has only empty cells"),
        ("1,0,1\n0,1,0\n,,\n", "line 3 has only empty cells"),
        ("1\t0\n\t\n0\t1", "line 2 has only empty cells"),
        ("1,0,1,0,\n" * 5, "square but for an empty column 5"),
        ("Trial 3, final\n1,0,1\n0,1,0", "line 1, 'Trial 3, final', is text.*title"),
        ("1 0\n##### 1\n0 1", "line 2 starts with #####"),
        ("x;u\n800;1\n1.200;0", "line 3: column 1 1.200 could have decimals or thousands"),
        ("3\n0.1\n0.2\n0.3", "line 1 seems to state the table's size"),
        (",0,1,2\n0,0.1,0.2,0.3\n1,0.4,0.5,0.6", "labels .* index=False"),
        ("0,1,2\n0,0,1\n0,1,-1\n1,0,1\n1,1,1", "labels .* index=False"),
        ("# columns: y x u\n0 0 1\n0 1 0\n1 0 1\n1 1 1", "puts y before x"),
        ("0,5\n1,25\n", "commas may be decimal marks"),
        ("5,0e-1\t\n1,25\t\n", "commas may be decimal marks"),
        ("0 1\n1 nan\n", "line 2: column 2 must be a finite number"),
    ],
)
def test_a_doubtful_grid_is_refused_with_its_line(path, text, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        arrays.load_array(path)


def test_an_unclosed_quote_does_not_swallow_the_rows_below_it(path):
    path.write_text('a,note\n1,"fine\n2,coarse\n')
    with pytest.raises(InputError, match="unclosed quote"):
        read_samples(path, ["a"])


@seeded
@given(
    ROWS,
    st.sampled_from([",.", ";.", "\t.", "|.", " .", ";,", "\t,", " ,"]),
    st.sampled_from(["%r", "%.3f", "%d", " %+.3E"]),
    st.sampled_from(["", "xyu"]),
)
def test_plain_numbers_are_those_of_the_cells(path, rows, marks, notation, header):
    (delimiter, mark), rows = marks, [SETTLED, *rows]
    cells = [header, *([(notation % number).replace(".", mark) for number in row] for row in rows)]
    path.write_text("\n\n".join(map(delimiter.join, cells)))
    with mock.patch.object(arrays, "_convert_cells", side_effect=AssertionError):
        at_once = arrays.load_array(path)
    with mock.patch.object(TextTable, "plain_numbers", return_value=None):
        np.testing.assert_equal(arrays.load_array(path), at_once)


@pytest.mark.parametrize("piece", ["1", " ", "xpos"])
def test_a_long_line_takes_no_quadratic_time(path, piece):
    path.write_text(f"a,x,{piece * 30_000}!\n{piece * 30_000}x,2,3\n")
    start = time.process_time()
    for read in (read_statistics, arrays.load_array, lambda path: read_samples(path, ["a"])):
        with pytest.raises(InputError):
            read(path)
    assert time.process_time() - start < 2


def test_a_heading_in_brackets_is_a_column(path):
    path.write_text('"(Intercept)" "a" "[Fe]" "b"\n0.5 1 2.5 3\n1.5 4 5 6\n')
    assert read_samples(path, ["(Intercept)", "b"]).values.tolist() == [[0.5, 3], [1.5, 6]]


def test_numbered_columns_may_stand_in_any_order(path):
    path.write_text("1 0\n0.5 0.25\n1.5 1.25\n")
    assert read_samples(path, ["0", "1"]).values.tolist() == [[0.25, 0.5], [1.25, 1.5]]
