"""How often each method's 95% intervals hold the truth, on the models of tests/analytic.py.

    ./run python benchmarks/intervals.py [--replicates 500] [--processes 2] [--tolerance]

Every replicate is a whole `mfmc.estimate` with its own seed and its own pilot of 50.
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
sys.path += [str(Path(__file__).parents[1]), str(Path(__file__).parents[1] / "tests")]

import analytic
import numpy as np
import scipy.special

import mfmc

# Each with a tolerance that takes `auto` some hundreds of fine solves.
FAMILIES = {
    "jumps": (analytic.jumps, 0.01),
    "lognormal": (analytic.lognormal, 0.006),
    "Ishigami": (analytic.ishigami, 0.04),
    "rarer jumps": (lambda: analytic.jumps(0.005, 1.0), 0.008),
    "heavy tail": (analytic.heavy_tail, 0.7),
}
THRESHOLD = 2.0


def replicate(
    family: analytic.Family, method: str, effort: dict[str, float], seed: int
) -> list[float]:
    """The error, its estimate, the width, the cost, any warning, and which intervals covered."""
    extras = {"thresholds": [THRESHOLD]} if family.law else {"quantiles": ()}
    result = mfmc.estimate(
        family.models, family.inputs, **effort, **extras, method=method, seed=seed
    )
    output = result.outputs["value"]
    low, high = output.interval
    student = 2 * scipy.special.stdtrit(output.dof, 0.975) * output.stderr
    row = [output.mean - family.mean, output.stderr, (high - low) / student]
    row += [result.cost + result.trial_cost, bool(result.warnings), low <= family.mean <= high]
    truths = [(output.variance, family.variance)]
    if law := family.law:
        truths += [(output.exceedances[0], law.sf(THRESHOLD))]
        truths += [(q, law.ppf(q.probability)) for q in output.quantiles]
    return row + [(s.low or -np.inf) <= truth <= (s.high or np.inf) for s, truth in truths]


def measure(name: str, method: str, budget: float | None, replicates: int) -> str:
    make, tolerance = FAMILIES[name]
    family, effort = make(), {"budget": budget} if budget else {"tolerance": tolerance}
    table = np.array([replicate(family, method, effort, seed) for seed in range(replicates)])
    errors, stderrs, widths, costs, warned, covered, *others = table.T
    cells = [name, f"`{method}`", f"{covered.mean():.1%}", f"{warned.mean():.0%}"]
    cells.append(f"{np.mean((1 - covered) * (1 - warned)):.1%}")
    cells += [f"{np.median(widths):.2f}", f"{np.sqrt(np.mean(errors**2)):.1e}"]
    cells.append(f"{np.sqrt(np.mean(stderrs**2) / np.mean(errors**2)):.2f}")
    cells += [f"{np.median(costs):.0f}", ", ".join(f"{100 * c.mean():.0f}" for c in others)]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--budget", type=float, default=400, help="in fine solves")
    parser.add_argument("--tolerance", action="store_true", help="instead of a budget")
    parser.add_argument("--families", nargs="+", default=list(FAMILIES), choices=list(FAMILIES))
    parser.add_argument("--methods", nargs="+", default=mfmc.METHODS, choices=mfmc.METHODS)
    args = parser.parse_args()
    budget = None if args.tolerance else args.budget
    print(
        "| models | method | mean covered | warned | missed unwarned | width | RMSE "
        "| reported / real error | cost | covered, %: variance, P(> 2), quantiles |\n"
        + "|---" * 10
        + "|"
    )
    with ProcessPoolExecutor(args.processes) as pool:
        rows = [
            pool.submit(measure, name, method, budget, args.replicates)
            for name in args.families
            for method in args.methods
        ]
        for row in rows:
            print(row.result(), flush=True)


if __name__ == "__main__":
    main()
