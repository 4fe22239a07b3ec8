"""Progress in a log, and in a terminal."""

import contextlib
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mfmc.ensemble.evaluation import progress


def shown(steps, *, terminal=False, quiet=0.0, **options):
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stderr(io.StringIO()) as log:
        patch.setattr(progress, "_QUIET_SECONDS", quiet)
        patch.setattr(progress, "stderr_is_interactive", lambda: terminal)
        with progress.progress_bar("pilot", sum(steps), 0, **{"shown": True} | options) as bar:
            for step in steps:
                bar.update(step)
    return log.getvalue()


@given(st.lists(st.integers(1, 100), min_size=1, max_size=300))
def test_a_log_gets_a_few_plain_lines_however_long_the_stage(steps):
    text = shown(steps)
    shares = [int(line.split()[1].rstrip("%")) for line in text.splitlines()]
    assert (shares[0], shares[-1], shares) == (0, 100, sorted(shares))
    assert (len(shares) <= 11, text.isascii(), "\r" in text) == (True, True, False)


def test_a_quick_stage_says_little_and_a_terminal_has_a_bar():
    assert shown([1] * 100).count("\n") == 11
    assert shown([1] * 100, quiet=1e9).count("\n") == 2
    assert shown([1] * 100, delay=1e9) == shown([1], shown=False, terminal=True) == ""
    assert "\r" in shown([1], terminal=True)
