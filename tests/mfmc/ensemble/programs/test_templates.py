"""A placeholder is filled, and what only looks like one is refused before any sample."""

import re

import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import mfmc
from mfmc.ensemble.programs import templates

INPUTS = ["a", "model.rate"]


def program(tmp_path, text, inputs=INPUTS):
    (tmp_path / "deck").write_text(text)
    return mfmc.program("sim", ["cat"], template="deck", inputs=inputs, home=tmp_path)


@pytest.mark.parametrize(
    "place",
    [
        *("{{a}}", "{{ a }}", "{ a }", "{{a:8.3f}}", "@a@", "%a%", "%(a)s", "<%= a %>", "__a__"),
        *("{2*a}", "{a + model.rate}", "{-a}", "{sqrt(a):.3f}", "{a[0]}", "{a | round}", "{a^2}"),
        *("{a:d}", "{a:10}", "{a:F10.3}", "{a:,.2f}", "{a!r}", "{model.rte}", "{Model.Rate}"),
        *(
            "c = {c}",
            "c = {c} ! ratio",
            "%{a}",
            "{seed + 1}",
            "{seed:d}",
            "{{seed}}",
            "{ output }",
            "nu {nu};",
            "c: {c:8.3f}",
        ),
    ],
)
def test_a_look_alike_is_refused_though_the_input_has_a_right_place_too(tmp_path, place):
    with pytest.raises(mfmc.InputError, match=r"line 2 of .*deck has .*would not be filled"):
        program(tmp_path, f"{{a}} {{model.rate}}\n{place}\n")


@pytest.mark.parametrize("variable", ["${a}", "$a", "$(a)", "<a>", "{a = 1.5}"])
def test_a_programs_own_variable_needs_a_place_that_sets_it(tmp_path, variable):
    with pytest.raises(mfmc.InputError, match=re.escape(f"has {variable}, which")):
        program(tmp_path, f"{{model.rate}} {variable}")
    program(tmp_path, f"a = {{a}}\n{variable}")


@pytest.mark.parametrize(
    "code",
    [
        "walls { type fixedValue; value uniform $a; }",
        "k = ${fparse 2 * a}",
        "Point(1) = {a / 2, 0, 0};\nPhysical Surface(1) = {s};",
        '{"a": 1, "b": {"c": [2]}} {a: 1}',
        "{ s += $3; a++ } END {print}",
        r"\frac{A}{2} 4{ 2 }",
        'print(f"{2 * a:.3e} {A}")',
        "valueExpr #{ a*2 #};",
        "c = { c }",
        "cfg%a%value = 1 {speed} {inputs}",
    ],
)
def test_a_programs_own_braces_stay(tmp_path, code):
    program(tmp_path, f"{{a}}\n{code}\n")
    assert templates.fill(code, {"a": 1.0}) == code


@given(st.sampled_from([">10.3f", "<12.4e", "+010.2f", "^14g", "#.0f", "1.6e"]), st.floats(-99, 99))
def test_a_format_is_pythons(spec, value):
    assert templates.fill(f"{{a:{spec}}}", {"a": value}) == format(value, spec)


@pytest.mark.parametrize(
    ("place", "law", "message"),
    [
        ("{a:10.4f}", scipy.stats.uniform(5e4, 6e4), "has a width of 10, but 1.* takes 11"),
        ("{a:6.4f}", scipy.stats.norm(1, 0.5), r"width of 6, but -0\.\d+ takes 7"),
        ("{a:10.4f}", scipy.stats.uniform(1e-7, 1e-7), "round every value of that input to 0;"),
    ],
)
def test_a_format_that_does_not_fit_the_law_is_refused(tmp_path, place, law, message):
    with pytest.raises(mfmc.InputError, match=message):
        mfmc.estimate([program(tmp_path, place, ["a"])], {"a": law}, samples=2, method="mc")


def test_a_single_value_too_wide_for_its_column_is_never_run(tmp_path):
    model = program(tmp_path, "{a:6.2f}", ["a"])
    assert model([999.99]) == {"value": 999.99}
    with pytest.raises(mfmc.ComputationError, match="would spill"):
        model([1000])
