"""The speed of one solve: ./run python benchmarks/solve.py [paths] [sizes] [cube] [start]

The machine's speed drifts, so whatever is compared is timed in turn, in one process and on one
core, and ratios are the medians over the rounds. Run nothing else meanwhile.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import fem
import meshes
from fem.convolution.assembled import assembled_convolution
from fem.convolution.lattice import ScipyConvolution, fft_convolution
from fem.multigrid.obstacle.predictor import ObstaclePredictor
from fem.operators import Nonlocal
from fem.space import Space
from fem.stepping.snes import StepSolver
from nlch.problem.solver import Solver
from nlch.study.load import load_study
from nlch.study.theta import choose_theta

type Job = Callable[[], object]


def job(*overrides: str) -> Job:
    """One solve of the paper's problem, built and warmed up."""
    study = load_study(None, overrides)
    solver = Solver(study.fidelities[0].problem, study.folder)
    theta = choose_theta(study, None, None)
    solver.warm_up(theta)
    return lambda: solver.outputs(solver.fields(theta))["phase_fraction"]


def seconds(work: Job, repeats: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        work()
    return (time.perf_counter() - start) / repeats


def in_turn(jobs: dict[Any, Job], rounds: int, span: float) -> dict[Any, np.ndarray]:
    """Each job's time in each round, where it is repeated for about `span` seconds."""
    times: dict[Any, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, work in jobs.items():
            first = seconds(work)
            times[name].append(seconds(work, int(span / first)) if first < span else first)
    return {name: np.array(values) for name, values in times.items()}


def peak_megabytes() -> float:
    # Unlike getrusage, this does not start from the peak of the parent process.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def split(work: Job, repeats: int) -> str:
    """The shares of a solve's time."""
    spent: Counter[str] = Counter()

    def timed(owner: type, method: str, label: str) -> Any:
        original = getattr(owner, method)

        def wrapper(*arguments: Any, **named: Any) -> None:
            spent[label] += seconds(lambda: original(*arguments, **named)) / repeats

        return mock.patch.object(owner, method, wrapper)

    with (
        timed(Nonlocal, "advance", "convolution"),
        timed(ObstaclePredictor, "__call__", "predictor"),
        timed(StepSolver, "solve", "SNES"),
    ):
        total = seconds(work, repeats)
    spent["Python and copies"] = total - spent.total()
    return ", ".join(f"{label} {value / total:.0%}" for label, value in spent.items())


def products(matrix: Any) -> Job:
    """The 100 convolutions of a solve."""
    u, product = matrix.createVecs()
    u.set(1.0)
    return lambda: [matrix.mult(u, product) for _ in range(100)]


def paths() -> None:
    tuned = job()
    print(f"tuned path:     phase fraction {tuned():.8f}, peak memory {peak_megabytes():.0f} MB")
    print(f"                {split(tuned, 20)}")
    space, kernel = Space(meshes.box_mesh((1, 1), 128, 0.25)), fem.Kernel(2, 0.25, 0.25)
    reference = job("solver.path=reference")
    print(
        f"reference path: phase fraction {reference():.8f}, peak memory {peak_megabytes():.0f} MB"
    )
    print(f"                {split(reference, 1)}")
    jobs = {
        "reference path": reference,
        "tuned path": tuned,
        "floor (100 FFT convolutions)": products(fft_convolution(space, kernel)),
        "the same through scipy.fft": products(fft_convolution(space, kernel, ScipyConvolution)),
        "assembling C": lambda: assembled_convolution(space, kernel).destroy(),
    }
    times = in_turn(jobs, rounds=3, span=2.0)
    for name, values in times.items():
        ratios = values / times["tuned path"]
        print(
            f"{name:30} {np.median(values):8.4f} s  {np.median(ratios):7.2f} × tuned "
            f"({ratios.min():.2f} to {ratios.max():.2f})"
        )


def alone(*overrides: str) -> dict[str, float]:
    """Set-up time, solve time and peak memory, from a process that does nothing else."""
    command = [sys.executable, __file__, "--alone", *overrides]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def sizes() -> None:
    cells = (32, 64, 87, 88, 127, 128, 129, 256, 512)
    times = in_turn({n: job(f"mesh.cells={n}") for n in cells}, rounds=5, span=0.5)
    print("cells   seconds   ÷ 128 cells   per node ÷ 128 cells   peak MB")
    for n in cells:
        ratio = np.median(times[n] / times[128])
        per_node, memory = ratio * 129**2 / (n + 1) ** 2, alone(f"mesh.cells={n}")["memory"]
        print(f"{n:5} {np.median(times[n]):9.4f} {ratio:13.3f} {per_node:22.2f} {memory:9.0f}")
    ladder = np.array([64, 128, 256, 512])
    logs = np.log([np.median(times[n] / times[128]) for n in ladder])
    power = np.polyfit(2 * np.log(ladder + 1), logs, 1)[0]
    print(f"from 64 to 512 cells, time grows as N^{power:.2f}")


def cube() -> None:
    result = alone("mesh.size=[1,1,1]", "mesh.cells=64")
    print(
        "64³ cells, 100 steps: set-up {setup:.1f} s, solve {solve:.1f} s, {memory:.0f} MB".format(
            **result
        )
    )


def start() -> None:
    table = Path(__file__).resolve().parents[1] / "tests" / "data" / "paper_table1.csv"
    with tempfile.TemporaryDirectory() as folder:
        # This output function ends the process when it first sees a field after t = 0.
        Path(folder, "stop.py").write_text(
            "import os\ndef stop(field):\n    return os._exit(0) if field.time else 0\n"
        )
        stop = ["--no-pictures", "--set=time.end=0.01", "--set=outputs.functions.stop=stop.py:stop"]
        jobs: dict[str, Job] = {}
        for name, words in {
            "nlch --help": ["--help"],
            "nlch plan": ["plan", str(table), "--budget=215443"],
            "nlch solve --json, to the end of a first step": ["solve", "--json", *stop],
            "nlch solve --json, with files and pictures": ["solve", "--json"],
        }.items():
            command = [sys.executable, "-m", "nlch", *words]
            jobs[name] = partial(
                subprocess.run, command, cwd=folder, capture_output=True, check=True
            )
        command = [sys.executable, "-c", "import nlch; nlch.solve(nlch.load_study())"]
        jobs["the same solve from Python, with no files"] = partial(
            subprocess.run, command, check=True
        )
        times = in_turn(jobs, rounds=5, span=0)
    for name, values in times.items():
        print(f"{name:48} {np.median(values):.2f} s")
    *_, whole, bare = times.values()
    print(f"files and pictures add {np.median(whole - bare):.2f} s")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--alone"]:
        began = time.perf_counter()
        work = job(*sys.argv[2:])
        setup = time.perf_counter() - began
        print(json.dumps({"setup": setup, "solve": seconds(work), "memory": peak_megabytes()}))
    else:
        for part in (paths, sizes, cube, start):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
