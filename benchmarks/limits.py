"""The whole error: ./run python benchmarks/limits.py [exact] [paper] [goal] [default]

`exact` tests the interval on problems with known limits. The others are the paper's problem.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import sys
import time
from pathlib import Path

import numpy as np

import nlch

ROOT = Path(__file__).resolve().parents[1]
sys.path += [str(ROOT), str(ROOT / "tests")]

import analytic  # noqa: E402

REFERENCE = 0.69572  # ± 3e-5, from far finer levels; see docs/limits.md.
RUNS = int(os.environ.get("RUNS", 0))
FIRST_SEED = int(os.environ.get("FIRST_SEED", 0))


def seeds(count: int) -> range:
    return range(FIRST_SEED, FIRST_SEED + (RUNS or count))


def exact() -> None:
    print("| problem | accuracy | covered | reported | real RMSE | width ÷ needed | order |")
    for problem in analytic.LEVELS:
        family = problem()
        limits = [family.estimate(seed).outputs["value"] for seed in seeds(200)]
        misses = np.abs([limit.mean - family.limit for limit in limits])
        halves = np.array([np.ptp(limit.interval) / 2 for limit in limits])
        orders = [limit.order for limit in limits if limit.order]
        order = f"{np.median(orders):.2f}" if orders else "none"
        excess = halves.mean() / np.quantile(misses, 0.95)
        print(
            f"| {problem.__name__.replace('_', ' ')} | {family.accuracy:g} "
            f"| {np.mean(misses <= halves):.1%} | {np.mean([x.error for x in limits]):.2g} "
            f"| {np.sqrt(np.mean(misses**2)):.2g} | {excess:.2f} | {order} |",
            flush=True,
        )


def paper() -> None:
    """On one rank, in CPU time with all set-up, against fine solves timed before and after."""
    study, misses, costs = nlch.load_study(), [], []
    fine, theta = study.models()[0], [law.median() for law in study.inputs().values()]
    rng = np.random.default_rng(0)
    fine(theta)

    def fine_solve() -> float:
        thetas = [[law.rvs(random_state=rng) for law in study.inputs().values()] for _ in range(8)]
        start = time.process_time()
        for theta in thetas:
            fine(theta)
        return (time.process_time() - start) / len(thetas)

    accuracy = float(os.environ.get("ACCURACY", 1e-4))
    for seed in seeds(10):
        before, start = fine_solve(), time.process_time()
        result = nlch.estimate(study, accuracy=accuracy, seed=seed, ranks=1, progress=False)
        seconds = time.process_time() - start
        limit = result.outputs["phase_fraction"].limit
        costs.append(seconds / ((before + fine_solve()) / 2))
        misses.append(limit.mean - REFERENCE)
        print(
            f"seed {seed}: {limit.mean:.6f} ± {limit.error:.2g} (discretisation "
            f"{limit.discretisation:.2g}), {seconds:.0f} s = {costs[-1]:.0f} fine solves, "
            f"samples {[rung.samples for rung in limit.levels]} up to {limit.levels[-1].level}",
            flush=True,
        )
    print(
        f"real RMSE {np.sqrt(np.mean(np.square(misses))):.2g}; fine solves: mean "
        f"{np.mean(costs):.0f}, from {min(costs):.0f} to {max(costs):.0f}"
    )


def goal() -> None:
    """What two core-minutes reach of the paper's best error."""
    for seed in seeds(2):
        result = nlch.estimate(nlch.load_study(), 120, accuracy=3.6e-5, seed=seed, progress=False)
        limit, spent = result.outputs["phase_fraction"].limit, result.limit_cost + result.cost
        print(f"seed {seed}: {limit.mean:.6f} ± {limit.error:.2g} for {spent:.0f} s", flush=True)


def default() -> None:
    for seed in seeds(1):
        result = nlch.estimate(nlch.load_study(), seed=seed, progress=False)
        low, high = result.outputs["phase_fraction"].limit.interval
        print(f"{result}\nwidth {high - low:.2g}, holds the reference: {low < REFERENCE < high}")


if __name__ == "__main__":
    for part in (exact, paper, goal, default):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
