"""After an edit, a results folder gives what a fresh one would, wherever the value is kept."""

import importlib

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import mfmc
import nlch
from mfmc.ensemble.identity.fingerprints import OPAQUE, fingerprint
from nlch.study.usercode.functions import function_digest, load_function

STUDY = """inputs.a = {law = "uniform", low = 0, high = 1}
fidelity = [{name = "f", function = "model.py:f"}]"""
FEW = {"samples": 8, "method": "mc", "progress": False}
HEAD = """
import collections, dataclasses, enum, functools, types, typing
import numpy as np
@dataclasses.dataclass(frozen=True, slots=True)
class Data: v: object
class Named(typing.NamedTuple): v: object
class Number(float): pass
class Array(np.ndarray): pass
class Kind(enum.IntEnum): ONE = 1
def tagged(item, v): item.v = v; return item
def same(v): return v
"""
# How a value is wrapped, and how it is taken out again.
HOLDERS = [
    ("{{'v': {}}}", "{}['v']"),
    ("dict(v={}, other=2)", "{}.get('v')"),
    ("dict(v={})", "same(**{})"),
    ("{{Kind.ONE: {}}}", "{}[1]"),
    ("[{}]", "{}[0]"),
    ("{{functools.partial(same, {})}}", "[*{}][0]()"),
    ("collections.OrderedDict(v={})", "{}['v']"),
    ("collections.defaultdict(list, v={})", "{}['v']"),
    ("types.SimpleNamespace(v={})", "{}.v"),
    ("Data({})", "{}.v"),
    ("Named({})", "{}.v"),
    ("type('C', (), dict(__v=[{}]))", "{}.__v[0]"),
    ("tagged(Number(1), {})", "{}.v"),
    ("tagged(np.ones(2).view(Array), {})", "{}.v"),
    ("tagged(lambda: 0, {})", "{}.v"),
    ("(lambda v: lambda: v)({})", "{}()"),
    ("(lambda v={}: v)", "{}()"),
    ("functools.wraps(same)(functools.partial(same, {}))", "{}()"),
]


def source(name, holders, low):
    value, access = repr(low), name
    for wrap, _ in holders:
        value = wrap.format(value)
    for _, unwrap in reversed(holders):
        access = unwrap.format(access)
    return f"{HEAD}\n{name} = {value}\ndef f(t): return max(t[0], {access})"


def check_seen(folder, name, holders):
    digests = []
    for low, remark in ((0.0, ""), (0.5, ""), (0.0, "# The same.")):
        (folder / "model.py").write_text(remark + source(name, holders, low))
        digests.append(function_digest("model.py:f", folder, "f"))
        assert load_function("model.py:f", folder, "f")([0.25]) == max(0.25, low)
    assert not digests[0].startswith(OPAQUE)
    assert digests[0] == digests[2] != digests[1]


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_value_is_seen_in_any_holder(tmp_path, holder):
    check_seen(tmp_path, "P", [holder])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["P", "PARAMS", "_P", "p", "__p"]),
    st.lists(st.sampled_from(HOLDERS), max_size=4),
)
def test_a_value_is_seen_at_any_depth_under_any_name(tmp_path_factory, name, holders):
    check_seen(tmp_path_factory.mktemp("held"), name, holders)


def test_the_dependence_of_laws_that_a_function_holds_counts():
    laws = dict.fromkeys("ab", scipy.stats.uniform())
    held = [mfmc.correlated(laws, [[1, r], [r, 1]]) for r in (0.2, 0.2, 0.3)]
    held += [mfmc.sampled({"a": [0, 1], "b": [2, last]}) for last in (3, 3, 4)]
    digests = [fingerprint(lambda theta, laws=laws: laws) for laws in held]
    assert [digests.index(digest) for digest in digests] == [0, 0, 2, 3, 3, 5]


def test_the_names_of_parameters_count(tmp_path):
    digests = set()
    for a, b in (("low", "high"), ("high", "low")):
        text = f"def g({a}, {b}): return {a} - {b}\ndef f(t): return g(low=0, high=t[0])"
        (tmp_path / "model.py").write_text(text)
        digests.add(function_digest("model.py:f", tmp_path, "f"))
    assert len(digests) == 2


