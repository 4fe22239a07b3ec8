import numpy as np
import pytest

from mfmc import InputError
from nlch.study.readers.samples import read_samples

NAMES = ["model.beta1", "theta[2]"]
EXPECTED = [[1.5, -0.002], [1.25, 1063.5], [0.125, 3]]
BODY = "1.5,-2e-3\n1.25,1063.5\n0.125,3\n"
CLEAN = "model.beta1,theta[2]\n" + BODY
EUROPEAN = "model.beta1;theta[2]\n" + BODY.replace(",", ";").replace(".", ",")
FORMS = {
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 and tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1063", "1.063"),
    "another order": "Theta 2,note,BETA1 (1/s)\n-2e-3,x,1.5\n1063.5,,1.25\n3,NaN,0.125",
    "stan": '# model = "m\n#  beta1 = 2\nlp__,beta1,theta.2\n# Step size = 0.9\n# 1, 2\n'
    "-7,1.5,-2e-3\n-7,1.25,1063.5\n-8,0.125,3\n# \n#  Elapsed Time: 0.01 seconds\n",
    "pandas": ",beta1,theta[2]\n0,1.5,-2e-3\n1,1.25,1063.5\n2,0.125,3\n",
    "r": '"beta1" "theta.2"\n"1" 1.5 -2e-3\n"2" 1.25 1063.5\n"3" 0.125 3\n',
    "numpy": "# beta1 theta2\n" + BODY.replace(",", "   "),
    "numpy with a remark": "# theta2,beta1\n# from emcee, 3 draws\n-2e-3,1.5\n1063.5,1.25\n3,0.125",
    "pandas with no names": "0,1\n" + BODY,
    "no header": BODY,
    "no header, decimal commas": EUROPEAN.partition("\n")[2],
    "joined chains": CLEAN.replace("0.125", "\nmodel.beta1,theta[2]\n0.125"),
    "fortran": "beta1 theta2\n1.5D0 -2.0D-03\n1.25d+00 1.0635D3\n0.125 3\n",
    "rules and notes": CLEAN.replace("1.25", "#####\n#NOTE\n#---,---\n1.25"),
    "title and empty cells": "sep=,\nPosterior of beta1\n\n" + CLEAN.replace("\n", ",,\n,,,\n"),
}


def read(tmp_path, content, names=NAMES):
    path = tmp_path / "samples.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_samples(path, names).values


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, form):
    np.testing.assert_array_equal(read(tmp_path, FORMS[form]), EXPECTED)


@pytest.mark.parametrize("header", ["a", "a (m)", "% a"])
def test_one_column_may_have_decimal_commas(tmp_path, header):
    assert read(tmp_path, f"{header}\n1,5\n2,25\n", ["a"]).tolist() == [[1.5], [2.25]]


def test_a_row_that_starts_like_a_comment_is_named(tmp_path):
    (path := tmp_path / "samples.csv").write_text("id,a\nx,1\n#2,2\n# 3,3\ny,4\n")
    found = read_samples(path, ["a"])
    assert found.values.tolist() == [[1], [4]]
    assert ["line 3 (1 in all)" in text for text in found.warnings] == [True]


def test_names_that_differ_in_case_alone_keep_their_columns(tmp_path):
    assert read(tmp_path, "K,k\n1,2\n3,4\n", ["k", "K"]).tolist() == [[2, 1], [4, 3]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("# nothing\n", "holds no samples"),
        ("beta1,theta2\n1,2\n", "at least 2 samples"),
        ("beta1,x\n" + BODY, r"no column of its own for theta\[2\]; it has beta1, x"),
        ("# q,p\n" + BODY, "seems to have the columns q"),
        ("p,q\n" + BODY, "no header that names"),
        ("1,2,3\n4,5,6\n", "no header that names"),
        ("beta1,theta2,beta1\n1,2,3\n4,5,6\n", "several columns"),
        (CLEAN.replace("1.25", "NaN"), "line 3: model.beta1 must be a finite number"),
        (CLEAN.replace("1.25", "#N/A"), "line 3: model.beta1 must be a finite number"),
        (CLEAN.replace("1063.5", ""), r"line 3: theta\[2\] must be a finite number"),
        (CLEAN.replace("1.25", "1,25"), "line 3 has 3 fields.*semicolons"),
        ("beta1,theta2\n1,5,2\n1,25,3\n", "line 2 has 3 fields"),
        ("beta1,theta2,\n1,0.5,7\n2,0.25,7\n", "line 2 has 3 fields"),
        ("beta1 theta2 x\n1 2 3\n1 3\n1 2 3\n", "line 3 has 2 fields"),
        ("beta1,theta2,x\n1,2.25,3\n1,2.", "line 3 has 2 fields"),
        ("beta1;theta2\n1,234;2\n1,345;3\n", "decimals or thousands"),
        (EUROPEAN.replace("1,25", "#NV"), "line 3: model.beta1 must be a finite number"),
        (CLEAN.replace("1.25", "#####"), "line 3 starts with #####"),
        ("id,beta1,theta2\n#1,1,2\n#2,3,4\n", "not 0; .* line 2 .*remove the #"),
        ("beta1;theta2\n1.200;800\n1.300;900\n", "line 2: model.beta1 1.200 could have"),
        ("beta1\ttheta2\n800\t2\n1.000\t3\n", "line 3: model.beta1 1.000 could have"),
        ("3 2\n" + BODY.replace(",", " "), "line 1 seems to state the table's size"),
        (",0,1\n0,0.5,2\n1,0.25,3\n", "pandas' numbers for headings"),
        (",beta1,theta2\n1,1,2\n2,3,4\nMean,2,3\n", "line 4 holds the Mean"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_arvizs_headings_name_the_inputs_and_the_warm_up(tmp_path):
    header = """draw,"('posterior', 'a')","('sample_stats', 'tune')",post_warmup,log10_weight\n"""
    rows = "0,9,True,0,0\n1,1,False,1,-1\n2,2,False,1,-2\n"
    (tmp_path / "draws.csv").write_text(header + rows)
    samples = read_samples(tmp_path / "draws.csv", ["a"])
    assert samples.values.tolist() == [[1], [2]]
    assert all(name in " ".join(samples.warnings) for name in ("post_warmup", "log10_weight"))
