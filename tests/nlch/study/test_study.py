"""Study files and --set options: what they mean, and what is said when they are wrong."""

import re

import numpy as np
import pytest
from problems import ROOT

from mfmc import InputError
from nlch.study.load import load_study
from nlch.study.schema.section import keys_of
from nlch.study.schema.study_file import File, Problem

CLEAN = """\
# Température
[mesh]
cells = 32
graded = false

[model]
beta2 = 0.04
beta1 = { law = "uniform", low = 0.5, high = 1.5 }

[initial]
kind = "nuclei"

[outputs]
times = [0.25, 0.5]
"""


def load(tmp_path, content, *overrides):
    path = tmp_path / "study.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_study(path, overrides)


@pytest.fixture(scope="module")
def clean_record(tmp_path_factory):
    return load(tmp_path_factory.mktemp("clean"), CLEAN).record()


@pytest.mark.parametrize(
    "saved",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" = ", "\t=\t").replace("\n", "\n\n"),
        CLEAN.replace(" = ", "\u00a0=\u00a0"),
        CLEAN.replace('"nuclei"', "“nuclei”"),
        CLEAN.replace("0.04", "0,04").replace("0.25, 0.5", "0,25; 0,5"),
        CLEAN.replace("0.04", ".04"),
        "My study of 3 May\n\n" + CLEAN,
        CLEAN.upper(),
        CLEAN.title(),
    ],
    ids=range(15),
)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, saved, clean_record):
    assert load(tmp_path, saved).record() == clean_record


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[time]\nend = 1,000", "line 2: 1,000 could be 1.000 or 1000"),
        ("[model]\npotential = quartic", "line 2 .* text needs quotes"),
        ("mesh.cells 64\n[time]\nend = 1", "line 1 is not valid TOML"),
        ("[mesh]\ncells 64\ngraded = true", "line 2 is not valid TOML"),
        ("[mesh]\ncells = 8\nCells = 16", "cells is given twice"),
        ("mesh.cells = 8\nMESH.graded = true", "mesh is given twice"),
        (b"PK\x03\x04\0\0\x14\x81\x8d\x8f\x90\x9d", "not a text file"),
        ("\n", "is empty"),
        ("version = 2", "version must be 1"),
        ("[[fidelity]]\nmesh.cells = 8", "needs a name"),
        ('[[fidelity]]\nname = "a"\nmesh.cells = 8', "first fidelity, a, is the fine model"),
        ('fidelity = [{name = "a"}, {name = "a"}]', "two fidelities are named a"),
        (
            'fidelity = [{name = "a"}, {name = "b", cells = 8}]',
            "fidelity b: .*nearest.* mesh.cells",
        ),
        ('fidelity = [{name = "a"}, {name = "b", mesh.cells = 2}]', "fidelity b: kernel.cutoff"),
        ('fidelity = [{name = "a"}, {name = "b", initial.shift = 0}]', "changes the random inputs"),
        (
            'fidelity = [{name = "a", function = "m.py:f"}]',
            r"\[inputs\] must give each input a law",
        ),
    ],
)
def test_a_faulty_file_is_explained(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("mesh.cell=3", "unknown key mesh.cell; the nearest valid one is mesh.cells"),
        ("modle.beta1=3", "unknown key modle.beta1; the nearest valid one is model.beta1"),
        ("mesh.horizon=3", "the nearest valid one is kernel.horizon"),
        ("model.xi=-0.1", "model.xi must be ≥ 0, not -0.1"),
        ("model.xi=2", "model.xi must be ≥ 0 and < c_γ = 1.025"),
        ("model.epsilon2=0.001", "ξ = c_γ − c_F must be ≥ 0.*at least 0.00173"),
        ("model.beta1=0 model.beta2=0", "model.beta1 and model.beta2 are both 0"),
        ("kernel.cutoff=0.3", "kernel.cutoff must be ≤ kernel.horizon = 0.25, not 0.3"),
        ("kernel.cutoff=0.001", "kernel.cutoff must be ≥ the mesh width 0.0078125"),
        ("time.step=nan", "time.step must be a finite number"),
        ("model.beta2=NaN", "model.beta2 must be a finite number"),
        ("time.end=0", "time.end must be > 0"),
        ("mesh.cells=2.5", "mesh.cells must be a whole number"),
        ("mesh.cells=true", "mesh.cells must be a number"),
        ("mesh.size=[1,1,1,1]", "mesh.size must have at most 3"),
        ("mesh=3", "mesh must be a table"),
        ("solver.path=fast", "solver.path must be 'auto' or 'reference'"),
        ("outputs.times=2", "outputs.times must be ≤ time.end"),
        ("initial.spread=0.2", 'initial.spread needs initial.kind = "noise"'),
        ("initial.centres=[[1,2,3]]", "points of 2 coordinates"),
        ("model.xi=0 model.c_f=1", "give only one"),
        ("model.operator=local model.xi=0", 'model.xi needs model.operator = "nonlocal"'),
        ('model.beta1={law="normal",mean=1,std=0.5}', "must be ≥ 0, but its law reaches -2"),
        ('model.beta1={law="normal",mu=1,std=0.5}', "must give the law normal mean, std"),
        ('model.beta1={law="uniform",low=2,high=1}', "valid parameters"),
        ('model.beta1={law="gama",a=2}', "the nearest is gamma"),
        ('model.epsilon2={law="uniform",low=0.001,high=0.002}', "ξ = c_γ − c_F must be ≥ 0"),
        ("kernel.function=none.py:f", "kernel.function: there is no file"),
        ("mesh.cells", "--set takes section.key=value"),
    ],
)
def test_a_faulty_value_is_explained(overrides, message):
    with pytest.raises(InputError, match=message):
        load_study(None, overrides.split())


