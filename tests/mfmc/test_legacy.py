"""Users' functions keep the versions that earlier releases gave them."""

import json
import os
import runpy
from pathlib import Path

import pytest
from problems import DATA

from mfmc.ensemble.identity.fingerprints import fingerprint
from nlch.study.usercode.functions import function_digest, load_function

HERE = Path(__file__).parent
RELEASED = json.loads((DATA / "release_0_2" / "hashes.json").read_text())


@pytest.fixture(scope="module")
def objects():
    return runpy.run_path(HERE / "public_objects.py")


def hashes(found, names):
    return {name: fingerprint(found[name])[:16] for name in names}


def test_every_public_name_hashes_as_in_release_0_2(objects):
    assert hashes(objects["public_names"](), RELEASED["names"]) == RELEASED["names"]


def test_what_the_public_calls_return_hashes_as_in_release_0_2(objects):
    """A failure means that a private class, function or attribute within one was renamed."""
    if objects["environment"]() != RELEASED["environment"]:
        pytest.skip("the hash of an instance holds the versions of libraries")
    # That release's hash of correlated laws missed their correlation.
    kept = {name: digest for name, digest in RELEASED["instances"].items() if name != "correlated"}
    assert hashes(objects["instances"](), kept) == kept


def test_a_public_name_hashes_the_same_wherever_it_is_defined(objects, monkeypatch):
    found = objects["public_names"]()
    for name in ("fem.Kernel", "mfmc.estimate", "nlch.Study.models"):
        monkeypatch.setattr(found[name], "__module__", name.partition(".")[0])
        assert fingerprint(found[name])[:16] == RELEASED["names"][name]


def test_a_users_file_runs_under_the_module_name_of_release_0_2(tmp_path):
    (file := tmp_path / "own.py").write_text("def f(): return __name__")
    name = load_function("own.py:f", tmp_path, "key")()
    assert name == f"nlch.study.scripts.{os.fsencode(file).hex()}"


def test_a_users_function_with_one_of_our_names_is_not_taken_for_ours(tmp_path):
    """A library's wrapper is hashed by the module of what it wraps, which holds the file's path."""
    text = "import contextlib\n@contextlib.contextmanager\ndef solve(): yield"
    for name in ("a.py", "b.py"):
        (tmp_path / name).write_text(text)
    assert len({function_digest(f"{name}.py:solve", tmp_path, "key") for name in "ab"}) == 2
