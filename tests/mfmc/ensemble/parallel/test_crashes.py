"""A model that ends its process is named with its sample, and the exit code is not 0."""

import re

import pytest
from problems import run

MODEL = """
import ctypes, os

def f(theta, seed):
    if theta[0] > 0.8:
        {end}
    return theta[0]
"""
STUDY = """inputs.a = {law = "uniform", low = 0, high = 1}
fidelity = [{name = "fine", function = "model.py:f"}]"""
SCRIPT = """
import mfmc, model, scipy.stats
mfmc.estimate([mfmc.Model("fine", model.f)], [scipy.stats.uniform()], samples=40, method="mc")
"""
EXIT, CRASH = "ctypes.CDLL(None).exit(0)", "ctypes.string_at(0)"
ESTIMATE = "-m nlch estimate study.toml --method=mc --samples=40"


@pytest.mark.parametrize(
    ("end", "command", "ranks"),
    [
        (EXIT, f"{ESTIMATE} --ranks=1", None),
        (CRASH, f"{ESTIMATE} --ranks=2", None),
        ("os._exit(0)", ESTIMATE, 2),
        ("os.kill(os.getpid(), 9)", "-m nlch solve study.toml --theta=0.9", None),
        (EXIT, "script.py", None),
        (CRASH, "script.py", None),
        (EXIT, "script.py", 2),
    ],
)
def test_the_sample_is_named(tmp_path, end, command, ranks):
    for name, text in {"model.py": MODEL.format(end=end), "study.toml": STUDY}.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "script.py").write_text(SCRIPT)
    done = run(*command.split(), cwd=tmp_path, ranks=ranks)
    thetas = re.findall(r"sample (?:\d+ )?of fine with seed \d+, at theta (\d\.\d+)", done.stderr)
    assert done.returncode == 1 or (done.returncode and "script" in command), done.stderr
    assert thetas, done.stderr
    assert all(float(theta) > 0.8 for theta in thetas)


def test_a_script_keeps_its_own_exit_code_after_a_run(tmp_path):
    (tmp_path / "model.py").write_text(MODEL.format(end="pass"))
    for end in ("pass", f"import ctypes; {EXIT}"):
        done = run("-c", SCRIPT + end, cwd=tmp_path)
        assert (done.returncode, done.stderr) == (0, "")