@pytest.mark.parametrize(
    "value", ["", "-1", "0", "1e400", "x", "[]", "[[]]", "{}", "{a=1}", "true", "1e-320", "1e300"]
)
def test_any_value_of_any_key_is_taken_or_explained(value):
    messages = []
    for key in keys_of(File):
        try:
            load_study(None, [f"{key}={value}"])
        except InputError as error:
            messages.append(str(error))
    assert messages
    assert not [message for message in messages if "\n" in message]


@pytest.mark.parametrize(
    ("law", "mean", "std"),
    [
        ('{law="uniform", low=1, high=4}', 2.5, 0.75**0.5),
        ('{law="Normal", mean=2, std=0.1}', 2, 0.1),
        (
            '{law="log-normal", mu=1, sigma=0.5}',
            np.exp(1.125),
            np.exp(1.125) * np.expm1(0.25) ** 0.5,
        ),
        ('{law="gamma", a=4, scale=0.5}', 2, 1),
    ],
)
def test_laws_have_the_stated_moments_and_follow_the_initial_inputs(law, mean, std):
    inputs = load_study(None, [f"model.beta1={law}"]).inputs
    assert list(inputs)[:3] == ["amplitude1", "shift1x", "shift1y"]
    assert list(inputs)[12:] == ["model.beta1"]
    frozen = inputs["model.beta1"].frozen()
    assert (frozen.mean(), frozen.std()) == pytest.approx((mean, std))


def test_set_wins_over_the_file_and_a_fidelity_over_both(tmp_path):
    text = CLEAN + '[[fidelity]]\nname = "a"\n[[fidelity]]\nname = "b"\nmesh.cells = 8\n'
    study = load(tmp_path, text, "MESH.cells=16", "model.beta1.high=2", "model.beta2=0,1")
    assert [f.problem.mesh.cells for f in study.fidelities] == [16, 8]
    assert [f.problem.model.beta2 for f in study.fidelities] == [0.1, 0.1]
    assert study.inputs["model.beta1"].frozen().support() == (0.5, 2)


def test_the_default_pool_starts_with_the_papers_nine_fidelities():
    def levels(study):
        return [
            (f.name, f.problem.model_dump(exclude={"kernel"}), f.problem.collar_width)
            for f in study
        ]

    paper, default = load_study(ROOT / "runs" / "paper.toml"), load_study(None)
    assert levels(default.fidelities[:9]) == levels(paper.fidelities)
    assert min(f.problem.mesh.cells for f in default.fidelities) == 32


def test_every_fidelity_sees_the_noise_of_the_fine_grid():
    study = load_study(None, ["initial.kind=noise", "mesh.cells=40"])
    assert {f.problem.initial.cells for f in study.fidelities} == {40}


def test_the_template_is_the_papers_problem_and_its_comments_are_valid(tmp_path):
    text = (ROOT / "nlch" / "study" / "template.toml").read_text()
    assert load(tmp_path, text).fidelities[0].problem.model_dump() == Problem().model_dump()
    opened = re.sub(r"^# (?!file|periodic)([\w.]+ = |\[\[)", r"\1", text, flags=re.MULTILINE)
    assert [f.name for f in load(tmp_path, opened).fidelities] == ["fine", "coarse"]


def test_the_manual_lists_every_key():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    leaves = [key for key in keys_of(File) if "." in key]
    assert [key for key in leaves if f"`{key}`" not in manual] == []
