"""Every example of runs/ under `solve` and `estimate`, with a report on each kind of domain."""

import json

import pytest
from problems import ROOT

from nlch.commands.cli import main

EXAMPLES = sorted({path.stem for path in (ROOT / "runs").glob("*.toml")} - {"validate_full"})
# The keys that make an example small, where those of the test itself do not fit it.
SHRUNK = {
    "any_model": [],
    "box3d": ["mesh.cells=8", "time.end=0.02"],
    "conserving": ["mesh.cells=16", "time.step=0.2"],
    "disc": ["time.end=0.01"],
    "line": ["time.end=0.05"],
    "part": ["time.end=0.02"],
    "own_functions": ["mesh.cells=16", "time.step=0.1"],
    "si_units": ["mesh.cells=12", "time.end=0.02"],
    "own_material": ["mesh.cells=16", "time.end=0.05"],
    "pfhub": [
        "mesh.cells=20",
        "time.step=5",
        'initial.parameters.amplitude={law="expon",scale=0.01}',
    ],
}
SHRUNK["pfhub_periodic"] = SHRUNK["pfhub"]


@pytest.mark.parametrize("example", EXAMPLES)
def test_every_example_is_solved_and_estimated(example, tmp_path, capfd, request):
    if example not in ("box3d", "line", "disc", "any_model"):  # These draw what the rest do not.
        request.getfixturevalue("no_reports")
    keys = [*SHRUNK.get(example, ["mesh.cells=16", "time.end=0.04"]), "ensemble.pilot=4"]
    words = [str(ROOT / "runs" / f"{example}.toml"), *(f"--set={key}" for key in keys)]
    words += ["--json", f"--out={tmp_path}"]
    assert main(["solve", *words, "--no-pictures"]) == 0
    solved = json.loads(capfd.readouterr().out)["outputs"]
    assert main(["estimate", *words, "--ranks=1", "--method=mc", "--samples=8"]) == 0
    estimated = json.loads(capfd.readouterr().out)["outputs"]
    assert list(estimated) == list(solved)
    name = next(iter(solved))
    spread = estimated[name]["stderr"] * 8**0.5
    assert 0 < abs(estimated[name]["mean"] - solved[name]) < 6 * spread
