import pytest

from mfmc.ensemble.identity.fingerprints import fingerprint

SOURCE = """
import functools, math, numpy, scipy.stats, threading
LIMIT, TABLE, LAW, LOCK = 1, numpy.full(5000, 2.0), scipy.stats.norm(3), threading.Lock()
class Box:
    factor = 4
    def __init__(self): self.size = 5
    def __call__(self, x): return self.size * self.factor + 6
BOX = Box()
@functools.cache
def helper(n): return 7 if n else helper(n - 1)
@numpy.vectorize
def wide(x): return x + 11
def make(shift):
    def model(x, scale=8, *, extra):
        with LOCK:
            rest = [math.sin(v) + LIMIT for v in x]
        return TABLE[2500] + LAW.mean() + BOX(x) + helper(1) + shift + scale + rest[0] + wide(x)
    return model
model = functools.partial(make(9), extra=10)
"""


def build(source):
    namespace = {"__name__": "users_own"}
    exec(compile(source, "/home/someone/model.py", "exec"), namespace)
    return namespace["model"]


def test_comments_and_a_fresh_start_change_nothing():
    assert fingerprint(build(SOURCE)) == fingerprint(build("# A remark.\n\n" + SOURCE))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 1,", "= 1.5,"),
        ("2.0", "2.0000001"),
        ("norm(3)", "norm(4)"),
        ("factor = 4", "factor = 0"),
        ("size = 5", "size = 0"),
        ("+ 6", "- 6"),
        ("return 7", "return 0"),
        ("scale=8", "scale=0"),
        ("make(9)", "make(0)"),
        ("extra=10", "extra=0"),
        ("x + 11", "x + 12"),
        ("math.sin", "math.cos"),
    ],
)
def test_any_change_that_the_function_can_reach_shows(old, new):
    assert old in SOURCE
    assert fingerprint(build(SOURCE)) != fingerprint(build(SOURCE.replace(old, new)))


def test_a_module_imported_inside_the_function_counts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    model, found = build("def model(x):\n import own_helper\n return own_helper.K"), set()
    for text in ("K = 1", "K = 2", "K = 1"):
        (tmp_path / "own_helper.py").write_text(text)
        found.add(fingerprint(model))
    assert len(found) == 2


def test_what_cannot_be_read_is_never_taken_for_the_same():
    model = build("VALUES = (k for k in range(9))\ndef model(x): return next(VALUES)")
    assert fingerprint(model) != fingerprint(model)
