"""Every law of SciPy's, in a study file and as an object."""

import functools
import json

import numpy as np
import pytest
import scipy.stats
from scipy.stats._distr_params import distcont, distdiscrete

import mfmc
import nlch
from mfmc.inputs.laws import quantiles
from mfmc.inputs.streams import Inputs, Stream

KINDS = (scipy.stats.rv_continuous, scipy.stats.rv_discrete)
FAMILIES = {name: law for name, law in vars(scipy.stats).items() if isinstance(law, KINDS)}
SHAPES = {name: shapes for name, shapes in distcont + distdiscrete if isinstance(name, str)}
FIDELITY = {"fidelity": [{"name": "f", "function": np.sum}]}


def table(name):
    keys = (FAMILIES[name].shapes or "").replace(",", " ").split()
    shapes = (np.asarray(shape).tolist() for shape in SHAPES[name])
    return {"law": name, "loc": 2, **dict(zip(keys, shapes, strict=True))}


@pytest.mark.parametrize("name", FAMILIES)
def test_every_law_is_taken_from_a_file_by_its_own_names(name, tmp_path):
    pairs = ", ".join(f"{key} = {json.dumps(value)}" for key, value in table(name).items())
    (tmp_path / "study.toml").write_text(f"inputs.x = {{{pairs}}}")
    study = nlch.load_study(tmp_path / "study.toml", FIDELITY)
    assert study.inputs()["x"].ppf(0.3) == pytest.approx(FAMILIES[name](*SHAPES[name], 2).ppf(0.3))
    assert name in repr(study)


def sampled(law):
    study = nlch.load_study(overrides=FIDELITY | {"inputs.x": law})
    return nlch.estimate(study, samples=8, method="mc", ranks=1).outputs["value"].fine_values


@functools.cache
def uniform_samples():
    return sampled(scipy.stats.uniform())


@pytest.mark.parametrize(
    "name",
    [
        name
        if name in ("exponnorm", "hypergeom", "poisson_binom", "zipf")
        else pytest.param(name, marks=pytest.mark.slow)
        for name in FAMILIES
    ],
)
def test_every_law_is_sampled_as_an_object(name):
    law = FAMILIES[name](*SHAPES[name])
    assert sorted(sampled(law)) == pytest.approx(sorted(law.ppf(uniform_samples())))


@pytest.mark.parametrize(
    "make",
    [
        lambda: scipy.stats.Normal(mu=3, sigma=0.1),
        lambda: 2 * scipy.stats.Uniform(a=1, b=2) + 1,
        lambda: scipy.stats.exp(scipy.stats.truncate(scipy.stats.Normal(), -1, 2)),
        lambda: scipy.stats.make_distribution(scipy.stats.gamma)(a=3),
        lambda: scipy.stats.Mixture([scipy.stats.Normal(), scipy.stats.Normal(mu=4, sigma=1)]),
    ],
)
def test_scipys_newer_objects_are_sampled(make):
    law = make()
    study = nlch.load_study(overrides=FIDELITY | {"inputs.x": law})
    result = nlch.estimate(study, samples=200, method="mc", ranks=1)
    assert abs(result.mean - law.mean()) < 4 * result.stderr


@pytest.mark.parametrize(
    ("given", "mean"),
    [
        ({"law": "Normal", "mu": 3, "sigma": 1}, 3),
        ({"law": "Uniform", "a": 1, "b": 2}, 1.5),
        ({"law": "Binomial", "n": 8, "p": 0.5}, 4),
        ({"law": "exponnorm", "k": 2}, 2),
    ],
)
def test_other_spellings_name_the_same_law(given, mean):
    law = nlch.load_study(overrides=FIDELITY | {"inputs.x": given}).inputs()["x"]
    assert law.mean() == pytest.approx(mean)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"law": "gamma", "a": [1, 2]}, "one number as a"),
        ({"law": "poisson_binom", "p": 0.5}, "a list of numbers as p"),
        ({"law": "hypergeom", "M": 9, "n": 3}, "hypergeom M, n, N"),
        ({"law": "binom", "n": 2.5, "p": 0.5}, "valid parameters"),
        ({"law": "zipf", "a": 0.5}, "valid parameters"),
        (scipy.stats.norm([0, 1]), "of one variable"),
    ],
)
def test_a_faulty_law_is_explained(given, message):
    with pytest.raises(mfmc.InputError, match=message):
        nlch.load_study(overrides=FIDELITY | {"inputs.x": given})


@pytest.mark.parametrize("law", [scipy.stats.zipf(2, 5), scipy.stats.betanbinom(5, 1.5, 1)])
def test_a_discrete_law_with_a_heavy_tail_is_sampled(law):
    probabilities = np.linspace(0.01, 0.99, 30)
    assert (quantiles(law, probabilities) == law.ppf(probabilities)).all()
    assert (Inputs([law], 0).draw(Stream("a"), np.arange(16)) >= law.support()[0]).all()