PATH = "os.path.dirname(__file__) + '/lib/far.py'"
MODELS = {
    "dict": "from near import P\ndef f(t): return max(t[0], P['low'])",
    "eval": "import near\ndef f(t): return eval('near.g(t[0])')",
    "held text": "import near\nTEXT = ['near.g(t[0])']\ndef f(t): return eval(TEXT[0])",
    "globals": "from near import g\ndef f(t): return globals()['g'](t[0])",
    "runpy": f"def f(t): return runpy.run_path({PATH})['g'](t[0])",
    "at the top": f"g = runpy.run_path({PATH})['g']\ndef f(t): return g(t[0])",
    "spec": f"""def f(t):
    spec = importlib.util.spec_from_file_location('z', {PATH})
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.g(t[0])""",
    "exec": """def load(name):
    exec((pathlib.Path(__file__).parent / 'lib' / f'{name}.py').read_text(), names := {})
    return names
def f(t): return load('far')['g'](t[0])""",
    "path": """def f(t):
    sys.path.append(os.path.dirname(__file__) + '/lib')
    import far
    sys.path.pop(), sys.modules.pop('far')
    return far.g(t[0])""",
}


@pytest.mark.parametrize("how", MODELS)
def test_an_edit_that_a_repeat_would_miss_makes_the_samples_anew(tmp_path, how):
    (tmp_path / "lib").mkdir()
    (tmp_path / "study.toml").write_text(STUDY)
    head = "import importlib.util, os, pathlib, runpy, sys\n"
    (tmp_path / "model.py").write_text(head + MODELS[how])
    results = []
    for low in (0.0, 0.5):
        for name in ("near.py", "lib/far.py"):
            text = f"P = {{'low': {low}}}\ndef g(x): return max(x, P['low'])"
            (tmp_path / name).write_text(text)
        for _ in range(2):
            study = nlch.load_study(tmp_path / "study.toml")
            results.append(nlch.estimate(study, **FEW, ranks=1, out=tmp_path / "out"))
    fresh = mfmc.estimate(
        [mfmc.Model("f", lambda t: max(t[0], 0.5))], [scipy.stats.uniform()], **FEW
    )
    assert [result.evaluated for result in results] == [8, 0, 8, 0]
    assert results[0].mean < results[2].mean == pytest.approx(fresh.mean)


def test_a_model_that_was_built_before_an_edit_does_not_keep_its_version(tmp_path):
    held = {"low": 0.0}

    def f(t):
        return max(t[0], held["low"])

    models, counts = [mfmc.Model("f", f, version=fingerprint(f))], []
    for held["low"] in (0.0, 0.5, 0.5, 0.0):
        counts.append(mfmc.estimate(models, [scipy.stats.uniform()], **FEW, out=tmp_path).evaluated)
    assert counts == [8, 8, 0, 0]


def test_what_a_prepare_has_set_is_an_edit_to_a_model_without_it():
    held = {"low": 0.125}

    def f(t):
        return max(t[0], held["low"])

    before = fingerprint(f)
    version = fingerprint(f, set_up := lambda: held.update(low=0.625))
    model = mfmc.Model("f", f, version=version, prepare=set_up)
    mfmc.estimate([model], [scipy.stats.uniform()], **FEW)
    assert fingerprint(f, set_up) == model.version
    assert fingerprint(f) != before


@pytest.mark.slow
@pytest.mark.parametrize("as_object", [True, False])
def test_a_change_in_memory_is_never_stored_as_another_on_two_ranks(
    tmp_path, monkeypatch, as_object
):
    monkeypatch.syspath_prepend(tmp_path)
    name = f"held_{as_object}"
    (tmp_path / f"{name}.py").write_text("P = {'low': 0.0}\ndef f(t): return max(t[0], P['low'])")
    (tmp_path / "model.py").write_text(f"from {name} import f")
    (tmp_path / "study.toml").write_text(STUDY)
    module = importlib.import_module(name)
    given = {"fidelity": [{"name": "f", "function": module.f}]} if as_object else {}
    for low in (0.0, 0.5):
        module.P["low"] = low
        study = nlch.load_study(tmp_path / "study.toml", given)
        result = nlch.estimate(study, **FEW, ranks=2, out=tmp_path / "out")
        fresh = mfmc.estimate([module.f], [scipy.stats.uniform()], **FEW)
        if as_object or not low:  # Other ranks load a file that the study names afresh.
            assert np.isclose(result.mean, fresh.mean)
        here = nlch.estimate(study, **FEW, ranks=1, out=tmp_path / "out")
        assert np.isclose(here.mean, fresh.mean)
