"""The ensemble's speed-up on 2 ranks, its overhead per task, and its growth in time and memory.

./run python benchmarks/ensemble.py          # about 3 minutes, on 2 idle cores
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
import psutil
import scipy.stats

import mfmc
from mfmc.ensemble.parallel import dispatch
from nlch.problem.models.fidelity_models import build_models
from nlch.study.load import load_study

INPUTS = [scipy.stats.uniform()] * 12
TRIVIAL = mfmc.Model("trivial", lambda x: x[0], version="1")


def trivial(samples: int) -> float:
    """The seconds to draw, evaluate, store and combine."""
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        mfmc.estimate([TRIVIAL], INPUTS, samples=samples, method="mc", out=out)
        return time.perf_counter() - start


def speed_up(samples: int) -> None:
    seconds: dict[int, list[float]] = {1: [], 2: []}
    for ranks in (1, 2, 2, 1):  # In this order a drift of the machine's speed cancels.
        with tempfile.TemporaryDirectory() as out:
            words = f"estimate --method mc --samples {samples} --ranks {ranks} --json --out".split()
            command = [sys.executable, "-m", "nlch", *words, out]
            done = subprocess.run(command, capture_output=True, check=True)
        seconds[ranks].append(json.loads(done.stdout)["seconds"]["sampling"])
    one, two = np.mean(seconds[1]), np.mean(seconds[2])
    print(f"{samples} fine solves: {one:.1f} s on 1 rank, {two:.1f} s on 2, {one / two:.2f} times")


def coordinate(tasks: int) -> None:
    """On 2 ranks: rank 0's processor time for each task of one sample that it hands out.

    Rank 0 solves too, so its time for the tasks that it keeps is charged to those that it sends.
    """
    from mpi4py import MPI

    calls = []
    dispatch._MAX_BATCH_SAMPLES = 1

    def function(theta: np.ndarray) -> float:
        calls.append(None)
        if MPI.COMM_WORLD.rank == 0:
            time.sleep(1e-3)  # So that most tasks are sent.
        return theta[0]

    model = mfmc.Model("trivial", function, version="1")
    with tempfile.TemporaryDirectory() as out:
        mfmc.estimate([model], INPUTS, samples=100, method="mc", seed=1, out=out)
        calls.clear()
        start = time.process_time()
        mfmc.estimate([model], INPUTS, samples=tasks, method="mc", out=out)
    if MPI.COMM_WORLD.rank == 0:
        each = (time.process_time() - start) / (tasks - len(calls))
        print(
            f"coordinator: at most {1e6 * each:.0f} µs a task, so with tasks of 0.1 s it feeds "
            f"{0.5 * 0.1 / each:.0f} ranks at half load"
        )


def growth(largest: int) -> None:
    trivial(100)
    for samples in (largest // 100, largest // 10, largest):
        seconds = trivial(samples)
        print(f"{samples} trivial samples: {seconds:.2f} s, {1e6 * seconds / samples:.1f} µs each")


def memory(solves: int) -> None:
    models, inputs = build_models(load_study(None, ["mesh.cells=32", "time.step=0.05"]))
    sizes, process = [], psutil.Process()

    def watched(theta: np.ndarray) -> object:
        sizes.append(process.memory_info().rss / 1e6)
        return models[0].function(theta)

    model = mfmc.Model("f1", watched, version="1", prepare=models[0].prepare)
    with tempfile.TemporaryDirectory() as out:
        mfmc.estimate([model], inputs, samples=solves, method="mc", out=out)
    marks = ", ".join(f"{sizes[n - 1]:.1f} MB at {n}" for n in (solves // 10, solves // 2, solves))
    print(f"memory over solves of 32 cells and 20 steps: {marks}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=1.0, help="a factor on every count")
    parser.add_argument("--coordinate", type=int, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.coordinate:
        coordinate(args.coordinate)
        return
    sys.stdout.reconfigure(line_buffering=True)
    speed_up(max(int(200 * args.size), 2))
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    tasks = f"--coordinate={int(10_000 * args.size)}"
    subprocess.run([launcher, "-n", "2", sys.executable, __file__, tasks], check=True)
    growth(int(1_000_000 * args.size))
    memory(int(10_000 * args.size))


if __name__ == "__main__":
    main()
