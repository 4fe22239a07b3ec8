import pytest
from hypothesis import given
from hypothesis import strategies as st

from mfmc import InputError, Statistics
from nlch.study.readers.statistics import format_statistics, read_statistics

CLEAN = "model,correlation,cost,std\nfine,1,1063.5,0.25\nmaillé,-0.995,1.125,2e-3\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = [Statistics("fine", 1, 1063.5, 0.25), Statistics("maillé", -0.995, 1.125, 0.002)]
FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 and tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252 and crlf": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1063", "1.063"),
    "quoted thousands": CLEAN.replace("1063.5", '"1,063.5"'),
    "title and empty rows": "sep=,\nCost, by model\n\n" + CLEAN.replace("\n", "\n,,,\n"),
    "other headings": CLEAN.replace("model,correlation,cost,std", " NAME , ρ,Cost (s),Std. Dev."),
    "extra columns": "".join(f"x,{line},y\n" for line in CLEAN.splitlines()),
    "sorted otherwise": "\n".join(CLEAN.splitlines()[i] for i in (0, 2, 1)),
    "a heading of two words": CLEAN.replace("std", "Std. Dev.").replace(",", " "),
    "commented rows": CLEAN.replace("maillé", "#f2,0.9,1,1\n# f3,0.8,1,1\nmaillé"),
    "a unit between blanks": CLEAN.replace(",", " ").replace("cost", "cost [core s]"),
    "r": '"model" "rho" "cost" "sd"\n"1" "fine" 1 1063.5 0.25\n"4" "maillé" -0.995 1.125 2e-3\n',
    "typeset": CLEAN.replace("-0.995", "−99.5%").replace(",", "  "),
}


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_statistics(path)


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_save_them(tmp_path, form):
    assert read(tmp_path, FORMS[form]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        (CLEAN.splitlines()[0], "no models"),
        (CLEAN.replace("std", "spread"), "no column std"),
        (CLEAN.replace("model,", "model,Cost,"), "several columns for cost"),
        (CLEAN.replace(".", ","), "line 2 has 6 fields"),
        (CLEAN.replace("0.25", ""), "line 2 has no std"),
        (CLEAN.replace("2e-3", "NaN"), "line 3: std must be a finite number"),
        (CLEAN.replace("1063.5", "10.6.3"), "cost must be a finite number"),
        (EUROPEAN.replace("0,25", "0.25"), "1,125 could have decimals or thousands"),
        ("model rho cost sd\n1 fine 1 9 2\n2 rough 0.9 1 2\n", "holds row numbers"),
        ("cost,model,rho,sd\n9,fine,1,2\n#####,rough,0.9,2\n", "line 3: cost must be a finite"),
        (CLEAN + "Total,0.005,1064.625,0.252", "line 4 holds the Total"),
        ("model rho cost Std. Dev.\nlevel 1 1 9 0.5\n", "within the heading Std. Dev."),
    ],
)
def test_what_is_ambiguous_or_missing_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_model_may_be_named_by_a_number_sign(tmp_path):
    found = read(tmp_path, CLEAN.replace("maillé", "#2"))
    assert [row.model for row in found] == ["fine", "#2"]


@given(
    st.text("#=+-@'\",;<b>é1", min_size=1),
    st.floats(-1, 1),
    st.floats(1e-300, 1e300),
    st.floats(0, 1e100),
)
def test_a_written_table_reads_back_exactly(tmp_path_factory, name, correlation, cost, std):
    table = [Statistics("fine", 1.0, 1.125, 1.0), Statistics(name, correlation, cost, std)]
    assert read(tmp_path_factory.mktemp("table"), format_statistics(table)) == table
