"""Small problems that several test modules share."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
THETA = (
    *(0.9815, 0.0072, -0.0039, 0.9276, 0.0232, 0.0208),
    *(0.9162, -0.022, 0.0041, 0.9417, -0.0099, 0.0118),
)


def nuclei(x, theta=THETA):
    """The paper's initial values."""
    centres = np.array([[0.25, 0.5], [0.75, 0.5], [0.5, 0.25], [0.5, 0.75]])
    theta = np.reshape(theta, (4, 3))
    squares = ((x[:, None] - centres - theta[:, 1:]) ** 2).sum(axis=2)
    return 1 - 2 * np.exp(-36 * squares) @ theta[:, 0]


def waves(x):
    """A smooth field in any dimension, with interfaces that meet the boundary."""
    return 0.1 + 0.8 * np.sin(x @ [9.0, 5.0, 7.0][: x.shape[1]]) * np.cos(4 * x[:, -1])


def simulation(cells, *, size=(1, 1), horizon=0.25, cutoff=None, graded=False, local=False, **more):
    import fem
    import meshes

    cutoff = cutoff or horizon
    kernel = (
        None if local else fem.Kernel(len(size), horizon, cutoff, more.pop("shape", "gaussian"))
    )
    mesh = meshes.box_mesh(
        size, cells, 0 if local else cutoff, graded=graded, periodic=more.pop("periodic", False)
    )
    return fem.Simulation(mesh, kernel, **more)


def history(built, initial, *, step=0.01, end=0.1, **parameters):
    """The field at t = 0 and after every step."""
    import fem

    fields = []
    built.solve(
        initial, fem.Parameters(**parameters), step=step, times=[end], observer=fields.append
    )
    return fields


def rate(sizes, errors):
    """The fitted order of convergence."""
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def run(*words, cwd, ranks=None, env=None):
    """Run the environment's Python in a process of its own, under mpirun if ranks are given."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    launcher = [shutil.which("mpirun", path=path), "-n", str(ranks)] if ranks else []
    return subprocess.run(
        [*launcher, sys.executable, *map(str, words)],
        cwd=cwd,
        env={**os.environ, "PATH": path, **(env or {})},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=280,
    )


MODELS = [
    {},
    {"reference": True},
    {"potential": "quartic"},
    {"potential": "logarithmic"},
    {"local": True},
    {"local": True, "potential": "quartic"},
    {"local": True, "potential": "logarithmic"},
    {"reference": True, "potential": "logarithmic"},
    {"reference": True, "local": True},
    {"reference": True, "local": True, "potential": "quartic"},
]


FUNCTIONS_OF_DATA = {
    "model.free_energy": ["model.free_energy=own.py:well"],
    "kernel.function": ["kernel.function=own.py:profile", "model.xi=0.1"],
    "initial.function": ["initial.kind=function", "initial.function=own.py:start"],
}


def study_of_data(folder, key, *keys):
    """The path and the overrides of a study in which the function `key` reads `data.txt`."""
    (folder / "own.py").write_text("""if True:
        import pathlib
        def data():
            return float(pathlib.Path(__file__).with_name("data.txt").read_text())
        def well(u):
            return data() / 4 * (u * u - 1) ** 2
        def profile(s):
            return 1 - data() * s
        def start(x):
            return data() * x[:, 0]
        def scaled(field):
            return data() * field.time
    """)
    (folder / "data.txt").write_text("0.5")
    (folder / "study.toml").write_text('mesh = {size = [1], cells = 16}\noutputs.names = "energy"')
    return folder / "study.toml", [*FUNCTIONS_OF_DATA.get(key, []), *keys]
